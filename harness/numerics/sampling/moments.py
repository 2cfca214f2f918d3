"""The mean and the standard deviation of a stream of values, with intervals that allow for skewness."""

from math import comb, inf, nan, sqrt

import numpy as np

from harness.arrays import Array
from harness.numerics.sampling.intervals import Interval, student_factor

_ORDERS = 7
_ROUND_OFF = 1e-14  # of the mean: a smaller standard deviation is that of a constant
_TAIL_POINTS = 1000  # the most that the shape of a tail is fitted to
_FEW, _MANY = 8, 200  # effective points in a variance: too few whatever the tail, and enough
_LIGHT_KURTOSIS = 9.0  # that of the exponential distribution
# Of the generalised Pareto shape. The variance is infinite from 1/2, and that of its estimate from 1/4.
_HEAVY_SHAPES = {"mean": 0.4, "std": 0.15}


def heavy_tailed_moments(deviations: Array, effective: float, count: int) -> tuple[str, ...]:
    """Return those of "mean" and "std" whose intervals a heavy tail may have made too narrow.

    Args:
        deviations: absolute ones from the centre: all of them, or at least the largest thousand.
        effective: the effective sample size of their squares, which is `count` over the kurtosis.
        count: the sample size.
    """
    if count < 30 or not 0 < effective < min(_MANY, count / _LIGHT_KURTOSIS):
        return ()
    shape = (
        inf if effective < _FEW else pareto_shape(_largest(deviations, int(min(count / 5, 3 * sqrt(count)))))
    )
    return tuple(kind for kind, limit in _HEAVY_SHAPES.items() if shape > limit)


def pareto_shape(tail: Array) -> float:
    """Return the generalised Pareto shape of the excesses over the least of these values.

    By probability-weighted moments (Hosking and Wallis, 1987), and so below 1. An exponential tail has 0.
    """
    excesses = np.sort(tail[tail > tail.min()]) - tail.min()
    if len(excesses) < 5:
        return -inf
    mean = float(excesses.mean())
    scatter = mean - 2 * float(np.mean(excesses * np.linspace(1, 0, len(excesses))))
    return 2 - mean / scatter if scatter > 0 else -inf


def is_round_off(std: float, mean: float) -> bool:
    """Return whether a standard deviation is no more than the round-off of a constant."""
    return std <= _ROUND_OFF * abs(mean)


def skewed_interval(mean: float, variance: float, third: float, count: int) -> Interval:
    """Return the interval of the mean of `count` values with these central moments.

    A skewed sample that misses its long tail has both too small a mean and too small a scatter. So the
    arm on that side follows Hall's transformation (1992), and the other keeps Student's length.
    """
    if count < 2:
        return -inf, inf
    if variance <= 0:
        return mean, mean
    factor, error = student_factor(count - 1), sqrt(variance / (count - 1))
    # Such a sample understates the skewness as well.
    bend = 1.5 * abs(third) / variance / sqrt(variance * count) / 3
    long = (1 - float(np.cbrt(1 - 3 * bend * (factor + bend / 2)))) / bend if bend > 1e-6 else factor
    down, up = (factor, max(long, factor)) if third > 0 else (max(long, factor), factor)
    return mean - down * error, mean + up * error


class RunningMoments:
    """Moments from sums of powers about the first values, so that a large mean costs no digits."""

    def __init__(self) -> None:
        self.count = 0
        self._sums = np.zeros(_ORDERS)
        self._origin, self._unit = 0.0, 0.0
        self._deviations = np.empty(0)  # the largest from the origin

    def add(self, values: Array) -> None:
        """Take in more values (n,). Those that are not finite are left out."""
        if not np.isfinite(values).all():
            values = values[np.isfinite(values)]
        if not len(values):
            return
        if not self.count:
            self._origin = float(np.median(values[:1000]))
        offsets = values - self._origin
        if (reach := max(float(offsets.max()), -float(offsets.min()))) > self._unit:
            self._sums[1:] *= (self._unit / reach) ** np.arange(1, _ORDERS)
            self._unit = reach
        sizes = np.abs(offsets)
        least = self._deviations.min() if len(self._deviations) == _TAIL_POINTS else -1.0
        self._deviations = _largest(np.append(self._deviations, sizes[sizes > least]), _TAIL_POINTS)
        first = offsets / (self._unit or 1.0)
        second = first * first
        third = second * first
        self.count += len(values)
        self._sums += np.array(
            [
                len(values),
                first.sum(),
                second.sum(),
                third.sum(),
                second @ second,
                second @ third,
                third @ third,
            ]
        )

    @property
    def mean(self) -> float:
        """The sample mean; NaN of no values."""
        return self._origin + self._unit * float(self._sums[1]) / self.count if self.count else nan

    @property
    def std(self) -> float:
        """The sample standard deviation; NaN of fewer than two values."""
        return self._unit * sqrt(self._central(2) * self.count / (self.count - 1)) if self.count > 1 else nan

    @property
    def heavy_tailed(self) -> tuple[str, ...]:
        """Those of "mean" and "std" whose intervals a heavy tail may have made too narrow."""
        if self.count < 2 or is_round_off(self.std, self.mean):
            return ()
        effective = self.count * self._central(2) ** 2 / self._central(4)
        return heavy_tailed_moments(self._deviations, effective, self.count)

    def mean_interval(self) -> Interval:
        """Return the 95% interval of the mean."""
        if self.count < 2:
            return -inf, inf
        lower, upper = skewed_interval(0.0, self._central(2), self._central(3), self.count)
        return self.mean + self._unit * lower, self.mean + self._unit * upper

    def std_interval(self) -> Interval:
        """Return the 95% interval of the standard deviation, from that of the variance's logarithm."""
        if self.count < 4:
            return 0.0, inf
        second, fourth, sixth = map(self._central, (2, 4, 6))
        if second == 0:
            return 0.0, 0.0
        scatter = fourth / second**2 - (self.count - 3) / (self.count - 1)
        third = sixth / second**3 - 3 * fourth / second**2 + 2
        lower, upper = skewed_interval(0.0, scatter, third, self.count)
        return self.std * float(np.exp(lower / 2)), self.std * float(np.exp(upper / 2))

    def _central(self, order: int) -> float:
        raw = self._sums / self.count
        moment = float(sum(comb(order, k) * raw[k] * (-raw[1]) ** (order - k) for k in range(order + 1)))
        return moment if order % 2 else max(moment, 0.0)


def _largest(values: Array, count: int) -> Array:
    count = min(count, _TAIL_POINTS)
    return values if len(values) <= count else np.partition(values, -count)[-count:]
