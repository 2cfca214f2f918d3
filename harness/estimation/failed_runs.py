"""The one rule for what failed runs do to an estimate.

The value is that of the runs that succeeded. The interval covers whatever the failed ones might have
given. The estimate stays converged only if they could move it by no more than the error allowed.
"""

from dataclasses import dataclass, replace
from math import nan

from harness.numerics.sampling.intervals import Interval, ProbabilityEstimate
from harness.problem.estimate import Estimate

# Nothing bounds a moment with values missing. Runs tend to fail at the extremes, so it is taken to move
# by this many standard deviations times the fraction that fails.
_MOMENT_SHIFT = 6.0
_NEARLY_ALL = 0.99  # if runs fail with this probability, the others give no value
_UNNOTICED = 1e-4  # of a probability: a smaller effect shows in none of its digits
_CURE = "Mend the model, or say what a failed run means with `execution.on_failure`."


@dataclass(frozen=True)
class FailedRuns:
    """The effect of failed runs on one statistic.

    Attributes:
        probability: of a run that fails.
        shift: how far they could move a moment, or the probability of an event or of a quantile's tail.
        effect: a sentence that says so.
    """

    probability: float = 0.0
    shift: float = 0.0
    effect: str = ""

    def applied_to(self, estimate: Estimate, allowed: float, counts: str = "") -> Estimate:
        """Return the estimate with its warning, and not converged if `shift` exceeds `allowed`.

        Args:
            estimate: with an interval from one of this module's functions.
            allowed: the error that the tolerance allows or, for a sample of fixed size, that it has.
            counts: such as "3 of 100 runs failed", in the place of their probability.
        """
        if not self.effect:
            return estimate
        harmless = self.shift <= allowed
        cause = counts or f"runs fail with a probability of about {self.probability:.2g}"
        warning = f"{estimate.name}: {cause}. {self.effect}" + ("" if harmless else f" {_CURE}")
        return replace(
            estimate, converged=estimate.converged and harmless, warnings=(*estimate.warnings, warning)
        )


def counted_as_event(probability: float) -> FailedRuns:
    """Return the effect of runs that fail with this probability under `on_failure: event`."""
    return FailedRuns(probability, 0.0, "They count as in the event." if probability > 0 else "")


def probability_with_failures(
    least: ProbabilityEstimate, most: ProbabilityEstimate
) -> tuple[ProbabilityEstimate, FailedRuns]:
    """Combine the estimates of one side of an event without the failed runs and with them."""
    if least == most:
        return least, FailedRuns()
    gap = max(most.value - least.value, 0.0)
    value = min(least.value / (1 - gap), max(least.value, most.value)) if gap < _NEARLY_ALL else nan
    none, every = sorted([least.probability, most.probability])
    effect = (
        f"The probability is {none:.4g} if none of them is in the event and {every:.4g} if all are. "
        "The interval covers both; the value leaves them out."
    )
    combined = replace(
        least, value=value, lower=min(least.lower, most.lower), upper=max(least.upper, most.upper)
    )
    return combined, FailedRuns(gap, gap, effect if gap > _UNNOTICED * least.value else "")


def quantile_with_failures(probability: float, extremes: Interval) -> FailedRuns:
    """Return the effect on a quantile, from its values with all failed runs in either tail."""
    if probability <= 0:
        return FailedRuns()
    effect = "The interval covers any values that they may have; the value leaves them out."
    return FailedRuns(probability, 0.0 if extremes[0] == extremes[1] else probability, effect)


def moment_with_failures(
    interval: Interval, std: float, probability: float, *, least: float
) -> tuple[Interval, FailedRuns]:
    """Widen the interval of a moment of the runs that succeeded, though not below `least`.

    Args:
        interval: of the mean or the standard deviation.
        std: the standard deviation of the quantity.
        probability: that a run fails, among those that the moment is taken over.
        least: zero for a standard deviation, and minus infinity for a mean.
    """
    if probability <= 0:
        return interval, FailedRuns()
    shift = _MOMENT_SHIFT * probability * std
    effect = "The value is of the others alone, and is biased if runs fail for a reason."
    return (max(interval[0] - shift, least), interval[1] + shift), FailedRuns(probability, shift, effect)
