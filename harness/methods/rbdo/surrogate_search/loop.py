"""The loop: fit, optimise on the surrogate, run where that optimum is in doubt, and at last check it.

With few inputs, one surrogate serves the whole box. With many, or where that does not settle, the search
keeps to a trust region, and the surrogate is fitted to the runs nearest to it.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from math import inf
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.estimation.active_learning.estimator import LearningEstimator
from harness.estimation.surrogate.study import LEAST_RUNS
from harness.methods.rbdo.analyses import search_box
from harness.methods.rbdo.check import MAX_CHECKS
from harness.methods.rbdo.formulation import Goal
from harness.methods.rbdo.search import SearchContext, SearchResult
from harness.methods.rbdo.surrogate_search import optima, runs
from harness.methods.rbdo.surrogate_search.program import MET, LocalProgram, SurrogateGoals
from harness.methods.rbdo.surrogate_search.region import REJECT, PredictedGain, SearchRegion
from harness.methods.rbdo.surrogate_search.statistics import FlatResponse
from harness.methods.rbdo.surrogate_search.verification import Verdict, as_point, verify
from harness.problem.statistics import Moment, Nominal, Probability, Quantile

_MOST_GLOBAL_INPUTS = 12  # for one surrogate over the whole box
_GLOBAL_ROUNDS = 30  # after which the search keeps to a trust region in any case
_RESEARCH = 1.5  # the growth of the runs after which the whole box is searched again
_MOST_WIDENINGS = 3  # of a trust region that has shrunk
_WINDOW, _LEAST_WINDOW = 4, 60  # runs an input that are fitted in a trust region; thrice without gradients
# Learning ends, and leaves the rest to the check, after so many rounds within this distance.
_STALLED_ROUNDS, _NEAR = 10, 0.03
_AIM, _SKETCH_AIM = 0.8, 5.0  # of the allowed error. With the first, the check need not learn any more.
# A surprise has the surrogate's form chosen again once the runs have grown so much, and in a trust region,
# where that takes longest, are so many.
_REGROWTH, _LOCAL_REGROWTH, _LOCAL_RUNS = 1.15, 2.0, 64
_DOUBTS = 3  # runs for each design variable, at designs that might be better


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
        and all(variable.bounded for variable in problem.variables.design)
    )


def search_on_surrogate(context: SearchContext, goals: Sequence[Goal], start: Array | None) -> SearchResult:
    """Find a checked optimum on the surrogate of `auto`. This is a `SearchStrategy`, for RIA's goals."""
    try:
        return SurrogateSearch(context, goals, start).run()
    except (FlatResponse, _Unsuited):
        context.problem.reporter.progress("the surrogate shows no way on; going on with a local search")
        return SearchResult(None, goals)


def sketch_on_surrogate(context: SearchContext, goals: Sequence[Goal], start: Array | None) -> SearchResult:
    """Find an optimum on the runs made so far, with more only where they say little. It is not checked."""
    try:
        return SurrogateSearch(context, goals, start, sketch=True).sketch()
    except (FlatResponse, _Unsuited):
        return SearchResult(None, goals, warnings=("The surrogate shows no way to it.",))


