"""The statistics of a surrogate, each with the errors that the surrogate adds to those of its sample.

Moments and Sobol indices are in closed form where the surrogate has one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import exp, inf, isnan, nan, pi, sqrt

import numpy as np
from scipy import special

from harness.arrays import Array, Mask
from harness.estimation.failed_runs import FailedRuns, moment_with_failures
from harness.estimation.polynomial.samples import normal_points
from harness.estimation.polynomial.stage import RefinementStage, quantile, tail_of
from harness.estimation.statistics import heavy_tail_warning, sample_statistic
from harness.numerics.chaos.expansion import ChaosExpansion
from harness.numerics.sampling.intervals import Interval, student_factor
from harness.numerics.sampling.moments import is_round_off
from harness.numerics.sampling.sobol_indices import SobolIndices
from harness.numerics.sampling.weighted import SampleMoments
from harness.numerics.sparse_grids.smolyak import GridInterpolant
from harness.problem.formula import Formula
from harness.problem.statistics import Conditional, Moment, Probability, Quantile, Sobol, Statistic, Threshold

_SMALLEST = 1e-12  # no surrogate is asked to tell smaller probabilities apart
_MOST_BRIDGED = 0.1  # the probability of failed runs across which the surrogate is still believed
_SOBOL_GROUPS = 8


@dataclass(frozen=True)
class SurrogateEstimate:
    """One statistic of a surrogate.

    The errors are on the scale of `tolerance`: over the standard deviation for a moment or a quantile, in
    the reliability index for a probability, and absolute for a Sobol index.

    Attributes:
        error: of the surrogate, which more runs reduce.
        sampling_error: of the sample of the surrogate.
        extrapolation_error: from the inputs beyond the region that was fitted.
        failed: the effect of the inputs whose nearest run failed.
        element_errors: each element's part in `error`.
    """

    value: float
    interval: Interval
    error: float
    sampling_error: float = 0.0
    extrapolation_error: float = 0.0
    failed: FailedRuns = field(default_factory=FailedRuns)
    element_errors: Array | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = ()


type SurrogateEstimates = Mapping[Statistic, SurrogateEstimate]


def surrogate_estimates(stage: RefinementStage) -> SurrogateEstimates:
    """Estimate every statistic of a stage."""
    found: dict[Statistic, SurrogateEstimate] = {}
    found.update(_sobol_indices(stage, [s for s in stage.statistics if isinstance(s, Sobol)]).items())
    for statistic in stage.statistics:
        match statistic:
            case Moment():
                found[statistic] = _moment(stage, statistic)
            case Probability():
                found[statistic] = _probability(stage, statistic)
            case Quantile():
                found[statistic] = _quantile(stage, statistic)
            case Conditional():
                found[statistic] = _conditional_moment(stage, statistic)
    if stage.fit.background_error is not None:  # it adds to the variance, and so moves every tail
        for statistic in stage.event_statistics:
            relative = stage.relative(stage.fit.background_error, stage.runs.columns_in(statistic.quantities))
            error = max(found[statistic].error, 2 * min(relative, 1.0) ** 2)
            found[statistic] = replace(found[statistic], error=error)
    return found


def _probability(stage: RefinementStage, statistic: Probability) -> SurrogateEstimate:
    event, weights = stage.on_surrogate(statistic.event), stage.sample.weights
    counts_failures = stage.runs.problem.evaluator.failure_is_event
    found = sample_statistic(
        replace(statistic, event=event), stage.succeeding, failure_is_event=counts_failures
    )
    side = found.probability  # the less likely one
    assert side is not None
    complement = side.complement
    failing = counts_failures & np.isnan([stage.succeeding.values[q] for q in statistic.quantities]).any(
        axis=0
    )

    def on_side(happens: Mask) -> Mask:
        return np.asarray((happens | failing) ^ complement)

    inside, *others = (on_side(event.happens(sample.values)) for sample in stage.predictions)
    probability = float(weights @ inside)

    def index_change(*probabilities: float | Array) -> float:
        return max(abs(_index(other) - _index(probability)) for other in probabilities)

    error = float(stage.error_among([_index(weights @ rows) for rows in (inside, *others)]))
    surely, possibly = map(on_side, stage.bracket(statistic.event))
    element_errors = None
    if stage.fit.local is None:
        # The edge of the region of failed runs is known no better than by counting them.
        failures = np.count_nonzero(np.isnan(stage.runs.values[:, stage.runs.columns_in(stage.quantities)]))
        edge = 2 * float(weights @ failing) / sqrt(int(failures) or 1)
        error = max(error, index_change(weights @ surely, weights @ possibly, *_about(probability, edge)))
    else:
        element_errors = stage.by_element(weights * (surely ^ possibly))
        most = probability + float(stage.fit.local.total(element_errors))
        error = max(error, index_change(most))
        element_errors /= _density(_index(most))

    extrapolation = index_change(probability + weights @ (inside & stage.outside))
    if arm := error + extrapolation:
        lower, upper = special.ndtr([-arm - _index(side.lower), arm - _index(side.upper)]).tolist()
        side = replace(side, lower=min(lower, side.lower), upper=max(upper, side.upper))
    return SurrogateEstimate(
        found.value,
        side.index_interval if statistic.as_index else side.interval,
        error,
        index_change(probability + found.error) if found.scale else 0.0,
        extrapolation,
        replace(found.failed, shift=index_change(probability + found.failed.shift)),
        element_errors,
        found.warnings,
    )


def _quantile(stage: RefinementStage, statistic: Quantile) -> SurrogateEstimate:
    own, weights, event = stage.predictions[0], stage.sample.weights, stage.event_of(statistic)
    assert isinstance(event, Threshold)
    found, tail, upper = sample_statistic(statistic, stage.succeeding), tail_of(statistic), not event.below
    if isnan(found.value) or not np.isfinite(event.level):
        return _no_value(statistic, "too many runs failed", inf)

    def level_change(probability: float) -> float:
        """Return how far the level moves if so much probability is on the wrong side of it."""
        ends = (own.quantile(statistic.quantity, end, upper=upper) for end in _about(tail, probability))
        return max(abs(end - event.level) for end in ends) if probability else 0.0

    per_index = 2 * abs(quantile(own, statistic, 0.25) - quantile(own, statistic, -0.25))
    scale = max(stage.scale(statistic.quantity), per_index if np.isfinite(per_index) else 0.0)
    error = float(stage.error_among([quantile(sample, statistic) for sample in stage.predictions]))
    element_errors, near = None, stage.error_near(event)
    if isinstance(near, float):
        error = max(error, near)
    else:
        surely, possibly = stage.bracket(event)
        if stage.fit.local is None:
            ends = np.array([weights @ surely, weights @ possibly]) - weights @ event.happens(own.values)
            error = max(error, min(float(near.max()), level_change(float(np.abs(ends).max()))))
        else:
            element_errors = stage.by_element(weights * (surely ^ possibly))
            error = max(error, level_change(float(stage.fit.local.total(element_errors))))
            element_errors /= _density(statistic.index)
    extrapolation = level_change(float(weights @ (event.happens(own.values) & stage.outside)) / 2)
    sampling = max(abs(end - event.level) for end in own.quantile_interval(event.quantity, tail, upper=upper))
    return SurrogateEstimate(
        found.value,
        _widened(found.interval, error + extrapolation),
        error / scale,
        sampling / scale,
        extrapolation / scale,
        replace(found.failed, shift=level_change(found.failed.shift) / scale),
        element_errors,
    )


def _moment(stage: RefinementStage, statistic: Moment) -> SurrogateEstimate:
    quantity, is_std = statistic.quantity, statistic.kind == "std"
    scale, column = stage.scale(quantity), stage.column(quantity)
    failing = _failing(stage, quantity)
    sampled = (stage.succeeding if failing > _MOST_BRIDGED else stage.predictions[0]).moments(quantity)
    if column is None:
        error = float(stage.error_among([_pick(p.moments(quantity), is_std) for p in stage.predictions]))
        error = max(error, scale * stage.relative(stage.fit.moment_error, stage.runs.columns_in([quantity])))
    else:
        error = float(stage.moment_errors[int(is_std), column])
    error, warnings = max(error, _rare_value_error(stage, quantity, is_std)), []
    if column is None or failing > _MOST_BRIDGED:
        value, ends = _pick(sampled, is_std), sampled.std_interval if is_std else sampled.mean_interval
        sampling = max(abs(end - value) for end in ends)
        if statistic.kind in sampled.heavy_tailed and sampling > stage.tolerance * scale:
            warnings.append(heavy_tail_warning(statistic.name))
    else:
        value, sampling = float(stage.fit.model.moments[is_std][column]), 0.0
    if isnan(value):
        return _no_value(statistic, "too many runs failed", inf)

    extrapolation = _extrapolated_part(stage, quantity, sampled.mean, 1 + is_std)
    lower, upper = _about(value, error + sampling + extrapolation * scale)
    least = 0.0 if is_std else -inf
    interval, failed = moment_with_failures((max(lower, least), upper), scale, failing, least=least)
    failed = replace(failed, shift=failed.shift / scale)
    return SurrogateEstimate(
        value, interval, error / scale, sampling / scale, extrapolation, failed, warnings=tuple(warnings)
    )


def _conditional_moment(stage: RefinementStage, statistic: Conditional) -> SurrogateEstimate:
    quantity, is_std, weights = statistic.quantity, statistic.kind == "std", stage.sample.weights
    event, own, scale = stage.on_surrogate(statistic.event), stage.predictions[0], stage.scale(quantity)
    inside, *others = (event.happens(sample.values) for sample in stage.predictions)
    surely, possibly = stage.bracket(statistic.event)
    found, mass = sample_statistic(replace(statistic, event=event), stage.succeeding), float(weights @ inside)
    if mass <= _SMALLEST or isnan(found.value):
        may_happen = max(float(weights @ rows) for rows in (possibly, *others)) > _SMALLEST
        return _no_value(statistic, "its event never happens on the surrogate", inf if may_happen else 0.0)

    moments = [
        p.moments(quantity, rows) for p, rows in zip(stage.predictions, (inside, *others), strict=True)
    ]
    error = float(stage.error_among([_pick(each, is_std) for each in moments]))
    value_errors, element_errors = stage.error_near(Threshold(quantity, moments[0].mean, below=True)), None
    if stage.fit.local is None:
        moved = np.array([_pick(own.moments(quantity, rows), is_std) for rows in (surely, possibly)])
        changes = np.nan_to_num(np.abs(moved - _pick(moments[0], is_std)), nan=inf)
        error = max(error, *changes, float(weights @ (value_errors * inside)) / mass)
    else:
        # Where the event is of the quantity itself, a value that is far off is one that leaves the event.
        staying = surely if any(part.quantity == quantity for part in event.thresholds) else inside
        distances = np.nan_to_num(np.abs(own.values[quantity] - moments[0].mean))
        shifts = value_errors * staying + 2 * distances * (inside & ~surely)
        element_errors = stage.by_element(weights * shifts) / mass / scale
        error = max(error, float(stage.fit.local.total(element_errors)) * scale)
    extrapolation = float(weights @ (inside & stage.outside)) / mass
    return SurrogateEstimate(
        found.value,
        _widened(found.interval, error + extrapolation * scale),
        error / scale,
        found.error / scale,
        extrapolation,
        replace(found.failed, shift=found.failed.shift / scale),
        element_errors,
        found.warnings,
    )


def _sobol_indices(stage: RefinementStage, statistics: list[Sobol]) -> dict[Sobol, SurrogateEstimate]:
    if not statistics:
        return {}
    fit, variables = stage.fit, stage.runs.problem.variables
    models = [m.expansion if isinstance(m, GridInterpolant) else m for m in (fit.model, *fit.alternatives)]
    expansions = [model for model in models if isinstance(model, ChaosExpansion)]
    estimates = {
        s: _no_value(s, "the quantity does not vary", 0.0)
        for s in statistics
        if _is_constant(stage, s.quantity)
    }
    varying = [statistic for statistic in statistics if statistic not in estimates]
    exact = [s for s in varying if len(expansions) == len(models) and stage.column(s.quantity) is not None]
    sampled = _sampled_sobol_indices(stage, [s for s in varying if s not in exact])
    for statistic in varying:
        quantity, column = statistic.quantity, stage.column(statistic.quantity)
        if statistic in sampled:
            indices, sampling = sampled[statistic]
        else:
            assert column is not None
            group, sampling = statistic.columns(variables), 0.0
            indices = np.array([m.sobol_index(column, group, total=statistic.total) for m in expansions])
        if isnan(value := float(np.clip(indices[0], 0, 1))):
            estimates[statistic] = SurrogateEstimate(0.0, (0.0, 1.0), 1.0)  # no term has been found yet
            continue
        used = stage.runs.columns_in([quantity]) if column is None else [column]
        # What the fit leaves out may belong to any variable; the error of what it has is first-order.
        least = stage.relative(fit.residual, used) ** 2
        least += 2 * stage.relative(fit.moment_error, used) * sqrt(value * (1 - value))
        least += 2 * _rare_value_error(stage, quantity, is_std=True) / stage.scale(quantity)
        error = max(float(stage.error_among(indices)), least)
        extrapolation = _extrapolated_part(stage, quantity, stage.predictions[0].moments(quantity).mean, 2)
        ends = _about(value, error + sampling + extrapolation)
        (lower, upper), failed = moment_with_failures(ends, 1.0, _failing(stage, quantity), least=0.0)
        interval = (max(lower, 0.0), min(upper, 1.0))
        estimates[statistic] = SurrogateEstimate(value, interval, error, sampling, extrapolation, failed)
    return estimates


def _sampled_sobol_indices(
    stage: RefinementStage, statistics: list[Sobol]
) -> dict[Sobol, tuple[Array, float]]:
    """Return each index by the surrogate and by its alternatives, and the sampling error of the first."""
    if not statistics:
        return {}
    runs, size, variables = stage.runs, stage.runs.coordinates.size, stage.runs.problem.variables
    u, groups = normal_points(len(stage.sample.u) // 4, 2 * size, runs.model.seed(2), _SOBOL_GROUPS)
    base, other = (runs.coordinates.from_u(half) for half in (u[:, :size], u[:, size:]))
    quantities = list(dict.fromkeys(statistic.quantity for statistic in statistics))

    def predicted(t: Array) -> dict[Formula, Array]:
        x = runs.coordinates.to_x(t)
        each = [stage.predict(t, x, m) for m in (stage.fit.model, *stage.fit.alternatives)]
        return {quantity: np.array([values[quantity] for values in each]) for quantity in quantities}

    first, second, found = predicted(base), predicted(other), {}
    for columns in dict.fromkeys(statistic.columns(variables) for statistic in statistics):
        mixed = predicted(np.where(np.isin(np.arange(size), columns), other, base))
        for statistic in (s for s in statistics if s.columns(variables) == columns):
            tables = [values[statistic.quantity] for values in (first, second, mixed)]
            indices = np.empty((len(tables[0]), _SOBOL_GROUPS))
            for model, group in np.ndindex(indices.shape):
                sums = SobolIndices(total=statistic.total)
                sums.add(*(table[model, groups == group] for table in tables))
                indices[model, group] = sums.value
            sampling = student_factor(_SOBOL_GROUPS - 1) * float(indices[0].std(ddof=1)) / sqrt(_SOBOL_GROUPS)
            if runs.coordinates.rare_values:  # these points may all lack a value that makes up the variance
                seen = float(np.nanstd([tables[0][0], tables[1][0]])) / stage.scale(statistic.quantity)
                sampling = max(sampling, abs(1 - seen**2))
            found[statistic] = indices.mean(axis=1), sampling
    return found


def _is_constant(stage: RefinementStage, quantity: Formula) -> bool:
    """Return whether a quantity varies by no more than round-off."""
    if quantity.names <= {*stage.flat_responses([quantity]), *stage.runs.problem.variables.constants}:
        return True
    # A fit may be a mere constant because it explains nothing, so the runs must agree.
    moments, runs = stage.predictions[0].moments(quantity), stage.observed[quantity]
    runs = runs[np.isfinite(runs)]
    varied = len(runs) > 1 and not is_round_off(float(runs.std()), float(runs.mean()))
    return is_round_off(moments.std, moments.mean) and not varied


def _extrapolated_part(stage: RefinementStage, quantity: Formula, mean: float, order: int) -> float:
    """Return the part of an absolute central moment that lies beyond the elements, over the scale's power."""
    distances = np.abs(stage.succeeding.values[quantity] - mean)[stage.outside] / stage.scale(quantity)
    return float(stage.sample.weights[stage.outside] @ np.nan_to_num(distances) ** order)


