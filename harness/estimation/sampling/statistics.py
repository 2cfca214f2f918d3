"""Each statistic of a plain sample, with the intervals of independent points.

The sample has a fixed size, so failed runs may move a statistic by as much as its own sampling error.
"""

from dataclasses import replace
from functools import partial
from math import inf, isfinite, isnan, nan, sqrt
from typing import Any

import numpy as np
from scipy import special

from harness.estimation.failed_runs import moment_with_failures, quantile_with_failures
from harness.estimation.gradients import design_gradient, extrapolated_index
from harness.estimation.sampling.running_sums import RunningSums
from harness.estimation.statistics import Sampled, heavy_tail_warning, probability_statistic
from harness.numerics.probability.discrete import Discrete
from harness.numerics.sampling.intervals import (
    NORMAL_FACTOR,
    binomial_estimate,
    quantile_interval,
    sample_quantile,
    samples_to_resolve,
)
from harness.numerics.sampling.moments import RunningMoments
from harness.problem.estimate import Estimate
from harness.problem.formula import Formula
from harness.problem.statistics import Conditional, Moment, Probability, Quantile, Sobol, Statistic

_CDF = (0.001, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 0.999)
_FEW_HITS = 10
_RARE_CURE = "Raise `samples`, or use the method 'auto' or 'importance'."


def estimate_from(statistic: Statistic, sums: RunningSums) -> Estimate:
    """Return the estimate of a statistic, with its design gradient if the sums were kept for that."""
    if isinstance(statistic, Sobol):
        return _sobol_index(statistic, sums)
    if isinstance(statistic, Probability):
        estimate = _probability(statistic, sums)
    elif isinstance(statistic, Quantile):
        estimate = _quantile(statistic, sums)
    elif isinstance(statistic, Moment):
        estimate = _moment(statistic, sums.moments[statistic.quantity], sums.count, sums)
    else:
        assert isinstance(statistic, Conditional)
        estimate = _conditional_moment(statistic, sums)
    return _with_gradient(estimate, statistic, sums) if sums.sensitivities else estimate


def coarse_cdf(quantity: Formula, sums: RunningSums) -> dict[str, Any]:
    """Return some quantiles of the first chunk, which is the whole of any but a very large sample."""
    values = sums.head[quantity]
    values = values[~np.isnan(values)]
    probabilities = [p for p in _CDF if min(p, 1 - p) * len(values) >= 0.999]
    levels = np.quantile(values, probabilities).tolist() if probabilities else []
    return {"quantity": str(quantity), "levels": levels, "probabilities": probabilities}


def _probability(statistic: Probability, sums: RunningSums) -> Estimate:
    hits, count = sums.events[statistic.event], sums.count
    failed = hits.possibly - hits.surely
    counted = failed if sums.model.problem.evaluator.failure_is_event else 0
    ends = [hits.surely + counted, hits.possibly]
    complement = sum(ends) > count
    ends = sorted(count - n if complement else n for n in ends)
    least, most = (replace(binomial_estimate(n, count), complement=complement) for n in ends)
    found = probability_statistic(statistic, least, most, counted / count)
    warnings = tuple(f"{warning} {_RARE_CURE}" for warning in found.warnings)
    if 0 < ends[1] < _FEW_HITS < count / 2:
        warnings += (f"{statistic.name} rests on only {ends[1]} of {count:,} samples. {_RARE_CURE}",)
    allowed = (least.upper - least.lower) / 2
    estimate = replace(found, warnings=warnings).concluded(True, allowed, _failures(failed, count))
    return replace(estimate, details={"hits": hits.surely, "failed": failed})


def _quantile(statistic: Quantile, sums: RunningSums) -> Estimate:
    ordered, p = sums.ordered(statistic.quantity), statistic.probability
    if not len(ordered):
        return _no_value(statistic, sums)
    failed, tail = sums.count - len(ordered), float(special.ndtr(-abs(statistic.index)))
    interval, without_failed = quantile_interval(ordered, p, failed), quantile_interval(ordered, p)
    warnings: tuple[str, ...] = ()
    if not all(map(isfinite, without_failed)):
        needed = samples_to_resolve(tail)
        warnings = (
            f"{statistic.name} lies beyond what {len(ordered):,} samples can resolve: it takes at least "
            f"{needed:{',' if needed < 10**12 else '.2g'}} for an interval with two ends. {_RARE_CURE}",
        )
    value, converged = sample_quantile(ordered, p), all(map(isfinite, interval))
    estimate = Estimate(statistic.name, value, converged, interval, (), warnings, {"failed": failed})
    allowed = NORMAL_FACTOR * sqrt(tail * (1 - tail) / sums.count)
    effect = quantile_with_failures(failed / sums.count, interval)
    return effect.applied_to(estimate, allowed, _failures(failed, sums.count))


