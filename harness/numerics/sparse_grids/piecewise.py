"""The base class of interpolants on a partition into elements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.numerics.sparse_grids.domain import Domain
from harness.numerics.sparse_grids.partition import Partition

_CHUNK_NUMBERS = 2**17
_STEP_BACK = 1e-3


@dataclass(frozen=True)
class PiecewiseInterpolant(ABC):
    """An interpolant with its own formula in each element, extrapolated linearly beyond its box.

    Only the moments need the `domain`.
    """

    partition: Partition
    nodes: Indices  # (elements, nodes of one): rows of `values`
    values: Array  # (runs, outputs)
    domain: Domain | None = field(kw_only=True, default=None)

    @abstractmethod
    def evaluate_in(self, elements: Indices, t: Array, columns: Sequence[int]) -> Array:
        """Evaluate the outputs `columns` at each point t (n, axes) with the formula of its element (n,)."""

    @abstractmethod
    def element_moments(self, domain: Domain) -> tuple[Array, Array]:
        """Return the mean and the variance conditional on each element, as (elements, outputs)."""

    @property
    @abstractmethod
    def axis_errors(self) -> Array:
        """The error indicator along each axis, as (elements, axes, outputs)."""

    @property
    @abstractmethod
    def axis_nodes(self) -> Mask:
        """Which nodes of an element lie on each axis through its centre, as (axes, nodes)."""

    def __call__(self, t: Array, columns: Sequence[int]) -> Array:
        """Evaluate the outputs `columns` at t (n, axes), as (n, columns)."""
        partition = self.partition
        inside = np.clip(t, partition.cell_lower[0], partition.cell_upper[0])
        elements = partition.locate(inside)
        values = self.at(elements, inside, columns)
        if len(rows := np.flatnonzero((t != inside).any(axis=1))):
            elements, beyond = elements[rows], (t - inside)[rows]
            widths = (partition.upper - partition.lower)[elements]
            steps = np.abs(beyond / widths).max(axis=1, keepdims=True) / _STEP_BACK
            values[rows] += steps * (values[rows] - self.at(elements, inside[rows] - beyond / steps, columns))
        return values

    def at(self, elements: Indices, t: Array, columns: Sequence[int]) -> Array:
        """Call `evaluate_in` in chunks that fit the processor's cache."""
        values = np.empty((len(t), len(columns)))
        size = max(_CHUNK_NUMBERS // (self._numbers_per_point * max(len(columns), 1)), 256)
        for start in range(0, len(t) if len(columns) else 0, size):
            rows = slice(start, start + size)
            values[rows] = self.evaluate_in(elements[rows], t[rows], columns)
        return values

    @property
    def _numbers_per_point(self) -> int:
        return int(self.nodes.shape[1])

    @cached_property
    def probabilities(self) -> Array:
        """The probability of each element."""
        assert self.domain is not None
        return self.domain.probabilities(self.partition)

    @cached_property
    def conditional_moments(self) -> tuple[Array, Array]:
        """The cached `element_moments`."""
        assert self.domain is not None
        return self.element_moments(self.domain)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """Each output's mean and standard deviation, by the law of total probability (equation 57)."""
        means, variances = self.conditional_moments
        mean = means[0] + self.probabilities @ (means - means[0])
        return mean, np.sqrt(np.maximum(self.probabilities @ (variances + (means - mean) ** 2), 0.0))
