"""Elements of depth one, a middle and the two ends of each axis, with a parabola or a step along each.

Straight lines across a jump would make up values between its two sides, which no input gives.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.numerics.sparse_grids.domain import Domain
from harness.numerics.sparse_grids.partition import Partition
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant

_CAUGHT = 0.3  # a parabola's error, as a share of the bend that it follows


def cross_points(lower: Array, middles: Array, upper: Array) -> Array:
    """As (elements, nodes, axes): the middle, then the lower end of each axis, then the upper."""
    own = np.eye(middles.shape[1], dtype=bool)
    ends = (np.where(own, end[:, None], middles[:, None]) for end in (lower, upper))
    return np.concatenate([middles[:, None], *ends], axis=1)


def find_jumps(partition: Partition, middles: Array, values: Array, scales: Array) -> Mask:
    """From values (elements, nodes, outputs), as (elements, axes, outputs).

    A jump leaves one side far steeper than the other, by more than a smooth function of this size
    and with a deviation of `scales` would.
    """
    down, up = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
    below, above = (middles - partition.lower)[..., None], (partition.upper - middles)[..., None]
    slopes = np.abs(down / below), np.abs(up / above)
    large = np.maximum(np.abs(down), np.abs(up)) > 4 * scales * partition.widths[..., None]
    return np.asarray(large & (np.minimum(*slopes) < 0.25 * np.maximum(*slopes)))


@dataclass(frozen=True)
class CrossInterpolant(PiecewiseInterpolant):
    middles: Array  # (elements, axes)
    jumps: Mask  # (elements, axes, outputs)

    def within(self, elements: Indices, t: Array, columns: Sequence[int]) -> Array:
        middles = self.middles[elements]
        x = t - middles
        below, above = middles - self.partition.lower[elements], self.partition.upper[elements] - middles
        values = self.values[self.nodes[elements][..., None], columns]
        down, up = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
        to_lower, to_upper = _parabolas(x, below, above)
        parts = to_lower[..., None] * down + to_upper[..., None] * up
        jumps = self.jumps[elements[:, None], :, columns].swapaxes(1, 2)
        if len(rows := np.flatnonzero(jumps.any(axis=(1, 2)))):
            # Among the axes that jump, the nearest node decides.
            reach = np.maximum(-x[rows] / below[rows], x[rows] / above[rows])[..., None] * jumps[rows]
            decides = np.arange(x.shape[1])[:, None] == reach.argmax(axis=1, keepdims=True)
            steps = np.where(x[rows, :, None] < 0, down[rows], up[rows]) * (decides & (reach > 0.5))
            parts[rows] = np.where(jumps[rows], steps, parts[rows])
        return np.asarray(values[:, 0] + parts.sum(axis=1))

    @cached_property
    def changes(self) -> tuple[Array, Array]:
        """From the middle to the lower and to the upper ends, as (elements, axes, outputs)."""
        down, up = np.split(self.values[self.nodes[:, 1:]] - self.values[self.nodes[:, :1]], 2, axis=1)
        return down, up

    @property
    def roughness(self) -> Array:
        down, up = self.changes
        share = ((self.middles - self.partition.lower) / (self.partition.upper - self.partition.lower))[
            ..., None
        ]
        bends = np.abs((1 - share) * down + share * up)
        return np.where(self.jumps, np.maximum(np.abs(down), np.abs(up)), _CAUGHT * bends)

    @property
    def axis_nodes(self) -> Mask:
        own = np.eye(self.middles.shape[1], dtype=bool)
        return np.column_stack([own.any(axis=1), own, own])

    def element_moments(self, domain: Domain) -> tuple[Array, Array]:
        """Exact for the parabolas. Across jumps the square is interpolated instead (equation 24)."""
        tables = []
        for axis in range(self.middles.shape[1]):
            middle_of = dict(zip(self._ends(axis), self.middles[:, axis].tolist(), strict=True))
            tables.append(
                domain.by_interval(self.partition, axis, "cross", partial(_means, domain, axis, middle_of))
            )
        lower, upper, lowers, both, uppers = np.moveaxis(np.stack(tables, axis=1), 2, 0)[..., None]
        down, up = self.changes
        shifts = lower * down + upper * up
        smooth = lowers * down**2 + 2 * both * down * up + uppers * up**2 - shifts**2
        variances = np.where(self.jumps, lower * down**2 + upper * up**2, smooth).sum(axis=1)
        means = self.values[self.nodes[:, 0]] + shifts.sum(axis=1)
        return means, variances - (shifts * self.jumps).sum(axis=1) ** 2

    def _ends(self, axis: int) -> list[tuple[float, float]]:
        lower, upper = self.partition.lower[:, axis].tolist(), self.partition.upper[:, axis].tolist()
        return list(zip(lower, upper, strict=True))


def _parabolas(x: Array, below: Array | float, above: Array | float) -> tuple[Array, Array]:
    """Lagrange's functions of the nodes −below and +above, with a third node at zero."""
    scaled = x / (below + above)
    return scaled * (x - above) / below, scaled * (x + below) / above


def _means(
    domain: Domain, axis: int, middle_of: dict[tuple[float, float], float], a: float, b: float
) -> Array:
    points, masses = domain.rule(axis, a, b)
    middle = middle_of[a, b]
    lower, upper = _parabolas(points - middle, middle - a, b - middle)
    return np.asarray(np.array([lower, upper, lower**2, lower * upper, upper**2]) @ masses / masses.sum())
