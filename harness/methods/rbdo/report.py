"""The final design's statistics and constraints, in the terms in which they were asked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.analysis.estimation import combine, estimate_statistics
from harness.analysis.method import Estimator
from harness.analysis.outcome import ConstraintValue, Estimate
from harness.analysis.problem import Problem
from harness.errors import BudgetSpent
from harness.methods.rbdo.analyses import Analysis, seeded_for
from harness.methods.rbdo.design_program import column_of
from harness.methods.rbdo.goals import Goal, as_index, index_of, probability_of
from harness.optimization.optimality import slack
from harness.optimization.program import Point
from harness.statistics import Constraint, Expression, Probability, Statistic

_ACTIVE = 10.0  # slacks from the limit


@dataclass(frozen=True)
class FinalDesign:
    problem: Problem
    goals: Sequence[Goal]
    estimators: Sequence[Estimator[Any]]
    point: Point
    tolerance: float

    def estimate(self, expression: Expression, goal: Goal) -> Estimate:
        """From what the goal's estimator has already found, or else by asking it."""
        assert isinstance(self.point.measurement, Analysis)
        known, found = self.point.measurement.estimates, {}
        for statistic in expression.statistics.values():
            if (estimate := known.get(column_of(goal, statistic))) is not None:
                found[statistic] = estimate if as_index(statistic) == statistic else _as_probability(estimate)
        missing = [statistic for statistic in expression.statistics.values() if statistic not in found]
        found |= self._ask(goal.estimator, missing)
        return combine(expression, found, self.problem, self.point.x)

    def constraint(self, constraint: Constraint) -> tuple[Estimate, ConstraintValue]:
        """Where several design points were followed, the most critical one is reported."""
        room = self.point.program.limits.margins(self.point.values)
        allowed = np.append(0, slack(self.point, self.tolerance)) + self.point.noise
        rows = [row for row, goal in enumerate(self.goals) if goal.asked is constraint]
        worst = min(rows, key=lambda row: room[row] / allowed[row])
        estimate = self.estimate(constraint.expression, self.goals[worst])
        satisfied = room[worst] >= -allowed[worst] and not self._contradicts(constraint, estimate)
        active = room[worst] <= _ACTIVE * allowed[worst]
        return estimate, ConstraintValue(constraint.name, estimate.value, bool(satisfied), bool(active))

    def _contradicts(self, constraint: Constraint, estimate: Estimate) -> bool:
        """The index says otherwise than the response level that stood in for it."""
        statistic = constraint.expression.single
        if not isinstance(statistic, Probability) or not estimate.converged:
            return False
        ends = [*(estimate.interval or [estimate.value] * 2), constraint.lower, constraint.upper]
        if not statistic.as_index:
            ends = [-index_of(end) for end in ends]
        low, high, lower, upper = ends
        return high < lower - 2 * self.tolerance or low > upper + 2 * self.tolerance

    def _ask(self, position: int, statistics: Sequence[Statistic]) -> dict[Statistic, Estimate]:
        estimator, problem = self.estimators[position], seeded_for(self.problem, position)
        try:
            return estimate_statistics(estimator, problem, statistics, self.point.x)
        except BudgetSpent as spent:
            return {s: Estimate(s.name, np.nan, False, warnings=(str(spent),)) for s in statistics}


def _as_probability(index: Estimate) -> Estimate:
    interval = index.interval and (probability_of(index.interval[1]), probability_of(index.interval[0]))
    return replace(index, value=probability_of(index.value), interval=interval, sensitivity=None)


def blame(constraints: Sequence[ConstraintValue]) -> str:
    violated = ", ".join(f"'{c.name}' (it is {c.value:.6g})" for c in constraints if not c.satisfied)
    rivals = ", ".join(f"'{c.name}'" for c in constraints if c.satisfied and c.active)
    return (
        f"No feasible design was found. The least violating one does not meet {violated}"
        f"{f', and is held back by {rivals}' if rivals else ''}. Relax a constraint or widen the bounds. "
        "The search is local: 'feasible_start: direct' looks in the whole box."
    )
