"""From what a sampler found of a tail to an estimate, with its interval and its warnings."""

from dataclasses import dataclass, replace
from math import inf, isfinite, nan

import numpy as np

from harness.arrays import Array
from harness.estimation.rare_events.limit_state import LimitState, TailSample
from harness.estimation.sampling.answers import only_a_bound, probability_estimate
from harness.numerics.sampling.boundary import boundary_of
from harness.numerics.sampling.intervals import ProbabilityEstimate
from harness.numerics.sampling.subset import NEGLIGIBLE
from harness.problem.estimate import Estimate
from harness.problem.statistics import Probability, Quantile


@dataclass(frozen=True)
class TailResult:
    state: LimitState
    finding: TailSample
    complement: bool
    with_failures: TailSample | None = None  # the same tail, with the failed runs in it
    spent: str = ""


def estimate_from(
    statistic: Probability | Quantile, answer: TailResult, tolerance: float, sensitivities: bool
) -> Estimate:
    finding, state = answer.finding, answer.state
    slopes = _slopes(answer) if sensitivities else None
    if isinstance(statistic, Probability):
        estimate = _probability(statistic, answer, tolerance, slopes)
    else:
        estimate = _quantile(statistic, answer, tolerance, slopes)
    unfinished = [f for f in (finding, answer.with_failures) if f is not None and not f.stage.converged]
    reasons = [f"{statistic.name}: {_shortfall(f, answer.spent, tolerance)}" for f in unfinished[:1]]
    return replace(
        estimate,
        converged=estimate.converged and not unfinished,
        notes=finding.notes,
        warnings=(*reasons, *estimate.warnings),
        details={"samples": state.runs, "failed": state.failures, **finding.details},
        design_points=finding.design_points,
    )


def _probability(
    statistic: Probability, answer: TailResult, tolerance: float, slopes: Array | None
) -> Estimate:
    stage, state = answer.finding.stage, answer.state
    chance = replace(stage.sample.chance(stage.level), complement=answer.complement)
    warnings, converged = [], True
    if answer.with_failures is not None:
        most = answer.with_failures.stage.sample.chance(stage.level)
        least = chance
        chance = ProbabilityEstimate(
            chance.value, min(chance.lower, most.lower), max(chance.upper, most.upper), chance.complement
        )
        converged = chance.error <= 2 * tolerance or (chance.value == 0 and chance.upper <= NEGLIGIBLE)
        ends = sorted([least.probability, replace(most, complement=answer.complement).probability])
        if most.value > least.upper or not converged:
            effect = f"The probability is {ends[0]:.4g} if none is in the event and {ends[1]:.4g} if all are"
        else:
            effect = "They are too unlikely to matter"
        warnings.append(
            f"{statistic.name}: {_failures(state)}. {effect}. The interval covers both ways of counting them."
        )
    elif state.failures:
        warnings.append(f"{statistic.name}: {_failures(state)}, and they count as in the event.")
    if chance.value == 0:
        warnings.append(only_a_bound(statistic, chance))
    if slopes is not None and answer.complement:
        slopes = -slopes
    return replace(
        probability_estimate(statistic, chance, slopes), converged=converged, warnings=tuple(warnings)
    )


def _quantile(statistic: Quantile, answer: TailResult, tolerance: float, slopes: Array | None) -> Estimate:
    stage, tail = answer.finding.stage, answer.state.tail
    assert tail.probability is not None
    lower, upper = stage.sample.level_interval(tail.probability)
    warnings, converged = [], isfinite(stage.level)
    if answer.with_failures is not None:
        sample = answer.with_failures.stage.sample
        lower = min(lower, sample.level_interval(tail.probability)[0])
        converged = (
            converged
            and sample.chance(stage.level).value
            <= (1 + 2 * tolerance) * stage.sample.chance(stage.level).value
        )
        warnings.append(
            f"{statistic.name}: {_failures(answer.state)}. The interval covers any values that they may have."
        )
    ends = sorted([tail.sign * lower, tail.sign * upper])
    value = tail.sign * stage.level if abs(stage.level) < inf else nan
    sensitivity = None if slopes is None else tail.sign * slopes
    return Estimate(
        statistic.name,
        value,
        converged,
        (ends[0], ends[1]),
        warnings=tuple(warnings),
        sensitivity=sensitivity,
    )


def _slopes(answer: TailResult) -> Array | None:
    """Of the tail's index, or of its level for a quantile."""
    state, stage = answer.state, answer.finding.stage
    sample, tail = stage.sample, state.tail
    chance = sample.chance(stage.level)
    if sample.chance(-inf).value > 0.01 * chance.value:
        return None  # the edge of the region that fails moves too, and has no slopes
    first = len(sample.values) - len(sample.points)
    most = state.responses.gradient_points(tail.quantities)
    boundary = boundary_of(sample.values, sample.weights, stage.level, most=most, first=first)
    if (
        boundary is None
        or (
            shift := boundary.mean_of(
                tail.gradient(
                    *state.responses.design_gradients(tail.quantities, sample.points[boundary.rows - first])
                )
            )
        )
        is None
    ):
        return None
    return shift if tail.probability is not None else np.asarray(shift / boundary.scale)


def _shortfall(finding: TailSample, spent: str, tolerance: float) -> str:
    if finding.trouble:
        return finding.trouble
    error = finding.stage.error
    reached = f"its error is {error:.1%}" if error < 10 else "its error is not known"
    cure = spent or "Raise `max_samples` or `tolerance`."
    return f"sampling stopped short of the tolerance of {tolerance:.1%}: {reached}. {cure}"


def _failures(state: LimitState) -> str:
    return f"{state.failures:,} of {state.runs:,} runs failed"