def _rare_value_error(stage: RefinementStage, quantity: Formula, is_std: bool) -> float:
    """Return what the errors at rare values of discrete variables can do to a moment."""
    errors, own = stage.rare_value_errors(quantity), stage.predictions[0]
    if not is_std or not errors.any():
        return float(own.weights @ errors)
    moments = own.moments(quantity)
    added = own.weights @ np.nan_to_num(errors * (errors + 2 * np.abs(own.values[quantity] - moments.mean)))
    return sqrt(moments.std**2 + added) - moments.std


def _failing(stage: RefinementStage, quantity: Formula) -> float:
    return min(float(stage.sample.weights @ np.isnan(stage.succeeding.values[quantity])), 1.0)


def _no_value(statistic: Statistic, reason: str, error: float) -> SurrogateEstimate:
    return SurrogateEstimate(nan, (-inf, inf), error, warnings=(f"{statistic.name} has no value: {reason}.",))


def _pick(moments: SampleMoments, is_std: bool) -> float:
    return moments.std if is_std else moments.mean


def _about(value: float, arm: float) -> Interval:
    return value - arm, value + arm


def _widened(interval: Sequence[float], arm: float) -> Interval:
    return interval[0] - arm, interval[1] + arm


def _index(probability: float | Array) -> float:
    return float(-special.ndtri(np.clip(probability, _SMALLEST, 1 - _SMALLEST)))


def _density(index: float) -> float:
    return exp(-(min(abs(index), 30) ** 2) / 2) / sqrt(2 * pi)
