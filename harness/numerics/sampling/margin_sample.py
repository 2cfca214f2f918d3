"""A weighted sample of one margin: what importance sampling and subset simulation both yield."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from harness.arrays import Array, Indices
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
    unseen: float = inf  # bounds the probability below the least value, where the points are not independent

    def probability(self, level: float = 0.0) -> ProbabilityEstimate:
        """Return the probability of `margin <= level`."""
        found = self.weighted.probability_below(self.values, level)
        return found if found.value or self.unseen == inf else replace(found, upper=self.unseen)

    def level(self, probability: float) -> float:
        """Return the least value with this probability at or below it; infinite if there is none."""
        return self.weighted.quantile("margin", probability)

    def level_interval(self, probability: float) -> Interval:
        """Return the confidence interval of that quantile."""
        return self.weighted.quantile_interval("margin", probability)

    @cached_property
    def weighted(self) -> WeightedSample[str]:
        """The same sample, of the one quantity "margin"."""
        values = np.where(np.isnan(self.values), np.inf, self.values)
        return WeightedSample({"margin": values}, self.weights, self.groups, self.group_count)


@dataclass(frozen=True)
class SamplingStage:
    """A sample so far, and whether it is accurate enough."""

    sample: MarginSample
    level: float  # as given, or the one that has the probability asked for
    error: float  # the relative half-width of the 95% interval of the probability at that level
    converged: bool
