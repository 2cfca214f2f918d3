"""What is kept of a sample that passes in chunks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array, Indices
from harness.errors import BudgetSpent
from harness.estimation.model import StandardSpaceModel, Values, by_quantity, quantities_of
from harness.estimation.tails import outcomes
from harness.numerics.sampling.moments import RunningMoments
from harness.numerics.sampling.schemes import SamplingPlan
from harness.numerics.sampling.sobol_indices import SobolIndices
from harness.numerics.sampling.weighted import WeightedSample
from harness.problem.formula import Formula
from harness.problem.statistics import Conditional, Moment, Probability, Quantile, Sobol, Statistic


@dataclass
class EventCounts:
    """The samples in an event, without those that a failed run leaves undecided and with them."""

    surely: int = 0
    possibly: int = 0


class RunningSums:
    """Sums and counts for each statistic. Values are kept only for quantiles and design gradients.

    Attributes:
        count: the rows of the plan that have been run.
        spent: why they are not all, or "".
        head: the values in the first chunk.
        undecided: for a conditional moment, the samples that may be in its event but have no value.
    """

    def __init__(
        self,
        model: StandardSpaceModel,
        plan: SamplingPlan,
        statistics: Sequence[Statistic],
        sensitivities: bool,
    ) -> None:
        self.model, self.plan, self.sensitivities = model, plan, sensitivities
        self.quantities = quantities_of(statistics)
        self.count, self.spent = 0, ""
        self.head: Values = {}
        self.events = {s.event: EventCounts() for s in statistics if isinstance(s, Probability)}
        self.moments = {s.quantity: RunningMoments() for s in statistics if isinstance(s, Moment | Sobol)}
        self.conditionals = {s: RunningMoments() for s in statistics if isinstance(s, Conditional)}
        self.undecided = dict.fromkeys(self.conditionals, 0)
        self.sobol = {s: SobolIndices(total=s.total) for s in statistics if isinstance(s, Sobol)}
        self._groups = list(dict.fromkeys(s.columns(model.problem.variables) for s in self.sobol))
        self._runs_a_row = 2 + len(self._groups) if self.sobol else 1
        kept = quantities_of(s for s in statistics if isinstance(s, Quantile) or sensitivities)
        self._kept = {quantity: np.empty(plan.count) for quantity in kept}
        self._ordered: Values = {}

    def run(self) -> None:
        """Run the plan. Raises BudgetSpent only under an optimiser, or if nothing could be run."""
        for chunk in self.plan.chunks():
            try:
                seen, self.spent = self.model.observe_affordable(
                    self.quantities, self._runs_for(chunk), block=self._runs_a_row
                )
                self._add(by_quantity(self.quantities, seen.values))
            except BudgetSpent as spent:
                self.spent = str(spent)
            if self.spent and (self.sensitivities or not self.count):
                raise BudgetSpent(self.spent)
            if self.spent:
                return

    def ordered(self, quantity: Formula) -> Array:
        """Return the values that the quantity has, ascending."""
        if quantity not in self._ordered:
            values = self._kept[quantity][: self.count]
            values = values.copy() if self.sensitivities else values
            values.sort()
            self._ordered[quantity] = values[: np.searchsorted(values, np.inf)]
        return self._ordered[quantity]

    def sample(self) -> WeightedSample[Formula]:
        """Return all values with equal weights. They are kept only with `sensitivities`."""
        return WeightedSample.exact(self._kept, np.full(self.count, 1 / self.count))

    def design_gradients(self, quantities: Sequence[Formula], rows: Indices) -> Values:
        """Return the gradients (rows, design variables) at these rows of the sample, which is drawn again."""
        table, start = np.empty((len(rows), len(quantities), len(self.model.design))), 0
        for chunk in self.plan.chunks():
            if (inside := (rows >= start) & (rows < start + len(chunk))).any():
                u = chunk[rows[inside] - start, : self.model.dimension]
                table[inside] = np.stack(list(self.model.design_gradients(quantities, u)[1].values()), axis=1)
            start += len(chunk)
        return by_quantity(quantities, table)

    def _runs_for(self, chunk: Array) -> Array:
        """Return u. For Sobol indices a row of the plan is a pair of points, and their mixtures follow."""
        if not self.sobol:
            return chunk
        base, other = np.hsplit(chunk, 2)
        runs = np.repeat(base[:, None], self._runs_a_row, axis=1)
        runs[:, 1] = other
        for place, columns in enumerate(self._groups, 2):
            runs[:, place, columns] = other[:, columns]
        return runs.reshape(-1, base.shape[1])

    def _add(self, runs: Values) -> None:
        for statistic, index in self.sobol.items():
            base, other, *mixed = runs[statistic.quantity].reshape(-1, self._runs_a_row).T
            index.add(base, other, mixed[self._groups.index(statistic.columns(self.model.problem.variables))])
        values = {quantity: column[:: self._runs_a_row] for quantity, column in runs.items()}
        size = len(values[self.quantities[0]])
        for event, counts in self.events.items():
            surely, possibly = outcomes(event, values)
            counts.surely += int(np.count_nonzero(surely))
            counts.possibly += int(np.count_nonzero(possibly))
        for quantity, moments in self.moments.items():
            moments.add(values[quantity])
        for conditional, moments in self.conditionals.items():
            surely, possibly = outcomes(conditional.event, values)
            before = moments.count
            moments.add(values[conditional.quantity][surely])
            self.undecided[conditional] += int(np.count_nonzero(possibly)) - (moments.count - before)
        for quantity, kept in self._kept.items():
            kept[self.count : self.count + size] = values[quantity]
        self.head = self.head or values
        self.count += size
