"""The model as a function of standard normal u, at one design."""

from collections.abc import Callable, Iterable, Sequence
from math import inf

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.problem.evaluator import BatchCutShort
from harness.problem.formula import Formula
from harness.problem.problem import Observation, Problem
from harness.problem.statistics import Statistic

type Values = dict[Formula, Array]

_FREE_GRADIENT_POINTS = 2000
_DIFFERENCED_GRADIENT_POINTS = 100


def quantities_of(statistics: Iterable[Statistic]) -> list[Formula]:
    """Return the distinct quantities of these statistics, in order."""
    return list(dict.fromkeys(quantity for statistic in statistics for quantity in statistic.quantities))


def within_budget[T](evaluate: Callable[[Array], T], points: Array, *, block: int = 1) -> tuple[T, str]:
    """Evaluate as many of the first points as the study's budget allows.

    Args:
        evaluate: runs rows of `points`. A repeated row costs nothing.
        points: (n, columns).
        block: rows that are of use only together.

    Returns:
        The result for those rows, and why they are not all, or "". Raises BudgetSpent if they are none.
    """
    try:
        return evaluate(points), ""
    except BatchCutShort as spent:
        if spent.done < block:
            raise
        return evaluate(points[: spent.done - spent.done % block]), str(spent)


class StandardSpaceModel:
    """Quantities and their gradients at points u (n, dimension).

    A quantity is NaN where the run failed, or where it is not finite. `max_runs` limits the runs made
    since this object was built, by whatever route. At a limit, its methods raise BudgetSpent.
    """

    def __init__(self, problem: Problem, design: Array, max_runs: float = inf) -> None:
        self.problem, self.design, self.max_runs = problem, design, max_runs
        self.transform = problem.variables.transform(design)
        self.dimension = self.transform.size
        self._runs_before = problem.evaluator.counts.total

    @property
    def runs_used(self) -> int:
        """The runs made since this object was built."""
        return self.problem.evaluator.counts.total - self._runs_before

    @property
    def runs_left(self) -> float:
        """The runs that both `max_runs` and the study's budget still allow."""
        return min(self.max_runs - self.runs_used, self.problem.evaluator.runs_left)

    def require(self, count: int) -> None:
        """Raise BudgetSpent unless `max_runs` allows `count` more runs."""
        if self.max_runs < inf and count > self.max_runs - self.runs_used:
            raise BudgetSpent(self._limit_reached)

    def seed(self, purpose: int) -> list[int]:
        """Return a seed that differs for each purpose, and is the same at every design."""
        return [self.problem.seed % 2**64, purpose]

    def points(self, u: Array) -> Array:
        """Return the evaluator's rows (n, random and design variables)."""
        to_x = self.transform.to_x_quickly if self.problem.evaluator.cheap else self.transform.to_x
        return self.problem.variables.points(to_x(u), self.design)

    def values(self, quantities: Sequence[Formula], u: Array) -> Values:
        """Return each quantity (n,) at all of the points."""
        self.require(len(u))
        return by_quantity(quantities, self._observe(quantities, u).values)

    def observe_affordable(
        self, quantities: Sequence[Formula], u: Array, *, block: int = 1
    ) -> tuple[Observation, str]:
        """Run as many of the first points as the limits allow, in whole blocks of `block` rows.

        Returns:
            The observation of those points, and why they are not all, or "".
        """
        self.require(block)
        count = int(min(len(u), self.max_runs - self.runs_used)) // block * block
        seen, reason = within_budget(lambda rows: self._observe(quantities, rows), u[:count], block=block)
        return seen, reason or (self._limit_reached if count < len(u) else "")

    def gradients(self, quantities: Sequence[Formula], u: Array) -> tuple[Values, Values]:
        """Return the values (n,) and their gradients (n, dimension) in u."""
        seen = self._differentiate(quantities, u, range(self.dimension))
        in_u = seen.gradients @ self.transform.jacobian(u)
        return by_quantity(quantities, seen.values), by_quantity(quantities, in_u)

    def design_gradients(self, quantities: Sequence[Formula], u: Array) -> tuple[Values, Values]:
        """Return the values (n,) and their gradients (n, design variables) at fixed u.

        A design variable may enter the model, or be a parameter of a distribution, or both.
        """
        variables = self.problem.variables
        jacobian = variables.design_jacobian(u, self.design)
        moving = np.flatnonzero(jacobian.any(axis=(0, 2)))
        columns = [*moving.tolist(), *range(self.dimension, len(variables.names))]
        seen = self._differentiate(quantities, u, columns)
        in_x, direct = np.split(seen.gradients, [len(moving)], axis=-1)
        total = in_x @ jacobian[:, moving] + direct
        return by_quantity(quantities, seen.values), by_quantity(quantities, total)

    def gradient_points(self, quantities: Sequence[Formula]) -> int:
        """Return at how many points to take gradients, given that each may cost finite differences."""
        free = self.problem.evaluator.cheap or all(map(self.problem.gives_gradients, quantities))
        return _FREE_GRADIENT_POINTS if free else _DIFFERENCED_GRADIENT_POINTS

    @property
    def _limit_reached(self) -> str:
        return f"The limit of {self.max_runs:,} runs is reached. To go on, raise `max_runs` and run again."

    def _observe(self, quantities: Sequence[Formula], u: Array) -> Observation:
        seen = self.problem.observe(quantities, self.points(u))
        seen.values[np.isinf(seen.values)] = np.nan
        return seen

    def _differentiate(self, quantities: Sequence[Formula], u: Array, columns: Sequence[int]) -> Observation:
        free = all(map(self.problem.gives_gradients, quantities))
        self.require(len(u) * (1 if free else 1 + len(columns)))
        return self.problem.observe(quantities, self.points(u), wrt=columns)


def by_quantity(quantities: Sequence[Formula], table: Array) -> Values:
    """Split a table (n, quantities, ...) into one array for each quantity."""
    return {quantity: table[:, q] for q, quantity in enumerate(quantities)}
