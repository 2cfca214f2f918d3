"""`method: rbdo`: reading the design problem, and reporting its solution."""

from collections.abc import Sequence
from typing import Any

from harness.analysis.method import Estimator, Method
from harness.analysis.outcome import Estimate, Outcome
from harness.analysis.problem import Problem
from harness.analysis.registry import build_estimator, require
from harness.arrays import Array
from harness.errors import InputError, within
from harness.methods.rbdo.goals import Goal, constraint_goals, objective_goal
from harness.methods.rbdo.options import RbdoOptions
from harness.methods.rbdo.report import FinalDesign, blame
from harness.methods.rbdo.search import DesignSearch
from harness.methods.rbdo.sora import can_freeze
from harness.options import Options
from harness.statistics import (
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
        self.goals = [self._objective()]
        self.constraints: list[Constraint] = []
        for position, text in enumerate(options.subject_to):
            with within("subject_to", position):
                constraints = parse_constraints(text, scope)
                pma = options.formulation == "pma"
                goals = [goal for c in constraints for goal in constraint_goals(c, pma=pma)]
            self._admit(goals, "subject_to", position)
            self.constraints += constraints
            self.goals += goals
        self.listed: list[Expression] = []
        for position, text in enumerate(options.statistics):
            with within("statistics", position):
                expressions = parse_expressions(text, scope)
            self._require(expressions, "statistics", position)
            self.listed += expressions

    def run(self, problem: Problem) -> Outcome:
        first = self._estimator or _NoEstimator(Options(), self.scope)
        search = DesignSearch(problem, self.scope, self.options, self.goals, first, self._new_estimator)
        point, optimal = search.run()
        details = {"history": search.history.entries}
        if point is None:
            return Outcome(converged=False, details=details)

        final = FinalDesign(problem, search.goals, search.estimators, point, self.options.tolerance)
        objective = final.estimate(self.goals[0].asked.expression, search.goals[0])
        judged = [final.constraint(constraint) for constraint in self.constraints]
        constraints = tuple(value for _, value in judged)
        statistics = (
            objective,
            *(estimate for estimate, _ in judged),
            *(final.estimate(expression, search.goals[0]) for expression in self.listed),
        )
        # A constraint that is met with room to spare is known well enough.
        idle = [estimate for estimate, value in judged if estimate.interval and not value.active]
        deciding = [estimate for estimate in statistics if estimate not in idle]
        feasible = all(constraint.satisfied for constraint in constraints)
        if not feasible:
            problem.reporter.warn(blame(constraints))
        names = [variable.name for variable in problem.variables.design]
        return Outcome(
            converged=optimal and feasible and all(estimate.converged for estimate in deciding),
            statistics=statistics,
            design=dict(zip(names, point.x.tolist(), strict=True)),
            objective=objective.value,
            constraints=constraints,
            notes=tuple(search.notes),
            details=details,
        )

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


class _NoEstimator(Estimator[Options]):
    """Serves a deterministic problem, whose nominal values never reach an estimator."""

    def refusal(self, statistic: Statistic) -> str | None:
        return "the problem is deterministic"

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        raise AssertionError("a deterministic problem asked for an estimate")
