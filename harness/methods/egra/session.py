"""What the global methods do alike at each design: set out the targets, and start from the last design."""

from collections.abc import Sequence

import numpy as np

from harness.analysis.problem import Problem
from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.methods.egra.first_runs import first_points, make_first_runs
from harness.methods.egra.learner import Learner
from harness.methods.egra.runs import Runs
from harness.methods.egra.targets import Target, target_of
from harness.statistics import Statistic


def set_out(
    problem: Problem, statistics: Sequence[Statistic], design: Array, most: float
) -> tuple[Runs, list[Target]]:
    quantities = list(dict.fromkeys(quantity for s in statistics for quantity in s.quantities))
    columns = {quantity: q for q, quantity in enumerate(quantities)}
    targets = [target_of(s, columns, problem.evaluator.failure_is_event) for s in statistics]
    return Runs(problem, quantities, design, most), targets


class NothingToLearn(Exception):
    """Nearly all runs fail."""


def start_learning(
    runs: Runs, targets: Sequence[Target], tolerance: float, earlier: Learner | None
) -> Learner:
    """Raises BudgetSpent or NothingToLearn if the first runs do not suffice for any surrogate."""
    rng = np.random.default_rng([runs.problem.seed, 5])
    learner = Learner(runs, targets, tolerance, rng)
    points = first_points(runs.size, rng, sloped=len(runs.sloped) == len(runs.quantities))
    runs.problem.reporter.progress(f"Learning a surrogate, from {len(points)} first runs")
    try:
        make_first_runs(runs, points, rng)
    except BudgetSpent:
        if _too_few(runs):
            raise
    if _too_few(runs):
        if len(runs) < len(points):
            runs.look(points[len(runs) :])  # raises BudgetSpent, with the reason
        raise NothingToLearn(f"Nearly all of the first {len(runs)} runs gave no value. Mend the model.")
    learner.surrogate.fit()
    return learner


def _too_few(runs: Runs) -> bool:
    return bool((~np.isnan(runs.values)).sum(axis=0).min() < 3)
