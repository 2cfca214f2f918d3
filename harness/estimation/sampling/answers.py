"""From a probability with its interval to the estimate that was asked for."""

from math import exp, pi, sqrt

from harness.arrays import Array
from harness.numerics.sampling.intervals import ProbabilityEstimate
from harness.problem.estimate import Estimate
from harness.problem.statistics import Probability


def probability_estimate(
    statistic: Probability, chance: ProbabilityEstimate, index_slopes: Array | None = None
) -> Estimate:
    """`index_slopes` are the derivatives of the event's index in the design variables."""
    if statistic.as_index:
        return Estimate(statistic.name, chance.index, True, chance.index_interval, sensitivity=index_slopes)
    density = exp(-0.5 * chance.index**2) / sqrt(2 * pi)
    slopes = None if index_slopes is None else -density * index_slopes
    return Estimate(statistic.name, chance.probability, True, chance.interval, sensitivity=slopes)


def only_a_bound(statistic: Probability, chance: ProbabilityEstimate) -> str:
    """For an event that no sample was in, or every one."""
    if chance.complement:
        seen, bound = "every", f"within {chance.upper:.2g} of 1"
    else:
        seen, bound = "no", f"below {chance.upper:.2g}"
    return f"{statistic.name}: {seen} sample is in the event, so its probability is only known to be {bound}."
