"""The loop: optimise on the surrogate, run where that optimum is uncertain, fit, and at last check it.

With few inputs, one surrogate serves the whole box. With many, or where that does not settle, the search
keeps to a trust region.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from math import inf

import numpy as np

from harness.arrays import Array
from harness.estimation.active_learning.estimator import LearningEstimator
from harness.methods.rbdo.check import MAX_CHECKS
from harness.methods.rbdo.formulation import Goal
from harness.methods.rbdo.search import SearchContext, SearchResult
from harness.methods.rbdo.surrogate_search import optima
from harness.methods.rbdo.surrogate_search.learning import AIM, DesignLearning
from harness.methods.rbdo.surrogate_search.outcome import checked_result, unchecked_result
from harness.methods.rbdo.surrogate_search.program import LocalProgram, SurrogateGoals
from harness.methods.rbdo.surrogate_search.region import (
    REJECT,
    SHRINK,
    PredictedGain,
    SearchRegion,
    working_box,
)
from harness.methods.rbdo.surrogate_search.runs import Runs, next_runs, stencil
from harness.methods.rbdo.surrogate_search.statistics import FlatResponse
from harness.methods.rbdo.surrogate_search.verification import Refuted, as_point, verify
from harness.problem.statistics import Moment, Nominal, Probability, Quantile

_REGROWTH = 1.5  # of the runs, after which the whole box is searched again
_MOST_BOXES = 8  # after which the local search takes over, and can tell an objective without bound
_MOST_WIDENINGS = 3  # of a trust region that has shrunk
_STALLED_ROUNDS = 10  # near one design, after which learning ends and leaves the rest to the check
_UNCHECKED_AIM, _ANY_ERROR = 5.0, 1e-12  # times the allowed error
_EXPLORATION = 3  # runs at designs that might be better; over the whole box, for each design variable


class _Unsuited(Exception):
    """The surrogate cannot serve this search."""


def suits_surrogate(context: SearchContext) -> bool:
    """Return whether `search_on_surrogate` can take this study, and whether its options ask for that."""
    problem, options, estimator = context.problem, context.options, context.estimators[0]
    statistics = [s for goal in context.rbdo.index_goals for s in goal.expression.statistics.values()]
    names = {name for s in statistics if not isinstance(s, Nominal) for q in s.quantities for name in q.names}
    return (
        options.strategy == "auto"
        and (options.surrogate, options.formulation, options.feasible_start) == ("adaptive", None, None)
        and isinstance(estimator, LearningEstimator)
        and estimator.search_settings(problem) is not None
        and all(isinstance(s, Nominal | Moment | Probability | Quantile) for s in statistics)
        and not names.isdisjoint(problem.evaluator.responses)
    )


def search_on_surrogate(
    context: SearchContext, goals: Sequence[Goal], start: Array | None, *, checked: bool = True
) -> SearchResult:
    """Find an optimum on the surrogate of `auto`. This is a `SearchStrategy`, for RIA's goals.

    It searches a `working_box`, and then the next for as long as the optimum lies beyond. Unless `checked`,
    it rests on the runs made so far, with more only where they say little.
    """
    start, steps = context.problem.variables.start if start is None else start, 0
    with suppress(FlatResponse, _Unsuited):
        for _ in range(_MOST_BOXES):
            search = SurrogateSearch(context, goals, start, steps, checked=checked)
            if (result := search.run()) is not None:
                return result
            start, steps = search.here.design, search.steps
    context.problem.reporter.progress("the surrogate shows no way on; going on with a local search")
    return SearchResult(None, goals)


class SurrogateSearch:
    """The search of one box. `here` is its design on the present fit; `steps` go on from box to box."""

    here: LocalProgram

    def __init__(
        self, context: SearchContext, goals: Sequence[Goal], start: Array, steps: int, *, checked: bool
    ) -> None:
        problem, estimator = context.problem, context.estimators[0]
        assert isinstance(estimator, LearningEstimator)
        settings = estimator.search_settings(problem)
        assert settings is not None
        self.context, self.settings, self.surrogate = context, settings, estimator.surrogate_of(problem)
        self._start, self._checked = start, checked
        box = working_box(problem.variables, start)
        rng = np.random.default_rng([problem.seed % 2**64, 6])
        self.goals = SurrogateGoals(
            self.surrogate, goals, box, context.options.tolerance, settings.tolerance, rng
        )
        self.region = SearchRegion(self.goals, context.options.first_step)
        self._learning = DesignLearning(self.goals, self.region, settings)
        self.steps, self._widenings = steps, 0
        self._promised = 0.0  # a gain that the surrogate promises, and that steps have not made
        self._searched_at, self._explored_at, self._shrunk_at = 0, 0, 0  # numbers of runs
        self._exploration_runs = 0
        self._recent: list[Array] = []  # the designs of the rounds
        self._others: list[LocalProgram] = []
        self._confirmed: list[float] = []  # the objective at the centre of each stencil

    def run(self) -> SearchResult | None:
        """Return the optimum, or why there is none. None if it lies beyond the box."""
        if not self._learning.start(self._start):
            raise _Unsuited
        self._move(LocalProgram(self.goals, self._start))
        number, failed = 0, 0
        while self._descend():
            if self.region.is_outgrown(self.here.y):
                return None
            bounds, number, self._recent = self.region.bounds(self.here.y), number + 1, []
            if not self._checked:
                return unchecked_result(self.here, as_point(self.context, self.here), bounds)
            try:
                verdict = verify(self.context, self.here, bounds, self.settings, number)
            except Refuted:
                self._move(LocalProgram(self.goals, self.here.design, self.here))
                continue
            self.here, failed = verdict.local, failed + 1
            if verdict.passed:
                if verdict.point is None:
                    raise _Unsuited
                return checked_result(verdict, self.region, self._others, self._promised)
            if failed == MAX_CHECKS:
                warning = f"The final design failed each of {MAX_CHECKS} checks on fresh runs."
                return SearchResult(verdict.point, self.goals.goals, warnings=(warning,), conclusive=True)
        return self._out_of_steps()

    def _descend(self) -> bool:
        """Go on until no run could change the optimum. Return False if the steps ran out first."""
        while self.steps < self.context.options.max_iterations:
            here, bounds = self.here, self.region.bounds(self.here.y)
            best = here if self._stalled and here.feasible else optima.nearby_optimum(here, bounds)
            if self.region.whole and len(self.surrogate.training) >= _REGROWTH * self._searched_at:
                best = self._best_in_box(best)
            aim = inf if self._stalled else AIM if self._checked else _UNCHECKED_AIM
            trust_region = None if self.region.whole else bounds
            runs = next_runs(best, self.settings, aim, trust_region=trust_region, nominal=self._checked)
            if not runs and self._is_beyond_runs(best):
                runs = next_runs(best, self.settings, _ANY_ERROR, trust_region=trust_region, count=2)
            if runs.level is self.surrogate:  # a cheaper one has a limit of its own
                self.steps += 1
            if runs:
                self._step(best, runs)
            elif best is not here:
                self.region.resize(best.y - here.y, 1.0)
                self._recent.append(best.y)
                self._move(best)
            elif not (self._look_for_better() or self._remove_sampling_error()):
                return True
        return False

    def _step(self, best: LocalProgram, runs: Runs) -> None:
        """Make these runs at a design, and move there unless they refute it."""
        here, bounds = self.here, self.region.bounds(self.here.y)
        promise = PredictedGain(here, best, bounds) if not self.region.whole and best is not here else None
        self._learning.learn(best, runs)
        if runs.level is self.surrogate:
            self._recent.append(best.y)
        found = LocalProgram(self.goals, best.design, best)
        ratio = promise.borne_out(found) if promise else 1.0
        if promise and ratio < SHRINK:
            here = LocalProgram(self.goals, here.design, here)
            if len(self.surrogate.levels) > 1:  # a finer run corrects the cheaper ones at both designs
                ratio = promise.borne_out(found, here)
        # Without gradients, a poor step says that the radius is too large only once the slopes are known.
        enough_runs = self.surrogate.run_count - self._shrunk_at >= len(self.surrogate.columns)
        if ratio >= SHRINK or self._learning.with_gradients or enough_runs:
            self.region.resize(best.y - here.y, ratio)
            self._shrunk_at = self.surrogate.run_count if ratio < SHRINK else self._shrunk_at
        if self._learning.is_slow:
            self.region.confine()
        self._move(found if ratio > REJECT else here)

    def _look_for_better(self) -> bool:
        """Try each way to a better design than one that seems optimal. Return whether any had work to do."""
        # Where runs no longer lessen an error that is too large, the slopes are noise, and the check decides.
        if self._stalled and (self.here.excesses[~self.goals.nominal] > 1).any():
            return False
        return self._widen() or self._confirm_slopes() or self._explore()

    def _widen(self) -> bool:
        """Restore a trust region that has shrunk short of the optimum. Return whether it did."""
        here, region, self._promised = self.here, self.region, 0.0
        if region.radius is None or region.radius >= region.first_radius or not here.feasible:
            return False
        found = here.program.minimize(here.y, optima.held(here, region.bounds(here.y, region.first_radius)))
        if not found.improves_on(here.point(here), here.negligible):
            return False
        if self._widenings == _MOST_WIDENINGS:
            self._promised = float(here.rows[0] - found.objective)
            return False
        region.radius, self._widenings, self._recent = region.first_radius, self._widenings + 1, []
        return True

    def _confirm_slopes(self) -> bool:
        """Run a finite-difference stencil round what seems a local optimum. Return whether that was due.

        Without gradients, the runs of a walk leave most directions open, and a fit can be sure but wrong.
        """
        here, region = self.here, self.region
        if region.radius is None or self._learning.with_gradients or not self._may_run_more:
            return False
        if any(abs(here.rows[0] - objective) <= 2 * here.negligible for objective in self._confirmed):
            return False
        self._confirmed.append(float(here.rows[0]))
        self._learning.learn(here, stencil(here, region.first_radius / 2, self.settings))
        region.radius, self._recent = max(region.radius, region.first_radius / 2), []
        self._move(LocalProgram(self.goals, here.design, here))
        return True

    def _explore(self) -> bool:
        """Move to a better design, or run where there may be one. Return whether either was done."""
        here = self.here
        if self.surrogate.run_count == self._explored_at:
            return False
        is_due = self.region.whole and self._searched_at < len(self.surrogate.training)
        if is_due and (best := self._best_in_box(here)) is not here:
            self._move(best)
            return True
        self._explored_at = self.surrogate.run_count
        most = _EXPLORATION * (len(here.y) + 1 if self.region.whole else 1)
        if not self._may_run_more or self._exploration_runs >= most:
            return False
        known = np.where(here.excesses > 1, here.errors, here.allowed)  # no run has lessened those
        if (other := optima.optimistic_design(here, self.region.bounds(here.y), known)) is None:
            return False
        if runs := next_runs(other, self.settings, AIM, count=1):
            filled = self._learning.slots > 1 and runs.level is self.surrogate
            self._exploration_runs += len(self._start) + 1 if filled else len(runs)
            self._learning.learn(other, runs)
            self._move(LocalProgram(self.goals, here.design, here))
        elif optima.better(here, other) is other:
            self._exploration_runs += 1
            self._move(other)
        return self.here is not here

    def _remove_sampling_error(self) -> bool:
        """Integrate the decisive statistics on a large sample. Return whether that was still to do."""
        here, goals = self.here, self.goals
        rough = [
            part
            for part in compress(here.parts, here.decisive(self.settings.distrust) & ~goals.nominal)
            if part.corrected_at is None
            or np.abs(goals.box.to_unit(part.corrected_at) - here.y).max() > optima.NEAR
        ]
        for part in rough:
            part.measure_sampling_error()
        if rough:
            self._move(LocalProgram(goals, here.design, here))
        return bool(rough)

    def _best_in_box(self, best: LocalProgram) -> LocalProgram:
        self._searched_at = len(self.surrogate.training)
        self._others = [best, *optima.other_optima(best, self.region.bounds(best.y))]
        for other in self._others:
            best = optima.better(best, other)
        self._others.remove(best)
        return best

    def _is_beyond_runs(self, local: LocalProgram) -> bool:
        """Return whether a step leaves the runs behind, for where another mode may govern."""
        if self.region.whole or not self.context.problem.evaluator.has_model:
            return False
        distances = self.region.distances(self.surrogate.training.points, local.design)
        return bool(distances.min() > self.region.first_radius * np.sqrt(len(local.y)))

    def _out_of_steps(self) -> SearchResult:
        warning = (
            f"The optimiser took its {self.context.options.max_iterations} steps. Raise 'max_iterations' "
            "and run again: the finished runs are reused."
        )
        return replace(self.context.best_so_far(warning), exhausted=True)

    def _move(self, local: LocalProgram) -> None:
        self.here, history = local, self.context.history
        if (point := as_point(self.context, local)) is None:
            raise _Unsuited
        history.begin(self.goals.goals)  # the earlier designs were judged by a poorer surrogate
        history.record(point)

    @property
    def _may_run_more(self) -> bool:
        return self._checked and self.context.problem.evaluator.has_model

    @property
    def _stalled(self) -> bool:
        recent = self._recent[-_STALLED_ROUNDS:]
        near = optima.NEAR * float(np.clip(10 * (self.region.radius or 1), 0.1, 1))
        return len(recent) == _STALLED_ROUNDS and bool(np.ptp(recent, axis=0).max() < near)
