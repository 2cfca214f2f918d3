"""A weighted sample of a margin: what importance sampling and subset simulation both yield."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf, sqrt

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.numerics.sampling.intervals import ProbabilityEstimate, skewed_estimate

type Margin = Callable[[Array], Array]
"""From points u (n, dimension) to n values. The event is `margin <= 0`, and NaN is outside it."""


@dataclass(frozen=True)
class WeightedSample:
    """The sum of `weights` over a set of points estimates its probability.

    Points of different `groups` are independent, and each group is an estimate in its own right:
    a randomisation of a Sobol sequence, or the descendants of one point in subset simulation.
    """

    values: Array
    weights: Array
    groups: Indices
    group_count: int
    points: Array  # (m, dimension): u of the last m values. Subset simulation keeps only its deepest.
    unseen: float = 1.0  # bounds the probability of the values below the least one seen

    def chance(self, level: float = 0.0) -> ProbabilityEstimate:
        """Of `margin <= level`."""
        return self.chance_of(self.values <= level)

    def chance_of(self, inside: Mask) -> ProbabilityEstimate:
        totals = np.bincount(self.groups[inside], self.weights[inside], self.group_count)
        value = float(totals.sum())
        if value == 0:
            return ProbabilityEstimate(0.0, 0.0, self.unseen)
        squares = (totals / value - 1 / self.group_count) ** 2
        variance = float(squares.sum()) * self.group_count / (self.group_count - 1)
        # Where a few groups hold all of the variance, it is itself uncertain (Satterthwaite).
        freedom = float(3 * squares.sum() ** 2 / (squares @ squares)) if variance > 1e-30 else inf
        return skewed_estimate(value, value * sqrt(variance), min(freedom, self.group_count - 1))

    def level(self, probability: float) -> float:
        """The least value at or below which the sample holds this probability; infinite if none."""
        values, cumulative = self._distribution
        position = int(np.searchsorted(cumulative, probability))
        return float(values[position]) if position < len(values) and values[position] < inf else inf

    def level_interval(self, probability: float) -> tuple[float, float]:
        """Woodruff's interval: the levels at the two ends of the probability's interval."""
        chance = self.chance(self.level(probability))
        if chance.value == 0:
            return -inf, inf
        ratio = chance.lower / chance.value
        least = probability * ratio
        lower = self.level(least) if least > self._distribution[1][0] else -inf
        return lower, self.level(probability / ratio) if ratio else inf

    @cached_property
    def _distribution(self) -> tuple[Array, Array]:
        order = np.argsort(self.values, kind="stable")
        return self.values[order], np.cumsum(self.weights[order])


@dataclass(frozen=True)
class SamplingStage:
    """A sample so far, and the verdict on it."""

    sample: WeightedSample
    level: float  # as given, or the one that has the probability asked for
    error: float  # the relative 95% error of the probability at that level
    converged: bool
