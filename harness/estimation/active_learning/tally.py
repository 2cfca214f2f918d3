"""The quantities over a weighted sample of the inputs, with any corrections from the true model."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from harness.arrays import Array, Indices
from harness.estimation.active_learning.focus import Focus
from harness.numerics.sampling.density import STREAMS
from harness.numerics.sampling.intervals import student_factor

_CAUTION = 1.3  # the streams' totals are skewed, and sampling stops when their scatter looks small


@dataclass(frozen=True)
class Correction:
    """Runs at points of the sample that were drawn at random. `weights` undo the chances of the draw."""

    true: Array
    predicted: Array
    weights: Array


@dataclass(frozen=True)
class SurrogateTally:
    """Point i belongs to the independent randomisation i % STREAMS."""

    values: Array  # (n, quantities)
    weights: Array
    correction: Correction | None = None
    _orders: dict[int, Indices] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def signed(self) -> tuple[Array, Array]:
        """Values and weights in which each run takes the place of its prediction."""
        if (runs := self.correction) is None:
            return self.values, self.weights
        values = np.vstack([self.values, runs.true, runs.predicted])
        return values, np.concatenate([self.weights, runs.weights, -runs.weights])

    def integrals(self, focus: Focus) -> tuple[float, float]:
        """With the failed runs taken one way, and the other."""
        values, weights = self.signed
        least, most = focus.integrand(values)
        return float(weights @ least), float(weights @ most)

    def sampling_errors(self, focus: Focus) -> tuple[float, float]:
        """The 95% errors of the two integrals that come from the size of the sample."""
        least, most = (
            float(np.std((self.weights * part).reshape(-1, STREAMS).sum(axis=0), ddof=1))
            for part in focus.integrand(self.values)
        )
        factor = _CAUTION * student_factor(STREAMS - 1) * STREAMS**0.5
        return factor * least, factor * most

    def moments(self, column: int) -> tuple[float, float]:
        """The mean and the deviation over the runs that succeed."""
        values, weights = self.signed
        good = ~np.isnan(values[:, column])
        if not weights[good].sum() > 0:
            return np.nan, np.nan
        y, weights = values[good, column], weights[good] / weights[good].sum()
        mean = float(y[0] + weights @ (y - y[0]))
        return mean, float(np.sqrt(max(weights @ (y - mean) ** 2, 0.0)))

    def failing(self, columns: list[int]) -> float:
        """The probability that a run gives no value for one of these quantities."""
        values, weights = self.signed
        return float(np.clip(weights @ np.isnan(values[:, columns]).any(axis=1), 0, 1))

    def level(self, column: int, probability: float, *, upper: bool) -> float:
        """The value with this probability beyond it, in one tail. Infinite if there is none."""
        values, weights = self.signed
        if column not in self._orders:
            self._orders[column] = np.argsort(values[:, column])[: int((~np.isnan(values[:, column])).sum())]
        order = self._orders[column][:: -1 if upper else 1]
        # With negative weights the sum may cross more than once: counting averages the crossings.
        position = int(np.count_nonzero(np.cumsum(weights[order]) < probability))
        if probability <= 0 or position == len(order):
            return np.inf if upper == (probability <= 0) else -np.inf
        return float(values[order[position], column])

    @cached_property
    def scales(self) -> Array:
        """A positive size for the scatter of each quantity, which a heavy tail does not upset."""
        columns = range(self.values.shape[1])
        widths = np.array([self.level(q, 0.1, upper=True) - self.level(q, 0.1, upper=False) for q in columns])
        return np.where(np.isfinite(widths) & (widths > 0), widths / 2.56, 1.0)
