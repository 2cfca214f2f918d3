"""What the errors of the responses do to one statistic.

An error e moves a quantile by e at its design point, and an index by that over the slope of the
limit state. Where a method gives no single design point, the statistic is taken with and without
the errors on one weighted sample of an interpolant of the runs. Only the difference is used, so
that the interpolant's own error cancels.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.estimation.mesh_error.interpolation import Outputs, RunsMade
from harness.estimation.mesh_error.scattered import design_points, level_of, sample_round, spread_out
from harness.problem.estimate import DesignPoint, Estimate
from harness.problem.formula import Formula
from harness.problem.statistics import Moment, Nominal, Probability, Quantile, Statistic
from harness.problem.statistics.events import Event, Threshold

type Move = Callable[[Formula, bool], Array]  # of a quantity; the flag says that a rise makes the event rarer

_SAMPLES = 8192
_STARTS = 8
_SEEN_SHIFT = 0.15  # deviations; a smaller one crosses too few samples, and is magnified to this
_SAME_INDEX = 0.02
_ROUGH = 0.5  # the interpolant's index is so far from the method's
_NOMINAL_UNIT = 0.2  # of the value, in the place of a deviation


@dataclass(frozen=True)
class Shift:
    """Changes of the statistic; for a probability, of its index. `unit` is one deviation of them."""

    change: float
    lowest: float  # over the interval of the errors
    highest: float
    unit: float
    point: Array | None = None  # where the error counts most
    is_rough: bool = False
    index: float | None = None  # from which the changes count, where the method's own is infinite


@dataclass(frozen=True)
class Shifter:
    """`share` of the errors is added, and each may be off by `doubt` times itself."""

    runs: RunsMade
    random_names: Sequence[str]
    share: float
    doubt: float
    seed: int

    def shift(self, statistic: Statistic, estimate: Estimate, responses: Sequence[str]) -> Shift | None:
        """None for a statistic, such as a variance share, that has no rule here."""
        if isinstance(statistic, Nominal):
            values = np.ravel(self.runs.outputs().of(statistic.quantity))
            spread = np.std(values[np.isfinite(values)]) if np.isfinite(values).any() else 0.0
            unit = _NOMINAL_UNIT * max(abs(estimate.value), float(spread))
            return self._at(self.runs.nominal, statistic.quantity, 1.0, unit)
        if isinstance(statistic, Moment) and statistic.kind in ("mean", "std"):
            return self._of_moment(statistic, responses)
        if isinstance(statistic, Quantile) and np.isfinite(estimate.value):
            event: Event = Threshold(statistic.quantity, estimate.value, below=True)
            index = statistic.index
        elif isinstance(statistic, Probability):
            event, index = statistic.event, index_of(statistic, estimate.value)
        else:
            return None
        point = _only_design_point(estimate)
        if point and isinstance(event, Threshold) and abs(abs(point.index) - abs(index)) < _SAME_INDEX:
            row, slope = self.runs.nominal.copy(), point.gradient_norm
            row[: self.runs.size] = [point.x[name] for name in self.random_names]
            if isinstance(statistic, Quantile):
                return self._at(row, event.quantity, 1.0, slope)
            return self._at(row, event.quantity, (1 if event.below else -1) / slope, 1.0)
        return self._of_tail(event, index, isinstance(statistic, Quantile), responses)

    def _at(self, point: Array, quantity: Formula, factor: float, unit: float) -> Shift:
        point, outputs = self.runs.at(point)
        reach = abs(factor) * float(np.ravel(outputs.reach(quantity, self.doubt))[0])
        return Shift(
            factor * float(np.ravel(outputs.change(quantity, self.share))[0]), -reach, reach, unit, point
        )

    def _of_moment(self, statistic: Moment, responses: Sequence[str]) -> Shift:
        closeness, origin = np.linalg.norm(self.runs.u, axis=1), np.zeros((1, self.runs.size))
        outputs, _ = self._sample(self.runs.stand_in(responses, closeness), responses, closeness, origin)
        quantity, moment = statistic.quantity, np.nanmean if statistic.kind == "mean" else np.nanstd
        values, reach = outputs.of(quantity), outputs.reach(quantity, self.doubt)
        reach = reach if statistic.kind == "mean" else reach * np.sign(values - np.nanmean(values))
        moves = (outputs.change(quantity, self.share), -reach, reach)
        change, lowest, highest = (float(moment(values + move) - moment(values)) for move in moves)
        return Shift(change, lowest, highest, float(np.nanstd(values)), self.runs.nominal)

    def _of_tail(self, event: Event, index: float, is_quantile: bool, responses: Sequence[str]) -> Shift:
        runs = self.runs
        closeness = np.abs(_margin(event, runs.outputs(), _still))
        stand_in = runs.stand_in(responses, closeness)
        close = runs.u[np.argsort(closeness)[: 10 * _STARTS]]
        starts = np.vstack([np.zeros(runs.size), close[spread_out(close, _STARTS)]])
        centres = design_points(lambda u: _margin(event, stand_in(u), _still), starts)
        if runs.visit(centres[0]):
            closeness = np.abs(_margin(event, runs.outputs(), _still))
        outputs, weights = self._sample(stand_in, responses, closeness, centres)
        side = 1.0 if index >= 0 else -1.0  # the sums are over the rarer side

        def margins(move: Move) -> Array:
            return np.nan_to_num(side * _margin(event, outputs, move), nan=np.inf, posinf=np.inf)

        def depth(margin: Array) -> float:
            return -float(special.ndtri(np.clip(weights[margin < 0].sum(), 1e-300, 1 - 1e-16)))

        plain = margins(_still)
        own = depth(plain)
        levels = level_of(plain, weights, special.ndtr(-own + np.array([-_SEEN_SHIFT, _SEEN_SHIFT])))
        slope = float(np.nan_to_num(levels[1] - levels[0])) / (2 * _SEEN_SHIFT) or np.finfo(float).tiny
        unit, near = slope if is_quantile else 1.0, np.argsort(np.abs(plain))[: _SAMPLES // 4]

        def measure(move: Move) -> float:
            if not is_quantile:
                return side * (depth(margins(move)) - own)
            after, before = (level_of(m, weights, special.ndtr(-own)) for m in (margins(move), plain))
            return side * float(after - before)

        def changed_by(move: Move) -> float:
            change = measure(move)
            size = max(abs(change) / unit, float(np.abs(margins(move)[near] - plain[near]).mean()) / slope)
            if not 0 < size < _SEEN_SHIFT:
                return change
            gain = _SEEN_SHIFT / size
            ahead, behind = measure(_scaled(move, gain)), measure(_scaled(move, -gain))
            return (ahead - behind) / (2 * gain) + (ahead + behind) / (2 * gain**2)  # on their parabola

        def safer(quantity: Formula, rise_is_safe: bool) -> Array:
            return (1 if rise_is_safe else -1) * outputs.reach(quantity, self.doubt)

        change = changed_by(lambda quantity, _: outputs.change(quantity, self.share))
        lowest, highest = (changed_by(_scaled(safer, sign)) if self.doubt else 0.0 for sign in (-1, 1))
        point = runs.points[np.linalg.norm(runs.u - centres[0], axis=1).argmin()]
        is_rough, start = not abs(side * own - index) < _ROUGH, None if np.isfinite(index) else side * own
        return Shift(change, lowest, highest, unit, point, is_rough, start)

    def _sample(
        self, stand_in: Callable[[Array], Outputs], responses: Sequence[str], closeness: Array, centres: Array
    ) -> tuple[Outputs, Array]:
        u, weights = sample_round(centres, _SAMPLES, np.random.default_rng(self.seed))
        return replace(stand_in(u), errors=self.runs.errors_at(u, responses, closeness, centres)), weights


def index_of(statistic: Probability, value: float) -> float:
    return value if statistic.as_index else -float(special.ndtri(value))


def _only_design_point(estimate: Estimate) -> DesignPoint | None:
    points = estimate.design_points
    return points[0] if len(points) == 1 and points[0].gradient_norm > 0 else None


def _margin(event: Event, outputs: Outputs, move: Move) -> Array:
    """As `Event.margin`, but a quantity may move one way in one threshold and the other in the next."""
    if isinstance(event, Threshold):
        return event.margin({event.quantity: outputs.of(event.quantity) + move(event.quantity, event.below)})
    parts = np.broadcast_arrays(*(_margin(part, outputs, move) for part in event.parts))
    return np.asarray((np.maximum if event.all else np.minimum).reduce(parts))


def _still(quantity: Formula, rise_is_safe: bool) -> Array:
    return np.zeros(())


def _scaled(move: Move, factor: float) -> Move:
    return lambda quantity, rise_is_safe: factor * move(quantity, rise_is_safe)
