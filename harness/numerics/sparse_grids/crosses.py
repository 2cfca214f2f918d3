"""Elements of depth one: a centre and the two ends of each axis, with a parabola or a step along each.

Linear interpolation across a jump would make up values between its two sides, which no input gives.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.numerics.sparse_grids.domain import Domain
from harness.numerics.sparse_grids.partition import Partition
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant

_PARABOLA_ERROR = 0.3  # a parabola's error, as a fraction of its second difference


def cross_points(lower: Array, centres: Array, upper: Array) -> Array:
    """Return the nodes (elements, nodes, axes): the centre, each axis's lower end, then each upper end.

    The arguments are the elements' corners and centres, each (elements, axes).
    """
    own = np.eye(centres.shape[1], dtype=bool)
    ends = (np.where(own, end[:, None], centres[:, None]) for end in (lower, upper))
    return np.concatenate([centres[:, None], *ends], axis=1)


def find_jumps(partition: Partition, centres: Array, values: Array, scales: Array) -> Mask:
    """Detect discontinuities, as a mask (elements, axes, outputs).

    A jump makes one side of the centre far steeper than the other, and steeper than a smooth function.

    Args:
        centres: Of the elements (elements, axes).
        values: At their nodes (elements, nodes, outputs).
        scales: The standard deviation of each output.
    """
    down, up = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
    below, above = (centres - partition.lower)[..., None], (partition.upper - centres)[..., None]
    gradients = np.abs(down / below), np.abs(up / above)
    large = np.maximum(np.abs(down), np.abs(up)) > 4 * scales * partition.widths[..., None]
    return np.asarray(large & (np.minimum(*gradients) < 0.25 * np.maximum(*gradients)))


@dataclass(frozen=True)
class CrossInterpolant(PiecewiseInterpolant):
    """A sum of one parabola along each axis of an element, or of a step where the output jumps."""

    centres: Array  # (elements, axes)
    jumps: Mask  # (elements, axes, outputs)

    def evaluate_in(self, elements: Indices, t: Array, columns: Sequence[int]) -> Array:
        centres = self.centres[elements]
        x = t - centres
        below, above = centres - self.partition.lower[elements], self.partition.upper[elements] - centres
        values = self.values[self.nodes[elements][..., None], columns]
        down, up = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
        to_lower, to_upper = _parabolas(x, below, above)
        parts = to_lower[..., None] * down + to_upper[..., None] * up
        jumps = self.jumps[elements[:, None], :, columns].swapaxes(1, 2)
        if len(rows := np.flatnonzero(jumps.any(axis=(1, 2)))):
            # Among the axes that jump, the nearest node decides.
            distances = np.maximum(-x[rows] / below[rows], x[rows] / above[rows])[..., None] * jumps[rows]
            decides = np.arange(x.shape[1])[:, None] == distances.argmax(axis=1, keepdims=True)
            steps = np.where(x[rows, :, None] < 0, down[rows], up[rows]) * (decides & (distances > 0.5))
            parts[rows] = np.where(jumps[rows], steps, parts[rows])
        return np.asarray(values[:, 0] + parts.sum(axis=1))

    @cached_property
    def changes(self) -> tuple[Array, Array]:
        """The changes from the centre to the lower and the upper ends, each (elements, axes, outputs)."""
        down, up = np.split(self.values[self.nodes[:, 1:]] - self.values[self.nodes[:, :1]], 2, axis=1)
        return down, up

    @property
    def axis_errors(self) -> Array:
        down, up = self.changes
        fraction = ((self.centres - self.partition.lower) / (self.partition.upper - self.partition.lower))[
            ..., None
        ]
        second_differences = np.abs((1 - fraction) * down + fraction * up)
        return np.where(
            self.jumps, np.maximum(np.abs(down), np.abs(up)), _PARABOLA_ERROR * second_differences
        )

    @property
    def axis_nodes(self) -> Mask:
        own = np.eye(self.centres.shape[1], dtype=bool)
        return np.column_stack([own.any(axis=1), own, own])

    def element_moments(self, domain: Domain) -> tuple[Array, Array]:
        """Exact for the parabolas. Across jumps the square is interpolated instead (equation 24)."""
        tables = []
        for axis in range(self.centres.shape[1]):
            centre_of = dict(zip(self._ends(axis), self.centres[:, axis].tolist(), strict=True))
            tables.append(
                domain.by_interval(self.partition, axis, "cross", partial(_means, domain, axis, centre_of))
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
    domain: Domain, axis: int, centre_of: dict[tuple[float, float], float], a: float, b: float
) -> Array:
    points, masses = domain.rule(axis, a, b)
    centre = centre_of[a, b]
    lower, upper = _parabolas(points - centre, centre - a, b - centre)
    return np.asarray(np.array([lower, upper, lower**2, lower * upper, upper**2]) @ masses / masses.sum())
