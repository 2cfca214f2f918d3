"""What a search strategy is given, and what it returns.

A strategy evaluates designs through `SearchContext.program`, records its iterates in the context's `history`,
and passes its last one to `check.check_design`. It need not handle a spent budget.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.methods.rbdo.analyses import Column, DesignProgram
from harness.methods.rbdo.formulation import Goal, RbdoProblem
from harness.methods.rbdo.history import DesignHistory
from harness.numerics.optimization.program import Box, Point
from harness.problem.problem import Problem

# From the goals and a start (design variables,), which is None for the study's own.
type SearchStrategy = Callable[[SearchContext, Sequence[Goal], Array | None], SearchResult]


@dataclass(frozen=True)
class SearchResult:
    """Where a search ended. `point` has a row for each goal, and is None if no design could be analysed."""

    point: Point | None
    goals: Sequence[Goal]
    optimal: bool = False  # and checked
    exhausted: bool = False  # the budget or the iterations ran out
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    checked: Point | None = None  # the same design in an independent analysis, to report in place of `point`
    conclusive: bool = False  # another search would do no better, although this one found no optimum
    details: Mapping[str, Any] = field(default_factory=dict)  # for result.json


class SearchContext:
    """The state that the searches, the checks and the report of one run share.

    Attributes:
        estimators: The search's own, then one for each check. `Goal.estimator` is a position in it.
        warnings: Those of the present search so far. They are added to its result.
    """

    def __init__(self, problem: Problem, rbdo: RbdoProblem) -> None:
        self.problem, self.rbdo, self.options = problem, rbdo, rbdo.options
        self.estimators = [rbdo.estimator]
        self.history = DesignHistory(problem, rbdo.options.tolerance)
        self.warnings: list[str] = []

    def program(
        self, goals: Sequence[Goal], box: Box, *, sensitivities: bool = True, extras: Sequence[Column] = ()
    ) -> DesignProgram:
        """Return the program of these goals on this run's estimators. `DesignProgram` has the arguments."""
        return DesignProgram(
            self.problem,
            goals,
            self.estimators,
            self.options.tolerance,
            box,
            sensitivities=sensitivities,
            extras=extras,
        )

    def search(self, strategy: SearchStrategy, goals: Sequence[Goal], start: Array | None) -> SearchResult:
        """Run a strategy in one formulation. If the budget runs out, return the best design so far."""
        self.warnings = []
        self.history.begin(goals)
        try:
            result = strategy(self, goals, start)
        except BudgetSpent as spent:
            note = "the budget ran out: this is the best design so far"
            result = replace(self.best_so_far(str(spent)), exhausted=True, notes=(note,))
        return replace(result, warnings=(*self.warnings, *result.warnings))

    def best_so_far(self, warning: str) -> SearchResult:
        """Return the best design in the history, as the result of a search that ends for this reason."""
        return SearchResult(self.history.best(), self.history.goals, warnings=(warning,))
