"""The final check: an analysis of the design by an estimator that has learnt nothing on the way.

A warm-started search follows one MPP from design to design, and the optimiser is free to bring another one
nearer meanwhile. Likewise it seeks out the errors of a sample or of a surrogate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness.methods.rbdo.analyses import estimates_at
from harness.methods.rbdo.formulation import Goal
from harness.methods.rbdo.search import SearchContext, SearchResult
from harness.numerics.optimization.optimality import feasibility_tolerances
from harness.numerics.optimization.program import Point
from harness.problem.statistics import Nominal

MAX_CHECKS = 4  # of one search
AGREEMENT = 4.0  # feasibility tolerances; two estimates that are each accurate enough may differ by this much
STANDARD_ERRORS = 2.0


@dataclass(frozen=True)
class Rejection:
    """The check found the design infeasible, or worse. The search should resume with these goals."""

    goals: Sequence[Goal]


@dataclass(frozen=True)
class _Discrepancies:
    """The rows in which the check disagrees with the search."""

    large: tuple[int, ...]  # by much, in the objective or a nearly active constraint
    worse: tuple[int, ...]  # than under every estimator so far
    rejecting: tuple[int, ...]  # so that the design is no longer feasible or no longer as good


def check_design(context: SearchContext, goals: Sequence[Goal], point: Point) -> SearchResult | Rejection:
    """Analyse a search's optimum with a new estimator, which is appended to the context's.

    Args:
        context: That of the search.
        goals: Those of `point`.
        point: The optimum, from a program of `context.program`.

    Returns:
        The search's result, which is `optimal` unless the analysis failed; or a rejection.
    """
    if all(isinstance(s, Nominal) for goal in goals for s in goal.expression.statistics.values()):
        return SearchResult(point, goals, optimal=True)
    context.problem.reporter.progress("checking the design afresh")
    context.estimators.append(context.rbdo.new_estimator())
    newest = len(context.estimators) - 1
    sampled = any(e.interval is not None and not e.design_points for e in estimates_at(point).values())
    fresh_goals = [replace(goal, estimator=newest) for goal in goals]
    extras = [(newest, statistic) for statistic in context.rbdo.reported_statistics if sampled]
    design = context.program(fresh_goals, point.program.box, sensitivities=False, extras=extras)
    fresh = design.program.evaluate(point.x)
    if fresh is None:
        warning = f"A fresh analysis could not confirm the design. {design.failure_reason}"
        return SearchResult(point, goals, warnings=(warning,))
    found = _compare(goals, point, fresh, context.options.tolerance)

    if sampled:
        # The optimiser has profited from the errors of its own estimates, so the fresh ones are reported.
        if found.rejecting:
            return Rejection(fresh_goals)
        note = "the statistics are from an independent analysis of the final design"
        return SearchResult(point, fresh_goals, optimal=True, notes=(note,), checked=fresh)

    context.warnings += [
        f"{goals[row].asked.expression.name} depends on where its search starts, so the limit state has "
        "several design points. The design allows for each that was found, but the true probability is "
        "greater. Use 'using: auto'."
        for row in found.large
    ]
    if found.rejecting:
        # These constraints must now hold at the new estimator's MPPs as well. The objective passes to it.
        rows = sorted({*found.worse, *found.rejecting})
        objective = fresh_goals[0] if 0 in rows else goals[0]
        return Rejection([objective, *goals[1:], *(fresh_goals[row] for row in rows if row)])
    # The more critical values are the ones to report.
    critical = [(fresh_goals if row in found.worse else goals)[row] for row in range(len(goals))]
    return SearchResult(point, critical, optimal=True)


def _compare(goals: Sequence[Goal], point: Point, fresh: Point, tolerance: float) -> _Discrepancies:
    objective = max(float(point.accuracy[0]), tolerance * abs(float(point.values[0])) / AGREEMENT)
    tolerances = AGREEMENT * np.append(objective, feasibility_tolerances(point, tolerance))
    allowed = tolerances + STANDARD_ERRORS * np.hypot(point.noise, fresh.noise)
    before, after = map(point.program.limits.margins, (point.values, fresh.values))
    # A goal stands once for each estimator that serves it. Its first row speaks for all.
    plain = [replace(goal, estimator=0) for goal in goals]
    rows = [row for row, goal in enumerate(plain) if plain.index(goal) == row]
    least = {row: min(m for m, goal in zip(before, plain, strict=True) if goal == plain[row]) for row in rows}
    relevant = [row for row in rows if row == 0 or min(least[row], after[row]) < 5 * allowed[row]]
    worse = tuple(row for row in rows if after[row] < least[row] - allowed[row])
    violated = after < -tolerances - STANDARD_ERRORS * fresh.noise
    return _Discrepancies(
        tuple(row for row in relevant if abs(fresh.values[row] - point.values[row]) > 5 * allowed[row]),
        worse,
        tuple(row for row in rows if (violated[row] if row else row in worse)),
    )