def _moment(
    statistic: Moment | Conditional, moments: RunningMoments, count: int, sums: RunningSums
) -> Estimate:
    """Return a moment over `count` samples, of which `moments` holds those that have a value."""
    if moments.count < 2:
        return _no_value(statistic, sums)
    mean = statistic.kind == "mean"
    value, interval = (
        (moments.mean, moments.mean_interval()) if mean else (moments.std, moments.std_interval())
    )
    warnings = _tail_warnings(statistic, statistic.kind in moments.heavy_tailed, sums)
    if moments.std == 0:  # such as damage that has started in no sample
        warnings += (
            f"{statistic.name}: {statistic.quantity} is the same in every sample. The interval leaves out "
            f"other values, whose probability may be {binomial_estimate(0, moments.count).upper:.2g}.",
        )
    estimate = Estimate(statistic.name, value, True, interval, warnings=warnings)
    return _with_failures(estimate, moments.std, moments.count, count, (-inf if mean else 0.0, inf))


def _conditional_moment(statistic: Conditional, sums: RunningSums) -> Estimate:
    moments = sums.conditionals[statistic]
    estimate = _moment(statistic, moments, moments.count + sums.undecided[statistic], sums)
    if moments.count >= _FEW_HITS:
        return estimate
    few = (
        f"{statistic.name}: only {moments.count} of {sums.count:,} samples are in the event. Raise `samples`."
    )
    return replace(estimate, converged=False, warnings=(few,))


def _sobol_index(statistic: Sobol, sums: RunningSums) -> Estimate:
    index = sums.sobol[statistic]
    if index.count < 2:
        return _no_value(statistic, sums)
    if isnan(index.value):
        warning = f"{statistic.name} has no value: {statistic.quantity} is the same in every sample."
        return Estimate(statistic.name, nan, False, warnings=(warning,))
    value, lower, upper = np.clip([index.value, *index.interval()], 0, 1).tolist()
    warnings = _tail_warnings(statistic, "std" in sums.moments[statistic.quantity].heavy_tailed, sums)
    estimate = Estimate(statistic.name, value, True, (lower, upper), warnings=warnings)
    return _with_failures(estimate, 1.0, index.count, sums.count, (0.0, 1.0))


def _tail_warnings(statistic: Statistic, heavy_tailed: bool, sums: RunningSums) -> tuple[str, ...]:
    """Return the reasons why a sample may have missed outcomes that weigh much in a moment."""
    warnings = [heavy_tail_warning(statistic.name)] if heavy_tailed else []
    problem = sums.model.problem
    named = {name for quantity in statistic.quantities for name in quantity.names}
    for variable, marginal in zip(problem.variables.random, sums.model.transform.marginals, strict=True):
        listed = bool(variable.labels) or "values" in variable.parameters
        used = not named.isdisjoint([variable.name, *variable.members, *problem.evaluator.responses])
        if listed and used and isinstance(marginal, Discrete):
            k = int(np.argmin(marginal.masses))
            if marginal.masses[k] < min(_FEW_HITS / 2 / sums.count, 0.1 / len(marginal.masses)):
                value = variable.labels[k] if variable.labels else f"{marginal.values[k]:g}"
                warnings.append(
                    f"{statistic.name}: {variable.name} is {value} with a probability of "
                    f"{marginal.masses[k]:.2g}, too seldom for {sums.count:,} samples. The interval may "
                    "leave its effect out. Raise `samples`, or use the method 'auto'."
                )
    return tuple(warnings)


def _with_failures(
    estimate: Estimate, std: float, used: int, count: int, limits: tuple[float, float]
) -> Estimate:
    """Apply the rule for a moment, of which `used` of `count` samples have a value, within its `limits`."""
    assert estimate.interval is not None
    (lower, upper), effect = moment_with_failures(estimate.interval, std, 1 - used / count, least=limits[0])
    estimate = replace(estimate, interval=(lower, min(upper, limits[1])), details={"failed": count - used})
    return effect.applied_to(estimate, NORMAL_FACTOR * std / sqrt(count), _failures(count - used, count))


def _with_gradient(estimate: Estimate, statistic: Sampled, sums: RunningSums) -> Estimate:
    if isnan(estimate.value):
        return estimate
    model, sample = sums.model, sums.sample()
    gradient = design_gradient(
        statistic,
        sample,
        partial(sums.design_gradients, statistic.quantities),
        failure_is_event=model.problem.evaluator.failure_is_event,
        max_points=None if isinstance(statistic, Moment) else model.gradient_points(statistic.quantities),
    )
    if gradient is not None and isinstance(statistic, Moment) and statistic.kind == "std":
        used = sums.moments[statistic.quantity].count
        gradient *= sqrt(used / (used - 1))  # as the value has Bessel's correction
    if isinstance(statistic, Probability) and not isfinite(estimate.value):
        # An optimiser needs to know how far it has to go.
        assert estimate.interval is not None
        if isfinite(index := extrapolated_index(statistic, sample)):
            estimate = replace(estimate, value=float(np.clip(index, *estimate.interval)), converged=False)
    return replace(estimate, sensitivity=gradient)


def _no_value(statistic: Statistic, sums: RunningSums) -> Estimate:
    warning = f"{statistic.name} has no value: too few of the {sums.count:,} samples have one."
    return Estimate(statistic.name, nan, False, warnings=(warning,))


def _failures(failed: int, count: int) -> str:
    return f"{failed:,} of {count:,} samples failed"
