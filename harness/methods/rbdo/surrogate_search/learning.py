"""Keeping the surrogate fit for a design search: the first runs, each further round, and the fits.

In a trust region the surrogate is fitted to the runs nearest to the design. The others are kept, and count
again where the search returns to them.
"""

from functools import partial
from itertools import compress

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.estimation.active_learning.initial_design import initial_round, start_coarsest
from harness.estimation.active_learning.settings import Settings
from harness.estimation.surrogate.study import LEAST_RUNS
from harness.methods.rbdo.surrogate_search import runs
from harness.methods.rbdo.surrogate_search.program import LocalProgram, SurrogateGoals
from harness.methods.rbdo.surrogate_search.region import SearchRegion

AIM = 0.8  # of the allowed error, so that the check need not learn any more
_MOST_GLOBAL_INPUTS = 12  # for one surrogate over the whole box
_GLOBAL_ROUNDS = 30  # after which the search keeps to a trust region in any case
_WINDOW, _LEAST_WINDOW = 4, 60  # runs an input that are fitted in a trust region; thrice without gradients
# A surprise has the surrogate's form chosen again once the runs have grown so much, and in a trust region,
# where that takes longest, are so many.
_REGROWTH, _LOCAL_REGROWTH, _LOCAL_RUNS = 1.15, 2.0, 64


class DesignLearning:
    """Makes the runs of one search, and fits them.

    Attributes:
        slots: The runs that a round should fill.
        with_gradients: Whether the model gives those of all the statistics that decide the latest design.
    """

    def __init__(self, goals: SurrogateGoals, region: SearchRegion, settings: Settings) -> None:
        self._goals, self._region, self._settings = goals, region, settings
        self._surrogate, self._problem = goals.surrogate, goals.surrogate.problem
        self._surrogate.require(goals.statistics)
        self.slots = settings.slots(self._problem.evaluator)
        self.with_gradients = self._surrogate.gives_gradients(goals.statistics)
        self._late = np.empty((0, len(self._problem.variables.names)))  # runs that are still under way
        self._rounds = 0
        self._surprised_at = dict.fromkeys(self._surrogate.levels, 0)  # numbers of runs

    def start(self, design: Array) -> bool:
        """Make the first runs, and fit them. Return False if too many of them failed for that."""
        surrogate, variables = self._surrogate, self._problem.variables
        surrogate.add_prior_runs()
        read = set(surrogate.columns) - {len(variables.random) + j for j in variables.shaping}
        if len(read) > _MOST_GLOBAL_INPUTS:
            self._region.confine()
        draw = partial(
            runs.hypercube_points, self._goals, self._region.bounds(self._goals.box.to_unit(design))
        )
        try:
            for _ in range(4):  # others take the place of runs that fail, or that lie on a plateau
                wanted = runs.hypercube_size(len(read), with_gradients=self.with_gradients)
                wanted = start_coarsest(surrogate, wanted, self._settings, draw)
                if (lacking := wanted - runs.informative_count(surrogate)) <= 0.2 * wanted:
                    break
                count = initial_round(lacking, wanted, self.slots)
                self._problem.reporter.progress(f"Learning a surrogate, from {count} first runs")
                self._run_finest(np.vstack([variables.nominal(design), draw(count - 1)]))
                surrogate.drop_unread_design(design)
                read = set(surrogate.columns)
        except BudgetSpent:
            if surrogate.succeeded().sum() < LEAST_RUNS or not self._problem.evaluator.has_model:
                raise
        if surrogate.succeeded().sum() < max(LEAST_RUNS, len(surrogate.training) / 4):
            return False
        self._fit(design, choose=False)
        return True

    def learn(self, local: LocalProgram, wanted: runs.Runs) -> None:
        """Make these runs for a design, and more to fill the jobs, and fit again."""
        level, known = wanted.level, len(wanted.level.training)
        decisive = compress(self._goals.statistics, local.decisive(self._settings.distrust))
        self.with_gradients = self._surrogate.gives_gradients(list(decisive))
        if level is self._surrogate:
            self._run_finest(self._filled(local, wanted.points))
            self._rounds += 1
        else:
            level.run(wanted.points)
        rows = np.arange(known, len(level.training))
        residuals = level.residuals(level.predict(level.training.points[rows]), rows)
        level.record(residuals)
        if level is self._surrogate:
            level.drop_unread_design(local.design)
        worst = max(float(np.abs(np.nan_to_num(found)).max(initial=0)) for found in residuals.values())
        last = self._surprised_at[level]
        due = _REGROWTH * last if self._region.whole else max(_LOCAL_REGROWTH * last, _LOCAL_RUNS)
        if surprised := worst > self._settings.surprise_score and known > due:
            self._surprised_at[level] = known
        self._fit(local.design, choose=surprised)

    @property
    def is_slow(self) -> bool:
        """Whether so many rounds have passed that one surrogate over the whole box is not going to settle."""
        return self._rounds >= _GLOBAL_ROUNDS

    def _filled(self, local: LocalProgram, points: Array) -> Array:
        idle = min(self.slots, 4 * len(self._surrogate.training)) - len(self._late) - len(points)
        if idle <= 0:
            return points
        more = runs.filling_points(local, self._settings, AIM, self._region.bounds(local.y), idle)
        return _distinct(np.vstack([points, more]))[: self.slots - len(self._late)]

    def _run_finest(self, points: Array) -> None:
        points = _distinct(np.vstack([self._late, points]))
        finished = self._problem.evaluator.wait_for_most(points)
        self._late = points[~finished]
        self._surrogate.run(points[finished])

    def _fit(self, design: Array, *, choose: bool) -> None:
        size = _WINDOW * len(self._surrogate.columns) * (1 if self.with_gradients else 3)
        for level in self._surrogate.levels:
            if self._region.whole:
                level.unfocus()  # an earlier search may have ended in a trust region
            else:
                order = np.argsort(self._region.distances(level.training.points, design), kind="stable")
                level.focus(order, max(size, _LEAST_WINDOW))
        self._surrogate.fit(choose=choose)


def _distinct(points: Array) -> Array:
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
