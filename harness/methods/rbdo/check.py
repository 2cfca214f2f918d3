"""Comparing the final design's statistics with those of an estimator that has learnt nothing on the way.

A warm-started search follows one design point from design to design, and the optimiser is free to
bring another one nearer meanwhile. Likewise it seeks out the errors of a sample or of a surrogate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness.methods.rbdo.goals import Goal
from harness.numerics.optimization.optimality import slack
from harness.numerics.optimization.program import Point

AGREEMENT = 4.0  # slacks; two estimates that are each within the tolerance may differ by this much
STANDARD_ERRORS = 2.0


@dataclass(frozen=True)
class Comparison:
    """By goal."""

    differs: tuple[int, ...]  # by much, where it matters
    worse: tuple[int, ...]  # than under every estimator so far
    spoilt: tuple[int, ...]  # so that the design is no longer feasible or no longer as good


def compare(goals: Sequence[Goal], warm: Point, fresh: Point, tolerance: float) -> Comparison:
    objective = max(float(warm.accuracy[0]), tolerance * abs(float(warm.values[0])) / AGREEMENT)
    exact = AGREEMENT * np.append(objective, slack(warm, tolerance))
    allowance = exact + STANDARD_ERRORS * np.hypot(warm.noise, fresh.noise)
    before, after = map(warm.program.limits.margins, (warm.values, fresh.values))
    plain = [replace(goal, estimator=0) for goal in goals]
    firsts = [row for row, goal in enumerate(plain) if plain.index(goal) == row]
    least = {
        row: min(m for m, goal in zip(before, plain, strict=True) if goal == plain[row]) for row in firsts
    }
    deciding = [row for row in firsts if row == 0 or min(least[row], after[row]) < 5 * allowance[row]]
    worse = tuple(row for row in firsts if after[row] < least[row] - allowance[row])
    violated = after < -exact - STANDARD_ERRORS * fresh.noise
    return Comparison(
        tuple(row for row in deciding if abs(fresh.values[row] - warm.values[row]) > 5 * allowance[row]),
        worse,
        tuple(row for row in firsts if (violated[row] if row else row in worse)),
    )


def with_estimator(goals: Sequence[Goal], rows: Sequence[int], estimator: int) -> list[Goal]:
    """These constraints must now hold under the new estimator as well. The objective passes to it."""
    objective = replace(goals[0], estimator=estimator) if 0 in rows else goals[0]
    return [objective, *goals[1:], *(replace(goals[row], estimator=estimator) for row in rows if row)]
