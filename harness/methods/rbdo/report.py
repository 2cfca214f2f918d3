"""The final design's statistics and constraints, in the terms in which they were asked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.estimation.expressions import combine, estimate_statistics
from harness.methods.rbdo.analyses import Analysis, Column, seeded_for
from harness.methods.rbdo.check import AGREEMENT, STANDARD_ERRORS
from harness.methods.rbdo.design_program import column_of
from harness.methods.rbdo.goals import Goal, as_index, index_of, probability_of
from harness.numerics.optimization.optimality import ACTIVE
from harness.numerics.optimization.program import Point
from harness.problem.estimate import ConstraintValue, Estimate, MethodResult
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Constraint, Expression, Probability

_REMOTE_INDEX = 8.0  # beyond it, no doubt about an index bears on the design


class FinalDesign:
    """`point` has a row for each goal, and `slack` is by how much each constraint may be missed."""

    def __init__(
        self,
        problem: Problem,
        goals: Sequence[Goal],
        estimators: Sequence[Estimator[Any]],
        point: Point,
        slack: Array,
        tolerance: float,
    ) -> None:
        assert isinstance(point.measurement, Analysis)
        self.problem, self.goals, self.estimators = problem, goals, estimators
        self.point, self.tolerance = point, tolerance
        self._known = dict(point.measurement.estimates)
        self._room = point.program.limits.margins(point.values)
        self._slack = np.append(1.0, slack)
        self._allowed = AGREEMENT * self._slack + STANDARD_ERRORS * point.noise

    def outcome(
        self, constraints: Sequence[Constraint], listed: Sequence[Expression], optimal: bool
    ) -> MethodResult:
        # Where several design points were followed, the most critical one is reported.
        rows = [
            min(
                (row for row, goal in enumerate(self.goals) if goal.asked is constraint),
                key=lambda row: self._room[row] / self._allowed[row],
            )
            for constraint in constraints
        ]
        wanted = [(self.goals[row].asked.expression, self.goals[row]) for row in (0, *rows)]
        wanted += [(expression, self.goals[0]) for expression in listed]
        self._ask([column_of(goal, s) for expression, goal in wanted for s in expression.statistics.values()])
        estimates = [self._estimate(*pair) for pair in wanted]
        judged = tuple(self._judge(row, estimate) for row, estimate in zip(rows, estimates[1:], strict=False))
        # A constraint that is met with room to spare is known well enough.
        idle = {k for k, value in enumerate(judged, start=1) if value.satisfied and not value.active}
        settled = all(estimate.converged for k, estimate in enumerate(estimates) if k not in idle)
        for k in idle:
            estimates[k] = _quietened(estimates[k], self.goals[rows[k - 1]])
        names = [variable.name for variable in self.problem.variables.design]
        return MethodResult(
            converged=optimal and settled and all(value.satisfied for value in judged),
            statistics=tuple(estimates),
            design=dict(zip(names, self.point.x.tolist(), strict=True)),
            objective=estimates[0].value,
            constraints=judged,
        )

    def _ask(self, columns: Sequence[Column]) -> None:
        """Each estimator once, for what it has not yet given."""
        for position, estimator in enumerate(self.estimators):
            missing = [s for at, s in columns if at == position and (at, s) not in self._known]
            found = estimate_statistics(estimator, seeded_for(self.problem, position), missing, self.point.x)
            self._known |= {(position, statistic): estimate for statistic, estimate in found.items()}

    def _estimate(self, expression: Expression, goal: Goal) -> Estimate:
        found = {s: self._known[column_of(goal, s)] for s in expression.statistics.values()}
        found |= {s: _as_probability(estimate) for s, estimate in found.items() if as_index(s) != s}
        estimate = combine(expression, found, self.problem, self.point.x)
        if np.isnan(estimate.value) and goal in self.goals[1:] and goal.expression is not expression:
            value = self.point.values[list(self.goals).index(goal)]
            return replace(estimate, notes=(f"judged by {goal.expression.name} = {value:.6g}",))
        return estimate

    def _judge(self, row: int, estimate: Estimate) -> ConstraintValue:
        constraint, room = self.goals[row].asked, self._room[row]
        satisfied = room >= -self._allowed[row] and not self._contradicts(constraint, estimate)
        active = room <= ACTIVE * self._slack[row] + 2 * STANDARD_ERRORS * self.point.noise[row]
        return ConstraintValue(constraint.name, estimate.value, bool(satisfied), bool(active))

    def _contradicts(self, constraint: Constraint, estimate: Estimate) -> bool:
        """The index says otherwise than the response level that stood in for it."""
        statistic = constraint.expression.single
        if not isinstance(statistic, Probability) or not (estimate.converged or estimate.interval):
            return False
        ends = [*(estimate.interval or [estimate.value] * 2), constraint.lower, constraint.upper]
        if not statistic.as_index:
            ends = [-index_of(end) for end in ends]
        low, high, lower, upper = ends
        errors = [point.error or 0.0 for point in estimate.design_points]
        # The level and the index have intervals of their own, which need not end at the same place.
        allowed = (
            AGREEMENT * self.tolerance + sum(errors) + (0.25 * (high - low) if np.isfinite(high - low) else 0)
        )
        return bool(high < lower - allowed or low > upper + allowed)


def _as_probability(index: Estimate) -> Estimate:
    interval = index.interval and (probability_of(index.interval[1]), probability_of(index.interval[0]))
    return replace(index, value=probability_of(index.value), interval=interval, sensitivity=None)


def _quietened(estimate: Estimate, goal: Goal) -> Estimate:
    statistic = goal.asked.expression.single
    if not isinstance(statistic, Probability) or not estimate.warnings:
        return estimate
    if np.isnan(estimate.value):
        return estimate
    if abs(estimate.value if statistic.as_index else index_of(estimate.value)) < _REMOTE_INDEX:
        return estimate
    return replace(estimate, warnings=(), notes=("so far from its limit that the value is only a guide",))


def blame(constraints: Sequence[ConstraintValue]) -> str:
    violated = ", ".join(f"'{c.name}' (it is {c.value:.6g})" for c in constraints if not c.satisfied)
    rivals = ", ".join(f"'{c.name}'" for c in constraints if c.satisfied and c.active)
    return (
        f"No feasible design was found. The least violating one does not meet {violated}"
        f"{f', and is held back by {rivals}' if rivals else ''}."
    )
