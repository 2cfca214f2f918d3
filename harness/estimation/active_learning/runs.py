"""The runs of the model at one design, by their place in standard normal space."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.problem.evaluator import BatchCutShort
from harness.problem.formula import Formula
from harness.problem.problem import Observation, Problem

_LARGE_SAMPLE = 500_000


def limit_reached(most: float) -> str:
    return f"The limit of {most:,} runs is reached. To go on, raise `max_runs` and run again."


class TrainingRuns:
    """A run that failed, or left a quantity undefined, has NaN there."""

    def __init__(self, problem: Problem, quantities: Sequence[Formula], design: Array, most: float) -> None:
        self.problem, self.quantities, self.design = problem, tuple(quantities), design
        self.transform = problem.variables.transform(design)
        self.size = self.transform.size
        self.differentiable = not problem.variables.discrete
        self.free = [q for q, quantity in enumerate(quantities) if problem.gives_gradients(quantity)]
        self.sloped = self.free if self.differentiable else []
        self.adopted = False  # some runs were made at another design
        self.u = np.empty((0, self.size))
        self.values = np.empty((0, len(quantities)))
        self.gradients = np.empty((0, len(quantities), self.size))  # in x; NaN unless they were had
        self._most = most
        self._before = problem.evaluator.counts.total

    def __len__(self) -> int:
        return len(self.u)

    @property
    def spent(self) -> int:
        """With the runs that were not kept."""
        return self.problem.evaluator.counts.total - self._before

    @property
    def left(self) -> float:
        return self._most - self.spent

    @property
    def affordable(self) -> float:
        """Within the study's budget too."""
        return min(self.left, self.problem.evaluator.runs_left)

    @property
    def affords_sampling(self) -> bool:
        """Runs cost nothing, and no budget stands in the way of a large sample."""
        return self.problem.evaluator.cheap and self.affordable >= _LARGE_SAMPLE

    def points(self, u: Array) -> Array:
        return self.problem.variables.points(self.transform.to_x(u), self.design)

    def look(self, u: Array) -> Array:
        """The values at these points, or at as many of the first as the budget allows, which is not none."""
        self.require(1)
        u = u[: int(min(len(u), self.left))]
        try:
            seen = self.problem.observe(self.quantities, self.points(u))
        except BatchCutShort as spent:
            if not spent.done:
                raise
            seen = self.problem.observe(self.quantities, self.points(u[: spent.done]))
        return np.where(np.isfinite(seen.values), seen.values, np.nan)

    def keep(self, u: Array) -> Array:
        """Like `look`, and the surrogate will learn from them."""
        values = self.look(u)
        u = u[: len(values)]
        gradients = np.full((*values.shape, self.size), np.nan)
        if self.sloped:
            gradients[:, self.sloped] = self.observe(self.sloped, u, range(self.size)).gradients
        self._append(u, values, gradients)
        return values

    def adopt(self, u: Array, values: Array, gradients: Array) -> None:
        self.adopted = True
        self._append(u, values, gradients)

    def _append(self, u: Array, values: Array, gradients: Array) -> None:
        self.u, self.values = np.vstack([self.u, u]), np.vstack([self.values, values])
        self.gradients = np.concatenate([self.gradients, gradients])

    def gradient(self, column: int, u: Array) -> Array:
        """Of one quantity at one point, in x. Without the model's own it costs a run for each variable."""
        if not self.differentiable:
            return np.full(self.size, np.nan)
        self.require(0 if column in self.sloped else self.size + 1)
        return np.asarray(self.observe([column], u[None], range(self.size)).gradients[0, 0])

    def require(self, count: int) -> None:
        if count > self.left:
            raise BudgetSpent(limit_reached(self._most))

    def observe(self, columns: Sequence[int], u: Array, wrt: Sequence[int]) -> Observation:
        return self.problem.observe([self.quantities[q] for q in columns], self.points(u), wrt=list(wrt))
