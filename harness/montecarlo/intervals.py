"""Probabilities with their 95% intervals."""

from dataclasses import dataclass, replace
from math import exp, inf, log

from scipy import special

TAIL = 0.025  # left out on each side of an interval
NORMAL_FACTOR = float(-special.ndtri(TAIL))


@dataclass(frozen=True)
class Chance:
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

    def opposite(self) -> "Chance":
        return replace(self, complement=not self.complement)

    def _index(self, value: float) -> float:
        return float(special.ndtri(value)) * (1 if self.complement else -1)


def student_factor(freedom: float) -> float:
    """Standard errors in each arm of an interval, with the error itself estimated."""
    return float(special.stdtrit(max(freedom, 1.0), 1 - TAIL))


def binomial_chance(hits: float, count: float) -> Chance:
    """The Clopper-Pearson interval. With no hits, its upper end is about 3.7 / count."""
    lower = special.betaincinv(hits, count - hits + 1, TAIL) if hits > 0 else 0.0
    upper = special.betaincinv(hits + 1, count - hits, 1 - TAIL) if hits < count else 1.0
    return Chance(hits / count, float(lower), float(upper))


def skewed_chance(value: float, error: float, freedom: float) -> Chance:
    """A positive estimate with this standard error. The interval is symmetric in its logarithm."""
    reach = student_factor(freedom) * error / value
    upper = exp(min(log(value) + reach, 0.0))
    return Chance(min(value, 1.0), min(value * exp(-reach), 1.0), max(upper, min(value, 1.0)))
