"""The box in which independent inputs are interpolated, and their probability within it."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from harness.arrays import Array, Mask
from harness.numerics.probability import Marginal
from harness.numerics.sparse_grids.partition import Partition

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANELS = np.linspace(0, 1, 9)
_GRADED: Array = np.geomspace(2.0**-4, 2.0**-18, 8)  # toward an end, where a density may be infinite


class Domain:
    """A tail is cut at a normal score of `reach`, unless its end is close by."""

    def __init__(self, laws: Sequence[Marginal], reach: float) -> None:
        self.laws = laws
        cut = np.array([law.from_normal(np.array([-reach, reach])) for law in laws])
        ends = np.array([law.support for law in laws])
        self.lower, self.upper = np.where(np.abs(ends - cut) < 0.01 * np.diff(cut), ends, cut).T
        self._known: dict[Hashable, Array] = {}

    def outside(self, t: Array) -> Mask:
        return np.asarray(((t < self.lower) | (t > self.upper)).any(axis=1))

    def rule(self, axis: int, a: float, b: float, breaks: Array = _PANELS) -> tuple[Array, Array]:
        """Points of [a, b] and their probabilities, for a function that is smooth between the `breaks`.

        The breaks are shares of the interval. Each panel has its exact mass, whatever the density does.
        """
        law, shares = self.laws[axis], [_PANELS, breaks]
        shares += [_GRADED] * int(a == law.support[0]) + [1 - _GRADED] * int(b == law.support[1])
        edges = a + (b - a) * np.unique(np.concatenate(shares))
        points = edges[:-1, None] + np.diff(edges)[:, None] * (_GAUSS_POINTS + 1) / 2
        density = np.nan_to_num(np.exp(law.log_density(points)), posinf=1e300) * _GAUSS_WEIGHTS + 1e-300
        masses = _masses(law, edges)[:, None] * (density / density.sum(axis=1, keepdims=True))
        return points.ravel(), masses.ravel() + 1e-300

    def by_interval(
        self, partition: Partition, axis: int, what: Hashable, compute: Callable[[float, float], Array]
    ) -> Array:
        """A row for each element, computed once for each distinct interval of this axis."""
        ends, places = np.unique(
            partition.lower[:, axis] + 1j * partition.upper[:, axis], return_inverse=True
        )
        for end in ends.tolist():
            if (what, axis, end) not in self._known:
                self._known[what, axis, end] = compute(end.real, end.imag)
        return np.asarray(np.array([self._known[what, axis, end] for end in ends.tolist()])[places])

    def probabilities(self, partition: Partition) -> Array:
        """Of the elements, given the box."""
        masses = np.ones(len(partition.cells))
        for axis, law in enumerate(self.laws):
            ends = np.stack([partition.lower[:, axis], partition.upper[:, axis]], axis=1)
            masses *= _masses(law, ends)[:, 0]
        return np.asarray(masses / masses.sum())

    def balanced_middles(self, partition: Partition) -> Array:
        """Where an element halves the cube root of the density, as the best spacing of nodes does.

        It is rounded to a sixteenth of the element, and so is the very middle for a uniform input.
        """
        shares = np.empty_like(partition.lower)
        for axis, (edges, total) in enumerate(self._spacing):
            a, b = partition.lower[:, axis], partition.upper[:, axis]
            middle = np.interp((np.interp(a, edges, total) + np.interp(b, edges, total)) / 2, total, edges)
            shares[:, axis] = (np.round(16 * (middle - a) / (b - a)) / 16).clip(3 / 16, 13 / 16)
        return (1 - shares) * partition.lower + shares * partition.upper

    @cached_property
    def _spacing(self) -> list[tuple[Array, Array]]:
        tables = []
        for law, edges in zip(self.laws, np.linspace(self.lower, self.upper, 257).T, strict=True):
            tables.append((edges, np.append(0.0, np.cumsum(np.cbrt(_masses(law, edges) + 1e-30)))))
        return tables


def _masses(law: Marginal, edges: Array) -> Array:
    """Between neighbours along the last axis, each from its nearer tail."""
    z = law.to_normal(edges)
    below, above = np.diff(special.ndtr(z)), -np.diff(special.ndtr(-z))
    return np.asarray(np.maximum(np.where(z[..., :-1] > 0, above, below), 0.0))
