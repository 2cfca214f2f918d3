"""A study as its method sees it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from harness.arrays import Array, Mask
from harness.charts import Chart
from harness.events import Reporter
from harness.problem.array_rows import ArrayRows
from harness.problem.evaluator import Batch, Evaluator
from harness.problem.formula import Formula
from harness.problem.variables import Variables


@dataclass(frozen=True)
class Observation:
    """q quantities at n points, with derivatives in k columns. What could not be had is NaN."""

    values: Array  # (n, q)
    gradients: Array  # (n, q, k)
    hessians: Array | None = None  # (n, q, k, k)
    error_estimates: Array | None = None  # (n, q)
    reasons: Mapping[int, str] = field(default_factory=dict)  # by row, from the model
    # The raw outputs behind the quantities; empty where those need no run.
    responses: Mapping[str, Array] = field(default_factory=dict)  # each (n,)
    arrays: Mapping[str, ArrayRows] = field(default_factory=dict)  # one a row, read on demand

    @property
    def failed(self) -> Mask:
        """The points at which some quantity has no value."""
        return np.asarray(np.isnan(self.values).any(axis=1))


@dataclass(frozen=True, eq=False)
class Fidelity:
    """A cheaper, less exact model of the same variables and responses."""

    name: str  # what it sets, such as "refinement = 0"
    cost: float  # of one run, as a fraction of a finest run
    build: Callable[[], "Problem"]

    @cached_property
    def problem(self) -> "Problem":
        """The study with this model, which has an evaluator and counts of its own. Built on first use."""
        return self.build()


@dataclass(frozen=True)
class Problem:
    """The variables, the model and the seed, and a place for the files and charts that a method leaves."""

    variables: Variables
    evaluator: Evaluator
    reporter: Reporter
    seed: int
    files: dict[str, bytes] = field(default_factory=dict)  # by name: what a method leaves beside result.json
    charts: dict[str, Chart] = field(default_factory=dict)  # by title
    fidelities: tuple[Fidelity, ...] = ()  # the cheaper levels, coarsest first; this problem is the finest

    def show(self, chart: Chart) -> None:
        """Put a picture in the report, in the place of an earlier one with its title."""
        self.charts[chart.title] = chart

    def gives_gradients(self, quantity: Formula) -> bool:
        """Return whether the gradient of this quantity costs no more runs than its value."""
        return all(map(self.evaluator.gives_gradients, self._responses_in([quantity])))

    def gives_hessians(self, quantity: Formula) -> bool:
        """Return whether the Hessian of this quantity costs no more runs than its value."""
        return all(map(self.evaluator.gives_hessians, self._responses_in([quantity])))

    def observe(
        self, quantities: Sequence[Formula], points: Array, *, wrt: Sequence[int] = (), hessians: bool = False
    ) -> Observation:
        """Evaluate formulas of responses and variables, in one batch.

        Args:
            quantities: The formulas.
            points: Rows (n, columns) from `Variables.points`.
            wrt: The columns in which gradients are wanted.
            hessians: Whether second derivatives in those are wanted too.
        """
        count = len(points)
        if needed := self._responses_in(quantities):
            batch = self.evaluator.evaluate(points, wrt=wrt, hessians=hessians, responses=needed)
        else:
            batch = Batch(np.empty((count, 0)), np.zeros(count, dtype=bool))
        column = {name: self.evaluator.responses.index(name) for name in needed}
        values = self.variables.by_name(points) | {name: batch.values[:, j] for name, j in column.items()}
        results = np.empty((count, len(quantities)))
        for q, quantity in enumerate(quantities):
            results[:, q] = quantity.evaluate(values)

        gradients = np.zeros((count, len(quantities), len(wrt)))
        second = np.zeros((*gradients.shape, len(wrt))) if hessians else None
        if len(wrt):
            assert batch.gradients is not None or not needed
            seeds = {self.variables.names[j]: row for j, row in zip(wrt, np.eye(len(wrt)), strict=True)}
            if batch.gradients is not None:
                seeds |= {name: batch.gradients[:, j] for name, j in column.items()}
            curvatures = (
                {} if batch.hessians is None else {n: batch.hessians[:, j] for n, j in column.items()}
            )
            for q, quantity in enumerate(quantities):
                gradients[:, q] = quantity.gradient(values, seeds)
                if second is not None:
                    second[:, q] = quantity.hessian(values, seeds, curvatures)

        errors = None
        if batch.error_estimates is not None:
            shifts = {name: batch.error_estimates[:, j, None] for name, j in column.items()}
            errors = np.empty_like(results)
            for q, quantity in enumerate(quantities):
                errors[:, q] = quantity.gradient(values, shifts)[..., 0]
        responses = dict(zip(self.evaluator.responses, batch.values.T, strict=True)) if needed else {}
        return Observation(results, gradients, second, errors, batch.reasons, responses, batch.curves)

    def _responses_in(self, quantities: Sequence[Formula]) -> list[str]:
        return [name for name in self.evaluator.responses if any(name in q.names for q in quantities)]
