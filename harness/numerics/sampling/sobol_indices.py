"""Sobol indices from a base sample A, a second sample B, and A with some columns from B."""

from math import comb, inf, nan, sqrt

import numpy as np

from harness.arrays import Array
from harness.numerics.sampling.intervals import Interval
from harness.numerics.sampling.moments import is_round_off, skewed_interval


class SobolIndices:
    """One index, as a ratio of two means: Saltelli's (2010) for a first-order one, Jansen's for a total one.

    Rows with a value missing are left out.
    """

    def __init__(self, *, total: bool) -> None:
        self.total = total
        self.count = 0
        self._sums = np.zeros((4, 4))  # of the products of powers of the numerator and the denominator
        self._origin, self._unit = 0.0, 1.0

    def add(self, base: Array, other: Array, mixed: Array) -> None:
        """Take in the responses (n,) at rows of A, of B, and of A with the index's columns from B."""
        rows = np.array([base, other, mixed])
        rows = rows[:, np.isfinite(rows).all(axis=0)]
        if not rows.size:
            return
        if not self.count:
            self._origin, self._unit = float(rows[:2].mean()), float(np.ptp(rows)) or 1.0
        a, b, ab = (rows - self._origin) / self._unit
        part = (a - ab) ** 2 / 2 if self.total else b * (ab - a)
        whole = (a * a + b * b) / 2
        self._sums += np.vander(part, 4, increasing=True).T @ np.vander(whole, 4, increasing=True)
        self.count += len(a)

    @property
    def value(self) -> float:
        """The index, which noise may take outside [0, 1]. It is NaN if the response is constant."""
        if not self.count or is_round_off(self._unit * sqrt(self._sums[0, 1] / self.count), self._origin):
            return nan
        return float(self._sums[1, 0] / self._sums[0, 1])

    def interval(self) -> Interval:
        """Return the 95% interval, by the delta method."""
        if np.isnan(self.value):
            return -inf, inf
        means = self._sums / self.count
        variance, third = (
            float(
                sum(comb(n, k) * means[n - k, k] * (-self.value) ** k for k in range(n + 1))
                / means[0, 1] ** n
            )
            for n in (2, 3)
        )
        return skewed_interval(self.value, variance, third, self.count)
