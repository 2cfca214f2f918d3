"""From a statistic and a weighted sample of its quantities to its value and confidence interval."""

from dataclasses import dataclass, field, replace
from math import inf, isfinite, isnan, nan

import numpy as np

from harness.estimation.failed_runs import (
    FailedRuns,
    counted_as_event,
    moment_with_failures,
    probability_with_failures,
    quantile_with_failures,
)
from harness.estimation.tails import Tail, outcomes
from harness.numerics.sampling.intervals import Interval, ProbabilityEstimate
from harness.numerics.sampling.weighted import WeightedSample
from harness.problem.estimate import Estimate
from harness.problem.formula import Formula
from harness.problem.statistics import Conditional, Moment, Probability, Quantile

type Sampled = Probability | Quantile | Moment | Conditional
"""The statistics that one weighted sample gives. Sobol indices need a sample of their own."""

NEGLIGIBLE = 1e-10  # a probability that is shown to be below this needs no relative accuracy
_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class SampleStatistic:
    """One statistic of a sample.

    Attributes:
        value: NaN if there is none.
        interval: at 95%. It covers the sampling error and the failed runs.
        error: the sampling error alone, as the longer arm of its interval. For a reliability index or a
            quantile it is in probability: that of the less likely side.
        scale: what a tolerance is relative to, in the units of `error`.
        probability: for a probability or a reliability index, the estimate of the less likely side.
    """

    statistic: Sampled
    value: float
    interval: Interval
    error: float
    scale: float
    failed: FailedRuns = field(default_factory=FailedRuns)
    warnings: tuple[str, ...] = ()
    probability: ProbabilityEstimate | None = None

    def within(self, tolerance: float) -> bool:
        """Return whether the sampling error meets this relative tolerance."""
        found = self.probability
        negligible = found is not None and (found.bounded or found.upper <= NEGLIGIBLE)
        return not isnan(self.value) and (negligible or self.error <= tolerance * self.scale)

    def estimate(self, tolerance: float, counts: str = "") -> Estimate:
        """Return the estimate, converged if both the sampling error and the failed runs are in tolerance.

        The caller says why sampling stopped, if it is not `within` the tolerance. `counts` is as for
        `FailedRuns.applied_to`.
        """
        return self.concluded(self.within(tolerance), tolerance * self.scale, counts)

    def concluded(self, converged: bool, allowed: float, counts: str = "") -> Estimate:
        """Return the estimate of a sampler that judges its own error.

        Args:
            converged: as far as the sampling error goes.
            allowed: how far the failed runs may move it, in the units of `error`.
            counts: as for `FailedRuns.applied_to`.
        """
        known = not isnan(self.value)
        interval = self.interval if known else None
        estimate = Estimate(
            self.statistic.name, self.value, converged and known, interval, warnings=self.warnings
        )
        least = 0.0 if self.probability is None else NEGLIGIBLE
        return self.failed.applied_to(estimate, max(allowed, least), counts)


def sample_statistic(
    statistic: Sampled, sample: WeightedSample[Formula], *, failure_is_event: bool = False
) -> SampleStatistic:
    """Estimate a statistic. With `failure_is_event`, a failed run is in the event of a probability."""
    if isinstance(statistic, Probability):
        return _probability(statistic, sample, failure_is_event)
    if isinstance(statistic, Quantile):
        return _quantile(statistic, sample)
    return _moment(statistic, sample)


def less_likely_side(
    statistic: Probability, sample: WeightedSample[Formula], failure_is_event: bool = False
) -> tuple[Tail, bool]:
    """Return the less likely of the event and its opposite, and whether it is the opposite."""
    surely, possibly = outcomes(statistic.event, sample.values)
    inside = possibly if failure_is_event else surely
    tail = Tail.of(statistic, sample.values)
    return (tail.opposite(), True) if sample.weights @ inside > sample.weights @ ~possibly else (tail, False)


def probability_statistic(
    statistic: Probability, least: ProbabilityEstimate, most: ProbabilityEstimate, counted: float = 0.0
) -> SampleStatistic:
    """Return a probability or a reliability index from estimates of the less likely side.

    Args:
        statistic: what was asked for.
        least: the estimate without the runs whose failure leaves the event undecided.
        most: the estimate with them.
        counted: the probability of the failed runs that the study counts as in the event.
    """
    found, failed = probability_with_failures(least, most)
    value, interval = (
        (found.index, found.index_interval) if statistic.as_index else (found.probability, found.interval)
    )
    warnings = []
    if most.value == 0 < most.upper:
        seen = "every sample" if found.complement else "no sample"
        bound = f"within {found.upper:.2g} of 1" if found.complement else f"below {found.upper:.2g}"
        warnings.append(
            f"{statistic.name}: {seen} is in the event, so its probability is only known to be {bound}."
        )
    error = max(least.upper - least.value, least.value - least.lower)
    failed = counted_as_event(counted) if counted else failed
    return SampleStatistic(statistic, value, interval, error, least.scale, failed, tuple(warnings), found)


