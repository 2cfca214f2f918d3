"""The objective and the constraints: as the study asks them, and as RIA or PMA imposes them."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from math import erfc, inf, isfinite, sqrt
from statistics import NormalDist
from typing import Any

from harness.arrays import Array
from harness.errors import InputError, within
from harness.methods.rbdo.options import RbdoOptions
from harness.methods.registry import build_estimator, require
from harness.options import Options
from harness.problem.estimate import Estimate
from harness.problem.formula import Formula
from harness.problem.formula.syntax import Node
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import (
    Constraint,
    Expression,
    Nominal,
    Probability,
    Quantile,
    Scope,
    Statistic,
    Threshold,
    parse_constraints,
    parse_expressions,
)


@dataclass(frozen=True)
class Goal:
    """One row of the optimiser's program: `sign * expression`, minimised or kept within limits.

    In a list of goals, the first is the objective and the others are constraints.
    """

    asked: Constraint  # what the study states, for which `expression` may stand in
    expression: Expression
    lower: float = -inf
    upper: float = inf
    sign: float = 1.0
    estimator: int = 0  # the position of the one that serves it, where several follow different MPPs

    def as_asked(self, row: float) -> float:
        """Return the value of an objective, as the study states it, from that of its row."""
        value = float(self.sign * row)
        return value if self.expression is self.asked.expression else probability_of(value)


class RbdoProblem:
    """The options of `rbdo`, parsed and validated. Raises InputError.

    Attributes:
        objective: The first goal of every formulation.
        constraints: Those of `subject_to`, as asked.
        listed: The expressions of `statistics`.
    """

    def __init__(self, options: RbdoOptions, scope: Scope) -> None:
        if not scope.variables.design:
            raise InputError(
                "there is nothing to design. Give a variable bounds, as in 'b: {start: 10, bounds: [5, 15]}'."
            )
        self.options, self.scope = options, scope
        self._estimator: Estimator[Any] | None = None if options.using is None else self.new_estimator()
        self.objective = self._parse_objective()
        self.constraints: list[Constraint] = []
        self._pma, self._ria = [self.objective], [self.objective]
        for position, text in enumerate(options.subject_to):
            with within("subject_to", position):
                for constraint in parse_constraints(text, scope):
                    self._add_constraint(constraint)
        if options.trade_off and all(
            _at_index(constraint, 1.0) is constraint for constraint in self.constraints
        ):
            raise InputError(
                "there is no reliability to trade. Add a constraint such as 'beta(g <= 0) >= 3'.",
                at=("trade_off",),
            )
        self.listed: list[Expression] = []
        for position, text in enumerate(options.statistics):
            with within("statistics", position):
                expressions = parse_expressions(text, scope)
            self._require(expressions, "statistics", position)
            self.listed += expressions

    @property
    def estimator(self) -> Estimator[Any]:
        """The estimator for the search. A deterministic problem has a placeholder."""
        return self._estimator or _NoEstimator(Options(), self.scope)

    @property
    def reported_statistics(self) -> list[Statistic]:
        """What the result needs from an estimator, with reliability indices in place of probabilities."""
        expressions = [*(goal.asked.expression for goal in self._ria), *self.listed]
        return [as_index(statistic) for statistic in _uncertain_statistics(expressions)]

    @property
    def index_goals(self) -> list[Goal]:
        """The goals with each probability as its reliability index (RIA)."""
        return self._ria

    def at_index(self, index: float) -> "RbdoProblem":
        """Return the problem with this index required of each probability. It has the same estimator."""
        other = copy(self)
        other.constraints, other.listed = [], []
        other._pma, other._ria = [self.objective], [self.objective]
        for constraint in self.constraints:
            other._add_constraint(_at_index(constraint, index))
        return other

    def new_estimator(self) -> Estimator[Any]:
        """Build the estimator of `using` afresh, with nothing learnt."""
        with within("using"):
            return build_estimator(self.options.using, self.scope)

    def formulations(self, problem: Problem) -> list[list[Goal]]:
        """Return the lists of goals to try in turn.

        PMA comes first: a response level has a value and a gradient however safe or unsafe the design.
        """
        if self.options.formulation is not None:
            return [self._pma if self.options.formulation == "pma" else self._ria]
        # A failed run has no place among the levels of a response.
        if self._pma == self._ria or problem.evaluator.failure_is_event:
            return [self._ria]
        return [self._pma, self._ria]

    def _parse_objective(self) -> Goal:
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
        goal = _objective_goal(expression, maximize=key == "maximize")
        self._validate([goal], key)
        return goal

    def _add_constraint(self, constraint: Constraint) -> None:
        ria, pma = (_constraint_goals(constraint, pma=pma) for pma in (False, True))
        self._validate(ria)
        try:
            self._validate(pma)
        except InputError:
            if self.options.formulation == "pma":
                raise
            pma = ria
        self.constraints.append(constraint)
        self._ria += ria
        self._pma += pma

    def _validate(self, goals: Sequence[Goal], *at: str | int) -> None:
        self._require([e for goal in goals for e in (goal.asked.expression, goal.expression)], *at)
        if self.options.strategy != "sora":
            return
        for statistic in _uncertain_statistics([goal.expression for goal in goals]):
            if not has_single_limit_state(statistic):
                raise InputError(
                    f"SORA needs a single design point, and {statistic.name} has none. "
                    "Use 'strategy: sequential'.",
                    at=at,
                )

    def _require(self, expressions: Sequence[Expression], *at: str | int) -> None:
        if wanted := _uncertain_statistics(expressions):
            self._estimator = self._estimator or self.new_estimator()
            with within(*at):
                require(self._estimator, wanted)


def _objective_goal(expression: Expression, *, maximize: bool) -> Goal:
    """Return the objective. A probability is replaced by its reliability index, which is better scaled."""
    asked, sign = Constraint(expression.name, expression, -inf, inf), -1.0 if maximize else 1.0
    statistic = expression.single
    if isinstance(statistic, Probability) and not statistic.as_index:
        return Goal(asked, _expression_of(as_index(statistic)), sign=-sign)
    return Goal(asked, expression, sign=sign)


def _at_index(constraint: Constraint, index: float) -> Constraint:
    """Return a constraint that makes an event or its opposite rare at this index, and any other as it is."""
    statistic, lower, upper = constraint.expression.single, constraint.lower, constraint.upper
    if not isinstance(statistic, Probability) or (isfinite(lower) and isfinite(upper)):
        return constraint
    if statistic.as_index and (lower >= 0 or upper < 0):
        return replace(constraint, lower=index) if lower >= 0 else replace(constraint, upper=-index)
    if not statistic.as_index and upper <= 0.5:
        return replace(constraint, upper=probability_of(index))
    if not statistic.as_index and lower > 0.5:
        return replace(constraint, lower=probability_of(-index))
    return constraint


def _constraint_goals(constraint: Constraint, *, pma: bool) -> list[Goal]:
    """Impose a constraint by RIA (SAND2006-6286, equation 2.75), or by PMA (2.76) if asked and possible."""
    statistic, lower, upper = constraint.expression.single, constraint.lower, constraint.upper
    if not isinstance(statistic, Probability):
        return [Goal(constraint, constraint.expression, lower, upper)]
    if not statistic.as_index:
        if upper <= 0 or lower >= 1 or 1 < upper < inf:
            raise InputError(
                f"the limit in '{constraint.name}' must lie between 0 and 1. Write 5% as 0.05, "
                "and a small probability, such as 1e-6, for 'never'."
            )
        lower, upper = index_of(upper), index_of(lower)
    event = statistic.event
    if not (pma and isinstance(event, Threshold)) or not (isfinite(lower) or isfinite(upper)):
        return [Goal(constraint, _expression_of(as_index(statistic)), lower, upper)]

    def level_goal(index: float, *, at_least: bool) -> Goal:
        index = index if event.below else -index
        name = f"level({event.quantity}, {index:.6g})"
        level = _expression_of(Quantile(name, event.quantity, probability_of(index), index))
        if lower == upper:
            return Goal(constraint, level, event.level, event.level)
        if at_least == event.below:
            return Goal(constraint, level, lower=event.level)
        return Goal(constraint, level, upper=event.level)

    sides = {upper: False, lower: True}
    return [level_goal(index, at_least=at_least) for index, at_least in sides.items() if isfinite(index)]


def has_single_limit_state(statistic: Statistic) -> bool:
    """Return whether the statistic is a quantile, or the probability of passing one threshold."""
    if isinstance(statistic, Probability):
        return isinstance(statistic.event, Threshold)
    return isinstance(statistic, Quantile)


def as_index(statistic: Statistic) -> Statistic:
    """Return a probability as its reliability index, and any other statistic as it is."""
    if isinstance(statistic, Probability) and not statistic.as_index:
        return replace(statistic, name="beta" + statistic.name.removeprefix("prob"), as_index=True)
    return statistic


def index_of(probability: float) -> float:
    """Return the reliability index of a probability; infinite from 0 and from 1 outward."""
    if not 0 < probability < 1:
        return inf if probability <= 0 else -inf
    return -NormalDist().inv_cdf(probability)


def probability_of(index: float) -> float:
    """Return the probability of a reliability index."""
    return erfc(index / sqrt(2)) / 2


def _expression_of(statistic: Statistic) -> Expression:
    name = statistic.name
    return Expression(name, Formula(Node("name", name), name), {name: statistic})


def _uncertain_statistics(expressions: Sequence[Expression]) -> list[Statistic]:
    return [s for e in expressions for s in e.statistics.values() if not isinstance(s, Nominal)]


class _NoEstimator(Estimator[Options]):
    """Serves a deterministic problem, whose nominal values never reach an estimator."""

    def refusal(self, statistic: Statistic) -> str | None:
        return "the problem is deterministic"

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        raise AssertionError("a deterministic problem asked for an estimate")
