"""What the mesh errors of the responses do to a statistic, and to an expression of statistics.

An error e moves a quantile by e at its design point, and a reliability index by that over the norm of the
limit state's gradient. Where a method gives no single design point, the statistic is taken with and without
the errors on one weighted sample of an interpolant of the runs. Only the difference is used, so that the
interpolant's own error cancels.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.estimation.expressions import combine
from harness.estimation.mesh_error.interpolation import ResponsesWithErrors, RunInterpolator, spread_out
from harness.numerics.mpp.cheap import find_mpp
from harness.numerics.sampling.density import STREAMS, ImportanceSampler
from harness.numerics.sampling.mixture import mixture_at
from harness.numerics.sampling.weighted import WeightedSample
from harness.problem.estimate import Basis, DesignPoint, Estimate
from harness.problem.formula import Formula
from harness.problem.problem import Problem
from harness.problem.statistics import Event, Moment, Nominal, Probability, Quantile, Statistic, Threshold

type Perturbation = Callable[[Threshold], Array | float]
"""What is added to the quantity of each threshold of an event."""

_SAMPLES = 8192
_STARTS = 8  # of the search for design points, beside the origin
_WIDE_STEP = 0.25  # in u, so that the jump of a discrete variable does not pass for a steep gradient
_FARTHER = 1.5  # than the nearest design point; one beyond that holds too little of the probability
_VISIBLE_SHIFT = 0.15  # of the index; a smaller one crosses too few samples, and is magnified to this
_SAME_INDEX = 0.02
_ROUGH = 0.5  # a shift is rough if the interpolant's index is so far from the method's
_NOMINAL_SCALE = 0.2  # of a nominal value, in the place of a standard deviation


@dataclass(frozen=True)
class Shift:
    """The change of one statistic by the mesh errors; for a probability, that of its reliability index.

    Attributes:
        lowest, highest: the further changes over the uncertainty of the errors.
        scale: one standard deviation, in the same units.
        point: of the model, where the error counts most.
        index: from which the changes count, where the method's own is infinite.
    """

    change: float
    lowest: float
    highest: float
    scale: float
    point: Array | None = None
    is_rough: bool = False
    index: float | None = None


@dataclass(frozen=True)
class MeshErrorEffect:
    """The effect of the mesh errors on one reported estimate.

    Attributes:
        other: the value with the errors added or, if it has them already, without.
        bounds: of the value, over the uncertainty of the errors.
        size, width: the shift and that uncertainty in standard deviations, to compare between statistics.
    """

    other: float
    bounds: tuple[float, float]
    size: float
    width: float
    is_rough: bool


@dataclass(frozen=True)
class ShiftEstimator:
    """Finds the shifts at one design.

    Attributes:
        factor: 1 to add the errors, or −1 to take them out of responses that are already corrected.
        uncertainty: each error may be off by so many times itself.
    """

    runs: RunInterpolator
    random_names: Sequence[str]
    factor: float
    uncertainty: float
    seed: int

    def shift(self, statistic: Statistic, estimate: Estimate, responses: Sequence[str]) -> Shift | None:
        """Return the shift of a statistic of these `responses`, or None if its kind has no rule here."""
        if isinstance(statistic, Nominal):
            values = np.ravel(self.runs.outputs().of(statistic.quantity))
            spread = np.std(values[np.isfinite(values)]) if np.isfinite(values).any() else 0.0
            scale = _NOMINAL_SCALE * max(abs(estimate.value), float(spread))
            return self._at_point(self.runs.nominal, statistic.quantity, 1.0, scale)
        if isinstance(statistic, Moment):
            return self._of_moment(statistic, responses)
        if isinstance(statistic, Quantile) and np.isfinite(estimate.value):
            event: Event = Threshold(statistic.quantity, estimate.value, below=True)
            index = statistic.index
        elif isinstance(statistic, Probability):
            event, index = statistic.event, _index_of(statistic, estimate.value)
        else:
            return None
        mpp = _only_design_point(estimate)
        if mpp and isinstance(event, Threshold) and abs(abs(mpp.index) - abs(index)) < _SAME_INDEX:
            point = self.runs.nominal.copy()
            point[: self.runs.size] = [mpp.x[name] for name in self.random_names]
            if isinstance(statistic, Quantile):
                return self._at_point(point, event.quantity, 1.0, mpp.gradient_norm)
            return self._at_point(point, event.quantity, (1 if event.below else -1) / mpp.gradient_norm, 1.0)
        return self._of_tail(event, index, isinstance(statistic, Quantile), responses)

    def _at_point(self, point: Array, quantity: Formula, derivative: float, scale: float) -> Shift:
        """Return the shift of a statistic that has this derivative in a quantity at one point."""
        point, outputs = self.runs.at(point)
        change = derivative * float(np.ravel(outputs.change(quantity, self.factor))[0])
        most = abs(derivative) * float(np.ravel(outputs.greatest_change(quantity, self.uncertainty))[0])
        return Shift(change, -most, most, scale, point)

    def _of_moment(self, statistic: Moment, responses: Sequence[str]) -> Shift:
        distances, origin = np.linalg.norm(self.runs.u, axis=1), np.zeros((1, self.runs.size))
        outputs, sample = self._sample(
            self.runs.surrogate(responses, distances), responses, distances, origin
        )
        quantity = statistic.quantity
        values, most = outputs.of(quantity), outputs.greatest_change(quantity, self.uncertainty)
        before = sample.with_values({"value": values}).moments("value")
        most = most if statistic.kind == "mean" else most * np.sign(values - before.mean)

        def change_by(added: Array) -> float:
            after = sample.with_values({"value": values + added}).moments("value")
            return after.mean - before.mean if statistic.kind == "mean" else after.std - before.std

        change, lowest, highest = map(change_by, (outputs.change(quantity, self.factor), -most, most))
        return Shift(change, lowest, highest, before.std, self.runs.nominal)

    def _of_tail(self, event: Event, index: float, is_quantile: bool, responses: Sequence[str]) -> Shift:
        runs = self.runs
        distances = np.abs(_margin(event, runs.outputs()))
        surrogate = runs.surrogate(responses, distances)
        centres = self._design_points(lambda u: _margin(event, surrogate(u)), distances)
        if runs.run_if_far(centres[0]):
            distances = np.abs(_margin(event, runs.outputs()))
        outputs, sample = self._sample(surrogate, responses, distances, centres)
        tail = _PerturbedTail(event, outputs, sample, 1.0 if index >= 0 else -1.0, is_quantile)

        def safer(part: Threshold) -> Array:
            return (1 if part.below else -1) * outputs.greatest_change(part.quantity, self.uncertainty)

        change = tail.change(lambda part: outputs.change(part.quantity, self.factor))
        lowest, highest = (tail.change(_scaled(safer, sign)) if self.uncertainty else 0.0 for sign in (-1, 1))
        point = runs.points[np.linalg.norm(runs.u - centres[0], axis=1).argmin()]
        is_rough, start = not abs(tail.index - index) < _ROUGH, None if np.isfinite(index) else tail.index
        return Shift(change, lowest, highest, tail.scale, point, is_rough, start)

    def _design_points(self, margin: Callable[[Array], Array], distances: Array) -> Array:
        """Return the MPPs (k, size) that matter, the nearest first; the closest run if none is found."""
        close = self.runs.u[np.argsort(distances)[: 10 * _STARTS]]
        starts = np.vstack([np.zeros(self.runs.size), close[spread_out(close, _STARTS)]])
        if not (found := find_mpp(margin, starts, step=_WIDE_STEP, tolerance=0.01)):
            return np.asarray(close[:1])
        return np.array([mpp.u for mpp in found if abs(mpp.index) < abs(found[0].index) + _FARTHER])

    def _sample(
        self,
        surrogate: Callable[[Array], ResponsesWithErrors],
        responses: Sequence[str],
        distances: Array,
        centres: Array,
    ) -> tuple[ResponsesWithErrors, WeightedSample[str]]:
        """Return the responses and their errors on an importance sample round the `centres`."""
        sampler = ImportanceSampler(mixture_at(centres), np.random.default_rng(self.seed))
        u, ratios, groups = sampler.take(_SAMPLES)
        outputs = replace(surrogate(u), errors=self.runs.errors_at(u, responses, distances, centres))
        return outputs, WeightedSample({}, ratios / _SAMPLES, groups, STREAMS)


class _PerturbedTail:
    """The reliability index of an event on a sample, or the quantile at its edge, under perturbations.

    Sums are over the less likely side. `side` is 1 if that is the event, and else −1.
    """

    def __init__(
        self,
        event: Event,
        outputs: ResponsesWithErrors,
        sample: WeightedSample[str],
        side: float,
        is_quantile: bool,
    ) -> None:
        self._event, self._outputs, self._sample, self._side = event, outputs, sample, side
        self._is_quantile = is_quantile
        self._margins = self._perturbed(_unperturbed)
        self._depth = self._depth_of(self._margins)
        inner, outer = (self._level(self._margins, self._depth + s * _VISIBLE_SHIFT) for s in (-1, 1))
        self._per_index = float(np.nan_to_num(inner - outer)) / (2 * _VISIBLE_SHIFT) or np.finfo(float).tiny
        self.index, self.scale = side * self._depth, float(self._per_index) if is_quantile else 1.0

    def change(self, perturbation: Perturbation) -> float:
        """Return the change of the index or quantile. A small one is magnified, and scaled back."""
        change, near = self._measured(perturbation), np.argsort(np.abs(self._margins))[: _SAMPLES // 4]
        moved = float(np.abs(self._perturbed(perturbation)[near] - self._margins[near]).mean())
        size = max(abs(change) / self.scale, moved / self._per_index)
        if not 0 < size < _VISIBLE_SHIFT:
            return change
        gain = _VISIBLE_SHIFT / size
        ahead, behind = (self._measured(_scaled(perturbation, factor)) for factor in (gain, -gain))
        return float((ahead - behind) / (2 * gain) + (ahead + behind) / (2 * gain**2))  # on their parabola

    def _measured(self, perturbation: Perturbation) -> float:
        margins = self._perturbed(perturbation)
        if self._is_quantile:
            return self._side * (self._level(margins, self._depth) - self._level(self._margins, self._depth))
        return self._side * (self._depth_of(margins) - self._depth)

    def _perturbed(self, perturbation: Perturbation) -> Array:
        margins = self._side * _margin(self._event, self._outputs, perturbation)
        return np.nan_to_num(margins, nan=np.inf, posinf=np.inf)

    def _depth_of(self, margins: Array) -> float:
        """Return the reliability index of a negative margin."""
        return -float(special.ndtri(np.clip(self._sample.weights @ (margins < 0), 1e-300, 1 - 1e-16)))

    def _level(self, margins: Array, depth: float) -> float:
        return self._sample.with_values({"margin": margins}).quantile("margin", float(special.ndtr(-depth)))


def effect_on(basis: Basis, shifts: Mapping[Statistic, Shift], problem: Problem) -> MeshErrorEffect:
    """Return the effect on an expression, from the `shifts` of those of its statistics that have errors."""
    moved = {statistic: replace(part, interval=None) for statistic, part in basis.parts.items()}
    ranged, sizes, widths = dict(moved), [0.0], [0.0]
    for statistic, shift in shifts.items():
        part = moved[statistic]
        other, *ends = (
            _after(statistic, part, shift, x) for x in (shift.change, shift.lowest, shift.highest)
        )
        interval = basis.parts[statistic].interval
        if shift.index is not None and interval and interval[0] <= other <= interval[1]:
            continue  # a sample with no failure has only a bound to be moved past
        moved[statistic] = replace(part, value=other)
        ranged[statistic] = replace(part, interval=(min(*ends, part.value), max(*ends, part.value)))
        scale = shift.scale or np.finfo(float).tiny
        sizes.append(shift.change / scale)
        widths.append(max(-shift.lowest, shift.highest) / scale)
    other = combine(basis.expression, moved, problem, basis.design).value
    whole = combine(basis.expression, ranged, problem, basis.design)
    is_rough = any(shift.is_rough for shift in shifts.values())
    return MeshErrorEffect(
        other, whole.interval or (whole.value,) * 2, max(sizes, key=abs), max(widths), is_rough
    )


def _after(statistic: Statistic, estimate: Estimate, shift: Shift, change: float) -> float:
    """Return the value of a statistic after a change, which for a probability is of its index."""
    if not isinstance(statistic, Probability) or not change:
        return estimate.value + change
    index = (_index_of(statistic, estimate.value) if shift.index is None else shift.index) + change
    return index if statistic.as_index else float(special.ndtr(-index))


def _index_of(statistic: Probability, value: float) -> float:
    return value if statistic.as_index else -float(special.ndtri(value))


def _only_design_point(estimate: Estimate) -> DesignPoint | None:
    points = estimate.design_points
    return points[0] if len(points) == 1 and points[0].gradient_norm > 0 else None


def _unperturbed(part: Threshold) -> float:
    return 0.0


def _scaled(perturbation: Perturbation, factor: float) -> Perturbation:
    return lambda part: factor * perturbation(part)


def _margin(event: Event, outputs: ResponsesWithErrors, perturbation: Perturbation = _unperturbed) -> Array:
    """Return `Event.margin`, with a quantity perturbed in its own way in each threshold."""
    return event.fold(
        lambda part: part.margin({part.quantity: outputs.of(part.quantity) + perturbation(part)}),
        lambda parts: np.maximum.reduce(np.broadcast_arrays(*parts)),
        lambda parts: np.minimum.reduce(np.broadcast_arrays(*parts)),
    )
