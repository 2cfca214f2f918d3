"""Each statistic as the mean of an integrand, so that one rule for errors serves all of them.

For a probability the integrand is the indicator of the event. For a quantile it is that of the tail beyond
it, and for a moment its influence function. It has two rows, since a failed run may leave an event
undecided: without those runs, and with them.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from math import hypot, inf, isfinite, sqrt

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.estimation.model import Values
from harness.estimation.statistics import (
    NEGLIGIBLE,
    Sampled,
    SampleStatistic,
    less_likely_side,
    probability_statistic,
    sample_statistic,
)
from harness.estimation.surrogate.prediction import Prediction
from harness.estimation.tails import Tail, outcomes
from harness.numerics.sampling.intervals import NORMAL_FACTOR
from harness.numerics.sampling.weighted import WeightedSample
from harness.problem.formula import Formula
from harness.problem.statistics import Conditional, Event, Moment, Probability, Quantile, Threshold

# If the surrogate errs alike all along a limit state, 95% of its errors in probability are within this many
# times the probability that it is expected to misclassify.
_PER_MISCLASSIFIED = NORMAL_FACTOR * sqrt(np.pi / 2)
_BLOCKED = 4.0  # tolerances that suffice where failed runs keep a statistic from converging anyway


@dataclass(frozen=True)
class Uncertainty:
    """What the surrogate expects of an integrand at N points."""

    mean: Array  # (2, N)
    variance: Array  # (2, N)
    bound: Array  # (2, N): its integral is the 95% error, if the errors at all points go together


class Target(ABC):
    """A statistic on a sample of the surrogate's median.

    Attributes:
        found: the statistic of that sample, with its sampling error alone.
        event: where the integrand is 1, if it is an indicator.
    """

    event: Event | None = None

    def __init__(self, statistic: Sampled, sample: WeightedSample[Formula], failure_is_event: bool) -> None:
        self.statistic, self.sample = statistic, sample
        self.found = sample_statistic(statistic, sample, failure_is_event=failure_is_event)

    @abstractmethod
    def integrand(self, values: Values) -> Array:
        """Return the integrand (2, n) for these values of the quantities."""

    @abstractmethod
    def uncertainty(self, prediction: Prediction) -> Uncertainty:
        """Return the distribution of the integrand under the surrogate."""

    @abstractmethod
    def shifted(self, offsets: Array, errors: Array) -> SampleStatistic:
        """Return the statistic if the integrals (2,) are higher by `offsets`, ± `errors` at 95%."""

    def allowed(self, tolerance: float, offsets: Array | float = 0.0) -> Array:
        """Return the errors (2,) that the tolerance allows in the integrals."""
        blocked = self.found.failed.shift > tolerance * self.found.scale
        return np.full(2, tolerance * self.found.scale * (_BLOCKED if blocked else 1) + 1e-300)

    def continues(self, earlier: "Target") -> bool:
        """Return whether the offset of an earlier target's integrals holds for these too."""
        return isfinite(earlier.found.value)


def target_for(statistic: Sampled, sample: WeightedSample[Formula], failure_is_event: bool) -> Target:
    """Return the statistic's target on a sample of the surrogate's median."""
    if isinstance(statistic, Probability):
        return ProbabilityTarget(statistic, sample, failure_is_event)
    if isinstance(statistic, Quantile):
        return _QuantileTarget(statistic, sample)
    return _MomentTarget(statistic, sample)


class EventTarget(Target):
    """A target whose integrand is the indicator of `event`, which is at most as likely as not."""

    event: Event
    probability: float
    _failed: tuple[bool, bool]  # for each row, whether a failed run counts as in the event

    def integrand(self, values: Values) -> Array:
        either = outcomes(self.event, values)
        return np.array([either[counted] for counted in self._failed], dtype=float)

    def uncertainty(self, prediction: Prediction) -> Uncertainty:
        inside, failing = (
            special.ndtr(-prediction.scores(self.event)),
            prediction.failing(self.statistic.quantities),
        )
        mean = np.array([inside * (1 - failing) + counted * failing for counted in self._failed])
        return Uncertainty(mean, mean * (1 - mean), _PER_MISCLASSIFIED * np.minimum(mean, 1 - mean))


