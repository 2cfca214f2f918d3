"""From the samples of a tail to an estimate, with its interval, its warnings and its design gradient."""

from dataclasses import dataclass, replace
from math import inf, isfinite, nan

import numpy as np

from harness.arrays import Array, Indices
from harness.estimation.failed_runs import FailedRuns, quantile_with_failures
from harness.estimation.rare_events.limit_state import LimitState, TailSample
from harness.estimation.statistics import SampleStatistic, probability_statistic
from harness.numerics.sampling.boundary import SampledMargin
from harness.problem.estimate import Estimate
from harness.problem.statistics import Probability, Quantile


@dataclass(frozen=True)
class TailResult:
    """What was sampled for one statistic.

    Attributes:
        complement: the tail is the opposite of the statistic's event.
        with_failures: a second sample, with the failed runs in the tail, if any failed.
        spent: the message of a budget that ended the sampling.
    """

    state: LimitState
    found: TailSample
    complement: bool
    with_failures: TailSample | None = None
    spent: str = ""

    @property
    def failing(self) -> float:
        """The probability of a failed run that leaves the tail undecided."""
        sample = (self.with_failures or self.found).stage.sample
        return float(sample.weights @ np.isinf(sample.values))


def tail_estimate(
    statistic: Probability | Quantile, result: TailResult, tolerance: float, sensitivities: bool
) -> Estimate:
    """Return the estimate of a statistic, converged if all its samples are within the relative tolerance."""
    found, state = result.found, result.state
    summary = (
        _probability(statistic, result)
        if isinstance(statistic, Probability)
        else _quantile(statistic, result)
    )
    unfinished = [f for f in (found, result.with_failures) if f is not None and not f.stage.converged]
    counts = f"{state.failures:,} of {state.runs:,} runs failed"
    estimate = summary.concluded(not unfinished and summary.error < inf, tolerance * summary.scale, counts)
    reasons = [f"{statistic.name}: {_why_unfinished(f, result.spent, tolerance)}" for f in unfinished[:1]]
    return replace(
        estimate,
        notes=found.notes,
        warnings=(*reasons, *estimate.warnings),
        details={"samples": state.runs, "failed": state.failures, **found.details},
        sensitivity=_gradient(statistic, result) if sensitivities else None,
        design_points=found.design_points,
    )


def _probability(statistic: Probability, result: TailResult) -> SampleStatistic:
    least = replace(result.found.probability, complement=result.complement)
    if result.with_failures is None:
        return probability_statistic(statistic, least, least, result.failing)
    # The difference of the two samples would be mostly noise.
    value = least.value + result.failing
    most = replace(least, value=value, upper=max(result.with_failures.probability.upper, value))
    return probability_statistic(statistic, least, most)


def _quantile(statistic: Quantile, result: TailResult) -> SampleStatistic:
    stage, tail = result.found.stage, result.state.tail
    assert tail.probability is not None
    level, failed = stage.level, FailedRuns()
    lower, upper = stage.sample.level_interval(tail.probability)
    if result.with_failures is not None:
        other = result.with_failures.stage
        lower = min(lower, other.sample.level_interval(tail.probability)[0])
        level = max(stage.sample.level(tail.probability * (1 - result.failing)), lower)
        failed = quantile_with_failures(result.failing, (other.level, stage.level))
    first, second = sorted([tail.sign * lower, tail.sign * upper])
    value = tail.sign * level if isfinite(level) else nan
    error, warnings = stage.error * tail.probability, []
    if stage.converged and not all(map(isfinite, stage.sample.level_interval(tail.probability))):
        error = inf
        warnings.append(f"{statistic.name} lies on a plateau whose end the samples do not show.")
    return SampleStatistic(
        statistic, value, (first, second), error, tail.probability, failed, tuple(warnings)
    )


def _gradient(statistic: Probability | Quantile, result: TailResult) -> Array | None:
    model, tail, stage = result.state.model, result.state.tail, result.found.stage
    sample = stage.sample
    first = len(sample.values) - len(sample.points)

    def margin_gradients(rows: Indices) -> Array:
        return tail.gradient(*model.design_gradients(tail.quantities, sample.points[rows - first]))

    margin = SampledMargin(
        sample.values, sample.weights, margin_gradients, model.gradient_points(tail.quantities), first
    )
    if isinstance(statistic, Probability):
        return margin.probability_gradient(
            stage.level, as_index=statistic.as_index, complement=result.complement
        )
    gradient = margin.quantile_gradient(stage.level)
    return None if gradient is None else tail.sign * gradient


def _why_unfinished(found: TailSample, spent: str, tolerance: float) -> str:
    if found.fault:
        return found.fault
    error = found.stage.error
    reached = f"its error is {error:.1%}" if error < 10 else "its error is not known"
    cure = spent or "Raise `max_samples` or `tolerance`."
    return f"sampling stopped short of the tolerance of {tolerance:.1%}: {reached}. {cure}"
