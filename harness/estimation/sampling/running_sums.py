"""What is kept of a sample that passes in chunks."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from harness.arrays import Array, Indices
from harness.errors import BudgetSpent
from harness.estimation.model import StandardSpaceModel, Values, quantities_of
from harness.estimation.tails import outcomes
from harness.numerics.sampling.moments import RunningMoments
from harness.numerics.sampling.schemes import Plan
from harness.numerics.sampling.sobol_indices import SobolIndices
from harness.problem.evaluator import BatchCutShort
from harness.problem.formula import Formula
from harness.problem.statistics import Conditional, Moment, Probability, Quantile, Sobol, Statistic


@dataclass
class Hits:
    surely: int = 0
    possibly: int = 0  # with the failed runs


@dataclass
class RunningSums:
    """Values are kept only for quantiles and sensitivities; all else is sums and counts."""

    responses: StandardSpaceModel
    plan: Plan
    statistics: Sequence[Statistic]
    sensitivities: bool
    count: int = 0
    spent: str = ""  # why the sample is short of the plan
    head: Values = field(default_factory=dict)  # the first chunk

    def __post_init__(self) -> None:
        wanted = self.statistics
        self.quantities = quantities_of(wanted)
        self.hits = {s.event: Hits() for s in wanted if isinstance(s, Probability)}
        self.moments = {s.quantity: RunningMoments() for s in wanted if isinstance(s, Moment)}
        self.conditionals = {s: RunningMoments() for s in wanted if isinstance(s, Conditional)}
        self.undecided = dict.fromkeys(self.conditionals, 0)  # samples that may belong, but have no value
        self.shares = {s: SobolIndices(total=s.total) for s in wanted if isinstance(s, Sobol)}
        kept = quantities_of(s for s in wanted if isinstance(s, Quantile) or self.sensitivities)
        self._kept = {quantity: np.empty(self.plan.count) for quantity in kept}
        self._ordered: dict[Formula, Array] = {}
        self._columns = {s: s.columns(self.responses.problem.variables) for s in self.shares}
        self._swapped = list(dict.fromkeys(self._columns.values()))

    @property
    def values(self) -> Values:
        return {quantity: values[: self.count] for quantity, values in self._kept.items()}

    def run(self) -> None:
        """Raises BudgetSpent only under an optimiser, or if nothing could be run."""
        for chunk in self.plan.chunks():
            u = self._runs_for(chunk)
            try:
                self._add(self.responses.values(self.quantities, u))
            except BudgetSpent as spent:
                done = spent.done if isinstance(spent, BatchCutShort) else 0
                done -= done % (len(u) // len(chunk))
                if self.sensitivities or not self.count + done:
                    raise
                if done:
                    self._add(self.responses.values(self.quantities, u[:done]))
                self.spent = str(spent)
                return

    def ordered(self, quantity: Formula) -> Array:
        """The values that the quantity has, ascending."""
        if quantity not in self._ordered:
            values = self.values[quantity].copy() if self.sensitivities else self.values[quantity]
            values.sort()
            self._ordered[quantity] = values[: np.searchsorted(values, np.inf)]
        return self._ordered[quantity]

    def points(self, rows: Indices) -> Array:
        """u at these rows of the sample, drawn again."""
        u, start = np.empty((len(rows), self.responses.dimension)), 0
        for chunk in self.plan.chunks():
            inside = (rows >= start) & (rows < start + len(chunk))
            u[inside] = chunk[rows[inside] - start, : u.shape[1]]
            start += len(chunk)
            if start > rows.max():
                break
        return u

    def _runs_for(self, chunk: Array) -> Array:
        """For Sobol indices, a row of the plan is a pair of points, and their mixtures follow it."""
        if not self.shares:
            return chunk
        base, other = np.hsplit(chunk, 2)
        runs = np.repeat(base[:, None], 2 + len(self._swapped), axis=1)
        runs[:, 1] = other
        for place, columns in enumerate(self._swapped, 2):
            runs[:, place, columns] = other[:, columns]
        return runs.reshape(-1, base.shape[1])

    def _add(self, values: Values) -> None:
        if self.shares:
            runs = {quantity: v.reshape(-1, 2 + len(self._swapped)).T for quantity, v in values.items()}
            for statistic, share in self.shares.items():
                base, other, *mixed = runs[statistic.quantity]
                share.add(base, other, mixed[self._swapped.index(self._columns[statistic])])
            values = {quantity: columns[0] for quantity, columns in runs.items()}
        size = len(values[self.quantities[0]])
        for event, hits in self.hits.items():
            surely, possibly = outcomes(event, values)
            hits.surely += int(np.count_nonzero(surely))
            hits.possibly += int(np.count_nonzero(possibly))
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
