"""Each statistic as the mean of one function of the quantities: an indicator, or a deviation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.estimation.active_learning.belief import Belief
from harness.problem.formula import Formula
from harness.problem.statistics import Event, Threshold


@dataclass(frozen=True)
class Doubt:
    """How wrong the function may be at each point."""

    mean: Array  # of the absolute error
    rms: Array
    column: Indices  # the quantity that decides
    distance: Array  # from the limit state, in standard errors
    failure: Array  # the chance of being wrong about whether the run fails


@dataclass(frozen=True)
class EventFocus:
    """The indicator of an event or, if that is the less likely, of its `opposite`."""

    event: Event
    opposite: bool
    columns: Mapping[Formula, int]
    failure_counts: bool = False  # a failed run is a part of `event`

    @property
    def used(self) -> list[int]:
        return sorted({self.columns[threshold.quantity] for threshold in self.event.thresholds})

    def integrand(self, values: Array) -> tuple[Array, Array]:
        """Its least and its greatest value, which differ where a run failed."""
        failed = np.isnan(values[..., self.used]).any(axis=-1)
        happens = self.event.happens({quantity: values[..., q] for quantity, q in self.columns.items()})
        least, most = happens | (failed & self.failure_counts), happens | failed
        if self.opposite:
            least, most = ~most, ~least
        return least.astype(float), most.astype(float)

    def margin(self, belief: Belief, reach: float = 0.0) -> Array:
        """Negative in focus, or within `reach` standard errors of it, or (with a reach) of a failed run."""
        side = -1 if self.opposite else 1
        margin = self._fold(lambda t, q: self._excess(belief, t, q) - side * reach * belief.std[:, q])[0]
        safety = belief.safety[:, self.used].min(axis=1)
        if reach:
            return np.asarray(np.fmin(margin, (safety - reach / 2) / 3))
        if self.failure_counts and not self.opposite:
            return np.asarray(np.fmin(margin, safety / 3))
        return margin

    def scaled_margin(self, values: Array, scales: Array) -> tuple[Array, Indices, Array]:
        """The margin in units of `scales`, the quantity that decides it, and its derivative in that one."""
        margin, leaf = self._fold(lambda t, q: t.margin({t.quantity: values[:, q]}) / scales[q])
        columns = self._columns_of(leaf)
        signs = np.array([1 if t.below != self.opposite else -1 for t in self.event.thresholds])
        return margin, columns, signs[leaf] / scales[columns]

    def doubt(self, belief: Belief, widen: float = 1.0) -> Doubt:
        distance, leaf = self._fold(lambda t, q: self._excess(belief, t, q) / (widen * belief.std[:, q]))
        safety = belief.safety[:, self.used].min(axis=1) / widen
        wrong = special.ndtr(-np.abs(distance)) * (safety >= 0)
        return Doubt(wrong, np.sqrt(wrong), self._columns_of(leaf), distance, special.ndtr(-np.abs(safety)))

    def _excess(self, belief: Belief, threshold: Threshold, column: int) -> Array:
        excess = belief.latent[:, column] - belief.warps[column].forward(threshold.level)
        return np.asarray(excess if threshold.below else -excess)

    def _columns_of(self, leaf: Indices) -> Indices:
        return np.array([self.columns[threshold.quantity] for threshold in self.event.thresholds])[leaf]

    def _fold(self, measure: Callable[[Threshold, int], Array]) -> tuple[Array, Indices]:
        """Combine a signed measure of each threshold, and say which of them decides."""

        def visit(event: Event, first: int) -> tuple[Array, Indices]:
            if isinstance(event, Threshold):
                result = measure(event, self.columns[event.quantity])
                return result, np.full(len(result), first)
            result, leaf = visit(event.parts[0], first)
            for before, part in zip(event.parts, event.parts[1:], strict=False):
                first += len(before.thresholds)
                other, other_leaf = visit(part, first)
                wins = other > result if event.all else other < result
                result, leaf = np.where(wins, other, result), np.where(wins, other_leaf, leaf)
            return result, leaf

        result, leaf = visit(self.event, 0)
        return -result if self.opposite else result, leaf


@dataclass(frozen=True)
class MomentFocus:
    """The deviation from the mean or, if `squared`, its square less the variance. Both average zero."""

    column: int
    mean: float
    std: float
    squared: bool

    @property
    def used(self) -> list[int]:
        return [self.column]

    def integrand(self, values: Array) -> tuple[Array, Array]:
        deviation = values[..., self.column] - self.mean
        result = np.nan_to_num(deviation**2 - self.std**2 if self.squared else deviation)
        return result, result

    def doubt(self, belief: Belief, widen: float = 1.0) -> Doubt:
        centre, *ends = (
            self.integrand(belief.unwarped(belief.latent + side * widen * belief.std))[0]
            for side in (0, -1, 1)
        )
        safety = belief.safety[:, self.column] / widen
        rms = (np.abs(ends[0] - centre) + np.abs(ends[1] - centre)) / 2 * (safety >= 0)
        nothing = np.zeros(len(rms))
        return Doubt(0.8 * rms, rms, np.full(len(rms), self.column), nothing, nothing)


type Focus = EventFocus | MomentFocus