class ProbabilityTarget(EventTarget):
    """A probability or a reliability index, by the less likely of the event and its opposite."""

    statistic: Probability

    def __init__(
        self, statistic: Probability, sample: WeightedSample[Formula], failure_is_event: bool
    ) -> None:
        super().__init__(statistic, sample, failure_is_event)
        tail, self.complement = less_likely_side(statistic, sample, failure_is_event)
        self.event, self._counted = tail.event, self.found.failed.probability * failure_is_event
        self._failed = (not self.complement,) * 2 if failure_is_event else (False, True)
        margin = tail.margin(sample.values)
        margins = (np.where(np.isnan(margin) & counted, -inf, margin) for counted in self._failed)
        self._sides = [sample.probability_below(each, tail.level) for each in margins]
        self.probability = self._sides[0].value

    def allowed(self, tolerance: float, offsets: Array | float = 0.0) -> Array:
        least, most = np.array([side.scale for side in self._sides]) + offsets
        blocked = most - least > tolerance * least + NEGLIGIBLE
        factor = tolerance * (_BLOCKED if blocked else 1)
        return np.array([max(factor * value, NEGLIGIBLE / 2) for value in (least, most)])

    def shifted(self, offsets: Array, errors: Array) -> SampleStatistic:
        sides = []
        for side, offset, error in zip(self._sides, offsets, errors, strict=True):
            value = float(np.clip(side.value + offset, 0.0, 1.0))
            arm = hypot(side.upper - side.value, error)
            lower, upper = max(value - arm, 0.0), min(value + arm, 1.0)
            sides.append(replace(side, value=value, lower=lower, upper=upper, complement=self.complement))
        return probability_statistic(self.statistic, sides[0], sides[1], self._counted)

    def continues(self, earlier: Target) -> bool:
        return earlier.event == self.event


class _QuantileTarget(EventTarget):
    _failed = (False, False)

    def __init__(self, statistic: Quantile, sample: WeightedSample[Formula]) -> None:
        super().__init__(statistic, sample, False)
        self._quantity, self._upper, self.probability = (
            statistic.quantity,
            statistic.index < 0,
            self.found.scale,
        )
        # Strict, so that a quantile on a plateau has nothing beyond it but what leaves the plateau.
        self.event = Threshold(statistic.quantity, self.found.value, below=not self._upper, strict=True)

    def shifted(self, offsets: Array, errors: Array) -> SampleStatistic:
        found, tail = self.found, self.probability
        if not isfinite(found.value):
            return found
        mass, error = max(tail + offsets[0], tail / 100), hypot(found.error, errors[0])

        def level(true_mass: float) -> float:
            """The quantile, if the tail beyond the surrogate's own truly holds this probability."""
            wanted = tail**2 / true_mass if true_mass > 0 else inf
            return self.sample.quantile(
                self._quantity, wanted * (1 - found.failed.probability), upper=self._upper
            )

        value, ends = level(mass), [level(mass - error), level(mass + error)]
        ends += [end + value - found.value for end in found.interval]
        interval = min(ends), max(ends)
        return replace(found, value=value, interval=interval, error=error * (interval[0] < interval[1]))


class _MomentTarget(Target):
    _NORMALS = 8  # antithetic pairs of draws, which give the integrand's distribution

    statistic: Moment | Conditional

    def __init__(self, statistic: Moment | Conditional, sample: WeightedSample[Formula]) -> None:
        super().__init__(statistic, sample, False)
        used = self._used(dict(sample.values))
        self._mass = float(sample.weights @ used) or 1.0
        self._moments = sample.moments(statistic.quantity, used > 0)

    def integrand(self, values: Values) -> Array:
        centred, std = values[self.statistic.quantity] - self._moments.mean, self._moments.std
        influence = centred if self.statistic.kind == "mean" else (centred**2 - std**2) / (2 * std or 1.0)
        return np.tile(np.nan_to_num(influence) * self._used(values) / self._mass, (2, 1))

    def uncertainty(self, prediction: Prediction) -> Uncertainty:
        normals = np.random.default_rng(0).standard_normal((self._NORMALS, len(prediction.responses) + 1, 1))
        normals /= np.sqrt(np.mean(normals**2, axis=0))
        quantities = self.statistic.quantities
        draws = np.array([self.integrand(prediction.draw(quantities, z)) for z in (*normals, *-normals)])
        return Uncertainty(draws.mean(axis=0), draws.var(axis=0), NORMAL_FACTOR * draws.std(axis=0))

    def shifted(self, offsets: Array, errors: Array) -> SampleStatistic:
        found, least = self.found, -inf if self.statistic.kind == "mean" else 0.0
        value = max(found.value + offsets[0], least)
        below, above = (hypot(end - found.value, errors[0]) for end in found.interval)
        interval = max(value - below, least), value + above
        return replace(found, value=value, interval=interval, error=hypot(found.error, errors[0]))

    def _used(self, values: Values) -> Array:
        used = np.isfinite(values[self.statistic.quantity])
        if isinstance(self.statistic, Conditional):
            used &= outcomes(self.statistic.event, values)[0]
        return used.astype(float)


def scaled_tail(target: EventTarget) -> Tail:
    """Return the target's event as one margin, with the parts of a system in units of their scatter."""
    return Tail.of(Probability("", target.event, as_index=False), target.sample.values)
