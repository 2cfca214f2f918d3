"""A weighted sample of one margin: what importance sampling and subset simulation both yield."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.numerics.sampling.intervals import Interval, ProbabilityEstimate
from harness.numerics.sampling.weighted import WeightedSample

type Margin = Callable[[Array], Array]
"""From points u (n, dimension) to n values. The event is `margin <= 0`, and NaN is outside it."""


@dataclass(frozen=True)
class MarginSample:
    """The values of a margin, with the weights and the groups of a `WeightedSample`."""

    values: Array
    weights: Array
    groups: Indices
    group_count: int
    points: Array  # (m, dimension): u of the last m values. Subset simulation keeps only its deepest.
    unseen: float = 1.0  # bounds the probability of the values below the least one seen

    def chance(self, level: float = 0.0) -> ProbabilityEstimate:
        """Return the probability of `margin <= level`."""
        return self.chance_of(self.values <= level)

    def chance_of(self, inside: Mask) -> ProbabilityEstimate:
        """Return the probability of the points in a mask."""
        found = self._sample.probability(inside)
        return found if found.value else replace(found, upper=self.unseen)

    def level(self, probability: float) -> float:
        """Return the least value with this probability at or below it; infinite if there is none."""
        return self._sample.quantile("margin", probability)

    def level_interval(self, probability: float) -> Interval:
        """Return the confidence interval of that quantile."""
        return self._sample.quantile_interval("margin", probability)

    @cached_property
    def _sample(self) -> WeightedSample[str]:
        values = np.where(np.isnan(self.values), np.inf, self.values)
        return WeightedSample({"margin": values}, self.weights, self.groups, self.group_count)


@dataclass(frozen=True)
class SamplingStage:
    """A sample so far, and whether it is accurate enough."""

    sample: MarginSample
    level: float  # as given, or the one that has the probability asked for
    error: float  # the relative half-width of the 95% interval of the probability at that level
    converged: bool
