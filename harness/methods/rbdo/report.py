"""The final design's statistics and constraints, in the terms in which they were asked."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf, nan

import numpy as np

from harness.estimation.expressions import combine, estimate_statistics
from harness.methods.rbdo.analyses import Column, column_of, estimates_at, seeded_for
from harness.methods.rbdo.check import AGREEMENT, STANDARD_ERRORS
from harness.methods.rbdo.formulation import Goal, as_index, index_of, probability_of
from harness.methods.rbdo.search import SearchContext, SearchResult
from harness.numerics.optimization.optimality import ACTIVE, feasibility_tolerances
from harness.problem.estimate import ConstraintValue, Estimate, MethodResult
from harness.problem.statistics import Constraint, Expression, Probability

_REMOTE_INDEX = 8.0  # beyond it, no error in a reliability index bears on the design


def report_design(context: SearchContext, search: SearchResult) -> MethodResult:
    """Return the result at a search's design, after estimating the statistics that it did not need."""
    return MethodResult(converged=False) if search.point is None else _FinalDesign(context, search).result()


def infeasibility_warning(constraints: Sequence[ConstraintValue]) -> str:
    """Return a warning that names the violated constraints, and the active ones that oppose them."""
    violated = ", ".join(f"'{c.name}' (it is {c.value:.6g})" for c in constraints if not c.satisfied)
    opposing = ", ".join(f"'{c.name}'" for c in constraints if c.satisfied and c.active)
    return (
        f"No feasible design was found. The least violating one does not meet {violated}"
        f"{f', and is held back by {opposing}' if opposing else ''}."
    )


class _FinalDesign:
    def __init__(self, context: SearchContext, search: SearchResult) -> None:
        assert search.point is not None
        self.context, self.goals, self.optimal = context, search.goals, search.optimal
        self.point, self.tolerance = search.checked or search.point, context.options.tolerance
        self._estimates = dict(estimates_at(self.point))
        self._margins = self.point.program.limits.margins(self.point.values)
        self._tolerances = np.append(1.0, feasibility_tolerances(search.point, self.tolerance))
        self._allowed = AGREEMENT * self._tolerances + STANDARD_ERRORS * self.point.noise

    def result(self) -> MethodResult:
        rbdo = self.context.rbdo
        rows = [self._critical_row(constraint) for constraint in rbdo.constraints]
        wanted = [(self.goals[row].asked.expression, self.goals[row]) for row in (0, *rows)]
        wanted += [(expression, self.goals[0]) for expression in rbdo.listed]
        self._complete(
            [column_of(goal, s) for expression, goal in wanted for s in expression.statistics.values()]
        )
        estimates = [self._estimate(*pair) for pair in wanted]
        constraints = tuple(map(self._constraint_value, rows, estimates[1:]))
        inactive = {k for k, value in enumerate(constraints, start=1) if value.satisfied and not value.active}
        for k in inactive:
            estimate = _without_remote_warnings(estimates[k], self.goals[rows[k - 1]])
            estimates[k] = self._with_clearance(estimate, rows[k - 1])
        names = [variable.name for variable in self.context.problem.variables.design]
        return MethodResult(
            converged=self.optimal and all(value.satisfied for value in constraints),
            statistics=tuple(estimates),
            design=dict(zip(names, self.point.x.tolist(), strict=True)),
            objective=estimates[0].value,
            constraints=constraints,
        )

    def _with_clearance(self, estimate: Estimate, row: int) -> Estimate:
        """Mark an inactive constraint's estimate if its interval clears the limits.

        One without an interval takes the limits as its interval, if PMA's converged levels show that much.
        """
        asked = self.goals[row].asked
        imposed = [goal for goal in self.goals if goal.asked is asked]
        columns = [column_of(goal, s) for goal in imposed for s in goal.expression.statistics.values()]
        if not (estimate.converged or estimate.interval) and all(
            self._estimates[c].converged for c in columns
        ):
            is_probability = any(as_index(s) != s for s in asked.expression.statistics.values())
            lower, upper = np.clip([asked.lower, asked.upper], *((0, 1) if is_probability else (-inf, inf)))
            estimate = replace(estimate, interval=(float(lower), float(upper)))
        low, high = estimate.interval or (nan, nan)
        return replace(estimate, clears_limits=asked.lower <= low and high <= asked.upper)

    def _critical_row(self, constraint: Constraint) -> int:
        """Return the constraint's row with the least margin: it has one for each side and each MPP."""
        rows = (row for row, goal in enumerate(self.goals) if goal.asked is constraint)
        return min(rows, key=lambda row: self._margins[row] / self._allowed[row])

    def _complete(self, columns: Sequence[Column]) -> None:
        """Estimate the columns that are not known yet, with one call of each estimator."""
        for position, estimator in enumerate(self.context.estimators):
            missing = [s for at, s in columns if at == position and (at, s) not in self._estimates]
            found = estimate_statistics(
                estimator, seeded_for(self.context.problem, position), missing, self.point.x
            )
            self._estimates |= {(position, statistic): estimate for statistic, estimate in found.items()}

    def _estimate(self, expression: Expression, goal: Goal) -> Estimate:
        found = {s: self._estimates[column_of(goal, s)] for s in expression.statistics.values()}
        found |= {s: _as_probability(estimate) for s, estimate in found.items() if as_index(s) != s}
        estimate = combine(expression, found, self.context.problem, self.point.x)
        if np.isnan(estimate.value) and goal in self.goals[1:] and goal.expression is not expression:
            value = self.point.values[list(self.goals).index(goal)]
            return replace(estimate, notes=(f"judged by {goal.expression.name} = {value:.6g}",))
        return estimate

    def _constraint_value(self, row: int, estimate: Estimate) -> ConstraintValue:
        constraint, margin = self.goals[row].asked, self._margins[row]
        satisfied = margin >= -self._allowed[row] and not self._index_violates(constraint, estimate)
        active = margin <= ACTIVE * self._tolerances[row] + 2 * STANDARD_ERRORS * self.point.noise[row]
        return ConstraintValue(constraint.name, estimate.value, bool(satisfied), bool(active))

    def _index_violates(self, constraint: Constraint, estimate: Estimate) -> bool:
        """Return whether the reliability index violates the constraint, whatever PMA's level says."""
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


def _without_remote_warnings(estimate: Estimate, goal: Goal) -> Estimate:
    """Replace the warnings of an inactive constraint by a note, if its reliability index is very large."""
    statistic = goal.asked.expression.single
    if not isinstance(statistic, Probability) or not estimate.warnings or np.isnan(estimate.value):
        return estimate
    if abs(estimate.value if statistic.as_index else index_of(estimate.value)) < _REMOTE_INDEX:
        return estimate
    return replace(estimate, warnings=(), notes=("so far from its limit that the value is only a guide",))
