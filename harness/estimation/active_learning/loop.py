"""The loop: fit, estimate, choose runs where the answer is least certain, run, and validate on fresh runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from math import ceil

import numpy as np
from scipy import special

from harness.arrays import Array, Indices, Mask
from harness.errors import BudgetSpent
from harness.estimation.active_learning.acquisition import (
    Candidates,
    candidates_from,
    cheaper_fidelity,
    choose_batch,
    expected_feasibility,
    variance_reduction,
)
from harness.estimation.active_learning.assessment import Assessment, Finding
from harness.estimation.active_learning.correction import Proposal
from harness.estimation.active_learning.initial_design import (
    initial_points,
    initial_round,
    initial_size,
    start_coarsest,
)
from harness.estimation.active_learning.posterior import Posterior, SurrogateIntegrator
from harness.estimation.active_learning.probes import Coverage, Probes, follow_up, surprising
from harness.estimation.active_learning.settings import Settings
from harness.estimation.active_learning.targets import EventTarget
from harness.estimation.model import StandardSpaceModel
from harness.estimation.statistics import Sampled, SampleStatistic
from harness.estimation.surrogate.study import LEAST_RUNS, StudySurrogate
from harness.problem.statistics import Statistic

type Observer = Callable[[Mapping[Statistic, float]], None]

_MOST_IDLE, _MOST_IDLE_DRAWS = 3, 30  # rounds in a row whose points had all been run before


class NothingToLearn(Exception):
    """Nearly all runs fail."""


class Purpose(Enum):
    """Why runs are made. The value says so in a progress message."""

    INITIAL = "first runs"
    FOLLOW_UP = "following up a surprise"
    PROBE = "probing for other ways to fail"
    LEARNING = "learning"
    RANDOM = "validating and correcting"


@dataclass
class _Request:
    purpose: Purpose
    u: Array
    proposal: Proposal | None = None  # of random runs, with their rows in its sample
    drawn: Indices | None = None

    def __post_init__(self) -> None:
        self.rows = np.full(len(self.u), -1)  # in the training set, once a run has finished


class ActiveLearning:
    """Statistics at one design, from the study's surrogate and as few more runs as will settle them.

    Attributes:
        posterior: the last fit on a sample.
        stopped: why the loop ended before it was done, or "".
        coverage: how well other regions of the rarest event are ruled out.
        history: for each number of runs, the first statistic with its interval.
        runs: the number made for each purpose.
    """

    posterior: Posterior

    def __init__(
        self,
        surrogate: StudySurrogate,
        model: StandardSpaceModel,
        statistics: Sequence[Sampled],
        settings: Settings,
    ) -> None:
        self.surrogate, self.model, self.statistics, self.settings = surrogate, model, statistics, settings
        self._rng = np.random.default_rng(model.seed(5))
        self.integrator = SurrogateIntegrator(surrogate, statistics, model.design, settings, self._rng)
        self.assessment = Assessment(surrogate, settings)
        self._probes = Probes(self.integrator, settings, self._rng)
        self.stopped = ""
        self.coverage: Coverage | None = None
        self.history: dict[int, SampleStatistic] = {}
        self.runs = dict.fromkeys(Purpose, 0)
        self._surprises: list[Array] = []  # not yet followed up
        self._late: list[_Request] = []  # with runs that are still under way
        self._idle = 0
        surrogate.require(statistics)
        self._with_gradients = surrogate.gives_gradients(statistics)
        self._error_ratios: dict[int, float] = {}  # of the surrogate itself, for each number of runs
        self._slots = settings.slots(model.problem.evaluator)
        self._validation_size = min(
            settings.least_validation + model.dimension // 3, 2 * settings.least_validation
        )

    @property
    def findings(self) -> list[Finding]:
        """For each statistic, from the last fit."""
        return self.assessment.findings

    def run(self, *, design_steps: bool = False, observer: Observer | None = None) -> None:
        """Fill in `findings`. Raises BudgetSpent or NothingToLearn if there is no surrogate at all.

        With `design_steps`, also run beside the design, so that the surrogate has a gradient in it.
        `observer` is given the statistics of each fit that has no surprise to follow up.
        """
        self._initial_runs()
        try:
            while True:
                self._fit_and_estimate()
                if observer and not self._surprises:
                    observer({f.result.statistic: f.result.value for f in self.findings})
                if self._cheaper_runs():
                    continue
                if design_steps and not self._worth_learning():
                    design_steps = False
                    self._step_in_design()
                    continue
                if not (requests := self._choose_runs()):
                    self._conclude()
                    if not (requests := self._choose_runs()):
                        return
                self._run(requests)
        except BudgetSpent as spent:
            self.stopped = str(spent)
            self._fit_and_estimate()
            self._conclude()

    def runs_here(self) -> tuple[Indices, Array]:
        """Return the rows of the training set that stand for this design, and their points in u."""
        rows = self.surrogate.rows_near(self.model.design)
        with np.errstate(all="ignore"):
            u = self.model.transform.to_u(self.surrogate.training.points[rows, : self.model.dimension])
        return rows[np.isfinite(u).all(axis=1)], u[np.isfinite(u).all(axis=1)]

    def _initial_runs(self) -> None:
        surrogate, model, settings = self.surrogate, self.model, self.settings
        surrogate.add_prior_runs()
        surrogate.reach(model.design)
        wanted = initial_size(model.dimension, settings, with_gradients=self._with_gradients)
        try:
            wanted = start_coarsest(
                surrogate,
                wanted,
                settings,
                lambda n: model.points(initial_points(model, n, settings, self._rng)),
            )
            if (lacking := wanted - len(surrogate.training)) > 0:
                count = initial_round(lacking, wanted, self._slots)
                model.problem.reporter.progress(f"Learning a surrogate, from {count} first runs")
                u = initial_points(model, count, settings, self._rng)
                self._run([_Request(Purpose.INITIAL, u)])
            # Where runs fail, others from the inputs' own distribution take their place, within reason.
            for _ in range(4):
                if (lacking := int(0.8 * wanted) - int(surrogate.succeeded().sum())) > 0:
                    u = self._rng.standard_normal((2 * lacking, model.dimension))
                    self._run([_Request(Purpose.INITIAL, u)])
        except BudgetSpent:
            if surrogate.succeeded().sum() < LEAST_RUNS:
                raise
        if surrogate.succeeded().sum() < LEAST_RUNS:
            raise NothingToLearn(
                f"Nearly all of the first {len(surrogate.training)} runs gave no value. Mend the model."
            )
        if not model.problem.evaluator.has_model and len(surrogate.training) >= wanted:
            self.assessment.cross_validate(surrogate.cross_validate(self._rng))

    def _fit_and_estimate(self) -> None:
        """Fit all the runs, and integrate the surrogate and its error on the working sample."""
        self.surrogate.fit(choose=bool(self._surprises))
        self._working = self.posterior = self.integrator.working(search=bool(self._surprises))
        self.assessment.update(self._working)
        self._error_ratios[len(self.surrogate.training)] = (
            self.assessment.bounds / self.assessment.allowed
        ).max()
        self.history[len(self.surrogate.training)] = self.findings[0].result

    def _conclude(self) -> None:
        """Integrate the surrogate's median precisely. That may show that more runs are needed after all."""
        self.posterior = self.integrator.precise()
        self.assessment.conclude(self.posterior)
        self.history[len(self.surrogate.training)] = self.findings[0].result

    def _choose_runs(self) -> list[_Request]:
        """Return the runs of the first stage that asks for any and, to fill idle jobs, of later ones."""
        requests: list[_Request] = []
        slots = max(self._slots - sum(int((request.rows < 0).sum()) for request in self._late), 1)
        for stage in (self._follow_up_runs, self._probe_runs, self._learning_runs, self._random_runs):
            free = slots - sum(len(request.u) for request in requests)
            if free > 0 and (request := stage(free, bool(requests))) is not None and len(request.u):
                requests.append(request)
        return requests

    def _cheaper_runs(self) -> bool:
        """Run a cheaper fidelity where that tells more for its cost. Return whether it did."""
        if len(self.surrogate.levels) == 1 or self._surprises:
            return False
        if (self.assessment.bounds <= self.settings.least_factor * self.assessment.allowed).all():
            return False
        rows, candidates = self._candidates(0)
        self.integrator.redraw()
        points = self._working.points[rows]
        if (found := cheaper_fidelity(self.surrogate, points, candidates.errors, self.settings)) is None:
            return False
        level, candidates = found
        known, count = len(level.training), self.settings.batch_size(level.fitted_count, level.cost)
        level.run(points[choose_batch(candidates, count, variance_reduction)])
        return len(level.training) > known

    def _follow_up_runs(self, free: int, filling: bool) -> _Request | None:
        surprises, self._surprises = self._surprises[:2], []
        if not surprises:
            return None
        index = -float(special.ndtri(max(min(target.probability for target in self._events), 1e-9)))
        groups = [follow_up(u, self.settings.follow_up_runs, index, self._rng) for u in surprises]
        return _Request(Purpose.FOLLOW_UP, np.vstack(groups))

    def _probe_runs(self, free: int, filling: bool) -> _Request | None:
        settings, assessment = self.settings, self.assessment
        rough = (assessment.bounds * settings.tolerance > settings.probe_at_error * assessment.allowed).any()
        if not settings.checked or (rough and self._slots == 1 and self._worth_learning()):
            return None
        most = settings.most_probes - self.runs[Purpose.PROBE]
        (rows, u), pending = self.runs_here(), [request.u[request.rows < 0] for request in self._late]
        for position, target in enumerate(sorted(self._events, key=lambda target: target.probability)):
            outside = target.integrand(self.surrogate.observed(target.statistic.quantities, rows))[1] == 0
            probes, coverage = self._probes.plan(target, np.vstack([u[outside], *pending]), most)
            self.coverage = self.coverage if position else coverage
            if len(probes):
                return _Request(Purpose.PROBE, probes)
        return None

    def _learning_runs(self, free: int, filling: bool) -> _Request | None:
        settings = self.settings
        if not self._worth_learning():
            return None
        count = settings.batch_size(self.surrogate.fitted_count)
        count = max(count, min(free - self._validation_size, free * 2 // 3))
        rows, candidates = self._candidates(count)
        if candidates.irreducible > settings.mostly_noise and not settings.egra:
            return None
        chosen = choose_batch(
            candidates, count, expected_feasibility if settings.egra else variance_reduction
        )
        return _Request(Purpose.LEARNING, self._working.u[rows[chosen]])

    def _random_runs(self, free: int, filling: bool) -> _Request | None:
        settings, assessment = self.settings, self.assessment
        unsettled = [k for k, finding in enumerate(self.findings) if not finding.settled]
        # Where all the points that can be drawn have been run, no round is held up by the budget.
        exhausted = self._idle >= (_MOST_IDLE if settings.egra else _MOST_IDLE_DRAWS)
        hopeless = assessment.validated and (self.surrogate.is_constant or exhausted)
        if not filling and (hopeless or not (unsettled and settings.checked)):
            return None
        proposal = Proposal(self._working, assessment.allowed, settings)
        lacking = max((assessment.runs_lacking(k, proposal) for k in unsettled), default=0.0)
        largest = max(settings.round_growth * len(self.surrogate.training), settings.least_correction)
        count = free if filling else max(ceil(min(lacking, largest)), self._validation_size, free)
        count -= (count - free) % self._slots  # a few runs more than the jobs would take a whole round
        size = min(settings.points_a_draw * count, settings.largest_sample // 4)
        proposal = Proposal(self.integrator.fresh(size), assessment.allowed, settings)
        drawn = proposal.draw(count, self._rng)
        return _Request(Purpose.RANDOM, proposal.posterior.u[drawn], proposal, drawn)

    def _run(self, requests: list[_Request]) -> None:
        """Run the model, as far as the limits allow, and compare what it gave with the fit from before."""
        model, surrogate, known = self.model, self.surrogate, len(self.surrogate.training)
        if requests[0].purpose is not Purpose.INITIAL:
            self._show_progress(requests[0].purpose)
        model.require(1)
        requests = self._late + requests
        awaited = [request.rows < 0 for request in requests]
        places = [(request, k) for request in requests for k in np.flatnonzero(request.rows < 0)]
        points = np.vstack([model.points(request.u)[request.rows < 0] for request in requests])
        points = points[: int(min(len(points), model.max_runs - model.runs_used))]
        finished = np.flatnonzero(model.problem.evaluator.wait_for_most(points))
        for place, row in zip(finished, surrogate.run(points[finished]), strict=False):
            request, k = places[place]
            request.rows[k] = row
        self._idle = 0 if len(surrogate.training) > known else self._idle + 1
        self._late = [request for request in requests if (request.rows < 0).any()]
        for request, before in zip(requests, awaited, strict=True):
            if request.purpose is not Purpose.INITIAL and (new := before & (request.rows >= 0)).any():
                self._compare(request, new)

    def _compare(self, request: _Request, new: Mask) -> None:
        surrogate, settings, rows = self.surrogate, self.settings, request.rows[new]
        self.runs[request.purpose] += len(rows)
        before = surrogate.predict(surrogate.training.points[rows])
        residuals = surrogate.residuals(before, rows)
        if request.purpose in (Purpose.LEARNING, Purpose.RANDOM):
            surrogate.record(residuals)
        if (surprises := surprising(self.integrator, self._events, before, rows, settings)).any():
            # Once surprises have become the rule, they are the correction's business.
            followed = self.runs[Purpose.FOLLOW_UP] < settings.most_follow_ups * settings.follow_up_runs
            self.assessment.forget(correction=followed)
            self._surprises += list(request.u[new][surprises]) if followed else []
        if request.proposal is None or request.drawn is None or self._surprises:
            return
        if not surprises.any() and len(rows) >= self._validation_size:
            self.assessment.validate(request.proposal, residuals)
        # Slow runs may be the very ones in the event, so that a correction waits for all of its own.
        done = request.rows >= 0
        if not settings.egra and (done.all() or self.model.runs_left < 1):
            self.assessment.add_round(request.proposal, request.drawn[done], request.rows[done], residuals)

    def _step_in_design(self) -> None:
        """Repeat a few runs near the limit states, with a step in each design variable that is read."""
        surrogate, model, variables = self.surrogate, self.model, self.model.problem.variables
        steps = self.settings.design_step * variables.design_scales_at(model.design)
        steps *= np.where(model.design + steps > variables.upper, -1, 1)
        steps[[column - model.dimension for column in variables.allowed]] = 0
        surrogate.drop_unread_design(model.design + steps)
        seen = np.isin(np.arange(len(steps)) + model.dimension, surrogate.columns) & (steps != 0)
        if seen.any():
            moves = (steps * seen)[None] if self._with_gradients else np.diag(steps)[seen]
            count = 1 if self._with_gradients else min(self.settings.design_step_points, model.dimension + 1)
            x = model.transform.to_x(self._working.u[:count])
            points = np.vstack([variables.points(x, model.design + move) for move in (0 * steps, *moves)])
            model.require(len(points))
            surrogate.run(points)

    @property
    def _events(self) -> list[EventTarget]:
        return [
            t for t in self.posterior.targets if isinstance(t, EventTarget) and not np.isnan(t.found.value)
        ]

    def _candidates(self, count: int) -> tuple[Indices, Candidates]:
        """Return candidates for a batch of `count` runs, for the statistics whose errors are too large."""
        ratios = self.assessment.bounds / self.assessment.allowed
        urgency = (ratios >= min(ratios.max(), 1)) / self.assessment.allowed
        return candidates_from(
            self.surrogate, self._working, urgency, max(self.settings.candidates, 2 * count)
        )

    def _worth_learning(self) -> bool:
        """Return whether the surrogate's error is too large, and cheaper to lessen than to correct."""
        settings, assessment, runs = self.settings, self.assessment, len(self.surrogate.training)
        too_large = np.flatnonzero((assessment.bounds > assessment.allowed).any(axis=1)).tolist()
        if not too_large or self.surrogate.is_constant or self._idle >= _MOST_IDLE:
            return False
        if settings.egra:
            return True
        if self.runs[Purpose.LEARNING] >= settings.most_learning_runs + 2 * self.model.dimension:
            return False
        if not settings.checked:
            return True
        # The last runs of a budget go to random ones, which give an interval that holds.
        if settings.least_correction < self.model.runs_left < runs / 2 or all(
            f.settled for f in self.findings
        ):
            return False
        proposal = Proposal(self._working, assessment.allowed, settings)
        lacking = max(assessment.runs_lacking(k, proposal) for k in too_large)
        return (
            lacking
            > (settings.break_even_if_stalled if self._stalled() else settings.sampling_break_even) * runs
        )

    def _stalled(self) -> bool:
        """Return whether the last third of the runs has hardly lessened the surrogate's error."""
        runs, ratios = np.transpose(list(self._error_ratios.items()))
        late, earlier = (
            ratios[(runs > start * runs[-1]) & (runs <= end * runs[-1])]
            for start, end in ((2 / 3, 1), (0.4, 2 / 3))
        )
        return len(earlier) > 2 and bool(np.median(late) > self.settings.stalled_ratio * np.median(earlier))

    def _show_progress(self, purpose: Purpose) -> None:
        worst = max(self.findings, key=lambda finding: finding.error_ratio)
        result, reporter, tolerance = worst.result, self.model.problem.reporter, self.settings.tolerance
        error = f"{worst.error_ratio * tolerance:.0%}" if worst.error_ratio * tolerance < 1 else "over 100%"
        reporter.progress(
            f"After {len(self.surrogate.training):,} runs: {result.statistic.name} = {result.value:.3g} "
            f"± {error} (tolerance {100 * tolerance:g}%); {purpose.value}"
        )
        if self.runs[Purpose.RANDOM] > 300 and self.runs[Purpose.RANDOM] * worst.error_ratio**2 > 4000:
            reporter.warn(
                "No surrogate fits the response, and sampling it takes thousands of runs. If the model "
                "should be smooth, stop and run 'harness check': a deck may be misread, or the solver noisy."
            )
