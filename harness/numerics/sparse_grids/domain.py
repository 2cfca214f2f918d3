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
    """The box of the inputs. A tail is cut at the normal score `reach`, unless its support ends close by."""

    def __init__(self, marginals: Sequence[Marginal], reach: float) -> None:
        self.marginals = marginals
        cut = np.array([marginal.from_normal(np.array([-reach, reach])) for marginal in marginals])
        ends = np.array([marginal.support for marginal in marginals])
        self.lower, self.upper = np.where(np.abs(ends - cut) < 0.01 * np.diff(cut), ends, cut).T
        self._cache: dict[Hashable, Array] = {}

    def include(self, axis: int, points: Array) -> None:
        """Extend the box along one axis to these points. Call it before any other method."""
        self.lower[axis] = min(self.lower[axis], points.min())
        self.upper[axis] = max(self.upper[axis], points.max())

    def outside(self, t: Array) -> Mask:
        """Return which of the points t (n, axes) lie outside the box."""
        return np.asarray(((t < self.lower) | (t > self.upper)).any(axis=1))

    def rule(self, axis: int, a: float, b: float, breaks: Array = _PANELS) -> tuple[Array, Array]:
        """Return quadrature nodes on [a, b] of one axis, and their probabilities.

        The integrand must be smooth between the `breaks`, which are fractions of the interval. Each panel has
        its exact probability, whatever the density does.
        """
        marginal, fractions = self.marginals[axis], [_PANELS, breaks]
        fractions += [_GRADED] * int(a == marginal.support[0]) + [1 - _GRADED] * int(b == marginal.support[1])
        edges = a + (b - a) * np.unique(np.concatenate(fractions))
        points = edges[:-1, None] + np.diff(edges)[:, None] * (_GAUSS_POINTS + 1) / 2
        density = np.nan_to_num(np.exp(marginal.log_density(points)), posinf=1e300) * _GAUSS_WEIGHTS + 1e-300
        masses = _masses(marginal, edges)[:, None] * (density / density.sum(axis=1, keepdims=True))
        return points.ravel(), masses.ravel() + 1e-300

    def by_interval(
        self, partition: Partition, axis: int, key: Hashable, compute: Callable[[float, float], Array]
    ) -> Array:
        """Return `compute(a, b)` for each element's interval on this axis, cached under `key`."""
        ends, positions = np.unique(
            partition.lower[:, axis] + 1j * partition.upper[:, axis], return_inverse=True
        )
        for end in ends.tolist():
            if (key, axis, end) not in self._cache:
                self._cache[key, axis, end] = compute(end.real, end.imag)
        return np.asarray(np.array([self._cache[key, axis, end] for end in ends.tolist()])[positions])

    def probabilities(self, partition: Partition) -> Array:
        """Return the probability of each element, conditional on the box."""
        masses = np.ones(len(partition.cells))
        for axis, marginal in enumerate(self.marginals):
            ends = np.stack([partition.lower[:, axis], partition.upper[:, axis]], axis=1)
            masses *= _masses(marginal, ends)[:, 0]
        return np.asarray(masses / masses.sum())

    def balanced_centres(self, partition: Partition) -> Array:
        """Return the points (elements, axes) that halve each element's integral of the density's cube root.

        That is the optimal spacing of nodes. A centre is rounded to a sixteenth of the element, and so is the
        midpoint for a uniform input.
        """
        fractions = np.empty_like(partition.lower)
        for axis, (edges, total) in enumerate(self._spacing):
            a, b = partition.lower[:, axis], partition.upper[:, axis]
            centre = np.interp((np.interp(a, edges, total) + np.interp(b, edges, total)) / 2, total, edges)
            fractions[:, axis] = (np.round(16 * (centre - a) / (b - a)) / 16).clip(3 / 16, 13 / 16)
        return (1 - fractions) * partition.lower + fractions * partition.upper

    @cached_property
    def _spacing(self) -> list[tuple[Array, Array]]:
        tables = []
        for marginal, edges in zip(self.marginals, np.linspace(self.lower, self.upper, 257).T, strict=True):
            tables.append((edges, np.append(0.0, np.cumsum(np.cbrt(_masses(marginal, edges) + 1e-30)))))
        return tables


def _masses(marginal: Marginal, edges: Array) -> Array:
    """Return the probability between neighbouring edges along the last axis, from the nearer tail."""
    z = marginal.to_normal(edges)
    below, above = np.diff(special.ndtr(z)), -np.diff(special.ndtr(-z))
    return np.asarray(np.maximum(np.where(z[..., :-1] > 0, above, below), 0.0))
