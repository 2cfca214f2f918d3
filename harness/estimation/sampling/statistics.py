"""Each statistic, as read from the tally of a sample."""

from dataclasses import replace
from math import isfinite, isnan, nan, sqrt
from typing import Any

import numpy as np
from scipy import special

from harness.estimation.sampling.answers import only_a_bound, probability_estimate
from harness.estimation.sampling.running_sums import RunningSums
from harness.estimation.sampling.sensitivities import moment_slopes, tail_slopes
from harness.numerics.sampling.intervals import (
    ProbabilityEstimate,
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


def read(statistic: Statistic, tally: RunningSums) -> Estimate:
    if isinstance(statistic, Probability):
        return _probability(statistic, tally)
    if isinstance(statistic, Quantile):
        return _quantile(statistic, tally)
    if isinstance(statistic, Moment):
        return _moment(statistic, tally)
    if isinstance(statistic, Conditional):
        return _conditional(statistic, tally)
    assert isinstance(statistic, Sobol)
    return _share(statistic, tally)


def coarse_cdf(quantity: Formula, tally: RunningSums) -> dict[str, Any]:
    """From the first chunk, which is the whole of any but a very large sample."""
    values = tally.head[quantity]
    values = values[~np.isnan(values)]
    shares = [p for p in _CDF if min(p, 1 - p) * len(values) >= 0.999]
    levels = np.quantile(values, shares).tolist() if shares else []
    return {"quantity": str(quantity), "levels": levels, "probabilities": shares}


def _probability(statistic: Probability, tally: RunningSums) -> Estimate:
    hits, count = tally.hits[statistic.event], tally.count
    failed = hits.possibly - hits.surely
    counted = tally.responses.problem.evaluator.failure_is_event
    least, most = hits.possibly if counted else hits.surely, hits.possibly
    complement = least + most > count
    fewest, greatest = (count - most, count - least) if complement else (least, most)
    known = count - (most - least)
    low, high = binomial_estimate(fewest, count), binomial_estimate(greatest, count)
    chance = ProbabilityEstimate(fewest / known if known else nan, low.lower, high.upper, complement)

    index, slopes = tail_slopes(statistic, tally) if tally.sensitivities else (nan, None)
    estimate = probability_estimate(statistic, chance, slopes)
    warnings, converged = [], True
    if failed and counted:
        warnings.append(f"{statistic.name}: {_failures(failed, count)}, and they count as in the event.")
    elif failed:
        ends = sorted(
            ProbabilityEstimate(n / count, 0, 1, complement).probability for n in (fewest, greatest)
        )
        warnings.append(
            f"{statistic.name}: {_failures(failed, count)}. The probability is {ends[0]:.4g} if none of them "
            f"is in the event and {ends[1]:.4g} if all are. The interval covers both; "
            "the value leaves them out."
        )
        converged = known > 0 and failed / count <= (low.upper - low.lower) / 2
    if greatest == 0:
        warnings.append(f"{only_a_bound(statistic, chance)} {_RARE_CURE}")
        if statistic.as_index and isfinite(index):  # an optimiser needs to know how far it has to go
            estimate = replace(estimate, value=float(np.clip(index, *chance.index_interval)))
            converged = False
    elif fewest < _FEW_HITS and greatest < _FEW_HITS < count / 2:
        warnings.append(f"{statistic.name} rests on only {greatest} of {count:,} samples. {_RARE_CURE}")
    details = {"hits": hits.surely, "failed": failed}
    return replace(estimate, converged=converged, warnings=tuple(warnings), details=details)


def _quantile(statistic: Quantile, tally: RunningSums) -> Estimate:
    ordered, p = tally.ordered(statistic.quantity), statistic.probability
    failed = tally.count - len(ordered)
    if not len(ordered):
        return _no_value(statistic, tally)
    value, interval = sample_quantile(ordered, p), quantile_interval(ordered, p, failed)
    plain = quantile_interval(ordered, p)
    warnings, converged = [], all(map(isfinite, interval))
    if not all(map(isfinite, plain)):
        needed = samples_to_resolve(float(special.ndtr(-abs(statistic.index))))
        warnings.append(
            f"{statistic.name} lies beyond what {len(ordered):,} samples can resolve: it takes at least "
            f"{_many(needed)} for an interval with two ends. {_RARE_CURE}"
        )
    if failed:
        warnings.append(
            f"{statistic.name}: {_failures(failed, tally.count)}. The interval covers any values that they "
            "may have; the value leaves them out."
        )
        converged = converged and interval[1] - interval[0] <= 1.5 * (plain[1] - plain[0])
    slopes = tail_slopes(statistic, tally, value)[1] if tally.sensitivities else None
    return Estimate(
        statistic.name, value, converged, interval, (), tuple(warnings), {"failed": failed}, slopes
    )


def _moment(statistic: Moment, tally: RunningSums) -> Estimate:
    moments = tally.moments[statistic.quantity]
    if moments.count < 2:
        return _no_value(statistic, tally)
    slopes = moment_slopes(statistic, tally) if tally.sensitivities else None
    estimate = replace(_from_moments(statistic, moments), sensitivity=slopes)
    return _without_failures(estimate, moments.count, tally.count)


def _conditional(statistic: Conditional, tally: RunningSums) -> Estimate:
    moments = tally.conditionals[statistic]
    few = f"only {moments.count} of {tally.count:,} samples are in the event. Raise `samples`."
    if moments.count < 2:
        return Estimate(statistic.name, nan, False, warnings=(f"{statistic.name} has no value: {few}",))
    estimate = _from_moments(statistic, moments)
    estimate = _without_failures(estimate, moments.count, moments.count + tally.undecided[statistic])
    if moments.count < _FEW_HITS:
        return replace(estimate, converged=False, warnings=(f"{statistic.name}: {few}",))
    return estimate


def _from_moments(statistic: Moment | Conditional, moments: RunningMoments) -> Estimate:
    mean = statistic.kind == "mean"
    value, interval = (
        (moments.mean, moments.mean_interval()) if mean else (moments.std, moments.std_interval())
    )
    estimate = Estimate(statistic.name, value, True, interval)
    if moments.heavy_tailed:
        warning = (
            f"{statistic.name}: a few extreme samples make up most of the variance, so the interval may be "
            "too narrow, and the moment may not exist. Raise `samples`, or ask for quantiles."
        )
        estimate = replace(estimate, warnings=(warning,))
    return estimate


def _share(statistic: Sobol, tally: RunningSums) -> Estimate:
    share = tally.shares[statistic]
    if share.count < 2:
        return _no_value(statistic, tally)
    if isnan(share.value):
        warning = f"{statistic.name} has no value: {statistic.quantity} is the same in every sample."
        return Estimate(statistic.name, nan, False, warnings=(warning,))
    value, lower, upper = np.clip([share.value, *share.interval()], 0, 1).tolist()
    return _without_failures(Estimate(statistic.name, value, True, (lower, upper)), share.count, tally.count)


def _without_failures(estimate: Estimate, used: int, count: int) -> Estimate:
    """Nothing bounds a moment with values missing. It stands while they are few for the sample's size."""
    if not (failed := count - used):
        return replace(estimate, details={"failed": 0})
    warning = (
        f"{estimate.name}: {_failures(failed, count)}. The value and its interval are of the others "
        "alone, and are biased if runs fail for a reason."
    )
    return replace(
        estimate,
        converged=failed <= sqrt(count) / 3,
        warnings=(*estimate.warnings, warning),
        details={"failed": failed},
    )


def _no_value(statistic: Statistic, tally: RunningSums) -> Estimate:
    warning = f"{statistic.name} has no value: too few of the {tally.count:,} samples have one."
    return Estimate(statistic.name, nan, False, warnings=(warning,))


def _failures(failed: int, count: int) -> str:
    return f"{failed:,} of {count:,} samples failed"


def _many(count: int) -> str:
    return f"{count:,}" if count < 10**12 else f"{count:.2g}"
