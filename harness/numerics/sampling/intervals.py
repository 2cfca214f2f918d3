"""Probabilities with their 95% confidence intervals, and quantiles of an unweighted sample with theirs."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from math import ceil, exp, inf, log

import numpy as np
from scipy import special

from harness.arrays import Array

type Interval = tuple[float, float]

TAIL = 0.025  # left out on each side of an interval
NORMAL_FACTOR = float(-special.ndtri(TAIL))
_SUFFICIENT_BOUND = 1e-7  # on the probability of an event that no point is in
_PLATEAU_FRACTION = 0.1


@dataclass(frozen=True)
class ProbabilityEstimate:
    """`value` and its bounds are of the event or, if `complement`, of its opposite.

    A nearly certain event is held by its opposite, so that its reliability index keeps its digits. If no
    point is in `g < z`, `plateau` is the probability of `g == z`.
    """

    value: float
    lower: float
    upper: float
    complement: bool = False
    plateau: float = 0.0

    @property
    def probability(self) -> float:
        """The probability of the event itself."""
        return 1 - self.value if self.complement else self.value

    @property
    def interval(self) -> Interval:
        """The interval of `probability`."""
        return (1 - self.upper, 1 - self.lower) if self.complement else (self.lower, self.upper)

    @property
    def index(self) -> float:
        """The generalised reliability index −Φ⁻¹(probability)."""
        return self._index(self.value)

    @property
    def index_interval(self) -> Interval:
        """The interval of `index`."""
        first, second = sorted([self._index(self.lower), self._index(self.upper)])
        return first, second

    @property
    def scale(self) -> float:
        """What errors are relative to: `value`, or a fraction of the plateau beside an empty event."""
        return self.value or _PLATEAU_FRACTION * self.plateau

    @property
    def error(self) -> float:
        """The longer arm of the interval, relative to `scale`."""
        return max(self.upper - self.value, self.value - self.lower) / self.scale if self.scale else inf

    @property
    def bounded(self) -> bool:
        """Whether no point is in the event, and the upper bound is so low that it is answer enough."""
        return self.value == 0 and self.upper <= _SUFFICIENT_BOUND

    def opposite(self) -> "ProbabilityEstimate":
        """Return the estimate of the opposite event."""
        return replace(self, complement=not self.complement)

    def _index(self, value: float) -> float:
        return float(special.ndtri(value)) * (1 if self.complement else -1)


def student_factor(freedom: float) -> float:
    """Return the 97.5% quantile of Student's t with these degrees of freedom."""
    return float(special.stdtrit(max(freedom, 1.0), 1 - TAIL))


def binomial_estimate(hits: float, count: float) -> ProbabilityEstimate:
    """Return hits / count with the Clopper-Pearson interval. With no hits, it ends near 3.7 / count."""
    lower = special.betaincinv(hits, count - hits + 1, TAIL) if hits > 0 else 0.0
    upper = special.betaincinv(hits + 1, count - hits, 1 - TAIL) if hits < count else 1.0
    return ProbabilityEstimate(hits / count, float(lower), float(upper))


def skewed_estimate(value: float, half_width: float) -> ProbabilityEstimate:
    """Return a positive estimate whose interval has this half-width in its logarithm."""
    lower, upper = value * exp(-half_width), value * exp(min(half_width, 700.0))
    return ProbabilityEstimate(min(value, 1.0), min(lower, 1.0), min(upper, 1.0))


def sample_quantile(ordered: Array, probability: float) -> float:
    """Return the median-unbiased quantile of ascending values (Hyndman and Fan's definition 8)."""
    place = float(np.clip((len(ordered) + 1 / 3) * probability - 2 / 3, 0, len(ordered) - 1))
    low, high = float(ordered[int(place)]), float(ordered[ceil(place)])
    return low if low == high else low + (place - int(place)) * (high - low)


def quantile_interval(ordered: Array, probability: float, failed: int = 0) -> Interval:
    """Return the interval of a quantile from the order statistics of ascending values.

    It holds for any distribution, and wherever `failed` missing values lie. An end beyond the sample is
    infinite.
    """
    count = len(ordered) + failed

    def at_most(below: int) -> float:
        return float(special.betainc(count - below, below + 1, 1 - probability))

    def value(rank: int) -> float:
        return -inf if rank < 0 else inf if rank >= len(ordered) else float(ordered[rank])

    lower, upper = (bisect_left(range(count), end, key=at_most) for end in (TAIL, 1 - TAIL))
    return value(lower - 1 - failed), value(upper)


def samples_to_resolve(tail: float) -> int:
    """Return the least sample size at which a quantile with this tail probability has a finite interval."""
    return ceil(log(TAIL) / float(np.log1p(-max(tail, 1e-300))))
