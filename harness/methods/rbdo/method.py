"""`method: rbdo`: reading the design problem, and reporting its solution."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from harness.arrays import Array
from harness.errors import InputError, within
from harness.methods.rbdo.charts import history_charts
from harness.methods.rbdo.goals import Goal, as_index, constraint_goals, objective_goal
from harness.methods.rbdo.history import DesignHistory
from harness.methods.rbdo.options import RbdoOptions
from harness.methods.rbdo.report import FinalDesign, blame
from harness.methods.rbdo.search import DesignSearch, SearchResult
from harness.methods.rbdo.sora import can_freeze
from harness.methods.registry import build_estimator, require
from harness.options import Options
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.method import Estimator, Method
from harness.problem.problem import Problem
from harness.problem.statistics import (
    Constraint,
    Expression,
    Nominal,
    Scope,
    Statistic,
    parse_constraints,
    parse_expressions,
)


class Rbdo(Method[RbdoOptions]):
    options_type = RbdoOptions
    takes_discrete = True  # if `using` does

    def __init__(self, options: RbdoOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        if not scope.variables.design:
            raise InputError(
                "there is nothing to design. Give a variable bounds, as in 'b: {start: 10, bounds: [5, 15]}'."
            )
        self._estimator: Estimator[Any] | None = None if options.using is None else self._new_estimator()
        objective = self._objective()
        self.constraints: list[Constraint] = []
        self.by_level, self.by_index = [objective], [objective]
        for position, text in enumerate(options.subject_to):
            with within("subject_to", position):
                for constraint in parse_constraints(text, scope):
                    self._add(constraint)
        self.listed: list[Expression] = []
        for position, text in enumerate(options.statistics):
            with within("statistics", position):
                expressions = parse_expressions(text, scope)
            self._require(expressions, "statistics", position)
            self.listed += expressions

    def run(self, problem: Problem) -> MethodResult:
        history = DesignHistory(problem, self.options.tolerance)
        asked = [*(goal.asked.expression for goal in self.by_index), *self.listed]
        reported = [as_index(s) for e in asked for s in e.statistics.values() if not isinstance(s, Nominal)]
        estimators = [self._estimator or _NoEstimator(Options(), self.scope)]
        search = DesignSearch(
            problem, self.scope, self.options, estimators, self._new_estimator, reported, history
        )

        attempts: list[tuple[SearchResult, MethodResult]] = []
        start = None
        for goals in self._formulations(problem):
            ending, outcome = search.run(goals, start), MethodResult(converged=False)
            if ending.point is not None:
                start = ending.point.x
                final = FinalDesign(
                    problem, ending.goals, estimators, ending.point, ending.slack, self.options.tolerance
                )
                outcome = final.outcome(self.constraints, self.listed, ending.optimal)
            attempts.append((ending, outcome))
            if ending.exhausted or (ending.optimal and _is_feasible(outcome)):
                break
        ending, outcome = max(
            reversed(attempts), key=lambda pair: (_is_feasible(pair[1]), bool(pair[1].design))
        )

        for warning in ending.warnings:
            problem.reporter.warn(warning)
        if outcome.design and not _is_feasible(outcome):
            problem.reporter.warn(f"{blame(outcome.constraints)} {self._cure(ending)}".strip())
        for chart in history_charts(history.entries, asked[0].name, problem.variables):
            problem.show(chart)
        return replace(outcome, notes=ending.notes, details={"history": history.entries})

    def _formulations(self, problem: Problem) -> list[list[Goal]]:
        """A level has a value and a slope however safe or unsafe the design, and so it is tried first."""
        if self.options.formulation is not None:
            return [self.by_level if self.options.formulation == "pma" else self.by_index]
        # A failed run has no place among the levels of a response.
        if self.by_level == self.by_index or problem.evaluator.failure_is_event:
            return [self.by_index]
        return [self.by_level, self.by_index]

    def _cure(self, ending: SearchResult) -> str:
        if ending.exhausted:
            return ""
        wider = " The search is local: 'feasible_start: direct' looks in the whole box."
        return f"Relax a constraint or widen the bounds.{'' if self.options.feasible_start else wider}"

    def _add(self, constraint: Constraint) -> None:
        by_index, by_level = (constraint_goals(constraint, pma=pma) for pma in (False, True))
        self._admit(by_index)
        try:
            self._admit(by_level)
        except InputError:
            if self.options.formulation == "pma":
                raise
            by_level = by_index
        self.constraints.append(constraint)
        self.by_index += by_index
        self.by_level += by_level

    def _objective(self) -> Goal:
        options = self.options
        if options.minimize is not None and options.maximize is not None:
            raise InputError("there are two objectives. Keep 'minimize' or 'maximize'.", at=("maximize",))
        key, text = (
            ("minimize", options.minimize) if options.maximize is None else ("maximize", options.maximize)
        )
        if text is None:
            raise InputError("the objective is missing. Add 'minimize' or 'maximize'.")
        with within(key):
            expression, *others = parse_expressions(text, self.scope)
            if others:
                raise InputError("a list makes several objectives. Weigh them in one sum.")
        goal = objective_goal(expression, maximize=key == "maximize")
        self._admit([goal], key)
        return goal

    def _admit(self, goals: Sequence[Goal], *at: str | int) -> None:
        self._require([e for goal in goals for e in (goal.asked.expression, goal.expression)], *at)
        statistics = [statistic for goal in goals for statistic in goal.expression.statistics.values()]
        for statistic in statistics if self.options.strategy == "sora" else ():
            if not can_freeze(statistic):
                raise InputError(
                    f"SORA needs a single design point, and {statistic.name} has none. "
                    "Use 'strategy: sequential'.",
                    at=at,
                )

    def _require(self, expressions: Sequence[Expression], *at: str | int) -> None:
        wanted = [s for e in expressions for s in e.statistics.values() if not isinstance(s, Nominal)]
        if wanted:
            self._estimator = self._estimator or self._new_estimator()
            with within(*at):
                require(self._estimator, wanted)

    def _new_estimator(self) -> Estimator[Any]:
        with within("using"):
            return build_estimator(self.options.using, self.scope)


def _is_feasible(outcome: MethodResult) -> bool:
    return outcome.design is not None and all(constraint.satisfied for constraint in outcome.constraints)


class _NoEstimator(Estimator[Options]):
    """Serves a deterministic problem, whose nominal values never reach an estimator."""

    def refusal(self, statistic: Statistic) -> str | None:
        return "the problem is deterministic"

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        raise AssertionError("a deterministic problem asked for an estimate")
