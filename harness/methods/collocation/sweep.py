"""The elements after one sweep, and how their errors add up."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness.arrays import Array, Indices
from harness.methods.collocation.indicators import Indicators
from harness.numerics.sparse_grids.crosses import CrossInterpolant
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant

SCATTER = 0.25  # an element's 95% error, over its greatest
_ALONE = 0.6  # the same where one outweighs the rest, so that nothing averages out
_IN_LINE = 4  # so many elements across one interval show a jump that is parallel to their faces


@dataclass(frozen=True)
class ElementSweep:
    model: PiecewiseInterpolant
    middles: Array
    indicators: Indicators
    needed: Sequence[int]

    @property
    def errors(self) -> Array:
        return self.indicators.errors

    def locate(self, t: Array) -> Indices:
        return self.model.partition.locate(t)

    def total(self, shares: Array) -> Array:
        """Errors fall on both sides and add in squares, but those of elements in line have one sign."""
        sums = np.zeros((len(self._groups), *shares.shape[1:]))
        np.add.at(sums, self._groups, shares)
        return np.asarray(np.maximum(SCATTER * np.linalg.norm(sums, axis=0), _ALONE * sums.max(axis=0)))

    @cached_property
    def _groups(self) -> Indices:
        model, own = self.model, np.arange(len(self.middles))
        roughness = model.roughness * (model.jumps if isinstance(model, CrossInterpolant) else 1.0)
        sizes = roughness[..., self.needed].max(axis=2, initial=0.0)
        axes = sizes.argmax(axis=1)
        lines = np.column_stack([np.where(sizes.any(axis=1), axes, -1 - own), self.middles[own, axes]])
        _, first, line, counts = np.unique(lines, True, True, True, axis=0)
        return np.where(counts[line] >= _IN_LINE, first[line], own)
