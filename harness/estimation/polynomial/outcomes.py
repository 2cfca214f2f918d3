"""What one surrogate predicts over one sample."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from harness.arrays import Array, Mask
from harness.estimation.polynomial.fit import Approximation
from harness.estimation.polynomial.runs import PolynomialTrainingSet
from harness.estimation.polynomial.samples import InputSample
from harness.numerics.sampling.margin_sample import MarginSample
from harness.problem.formula import Formula
from harness.problem.statistics import Event, Quantile, Threshold

NEGLIGIBLE = 1e-12  # no surrogate is asked to tell smaller probabilities apart


def index_of(probability: float | Array) -> float:
    return float(-special.ndtri(np.clip(probability, NEGLIGIBLE, 1 - NEGLIGIBLE)))


def predict(
    runs: PolynomialTrainingSet, model: Approximation, quantities: Sequence[Formula], t: Array, x: Array
) -> Array:
    """The quantities, as (points, quantities). A formula is applied to the fitted responses."""
    columns = runs.columns_in(quantities)
    named = runs.named(runs.problem.variables.points(x, runs.design), columns, model(t, columns))
    return np.column_stack([np.broadcast_to(quantity.evaluate(named), len(t)) for quantity in quantities])


def happens_if_moved(
    event: Event, values: Mapping[Formula, Array], toward: Callable[[Threshold], Array | float]
) -> Mask:
    """With the quantity of each threshold moved so far toward the event."""
    if isinstance(event, Threshold):
        moved = values[event.quantity] + (-1 if event.below else 1) * toward(event)
        return event.happens({event.quantity: moved})
    pick = np.logical_and if event.all else np.logical_or
    return np.asarray(pick.reduce([happens_if_moved(part, values, toward) for part in event.parts]))


@dataclass
class Outcomes:
    runs: PolynomialTrainingSet
    model: Approximation
    sample: InputSample
    quantities: Sequence[Formula]
    _tails: dict[tuple[Formula, bool], MarginSample] = field(default_factory=dict)

    @cached_property
    def values(self) -> dict[Formula, Array]:
        table = predict(self.runs, self.model, self.quantities, self.sample.t, self.sample.x)
        return dict(zip(self.quantities, np.ascontiguousarray(table.T), strict=True))

    def tail(self, statistic: Quantile) -> tuple[MarginSample, int]:
        """The quantity times a sign that makes the nearer tail the lower one."""
        sign = 1 if statistic.index >= 0 else -1
        if (key := (statistic.quantity, sign > 0)) not in self._tails:
            self._tails[key] = self.sample.of(np.nan_to_num(sign * self.values[key[0]], nan=np.inf))
        return self._tails[key], sign

    def quantile(self, statistic: Quantile, further: float = 0.0) -> float:
        """With `further` added to the size of its index."""
        tail, sign = self.tail(statistic)
        return sign * tail.level(float(special.ndtr(-abs(statistic.index) - further)))

    def spread_of(self, quantity: Formula, errors: Array) -> Array:
        """The change of a quantity, if the responses are off by `errors` (points, responses)."""
        runs, sample = self.runs, self.sample
        if (column := runs.column_of(quantity)) is not None:
            return errors[:, column]
        columns = runs.columns_in([quantity])
        points, fitted = runs.problem.variables.points(sample.x, runs.design), self.model(sample.t, columns)
        total = np.zeros(len(points))
        for k in range(len(columns)):
            step = errors[:, columns] * np.eye(len(columns))[k]
            moved = (quantity.evaluate(runs.named(points, columns, fitted + side * step)) for side in (-1, 1))
            total += np.fmax(*(np.abs(there - self.values[quantity]) for there in moved))
        return np.nan_to_num(total)