class SurrogateSearch:
    """One search. `here` is its design, on the present fit."""

    here: LocalProgram

    def __init__(
        self, context: SearchContext, goals: Sequence[Goal], start: Array | None, *, sketch: bool = False
    ) -> None:
        problem, estimator = context.problem, context.estimators[0]
        assert isinstance(estimator, LearningEstimator)
        settings = estimator.search_settings(problem)
        assert settings is not None
        self.context, self.settings, self.surrogate = context, settings, estimator.surrogate_of(problem)
        self._sketch, self._aim = sketch, _SKETCH_AIM if sketch else _AIM
        self._start = problem.variables.start if start is None else start
        box = search_box(problem.variables, self._start)
        rng = np.random.default_rng([problem.seed % 2**64, 6])
        self.goals = SurrogateGoals(
            self.surrogate, goals, box, context.options.tolerance, settings.tolerance, rng
        )
        self.region = SearchRegion(self.goals, context.options.first_step)
        self._widenings = 0
        self._promised = 0.0  # a gain that the surrogate promises, and that steps have not made
        self._late = np.empty((0, len(problem.variables.names)))  # runs that are still under way
        self._steps, self._rounds = 0, 0
        self._searched_at, self._looked_at, self._surprised_at = 0, 0, 0  # numbers of runs
        self._doubts_left = 0 if sketch else _DOUBTS * (len(self._start) + 1)
        self._recent: list[Array] = []  # the designs of the rounds
        self._others: list[LocalProgram] = []

    def run(self) -> SearchResult:
        """Return the checked optimum, or why there is none."""
        self._initial_runs()
        for number in range(1, MAX_CHECKS + 1):
            if not self._descend():
                return self._out_of_steps()
            verdict = verify(self.context, self.here, self.region.bounds(self.here.y), self.settings, number)
            self.here, self._recent = verdict.local, []
            if verdict.passed:
                return self._result(verdict)
        warning = f"The final design failed each of {MAX_CHECKS} checks on fresh runs."
        return SearchResult(verdict.point, self.goals.goals, warnings=(warning,), conclusive=True)

    def sketch(self) -> SearchResult:
        """Return the optimum on the surrogate, with what its errors are worth in `objective_error`."""
        self._initial_runs()
        if not self._descend():
            return self._out_of_steps()
        here, objective = self.here, self.goals.goals[0]
        errors = here.row_errors(here.errors + MET * here.allowed).sum(axis=0)
        error = errors @ np.append(1.0, here.program.multipliers(here.y, self.region.bounds(here.y))[:-1])
        details = {
            "objective_error": abs(
                objective.as_asked(here.rows[0] + error) - objective.as_asked(here.rows[0])
            )
        }
        return SearchResult(as_point(self.context, here), self.goals.goals, here.feasible, details=details)

    # The stages

    def _initial_runs(self) -> None:
        surrogate, goals, variables = self.surrogate, self.goals, self.context.problem.variables
        surrogate.require(goals.statistics)
        surrogate.add_prior_runs()
        read = set(surrogate.columns) - {len(variables.random) + j for j in variables.shaping}
        if len(read) > _MOST_GLOBAL_INPUTS:
            self.region.confine()
            if surrogate.has_gradients:  # they leave little doubt of the designs nearby
                self._doubts_left = min(self._doubts_left, _DOUBTS)
        bounds = self.region.bounds(goals.box.to_unit(self._start))
        try:
            for _ in range(4):  # others take the place of runs that fail, or that lie on a plateau
                wanted = runs.initial_size(len(read), with_gradients=surrogate.has_gradients)
                if (coarsest := surrogate.levels[0]) is not surrogate:
                    if len(coarsest.training) < wanted:
                        coarsest.run(runs.initial_points(goals, bounds, 2 * wanted))
                    wanted = min(wanted, self.settings.runs_beside_cheaper)
                if (lacking := wanted - runs.informative_count(surrogate)) <= 0.2 * wanted:
                    break
                count = max(lacking, min(self._slots, 8 * wanted))
                self.context.problem.reporter.progress(f"Learning a surrogate, from {count} first runs")
                points = runs.initial_points(goals, bounds, count - 1)
                self._run(np.vstack([variables.nominal(self._start), points]))
                surrogate.drop_unread_design(self._start)
                read = set(surrogate.columns)
        except BudgetSpent:
            if surrogate.succeeded().sum() < LEAST_RUNS or not self.context.problem.evaluator.has_model:
                raise
        if surrogate.succeeded().sum() < max(LEAST_RUNS, len(surrogate.training) / 4):
            raise _Unsuited
        self._fit(self._start)
        self._move(LocalProgram(goals, self._start))

    def _descend(self) -> bool:
        """Go on until no run could change the optimum. Return False if the steps ran out first."""
        while self._steps < self.context.options.max_iterations:
            here, bounds = self.here, self.region.bounds(self.here.y)
            best = here if self._stalled and here.feasible else optima.nearby_optimum(here, bounds)
            if self.region.whole and len(self.surrogate.training) >= _RESEARCH * self._searched_at:
                best = self._best_in_box(best)
            if not self._stalled and runs.run_cheaper_fidelity(best, self.settings, self._aim):
                self._step(best, None)
                continue
            self._steps += 1
            points = runs.learning_points(best, self.settings, inf if self._stalled else self._aim)
            if len(points) or not self._sketch:
                points = np.vstack([runs.nominal_points(best), points])
            if len(points):
                self._step(best, points)
            elif best is not here:
                self.region.resize(best.y - here.y, 1.0)
                self._recent.append(best.y)
                self._move(best)
            elif not (self._widen() or self._look_further() or self._sharpen()):
                return True
        return False

    def _step(self, best: LocalProgram, points: Array | None) -> None:
        """Make these runs at a design, and move there unless they refute it. None if they are made."""
        here, bounds = self.here, self.region.bounds(self.here.y)
        promise = PredictedGain(here, best, bounds) if not self.region.whole and best is not here else None
        if points is None:
            self._fit(best.design)
        else:
            self._learn(best, points)
            self._recent.append(best.y)
        found = LocalProgram(self.goals, best.design, best)
        ratio = promise.borne_out(found) if promise else 1.0
        self.region.resize(best.y - here.y, ratio)
        if self._rounds >= _GLOBAL_ROUNDS:
            self.region.confine()
        self._move(found if ratio > REJECT else LocalProgram(self.goals, here.design, here))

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

    def _sharpen(self) -> bool:
        """Remove the sampling error of the decisive statistics. Return whether that was still to do."""
        here, goals = self.here, self.goals
        decisive = here.decisive(self.settings.distrust * (here.errors + here.allowed)) & ~goals.nominal
        rough = [
            part
            for part in compress(here.parts, decisive)
            if part.sharpened_at is None
            or np.abs(goals.box.to_unit(part.sharpened_at) - here.y).max() > _NEAR
        ]
        for part in rough:
            part.sharpen()
        if rough:
            self._move(LocalProgram(goals, here.design, here))
        return bool(rough)

    def _look_further(self) -> bool:
        """Move to a better design, or run where there may be one. Return whether either was done."""
        here, runs_made = self.here, len(self.surrogate.training)
        if runs_made == self._looked_at:
            return False
        best = self._best_in_box(here) if self.region.whole and self._searched_at < runs_made else here
        doubtful = None
        if best is here and self._doubts_left > 0 and self.context.problem.evaluator.has_model:
            known = np.where(here.excesses > 1, here.errors, here.allowed)  # no run has lessened those
            doubtful = optima.doubtful_design(here, self.region.bounds(here.y), known)
        self._looked_at = runs_made if best is here else 0
        if doubtful is not None:
            points = np.vstack(
                [runs.nominal_points(doubtful), runs.learning_points(doubtful, self.settings, _AIM, 1)]
            )
            if len(points):
                self._doubts_left -= len(points) if self._slots == 1 else len(self._start) + 1
                self._learn(doubtful, points)
            elif (best := optima.better(here, doubtful)) is here:
                return False
            else:
                self._doubts_left -= 1
        elif best is here:
            return False
        self._move(LocalProgram(self.goals, best.design, best))
        return True

    def _best_in_box(self, best: LocalProgram) -> LocalProgram:
        self._searched_at = len(self.surrogate.training)
        self._others = [best, *optima.other_optima(best, self.region.bounds(best.y))]
        for other in self._others:
            best = optima.better(best, other)
        self._others.remove(best)
        return best

    def _result(self, verdict: Verdict) -> SearchResult:
        here, goals, point = self.here, self.goals.goals, verdict.point
        if point is None:
            raise _Unsuited
        where = "in the whole box" if self.region.whole else "nearby"
        notes = [
            f"{'the' if self.region.whole else 'a local'} optimum on {self.surrogate.description}: "
            f"no better design was found {where}",
            "the statistics that decide it are from an independent check on fresh runs",
        ]
        others = [self._entry(other) for other in self._others if self._is_nearly_as_good(other)]
        notes += [
            f"another optimum is nearly as good, on the surrogate alone: {goals[0].asked.name} = "
            f"{other['objective']:.5g} at {', '.join(f'{k} = {v:.4g}' for k, v in other['design'].items())}"
            for other in others
        ]
        warnings: tuple[str, ...] = ()
        if blocked := self._is_blocked():
            warnings = (
                "The better designs nearby cannot be analysed, since the model's runs fail there. Narrow the "
                "bounds, or add a constraint that keeps the design where the model works.",
            )
        elif self._promised > 10 * here.negligible:
            warnings = (
                f"Steps no longer gain, but the slopes still promise {self._promised:.2g} more of "
                f"{goals[0].expression.name}. The design is at a kink, or in a narrow valley that may "
                "lead to a better one. Compare with another 'seed' or start.",
            )
        return SearchResult(
            point,
            goals,
            optimal=not blocked,
            warnings=warnings,
            notes=() if blocked or here.point(here).violation > 0.01 else tuple(notes),
            conclusive=self.region.whole or blocked,
            details={"other_optima": others} if others else {},
        )

    def _out_of_steps(self) -> SearchResult:
        warning = (
            f"The optimiser took its {self.context.options.max_iterations} steps. Raise 'max_iterations' "
            "and run again: the finished runs are reused."
        )
        return replace(self.context.best_so_far(warning), exhausted=True)

    # What the stages share

    @property
    def _slots(self) -> int:
        return self.settings.slots(self.context.problem.evaluator)

    @property
    def _stalled(self) -> bool:
        recent, near = self._recent[-_STALLED_ROUNDS:], _NEAR * min(10 * (self.region.radius or 1.0), 1.0)
        return len(recent) == _STALLED_ROUNDS and bool(np.ptp(recent, axis=0).max() < near)

    def _learn(self, local: LocalProgram, points: Array) -> None:
        """Run these points, and more to fill the jobs, and fit again."""
        surrogate, known = self.surrogate, len(self.surrogate.training)
        idle = min(self._slots, 4 * known) - len(self._late) - len(points)
        if idle > 0:
            more = runs.learning_points(local, self.settings, _AIM, len(points) + idle // 3)
            points = np.vstack([points, more, runs.filling_points(local, self.region.bounds(local.y), idle)])
            points = _distinct(points)[: self._slots - len(self._late) or 1]
        self._run(points)
        self._rounds += 1
        rows = np.arange(known, len(surrogate.training))
        residuals = surrogate.residuals(surrogate.predict(surrogate.training.points[rows]), rows)
        surrogate.record(residuals)
        surrogate.drop_unread_design(local.design)
        worst = max(float(np.abs(np.nan_to_num(found)).max(initial=0)) for found in residuals.values())
        due = _REGROWTH * self._surprised_at
        due = due if self.region.whole else max(_LOCAL_REGROWTH * self._surprised_at, _LOCAL_RUNS)
        surprised = worst > self.settings.surprise_score and known > due
        self._surprised_at = known if surprised else self._surprised_at
        self._fit(local.design, choose=surprised)

    def _run(self, points: Array) -> None:
        points = _distinct(np.vstack([self._late, points]))
        finished = self.context.problem.evaluator.wait_for_most(points)
        self._late = points[~finished]
        self.surrogate.run(points[finished])

    def _fit(self, design: Array, *, choose: bool = False) -> None:
        surrogate = self.surrogate
        if not self.region.whole:
            size = _WINDOW * len(surrogate.columns) * (1 if surrogate.has_gradients else 3)
            surrogate.focus(self.region.runs_by_distance(design)[: max(size, _LEAST_WINDOW)])
        surrogate.fit(choose=choose)

    def _move(self, local: LocalProgram) -> None:
        self.here, history = local, self.context.history
        if (point := as_point(self.context, local)) is None:
            raise _Unsuited
        history.begin(self.goals.goals)  # the earlier designs were judged by a poorer surrogate
        history.record(point)

    def _is_blocked(self) -> bool:
        """Return whether it is the failure of runs that keeps the design from being better."""
        here = self.here
        if self.surrogate.failures is None:
            return False
        gain = here.program.multipliers(here.y, self.region.bounds(here.y))[-1] * here.program.scales[-1]
        return bool(_NEAR * gain > here.negligible)

    def _is_nearly_as_good(self, other: LocalProgram) -> bool:
        slack = optima.NEARLY_AS_GOOD * abs(self.here.rows[0])
        apart = np.abs(other.y - self.here.y).max() > optima.DISTINCT
        return bool(apart and other.feasible and other.rows[0] <= self.here.rows[0] + slack)

    def _entry(self, local: LocalProgram) -> dict[str, Any]:
        names = [variable.name for variable in self.context.problem.variables.design]
        design = dict(zip(names, local.design.tolist(), strict=True))
        return {"design": design, "objective": self.goals.goals[0].as_asked(local.rows[0])}


def _distinct(points: Array) -> Array:
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
