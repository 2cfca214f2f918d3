"""From a statistic to the integral that decides it, and from that integral's error to its interval."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isnan, sqrt

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.estimation.active_learning.focus import EventFocus, Focus, MomentFocus
from harness.estimation.active_learning.tally import SurrogateTally
from harness.numerics.sampling.intervals import ProbabilityEstimate
from harness.numerics.sampling.margin_sample import MarginSample
from harness.problem.formula import Formula
from harness.problem.statistics import Moment, Probability, Quantile, Statistic, Threshold

FLOOR = 1e-12  # a smaller probability is not measured
NEGLIGIBLE = 1e-10  # it is shown to be below this
NEVER_DECISIVE = 1e-9  # an optimiser needs no more than the order of a smaller probability
_FARTHEST_INDEX = 38.0  # of an event that is out of reach and has no slope
_ON_ATOM = 1e-4  # of the quantity's scatter


@dataclass(frozen=True)
class Finding:
    """The integral of `focus` lies from `least - below` to `most + above`."""

    target: "Target"
    focus: Focus
    least: float
    value: float
    most: float
    allowed: float  # the error that the tolerance allows
    below: float = 0.0
    above: float = 0.0
    hindered: bool = False  # failed runs put the tolerance out of reach
    doubt: str = ""  # another reason why it is not to be trusted

    @property
    def within_tolerance(self) -> bool:
        arms = self.value - self.least + self.below, self.most - self.value + self.above
        return max(arms) <= self.allowed and not self.hindered and not self.doubt

    @property
    def blocked(self) -> bool:
        """No number of further runs would make up for those that fail."""
        return self.hindered or self.most - self.least - max(self.below, self.above) / 2 > 2 * self.allowed

    @property
    def room(self) -> float:
        """The error to aim for. Where failed runs leave a gap, it is no use knowing its ends much better."""
        gap = max(self.value - self.least, self.most - self.value)
        return self.allowed - gap if gap < 0.8 * self.allowed else max(self.allowed, 0.2 * gap)


class Target(ABC):
    def __init__(self, statistic: Statistic, columns: Mapping[Formula, int]) -> None:
        self.statistic, self.columns = statistic, columns

    @abstractmethod
    def find(self, tally: SurrogateTally, tolerance: float) -> Finding:
        """With no errors yet."""

    @abstractmethod
    def answer(self, finding: Finding, tally: SurrogateTally) -> tuple[float, tuple[float, float]]:
        """The statistic and its interval."""


class ChanceTarget(Target):
    def __init__(
        self, statistic: Probability, columns: Mapping[Formula, int], failure_counts: bool, steering: bool
    ) -> None:
        super().__init__(statistic, columns)
        self._steering = steering
        self.as_index = statistic.as_index
        self._sides = [EventFocus(statistic.event, flip, columns, failure_counts) for flip in (False, True)]

    def side(self, values: Array, weights: Array) -> EventFocus:
        masses = [float(weights @ focus.integrand(values)[0]) for focus in self._sides]
        return self._sides[masses[0] > masses[1]]

    def find(self, tally: SurrogateTally, tolerance: float) -> Finding:
        focus = self.side(*tally.signed)
        least, most = (min(max(integral, 0.0), 1.0) for integral in tally.integrals(focus))
        value = min(least / max(1 - (most - least), 1e-300), max(most, least))
        tolerance = 1.0 if self._steering and value < NEVER_DECISIVE else tolerance
        return Finding(
            self, focus, least, value, most, tolerance * value if value >= FLOOR else NEGLIGIBLE - value
        )

    def answer(self, finding: Finding, tally: SurrogateTally) -> tuple[float, tuple[float, float]]:
        assert isinstance(finding.focus, EventFocus)
        value, lower = finding.value, max(finding.least - finding.below, 0.0)
        upper = min(finding.most + finding.above, 1.0)
        if value < FLOOR:
            index, _ = extended_index(finding.focus, tally)
            chance = ProbabilityEstimate(
                float(special.ndtr(-index)), 0.0, max(upper, NEGLIGIBLE), finding.focus.opposite
            )
            if self.as_index:
                return -index if chance.complement else index, chance.index_interval
        else:
            chance = ProbabilityEstimate(value, lower, upper, finding.focus.opposite)
        return (
            (chance.index, chance.index_interval) if self.as_index else (chance.probability, chance.interval)
        )


class LevelTarget(Target):
    """A quantile is within the tolerance when the probability of the tail beyond it is."""

    def __init__(self, statistic: Quantile, columns: Mapping[Formula, int]) -> None:
        super().__init__(statistic, columns)
        self.quantity, self.column = statistic.quantity, columns[statistic.quantity]
        self.atoms: list[float] = []
        self.upper = statistic.index < 0
        self.probability = float(special.ndtr(-abs(statistic.index)))

    def beyond(self, level: float) -> EventFocus:
        return EventFocus(Threshold(self.quantity, level, not self.upper, strict=True), False, self.columns)

    def find(self, tally: SurrogateTally, tolerance: float) -> Finding:
        p, failing = self.probability, tally.failing([self.column])
        level = tally.level(self.column, p * (1 - failing), upper=self.upper)
        least = p * (1 - failing)
        # Where the distribution is steep or has an atom, the level is sharp although its probability is not.
        values, weights = tally.signed
        scale, outward = tally.scales[self.column], 1 if self.upper else -1
        near = max(
            tolerance * min(0.02 * scale, abs(level)), _ON_ATOM * scale * len(self._atom(level, scale))
        )
        with np.errstate(invalid="ignore"):
            excess = outward * (values[:, self.column] - level)
            slack = min(least - weights @ (excess > near), weights @ (excess >= -near) - least)
        if slack > tolerance * p:
            return Finding(self, self.beyond(level + outward * near), least, p, least + failing, float(slack))
        return Finding(self, self.beyond(level), least, p, least + failing, tolerance * p)

    def _atom(self, level: float, scale: float) -> list[float]:
        """The value that several runs have given exactly, if the surrogate's level is all but that."""
        return [atom for atom in self.atoms if abs(atom - level) < _ON_ATOM * scale][:1]

    def answer(self, finding: Finding, tally: SurrogateTally) -> tuple[float, tuple[float, float]]:
        p, failing = self.probability, finding.most - finding.least
        outer = (p - failing) / (1 + finding.above / p)
        inner = min(p / max(1 - finding.below / p, 1e-300), p + 4 * finding.below)
        value, *ends = (tally.level(self.column, q, upper=self.upper) for q in (finding.least, outer, inner))
        value, *ends = ([*self._atom(z, tally.scales[self.column]), z][0] for z in (value, *ends))
        return value if np.isfinite(value) else np.nan, (min(ends), max(ends))


