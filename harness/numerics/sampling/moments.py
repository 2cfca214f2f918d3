"""The mean and the deviation of a stream of values, with intervals that allow for skewness."""

from math import comb, inf, nan, sqrt

import numpy as np

from harness.arrays import Array
from harness.numerics.sampling.intervals import Interval, student_factor

_ORDERS = 7


def skewed_interval(mean: float, variance: float, third: float, count: int) -> Interval:
    """For the mean of `count` values with these central moments.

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
    """Sums of powers about the first values, so that a large mean costs no digits. NaN is left out."""

    def __init__(self) -> None:
        self.count = 0
        self._sums = np.zeros(_ORDERS)
        self._origin, self._unit = 0.0, 0.0

    def add(self, values: Array) -> None:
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
        return self._origin + self._unit * float(self._sums[1]) / self.count if self.count else nan

    @property
    def std(self) -> float:
        return self._unit * sqrt(self._central(2) * self.count / (self.count - 1)) if self.count > 1 else nan

    @property
    def heavy_tailed(self) -> bool:
        """A handful of values make up most of the variance, so that more samples may well raise it."""
        return self.count >= 30 and self._central(4) > max(9, self.count / 8) * self._central(2) ** 2

    def mean_interval(self) -> Interval:
        if self.count < 2:
            return -inf, inf
        lower, upper = skewed_interval(0.0, self._central(2), self._central(3), self.count)
        return self.mean + self._unit * lower, self.mean + self._unit * upper

    def std_interval(self) -> Interval:
        """The variance is a mean of squares, whose interval is taken on the scale of its logarithm."""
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
