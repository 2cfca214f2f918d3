"""The objective and the constraints, as they were asked and as the optimiser is given them."""

from dataclasses import dataclass, replace
from math import erfc, inf, isfinite, sqrt
from statistics import NormalDist

from harness.errors import InputError
from harness.problem.formula import Formula
from harness.problem.formula.syntax import Node
from harness.problem.statistics import Constraint, Expression, Probability, Quantile, Statistic, Threshold


@dataclass(frozen=True)
class Goal:
    """`sign * expression`, to be made least or kept between `lower` and `upper`."""

    asked: Constraint
    expression: Expression
    lower: float = -inf
    upper: float = inf
    sign: float = 1.0
    estimator: int = 0  # which one serves it, where several follow different design points


def objective_goal(expression: Expression, *, maximize: bool) -> Goal:
    """A probability is made least by making its index greatest, which is far better scaled."""
    asked, sign = Constraint(expression.name, expression, -inf, inf), -1.0 if maximize else 1.0
    statistic = expression.single
    if isinstance(statistic, Probability) and not statistic.as_index:
        return Goal(asked, alone(as_index(statistic)), sign=-sign)
    return Goal(asked, expression, sign=sign)


def constraint_goals(constraint: Constraint, *, pma: bool) -> list[Goal]:
    """RIA (SAND2006-6286, equation 2.75) on the index, or PMA (2.76) where the event is one threshold."""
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
        return [Goal(constraint, alone(as_index(statistic)), lower, upper)]

    def level_goal(index: float, *, at_least: bool) -> Goal:
        index = index if event.below else -index
        level = alone(
            Quantile(f"level({event.quantity}, {index:.6g})", event.quantity, probability_of(index), index)
        )
        if lower == upper:
            return Goal(constraint, level, event.level, event.level)
        if at_least == event.below:
            return Goal(constraint, level, lower=event.level)
        return Goal(constraint, level, upper=event.level)

    sides = {upper: False, lower: True}
    return [level_goal(index, at_least=at_least) for index, at_least in sides.items() if isfinite(index)]


def as_index(statistic: Statistic) -> Statistic:
    """What the estimator is asked for in place of this statistic."""
    if isinstance(statistic, Probability) and not statistic.as_index:
        return replace(statistic, name="beta" + statistic.name.removeprefix("prob"), as_index=True)
    return statistic


def alone(statistic: Statistic) -> Expression:
    name = statistic.name
    return Expression(name, Formula(Node("name", name), name), {name: statistic})


def index_of(probability: float) -> float:
    if not 0 < probability < 1:
        return inf if probability <= 0 else -inf
    return -NormalDist().inv_cdf(probability)


def probability_of(index: float) -> float:
    return erfc(index / sqrt(2)) / 2
