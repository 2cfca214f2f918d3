"""Probabilities, quantiles and moments of a weighted sample, with 95% confidence intervals."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from math import inf, nan, nextafter, sqrt

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.numerics.sampling.intervals import (
    Interval,
    ProbabilityEstimate,
    binomial_estimate,
    skewed_estimate,
    student_factor,
)
from harness.numerics.sampling.moments import heavy_tailed_moments

LEAST_MARGIN = 1e-300  # of a point just outside an event, once its margin has been scaled
_ROUND_OFF = 1e-10  # of a cumulative weight, so that masses of 0.1 and 0.2 reach a probability of 0.3
_NEAREST = 30  # points next to an event that no point is in, whose probability bounds its own


@dataclass(frozen=True)
class SampleMoments:
    """The mean and the standard deviation of one quantity. They are NaN if no point has a value."""

    mean: float
    std: float
    mean_interval: Interval = (-inf, inf)
    std_interval: Interval = (0.0, inf)
    heavy_tailed: tuple[str, ...] = ()  # "mean" and "std", if a heavy tail puts their intervals in doubt


@dataclass(frozen=True, eq=False)
class WeightedSample[K: Hashable]:
    """Values of several quantities at n points. The weights of a set of points sum to its probability.

    Attributes:
        values: (n,) for each quantity, NaN where the run failed.
        weights: (n,), none negative.
        groups: (n,), from 0 to `group_count - 1`. Groups are independent and alike, and their scatter
            gives the intervals: each is a randomisation of a Sobol sequence, or the descendants of one
            point in subset simulation. A single group is an exact rule, with no sampling error.
    """

    values: Mapping[K, Array]
    weights: Array
    groups: Indices
    group_count: int
    _tails: dict[tuple[K, bool], tuple[Array, Array]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def exact(cls, values: Mapping[K, Array], weights: Array) -> "WeightedSample[K]":
        """Return a sample with no sampling error, such as all combinations of discrete inputs."""
        return cls(values, weights, np.zeros(len(weights), dtype=np.intp), 1)

    def with_values(self, values: Mapping[K, Array]) -> "WeightedSample[K]":
        """Return the same points with other values, such as those of another surrogate."""
        return WeightedSample(values, self.weights, self.groups, self.group_count)

    def probability(self, inside: Mask) -> ProbabilityEstimate:
        """Return the probability of the points in a mask (n,). If it is empty, see `probability_below`."""
        totals = np.bincount(self.groups[inside], self.weights[inside], self.group_count)
        value = float(totals.sum())
        if value <= 0:
            return ProbabilityEstimate(0.0, 0.0, min(_half_width(totals), 1.0))
        return skewed_estimate(value, _half_width(totals / value))

    def probability_below(self, margin: Array, level: float) -> ProbabilityEstimate:
        """Return the probability of `margin <= level`, for a margin (n,). NaN is outside the event."""
        found = self.probability(margin <= level)
        if found.value:
            return found
        plateau = self.probability(margin <= nextafter(level, inf) + LEAST_MARGIN).value
        upper = max(found.upper, self.bound_beyond(margin))
        return replace(found, upper=upper, plateau=plateau if plateau < 0.5 else 0.0)

    def bound_beyond(self, margin: Array) -> float:
        """Return an upper bound on the probability of a margin (n,) below the least that was seen."""
        known = margin[~np.isnan(margin)]
        if self.group_count == 1 or not len(known):
            return float(self.group_count > 1)
        rank = min(_NEAREST, len(known)) - 1
        nearest = (margin <= np.partition(known, rank)[rank]) & (self.weights > 0)
        count = max(effective_size(self.weights[nearest]), 1.0)
        return self.probability(nearest).upper * binomial_estimate(0, count).upper

    def quantile(self, key: K, tail: float, *, upper: bool = False) -> float:
        """Return the quantile with the probability `tail` below it or, if `upper`, above it.

        It is the least z with P(y <= z) >= tail, or with P(y > z) <= tail, which settles it on an atom.
        Failed runs are in neither tail. It is infinite if the sample does not hold that probability.
        """
        values, cumulative = self._tail(key, upper)
        position = np.count_nonzero(cumulative < tail * (1 + _ROUND_OFF if upper else 1 - _ROUND_OFF))
        if tail <= 0 or position == len(values):
            return inf if upper == (tail <= 0) else -inf
        return float(values[position])

    def quantile_interval(self, key: K, tail: float, *, upper: bool = False) -> Interval:
        """Return Woodruff's interval: the quantiles at the ends of the tail probability's interval."""
        level = self.quantile(key, tail, upper=upper)
        if self.group_count == 1:
            return level, level
        beyond, up_to = self.tail_probabilities(key, level, upper=upper)
        if not up_to.lower:
            return -inf, inf
        # On an atom the two probabilities differ, and each decides one end.
        outward = beyond if beyond.value else up_to
        least = tail * outward.lower / outward.value
        outer = self.quantile(key, least if least > self._tail(key, upper)[1][0] else 0.0, upper=upper)
        inner = self.quantile(key, tail * up_to.value / up_to.lower, upper=upper)
        return (inner, outer) if upper else (outer, inner)

    def tail_probabilities(
        self, key: K, level: float, *, upper: bool = False
    ) -> tuple[ProbabilityEstimate, ProbabilityEstimate]:
        """Return the probability of the tail beyond `level`, without that value and with it."""
        values, level = (-self.values[key], -level) if upper else (self.values[key], level)
        return self.probability(values < level), self.probability(values <= level)

    def moments(self, key: K, among: Mask | None = None) -> SampleMoments:
        """Return the moments over the runs that succeeded or, with a mask (n,), over those in it."""
        rows = np.isfinite(self.values[key]) if among is None else np.isfinite(self.values[key]) & among
        values, weights, groups = self.values[key][rows], self.weights[rows], self.groups[rows]
        if not weights.sum() > 0:
            return SampleMoments(nan, nan)
        weights, origin = weights / weights.sum(), float(values[np.argmax(weights)])
        unit = float(np.abs(values - origin).max()) or 1.0
        centred = (values - origin) / unit
        shift = float(weights @ centred)
        centred -= shift
        variance = max(float(weights @ centred**2), 0.0)
        mean, std = origin + unit * shift, unit * sqrt(variance)
        if self.group_count > 1 and len(np.unique(groups[: 64 * self.group_count])) < 2:
            return SampleMoments(mean, std)
        # The delta method, since both are ratios of weighted sums.
        mean_error, variance_error = (
            _half_width(np.bincount(groups, weights * residuals, self.group_count))
            for residuals in (centred, centred**2 - variance)
        )
        factor = float(np.exp(min(variance_error / variance / 2, 700.0))) if variance else 1.0
        heavy: tuple[str, ...] = ()
        if self.group_count > 1:
            terms = np.abs(weights) * centred**2
            heavy = heavy_tailed_moments(np.sqrt(terms), effective_size(terms), len(terms))
        mean_interval = (mean - unit * mean_error, mean + unit * mean_error)
        return SampleMoments(mean, std, mean_interval, (std / factor, std * factor), heavy)

    def _tail(self, key: K, upper: bool) -> tuple[Array, Array]:
        """Return the known values from the outermost inwards, and their cumulative weights."""
        if (key, upper) not in self._tails:
            values = self.values[key]
            order = np.argsort(-values if upper else values)[: np.count_nonzero(~np.isnan(values))]
            self._tails[key, upper] = values[order], np.cumsum(self.weights[order])
        return self._tails[key, upper]


def effective_size(weights: Array) -> float:
    """Return Kish's effective sample size of non-negative weights (n,); zero if all are zero."""
    if not weights.any():
        return 0.0
    scaled = weights / weights.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))


def systematic_resample(weights: Array, count: int) -> tuple[Indices, Array]:
    """Return up to `count` rows, evenly spaced in cumulative weight, and new weights that sum to one."""
    cumulative = np.cumsum(weights)
    picked = np.searchsorted(cumulative[:-1], (np.arange(count) + 0.5) / count * cumulative[-1])
    rows, copies = np.unique(picked, return_counts=True)
    return rows, copies / count


def _half_width(totals: Array) -> float:
    """Return the half-width of the 95% interval of the sum of independent groups' totals."""
    count, squares = len(totals), (totals - totals.mean()) ** 2
    if count < 2:
        return 0.0
    # Where a few groups hold all of the variance, it is itself uncertain (Satterthwaite).
    freedom = min(3 * effective_size(squares), count - 1)
    return student_factor(freedom) * sqrt(float(squares.sum()) * count / (count - 1))