class MomentTarget(Target):
    """A mean's error is judged against it or the deviation; near zero, against the size of the values."""

    def __init__(self, statistic: Moment, columns: Mapping[Formula, int]) -> None:
        super().__init__(statistic, columns)
        self.quantity, self.column = statistic.quantity, columns[statistic.quantity]
        self.squared = statistic.kind == "std"

    def find(self, tally: SurrogateTally, tolerance: float) -> Finding:
        mean, std = tally.moments(self.column)
        size = float(tally.weights @ np.nan_to_num(np.abs(tally.values[:, self.column])))
        scale = (2 - tolerance) * std**2 if self.squared else min(max(abs(mean), 0.1 * size), std)
        rounding = (1e-9 * abs(mean) + 1e-12) ** (1 + self.squared) * (std <= 1e-12 * abs(mean))
        focus = MomentFocus(self.column, mean, std, self.squared)
        hindered = isnan(mean) or tally.failing([self.column]) > tolerance / 50
        return Finding(self, focus, 0.0, 0.0, 0.0, max(tolerance * scale, rounding), hindered=hindered)

    def answer(self, finding: Finding, tally: SurrogateTally) -> tuple[float, tuple[float, float]]:
        focus = finding.focus
        assert isinstance(focus, MomentFocus)
        if not self.squared:
            return focus.mean, (focus.mean - finding.below, focus.mean + finding.above)
        return focus.std, (sqrt(max(focus.std**2 - finding.below, 0.0)), sqrt(focus.std**2 + finding.above))


def target_of(
    statistic: Statistic, columns: Mapping[Formula, int], failure_counts: bool, steering: bool
) -> Target:
    if isinstance(statistic, Probability):
        return ChanceTarget(statistic, columns, failure_counts, steering)
    if isinstance(statistic, Quantile):
        return LevelTarget(statistic, columns)
    assert isinstance(statistic, Moment)
    return MomentTarget(statistic, columns)


def margin_sample(focus: EventFocus, tally: SurrogateTally) -> MarginSample:
    margin = np.nan_to_num(focus.scaled_margin(tally.values, tally.scales)[0], nan=inf)
    return MarginSample(margin, tally.weights, np.zeros(len(margin), dtype=np.intp), 1, np.empty((0, 0)))


def extended_index(focus: EventFocus, tally: SurrogateTally) -> tuple[float, float]:
    """Beyond the floor the index goes on in a straight line with the margin. Gives it, and that slope."""
    sample = margin_sample(focus, tally)
    far, near = sample.level(FLOOR), sample.level(20 * FLOOR)
    if not far < near < inf:
        return _FARTHEST_INDEX, 0.0
    slope = float(special.ndtri(20 * FLOOR) - special.ndtri(FLOOR)) / (near - far)
    return -float(special.ndtri(FLOOR)) + max(far, 0.0) * slope, slope
