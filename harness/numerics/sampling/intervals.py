"""Probabilities with their 95% intervals.

Quantiles of an unweighted sample, with intervals from order statistics that hold for any law.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace
from math import ceil, exp, inf, log

import numpy as np
from scipy import special

from harness.arrays import Array

type Interval = tuple[float, float]

TAIL = 0.025  # left out on each side of an interval
NORMAL_FACTOR = float(-special.ndtri(TAIL))


@dataclass(frozen=True)
class ProbabilityEstimate:
    """`value` and its bounds are of the event or, if `complement`, of its opposite.

    A nearly certain event is held by its opposite, so that its index keeps its digits.
    """

    value: float
    lower: float
    upper: float
    complement: bool = False

    @property
    def probability(self) -> float:
        return 1 - self.value if self.complement else self.value

    @property
    def interval(self) -> tuple[float, float]:
        return (1 - self.upper, 1 - self.lower) if self.complement else (self.lower, self.upper)

    @property
    def index(self) -> float:
        """The generalised index −Φ⁻¹(probability)."""
        return self._index(self.value)

    @property
    def index_interval(self) -> tuple[float, float]:
        first, second = sorted([self._index(self.lower), self._index(self.upper)])
        return first, second

    @property
    def error(self) -> float:
        """The longer arm of the interval, relative to `value`."""
        return max(self.upper - self.value, self.value - self.lower) / self.value if self.value else inf

    def opposite(self) -> "ProbabilityEstimate":
        return replace(self, complement=not self.complement)

    def _index(self, value: float) -> float:
        return float(special.ndtri(value)) * (1 if self.complement else -1)


def student_factor(freedom: float) -> float:
    """Standard errors in each arm of an interval, with the error itself estimated."""
    return float(special.stdtrit(max(freedom, 1.0), 1 - TAIL))


def binomial_estimate(hits: float, count: float) -> ProbabilityEstimate:
    """The Clopper-Pearson interval. With no hits, its upper end is about 3.7 / count."""
    lower = special.betaincinv(hits, count - hits + 1, TAIL) if hits > 0 else 0.0
    upper = special.betaincinv(hits + 1, count - hits, 1 - TAIL) if hits < count else 1.0
    return ProbabilityEstimate(hits / count, float(lower), float(upper))


def skewed_estimate(value: float, half_width: float) -> ProbabilityEstimate:
    """Return a positive estimate whose interval has this half-width in its logarithm."""
    lower, upper = value * exp(-half_width), value * exp(min(half_width, 700.0))
    return ProbabilityEstimate(min(value, 1.0), min(lower, 1.0), min(upper, 1.0))


def sample_quantile(ordered: Array, probability: float) -> float:
    """Interpolated so as to be median-unbiased (Hyndman and Fan's definition 8)."""
    place = float(np.clip((len(ordered) + 1 / 3) * probability - 2 / 3, 0, len(ordered) - 1))
    low, high = float(ordered[int(place)]), float(ordered[ceil(place)])
    return low if low == high else low + (place - int(place)) * (high - low)


def quantile_interval(ordered: Array, probability: float, failed: int = 0) -> tuple[float, float]:
    """The `failed` values that are missing may lie on either side. An end beyond the sample is infinite."""
    count = len(ordered) + failed

    def at_most(below: int) -> float:
        return float(special.betainc(count - below, below + 1, 1 - probability))

    def value(rank: int) -> float:
        return -inf if rank < 0 else inf if rank >= len(ordered) else float(ordered[rank])

    lower, upper = (bisect_left(range(count), share, key=at_most) for share in (TAIL, 1 - TAIL))
    return value(lower - 1 - failed), value(upper)


def samples_to_resolve(tail: float) -> int:
    """The least sample in which a quantile with this tail beyond it has an interval."""
    return ceil(log(TAIL) / float(np.log1p(-max(tail, 1e-300))))
