"""Field statistics from a plain sample of the model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent, RunError
from harness.estimation.fields.placing import ArrayPlaces
from harness.estimation.model import StandardSpaceModel, within_budget
from harness.numerics.sampling.intervals import binomial_estimate, student_factor
from harness.problem.array_rows import array_blocks
from harness.problem.formula import Formula, ShapeMismatch
from harness.problem.statistics.fields import FieldStatistic


@dataclass(frozen=True)
class ElementEstimates:
    """A statistic at each element, among the runs that succeed."""

    values: Array
    errors: Array  # half the width of the 95% interval
    reducible: Array  # the part of the errors that more runs would lessen
    std: Array  # of the quantity
    failure_probability: float  # of a run
    note: str  # how it was found


def evaluate_field(quantity: Formula, values: Mapping[str, Any], count: int) -> Array:
    """Return the quantity (count, m), NaN where it is not finite. Raises RunError."""
    try:
        field = quantity.evaluate(values)
    except ShapeMismatch as error:
        raise RunError(f"the formula does not fit the model's arrays: {error}") from None
    return np.broadcast_to(np.where(np.isfinite(field), field, np.nan), (count, field.shape[-1]))


class FieldSample:
    """Equally weighted runs, of which only the first four sums of powers at each element are kept."""

    def __init__(
        self, model: StandardSpaceModel, statistics: Sequence[FieldStatistic], places: ArrayPlaces
    ) -> None:
        self._model, self._places = model, places
        self.count = 0
        self.shortfall = ""  # why some points were not run
        self._succeeded = dict.fromkeys((statistic.quantity for statistic in statistics), 0)
        self._origins: dict[Formula, Array] = {}  # so that a large mean costs no digits
        self._sums: dict[Formula, Array] = {}

    def add(self, chunks: Iterable[Array]) -> None:
        """Run points u, as far as the budget allows."""
        problem = self._model.problem
        for u in chunks:
            points = self._model.points(u)
            try:
                batch, self.shortfall = within_budget(problem.evaluator.evaluate, points)
            except BudgetSpent as spent:
                self.shortfall = str(spent)
                return
            self.count += len(batch.values)
            responses = dict(zip(problem.evaluator.responses, batch.values.T, strict=True))
            curves = self._places.aligned(batch.curves)
            for quantity in self._succeeded:
                for rows, arrays in array_blocks(curves, sorted(quantity.arrays)):
                    values = problem.variables.by_name(points[rows]) | arrays
                    values |= {name: column[rows] for name, column in responses.items()}
                    self._add_runs(quantity, evaluate_field(quantity, values, len(rows)))
            if self.shortfall:
                return

    def estimate(self, statistic: FieldStatistic) -> ElementEstimates | None:
        """Return the sample's statistic, or None from fewer than two runs."""
        if (count := self._succeeded[statistic.quantity]) < 2:
            return None
        first, second, third, fourth = self._sums[statistic.quantity] / count
        mean, variance = self._origins[statistic.quantity] + first, np.maximum(second - first**2, 0.0)
        std, factor = np.sqrt(variance * count / (count - 1)), student_factor(count - 1)
        if statistic.kind == "mean":
            values, errors = mean, factor * std / np.sqrt(count)
        elif statistic.kind == "std":
            central = fourth - 4 * first * third + 6 * first**2 * second - 3 * first**4
            # A small sample understates the kurtosis, so it is taken to be at least the normal law's.
            kurtosis = np.fmax(central / np.where(variance > 0, variance**2, np.nan), 3.0)
            values, errors = std, std * np.expm1(factor * np.sqrt((kurtosis - 1) / (count - 1)) / 2)
        else:
            hits = np.rint(mean * count)
            distinct, position = np.unique(np.nan_to_num(hits), return_inverse=True)
            found = (binomial_estimate(each, count) for each in distinct.tolist())
            arms = np.array([max(p.upper - p.value, p.value - p.lower) for p in found])
            values, errors = hits / count, np.where(np.isnan(hits), np.nan, arms[position])
        return ElementEstimates(
            values, errors, errors, std, 1 - count / self.count, f"{self.count:,} samples"
        )

    def _add_runs(self, quantity: Formula, runs: Array) -> None:
        runs = runs[~np.isnan(runs).all(axis=1)]
        if not len(runs):
            return
        offsets = runs - self._origins.setdefault(quantity, runs[0].copy())
        squares = offsets * offsets
        sums = np.array(
            [part.sum(axis=0) for part in (offsets, squares, squares * offsets, squares * squares)]
        )
        self._sums[quantity] = self._sums.get(quantity, 0.0) + sums
        self._succeeded[quantity] += len(runs)