def heavy_tail_warning(name: str) -> str:
    """Return the warning for a moment, or a Sobol index, of a quantity with a heavy tail."""
    return (
        f"{name}: the tail is heavy. A few extreme samples make up much of the value, so the interval may "
        "be too narrow, and the moment may not exist. Use more samples, or ask for quantiles or logarithms."
    )


def _probability(
    statistic: Probability, sample: WeightedSample[Formula], failure_is_event: bool
) -> SampleStatistic:
    tail, complement = less_likely_side(statistic, sample, failure_is_event)
    margin = tail.margin(sample.values)
    failed = np.isnan(margin)
    if failed.all() and not failure_is_event:
        return _no_value(statistic, "every run failed")
    without = with_failed = sample.probability_below(margin, tail.level)
    if failed.any():
        with_failed = sample.probability_below(np.where(failed, -inf, margin), tail.level)
    least, most = (replace(found, complement=complement) for found in (without, with_failed))
    if not failure_is_event:
        return probability_statistic(statistic, least, most)
    found = least if complement else most
    return probability_statistic(statistic, found, found, float(sample.weights @ failed))


def _quantile(statistic: Quantile, sample: WeightedSample[Formula]) -> SampleStatistic:
    quantity, upper = statistic.quantity, statistic.index < 0
    tail = Tail.of(statistic, sample.values).probability or 0.0
    missing = np.isnan(sample.values[quantity])
    failing = float(np.clip(sample.weights @ missing, 0, 1))
    value = sample.quantile(quantity, tail * (1 - failing), upper=upper)
    if not isfinite(value):
        return _no_value(statistic, "the sample does not reach it")
    interval = sample.quantile_interval(quantity, tail * (1 - failing), upper=upper)
    beyond, up_to = sample.tail_probabilities(quantity, value, upper=upper)
    # On an atom the quantile is sharp although its probability is not.
    error = (
        0.0 if interval[0] == interval[1] else tail * max(beyond.error if beyond.value else 0, up_to.error)
    )
    error = error if all(map(isfinite, interval)) else inf
    extremes = (value, value)
    if failing:
        ways = [
            sample.with_values({quantity: np.where(missing, fill, sample.values[quantity])})
            for fill in (-inf, inf)
        ]
        low, high = (way.quantile(quantity, tail, upper=upper) for way in ways)
        ends = [
            *interval,
            *(end for way in ways for end in way.quantile_interval(quantity, tail, upper=upper)),
        ]
        extremes, interval = (low, high), (min(ends), max(ends))
    return SampleStatistic(statistic, value, interval, error, tail, quantile_with_failures(failing, extremes))


def _moment(statistic: Moment | Conditional, sample: WeightedSample[Formula]) -> SampleStatistic:
    values = sample.values[statistic.quantity]
    surely = possibly = np.ones(len(values), dtype=bool)
    if isinstance(statistic, Conditional):
        surely, possibly = outcomes(statistic.event, sample.values)
    used = surely & np.isfinite(values)
    moments = sample.moments(statistic.quantity, used)
    if isnan(moments.mean):
        return _no_value(statistic, "every run failed" if possibly.any() else "no sample is in the event")
    if statistic.kind == "mean":
        # A mean near zero has no relative accuracy, and is judged against the size of the values.
        size = float(sample.weights[used] @ np.abs(values[used]) / sample.weights[used].sum())
        value, interval, least = moments.mean, moments.mean_interval, -inf
        scale = min(max(abs(value), 0.1 * size), moments.std)
    else:
        value, interval, least, scale = moments.std, moments.std_interval, 0.0, moments.std
    error = max(value - interval[0], interval[1] - value)
    error = 0.0 if error <= _ROUND_OFF * abs(moments.mean) else error
    failing = float(sample.weights @ (possibly & ~used) / (sample.weights @ possibly))
    interval, failed = moment_with_failures(interval, moments.std, failing, least=least)
    warnings = (
        (heavy_tail_warning(statistic.name),) if error and statistic.kind in moments.heavy_tailed else ()
    )
    return SampleStatistic(statistic, value, interval, error, scale, failed, warnings)


def _no_value(statistic: Sampled, reason: str) -> SampleStatistic:
    warning = f"{statistic.name} has no value: {reason}."
    return SampleStatistic(statistic, nan, (-inf, inf), inf, 0.0, warnings=(warning,))
