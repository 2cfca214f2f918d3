"""Meshes of the reference strip that stay conforming under local refinement.

A grid is the product of two divisions, one along the leg and one across it. Halving an interval
of either splits a whole column or row of cells, so there is never a hanging node.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial.polynomial import polyvander
from numpy.typing import NDArray

from .geometry import SEGMENTS, Array

type Mask = NDArray[np.bool_]

DEEPEST = 12
_WHOLE = 2**DEEPEST


@dataclass(frozen=True)
class Division:
    """Equal intervals of [0, 1], halved here and there. `levels` counts each interval's halvings."""

    levels: tuple[int, ...]

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def _ticks(self) -> NDArray[np.int64]:
        return np.cumsum([0, *(_WHOLE >> level for level in self.levels)])

    def halves(self, intervals: int) -> bool:
        """Whether this comes from so many equal intervals by halving."""
        ticks = self._ticks
        return bool(ticks[-1] == intervals * _WHOLE and not np.any(ticks[:-1] % np.diff(ticks)))

    def nodes(self, degree: int = 1) -> Array:
        ticks = self._ticks
        steps = np.arange(degree * len(self) + 1) / degree
        return np.interp(steps, np.arange(len(ticks)), ticks) / float(ticks[-1])

    def adapted(self, refine: Mask, coarsen: Mask) -> "Division":
        """Two halves are joined if both are marked. Neighbours end within one level of each other."""
        old, ticks = np.array(self.levels), self._ticks
        wanted = np.clip(old + refine - (coarsen & ~refine), 0, DEEPEST)
        is_first_half = ticks[:-2] % (2 * np.diff(ticks)[:-1]) == 0
        are_halves = is_first_half & (old[:-1] == old[1:])
        while True:
            joined = are_halves & (wanted[:-1] < old[:-1]) & (wanted[1:] < old[1:])
            least = np.where(np.append(joined, False) | np.append(False, joined), wanted, old)
            beside = np.maximum(np.append(wanted[1:], 0), np.append(0, wanted[:-1]))
            graded = np.maximum.reduce([wanted, least, beside - 1])
            if np.array_equal(graded, wanted):
                break
            wanted = graded
        copies = 2 ** np.maximum(wanted - old, 0) * ~np.append(False, joined)
        return Division(tuple(np.repeat(wanted, copies).tolist()))

    def interpolate(self, values: Array, degree: int, points: Array) -> Array:
        """The piecewise polynomial with `values` (nodes, ...) at this division's nodes, at `points`."""
        ends = self.nodes()
        interval = np.clip(np.searchsorted(ends, points) - 1, 0, len(self) - 1)
        within = (points - ends[interval]) / np.diff(ends)[interval]
        basis = polyvander(within, degree) @ np.linalg.inv(polyvander(np.linspace(0, 1, degree + 1), degree))
        nodal = values[degree * interval[:, None] + np.arange(degree + 1)]
        result: Array = np.einsum("pn,pn...->p...", basis, nodal)
        return result


@dataclass(frozen=True)
class Grid:
    along: Division
    across: Division

    @classmethod
    def uniform(cls, along_segment: int, across: int) -> "Grid":
        return cls(Division((0,) * SEGMENTS * along_segment), Division((0,) * across))

    @property
    def cells(self) -> int:
        return len(self.along) * len(self.across)

    @property
    def is_adapted(self) -> bool:
        return any(self.along.levels + self.across.levels)

    def mesh(self) -> tuple[Array, NDArray[np.int64]]:
        """Nodes (s, t) and quadrilaterals, column by column, in DOLFINx's vertex order."""
        s, t = np.meshgrid(SEGMENTS * self.along.nodes(), self.across.nodes() - 0.5, indexing="ij")
        node = np.arange(s.size, dtype=np.int64).reshape(s.shape)
        corners = (node[:-1, :-1], node[1:, :-1], node[:-1, 1:], node[1:, 1:])
        return np.column_stack([s.ravel(), t.ravel()]), np.stack(corners, axis=-1).reshape(-1, 4)

    def positions(self, strip: Array, degree: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The numbers along and across of the nodes at these points of the strip."""

        def nearest(division: Division, points: Array) -> NDArray[np.intp]:
            return np.searchsorted([(a + b) / 2 for a, b in pairwise(division.nodes(degree))], points)

        return nearest(self.along, strip[:, 0] / SEGMENTS), nearest(self.across, strip[:, 1] + 0.5)

    def transfer(self, table: Array, degree: int, other: "Grid") -> Array:
        """A field at this grid's nodes (along, across, ...), at those of another."""
        table = self.along.interpolate(table, degree, other.along.nodes(degree))
        return self.across.interpolate(table.swapaxes(0, 1), degree, other.across.nodes(degree)).swapaxes(
            0, 1
        )
