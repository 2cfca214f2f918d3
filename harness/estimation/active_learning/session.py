"""What the global methods do alike at each design: set out the targets, and start from the last design."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.estimation.active_learning.first_runs import first_points, make_first_runs
from harness.estimation.active_learning.learner import SurrogateLearner
from harness.estimation.active_learning.reuse import adopt_runs, telling_sites
from harness.estimation.active_learning.runs import TrainingRuns
from harness.estimation.active_learning.targets import Target, target_of
from harness.problem.problem import Problem
from harness.problem.statistics import Statistic

_REMEMBERED = 8  # designs
_LARGE_STEP = 0.05  # of a design variable's range: the form of the surrogate is then chosen again


def set_out(
    problem: Problem, statistics: Sequence[Statistic], design: Array, most: float, *, steering: bool
) -> tuple[TrainingRuns, list[Target]]:
    """`steering` says that the answers guide an optimiser."""
    quantities = list(dict.fromkeys(quantity for s in statistics for quantity in s.quantities))
    columns = {quantity: q for q, quantity in enumerate(quantities)}
    targets = [target_of(s, columns, problem.evaluator.failure_is_event, steering) for s in statistics]
    return TrainingRuns(problem, quantities, design, most), targets


class NothingToLearn(Exception):
    """Nearly all runs fail."""


class Session:
    """One estimator's memory from design to design."""

    def __init__(self) -> None:
        self._learners: list[SurrogateLearner] = []
        self._may_adopt = True

    def knows(self, runs: TrainingRuns) -> bool:
        return self._nearest(runs) is not None

    def start(self, runs: TrainingRuns, targets: Sequence[Target], tolerance: float) -> SurrogateLearner:
        """Raises BudgetSpent or NothingToLearn if the first runs do not suffice for any surrogate."""
        rng = np.random.default_rng([runs.problem.seed, 5])
        points, earlier = first_points(runs, rng), self._nearest(runs)
        learner = SurrogateLearner(runs, targets, tolerance, rng, len(points))
        if earlier is not None:
            points, learner.landmarks = telling_sites(earlier), earlier.landmarks
            if self._may_adopt:
                points, self._may_adopt = adopt_runs(runs, earlier.runs, points)
        else:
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
        choose = True
        if earlier is not None:
            learner.stride, learner.rough = _stride(runs, earlier.runs), earlier.rough
            choose = learner.stride > _LARGE_STEP
            choose |= any(map(earlier.surrogate.pieces, range(len(runs.quantities))))
            learner.surrogate.take_after(earlier.surrogate)
        learner.surrogate.fit(choose=choose)
        learner.started_with = len(runs)
        self._learners = [learner, *self._learners[: _REMEMBERED - 1]]
        return learner

    def _nearest(self, runs: TrainingRuns) -> SurrogateLearner | None:
        alike = (learner for learner in self._learners if learner.runs.quantities == runs.quantities)
        return min(alike, key=lambda learner: _stride(runs, learner.runs), default=None)


def _stride(runs: TrainingRuns, other: TrainingRuns) -> float:
    """The greatest change of a design variable, as a share of its range."""
    ranges = runs.problem.variables.design_scales
    return float(np.max(np.abs(runs.design - other.design) / np.maximum(ranges, 1e-300), initial=0.0))


def _too_few(runs: TrainingRuns) -> bool:
    return bool((~np.isnan(runs.values)).sum(axis=0).min() < 3)
