"""The loop: fit, estimate, choose runs where the answer is least certain, run, and validate on fresh runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from math import ceil

import numpy as np
from scipy import special

from harness.arrays import Array, Indices, Mask
from harness.errors import BudgetSpent
from harness.estimation.active_learning.acquisition import (
    candidates_from,
    choose_batch,
    expected_feasibility,
    variance_reduction,
)
from harness.estimation.active_learning.correction import Correction, Proposal, Round, corrections_from
from harness.estimation.active_learning.initial_design import initial_points, initial_size
from harness.estimation.active_learning.posterior import Posterior, SurrogateIntegrator
from harness.estimation.active_learning.probes import Coverage, Probes, follow_up
from harness.estimation.active_learning.settings import Settings
from harness.estimation.active_learning.targets import EventTarget, scaled_tail
from harness.estimation.model import StandardSpaceModel, quantities_of
from harness.estimation.statistics import Sampled, SampleStatistic
from harness.estimation.surrogate.prediction import Prediction
from harness.estimation.surrogate.study import StudySurrogate, error_factor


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


@dataclass(frozen=True)
class Finding:
    """One statistic, and what its interval rests on."""

    result: SampleStatistic
    error_ratio: float  # the error over what the tolerance allows
    validated: bool
    correction: Correction | None = None  # if the value is corrected by sampling on the model


class ActiveLearning:
    """Statistics at one design, from the study's surrogate and as few more runs as will settle them.

    Attributes:
        posterior: the last fit on a sample.
        findings: for each statistic, from that fit.
        stopped: why the loop ended before it was done, or "".
        coverage: how well other regions of the rarest event are ruled out.
        history: for each number of runs, the first statistic with its interval.
    """

    posterior: Posterior
    findings: list[Finding]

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
        self._probes = Probes(self.integrator, settings, self._rng)
        self.stopped = ""
        self.coverage: Coverage | None = None
        self.history: dict[int, SampleStatistic] = {}
        self.runs = dict.fromkeys(Purpose, 0)
        self._rounds: list[Round] = []  # since the last surprise
        self._validation: Array | None = None  # the errors (targets, 2) that the last round bore out
        self._cross_validation: dict[str, Array] | None = None  # residuals, where there is no model to run
        self._sampling_errors = np.full(len(statistics), 1.2 * settings.sampling_error)  # of the tolerance
        self._surprises: list[Array] = []  # not yet followed up
        self._late: list[_Request] = []  # with runs that are still under way
        self._surprised, self._idle = False, 0

    def run(self, *, design_steps: bool = False) -> None:
        """Fill in `findings`. Raises BudgetSpent or NothingToLearn if there is no surrogate at all.

        With `design_steps`, also run beside the design, so that the surrogate has a gradient in it.
        """
        self._initial_runs()
        try:
            while True:
                self._fit()
                self._estimate()
                if design_steps and not self._worth_learning():
                    design_steps = False
                    self._step_in_design()
                    self._fit()
                    self._estimate()
                if not (requests := self._choose_runs()):
                    return
                self._run(requests)
        except BudgetSpent as spent:
            self.stopped = str(spent)
            self._fit()
            self._estimate()
            self._conclude()

    def runs_here(self) -> tuple[Indices, Array]:
        """Return the rows of the training set that stand for this design, and their points in u."""
        rows = self.surrogate.rows_near(self.model.design)
        with np.errstate(all="ignore"):
            u = self.model.transform.to_u(self.surrogate.training.points[rows, : self.model.dimension])
        return rows[np.isfinite(u).all(axis=1)], u[np.isfinite(u).all(axis=1)]

    def contradictions(self, target: EventTarget) -> int:
        """Return how many runs lie in the event although the fitted surrogate is sure they do not."""
        rows, _ = self.runs_here()
        inside = target.integrand(self.surrogate.observed(target.statistic.quantities, rows))[0] > 0
        prediction = self.surrogate.predict(self.surrogate.training.points[rows[inside]])
        return int(
            (target.uncertainty(prediction).mean[1] < special.ndtr(-self.settings.surprise_score)).sum()
        )

    # The stages

    def _initial_runs(self) -> None:
        surrogate, model = self.surrogate, self.model
        surrogate.require(self.statistics)
        surrogate.add_prior_runs()
        surrogate.reach(model.design)
        gradients = set(surrogate.responses) <= set(surrogate.training.with_gradients)
        wanted = initial_size(model.dimension, self.settings, with_gradients=gradients)
        try:
            if (lacking := wanted - len(surrogate.training)) > 0:
                count = max(lacking, min(self._slots, 8 * wanted), 3)
                model.problem.reporter.progress(f"Learning a surrogate, from {count} first runs")
                self._run(
                    [
                        _Request(
                            Purpose.INITIAL, initial_points(model.transform, count, self.settings, self._rng)
                        )
                    ]
                )
            # Where runs fail, others from the inputs' own distribution take their place, within reason.
            for _ in range(4):
                if (lacking := int(0.8 * wanted) - int(surrogate.succeeded().sum())) > 0:
                    self._run(
                        [_Request(Purpose.INITIAL, self._rng.standard_normal((2 * lacking, model.dimension)))]
                    )
        except BudgetSpent:
            if surrogate.succeeded().sum() < 3:
                raise
        if surrogate.succeeded().sum() < 3:
            raise NothingToLearn(
                f"Nearly all of the first {len(surrogate.training)} runs gave no value. Mend the model."
            )
        if not model.problem.evaluator.has_model and len(surrogate.training) >= wanted:
            self._cross_validation = surrogate.cross_validate(self._rng)

    def _fit(self) -> None:
        self.surrogate.fit(choose=self._surprised)

    def _estimate(self) -> None:
        """Integrate the surrogate and its error on the working sample."""
        self._working = self.posterior = self.integrator.working(search=self._surprised)
        self._surprised, self._bounds = False, self._working.bounds()
        self._corrections = corrections_from(
            self._rounds, self.surrogate, self._working.targets, self.settings
        )
        if self._cross_validation is not None:
            self._validation = self._working.bounds(self._error_factors(self._cross_validation))
        self._assess()

    def _conclude(self) -> None:
        """Integrate the surrogate's median precisely."""
        self.posterior = self.integrator.precise()
        self._assess()

    def _assess(self) -> None:
        """Give each statistic the narrowest interval that the runs support."""
        self._allowed = np.array([self._allowed_error(k) for k in range(len(self.statistics))])
        unchecked = self.settings.checked and self._validation is None
        bounds = self._working.bounds(self.settings.distrust) if unchecked else self._bounds
        bounds = bounds if self._validation is None else np.maximum(bounds, self._validation)
        self.findings = [self._finding(k, bound, not unchecked) for k, bound in enumerate(bounds)]
        self.history[len(self.surrogate.training)] = self.findings[0].result

    def _choose_runs(self) -> list[_Request]:
        """Return the runs of the first stage that asks for any and, to fill idle jobs, of later ones."""
        requests: list[_Request] = []
        late = sum(int((request.rows < 0).sum()) for request in self._late)
        if self._idle < 3:
            for stage in (self._follow_up_runs, self._probe_runs, self._learning_runs, self._random_runs):
                free = max(self._slots - late, 1) - sum(len(request.u) for request in requests)
                if free > 0 and (request := stage(free, bool(requests))) is not None and len(request.u):
                    requests.append(request)
        if not requests and self.posterior is self._working:
            self._conclude()
            return self._choose_runs()
        return requests

    def _follow_up_runs(self, free: int, filling: bool) -> _Request | None:
        settings, surprises, self._surprises = self.settings, self._surprises[:2], []
        if not surprises:
            return None
        index = -float(special.ndtri(max(min(t.probability for t in self._events), 1e-9)))
        return _Request(
            Purpose.FOLLOW_UP,
            np.vstack([follow_up(u, settings.follow_up_runs, index, self._rng) for u in surprises]),
        )

    def _probe_runs(self, free: int, filling: bool) -> _Request | None:
        settings, most = self.settings, self.settings.most_probes - self.runs[Purpose.PROBE]
        rough = (
            self._bounds[:, 0] * settings.tolerance > settings.probe_at_error * self._allowed[:, 0]
        ).any()
        if not settings.checked or (rough and self._slots == 1 and self._worth_learning()):
            return None
        rows, u = self.runs_here()
        for position, target in enumerate(sorted(self._events, key=lambda target: target.probability)):
            outside = target.integrand(self.surrogate.observed(target.statistic.quantities, rows))[1] == 0
            probes, coverage = self._probes.plan(
                target, u[outside], most if self._slots == 1 else min(most, free)
            )
            self.coverage = self.coverage if position else coverage
            if len(probes):
                return _Request(Purpose.PROBE, probes)
        return None

    def _learning_runs(self, free: int, filling: bool) -> _Request | None:
        settings = self.settings
        if not self._worth_learning():
            return None
        urgency = np.where(self._bounds > self._allowed, 1 / self._allowed, 0.0)
        count = settings.batch or max(2, ceil(settings.batch_growth * len(self.surrogate.training)))
        count = max(count, min(free - self._validation_size, free * 2 // 3))
        rows, candidates = candidates_from(
            self.surrogate, self._working, urgency, max(settings.candidates, 2 * count)
        )
        if candidates.irreducible > settings.mostly_noise and not settings.egra:
            return None
        chosen = choose_batch(
            candidates, count, expected_feasibility if settings.egra else variance_reduction
        )
        return _Request(Purpose.LEARNING, self._working.u[rows[chosen]])

    def _random_runs(self, free: int, filling: bool) -> _Request | None:
        settings = self.settings
        unmet = [k for k, f in enumerate(self.findings) if f.error_ratio > 1 or not f.validated]
        if not (filling or (unmet and settings.checked)) or (
            self.surrogate.is_constant and self._validation is not None
        ):
            return None
        proposal = Proposal(self._working, self._allowed, settings)
        lacking = max((self._lacking(k, proposal) for k in unmet), default=0.0)
        largest = max(settings.round_growth * len(self.surrogate.training), settings.least_correction)
        count = max(ceil(min(lacking, largest)), self._validation_size if not filling else 0, free)
        size = min(settings.points_a_draw * count, settings.largest_sample // 4)
        proposal = Proposal(self.integrator.fresh(size), self._allowed, settings)
        drawn = proposal.draw(count, self._rng)
        return _Request(Purpose.RANDOM, proposal.posterior.u[drawn], proposal, drawn)

    def _run(self, requests: list[_Request]) -> None:
        """Run the model, as far as the limits allow, and compare what it gave with the fit from before."""
        model, surrogate, known = self.model, self.surrogate, len(self.surrogate.training)
        if requests[0].purpose is not Purpose.INITIAL:
            self._show_progress(requests[0].purpose)
        model.require(1)
        requests = self._late + requests
        places = [(request, k) for request in requests for k in np.flatnonzero(request.rows < 0)]
        places = places[: int(min(len(places), model.max_runs - model.runs_used))]
        points = np.vstack([model.points(request.u)[request.rows < 0] for request in requests])[: len(places)]
        finished = np.flatnonzero(model.problem.evaluator.wait_for_most(points))
        before = [request.rows < 0 for request in requests]
        for place, row in zip(finished, surrogate.run(points[finished]), strict=False):
            request, k = places[place]
            request.rows[k] = row
        self._idle = 0 if len(surrogate.training) > known or requests[-1].proposal else self._idle + 1
        self._late = [request for request in requests if (request.rows < 0).any()]
        for request, awaited in zip(requests, before, strict=True):
            if request.purpose is not Purpose.INITIAL and (new := awaited & (request.rows >= 0)).any():
                self._compare(request, new)

    def _compare(self, request: _Request, new: Mask) -> None:
        surrogate, rows = self.surrogate, request.rows[new]
        self.runs[request.purpose] += len(rows)
        before = surrogate.predict(surrogate.training.points[rows])
        residuals = surrogate.residuals(before, rows)
        surprising = self._surprising(before, rows)
        if surprising.any():
            self._validation = None
        # Once surprises have become the rule, they are the correction's business.
        if followed := surprising.any() and self._may_follow_up:
            self._surprises += list(request.u[new][surprising])
            self._surprised, self._rounds = True, []
        if request.purpose in (Purpose.LEARNING, Purpose.RANDOM):
            surrogate.record(residuals)
        if request.proposal is None or request.drawn is None or followed:
            return
        if not surprising.any() and len(rows) >= self._validation_size:
            self._validation = request.proposal.posterior.bounds(self._error_factors(residuals))
        # Slow runs may be the very ones in the event, so that a correction waits for all of its own.
        done = request.rows >= 0
        if not self.settings.egra and (done.all() or self.model.runs_left < 1):
            observed = surrogate.observed(quantities_of(self.statistics), request.rows[done])
            factors = self._error_factors(residuals, most=self.settings.surprise_score)
            self._rounds.append(Round.of(request.proposal, request.drawn[done], observed, factors))

    def _step_in_design(self) -> None:
        """Repeat a few runs near the limit states, with a step in each design variable that is read."""
        surrogate, model = self.surrogate, self.model
        variables, size = model.problem.variables, model.dimension
        steps = self.settings.design_step * variables.design_scales_at(model.design)
        steps *= np.where(model.design + steps > variables.upper, -1, 1)
        surrogate.drop_unread_design(model.design + steps)
        seen = np.isin(np.arange(len(steps)) + size, surrogate.columns)
        if not seen.any():
            return
        free = set(surrogate.responses) <= set(surrogate.training.with_gradients)
        moves = (steps * seen)[None] if free else np.diag(steps)[seen]
        urgency = np.ones((len(self.statistics), 2)) / self._allowed
        rows, candidates = candidates_from(surrogate, self.posterior, urgency, self.settings.candidates)
        chosen = rows[
            choose_batch(candidates, 1 if free else self.settings.design_step_points, variance_reduction)
        ]
        x = model.transform.to_x(self.posterior.u[chosen])
        points = np.vstack([variables.points(x, model.design + move) for move in (0 * steps, *moves)])
        model.require(len(points))
        surrogate.run(points)

    # What the stages ask

    @property
    def _slots(self) -> int:
        evaluator = self.model.problem.evaluator
        return (
            evaluator.parallel_runs
            if evaluator.has_model
            else max(evaluator.parallel_runs, self.settings.offline_batch)
        )

    @property
    def _may_follow_up(self) -> bool:
        return self.runs[Purpose.FOLLOW_UP] < self.settings.most_follow_ups * self.settings.follow_up_runs

    @property
    def _events(self) -> list[EventTarget]:
        return [
            t for t in self.posterior.targets if isinstance(t, EventTarget) and not np.isnan(t.found.value)
        ]

    @property
    def _validation_size(self) -> int:
        least = self.settings.least_validation
        return min(least + self.model.dimension // 3, 2 * least)

    def _allowed_error(self, k: int, offsets: Array | float = 0.0) -> Array:
        """Return the errors (2,) that the tolerance leaves to the surrogate, beside that of the sample."""
        settings, target = self.settings, self.posterior.targets[k]
        allowed, used = target.allowed(settings.tolerance, offsets), self._sampling_errors[k]
        if self.posterior is not self._working and target.found.scale:
            used = self._sampling_errors[k] = min(target.found.error / allowed[0], 0.9)
        return np.asarray(0.99 * np.sqrt(1 - used**2) * allowed)

    def _finding(self, k: int, bound: Array, validated: bool) -> Finding:
        target, settings = self.posterior.targets[k], self.settings
        least = settings.least_interval * self._allowed[k] * settings.checked
        errors = np.maximum(bound, least * (target.found.scale > 1e-10))
        finding = Finding(
            target.shifted(np.zeros(2), errors), float((errors / self._allowed[k]).max()), validated
        )
        correction = self._corrections[k]
        if correction is None:
            return finding
        agrees = (np.abs(correction.offsets) <= bound + 1.5 * correction.errors).all()
        ratio = float((correction.errors / self._allowed_error(k, correction.offsets)).max())
        enough = correction.runs >= settings.least_correction
        if agrees and (not enough or (validated and finding.error_ratio <= max(1, ratio))):
            return finding
        return Finding(target.shifted(correction.offsets, correction.errors), ratio, enough, correction)

    def _worth_learning(self) -> bool:
        """Return whether the surrogate's error is too large, and cheaper to lessen than to correct."""
        settings, runs = self.settings, len(self.surrogate.training)
        ratios = (self._bounds / self._allowed).max(axis=1)
        if ratios.max() <= 1 or self.surrogate.is_constant:
            return False
        if settings.egra:
            return True
        if self.runs[Purpose.LEARNING] >= settings.most_learning_runs + 2 * self.model.dimension:
            return False
        if not settings.checked:
            return True
        if settings.least_correction < self.model.runs_left < runs / 2 or all(
            f.error_ratio <= 1 for f in self.findings
        ):
            return False
        proposal = Proposal(self._working, self._allowed, settings)
        lacking = max(self._lacking(k, proposal) for k in np.flatnonzero(ratios > 1).tolist())
        return lacking > settings.sampling_break_even * runs

    def _lacking(self, k: int, proposal: Proposal) -> float:
        """Return how many more random runs would settle statistic k."""
        settings = self.settings
        if settings.egra or ((self._bounds[k] <= self._allowed[k]).all() and len(self._rounds) < 2):
            return 0.0
        correction = self._corrections[k]
        if correction is None:
            return max(1.1 * float(proposal.runs_needed[k]), settings.least_correction)
        done = float((self._allowed_error(k, correction.offsets) / correction.errors).min()) ** 2
        needed = 1.1 * float(proposal.runs_needed[k] * correction.excess.max()) * (1 - done)
        return max(needed, settings.least_correction - correction.runs, 0.04 * len(self.surrogate.training))

    def _surprising(self, before: Prediction, rows: Indices) -> Mask:
        """Return which runs lie much nearer to an event than the surrogate thought possible."""
        settings, found = self.settings, np.zeros(len(rows), dtype=bool)
        for target in self._events:
            tail, observed = scaled_tail(target), self.surrogate.observed(target.statistic.quantities, rows)
            unlikely = target.uncertainty(before).mean[1] < special.ndtr(-settings.surprise_score)
            found |= unlikely & (target.integrand(observed)[0] > 0)
            sides = [
                {q: before.off_by(q, k * settings.surprise_score) for q in tail.quantities}
                for k in (0, 1, -1)
            ]
            predicted, *extremes = (tail.margin(side) - tail.level for side in sides)
            usual = (
                tail.margin(self.integrator.median(tail.quantities, np.zeros((1, self.model.dimension))))
                - tail.level
            )
            limit = np.fmin(
                np.fmin(*extremes), predicted - settings.surprise_margin * np.maximum(usual, predicted)
            )
            found |= (predicted > 0) & (tail.margin(observed) - tail.level < limit)
        return found

    def _error_factors(self, residuals: Mapping[str, Array], most: float = 1e50) -> dict[str, float]:
        """Return the factor on each response's standard deviations that these residuals bear out."""
        return {
            name: max(error_factor(found, most), self.settings.least_factor)
            for name, found in residuals.items()
        }

    def _show_progress(self, purpose: Purpose) -> None:
        worst = max(self.findings, key=lambda finding: finding.error_ratio)
        result, reporter = worst.result, self.model.problem.reporter
        error = min(worst.error_ratio * self.settings.tolerance, 99.0)
        reporter.progress(
            f"After {len(self.surrogate.training):,} runs: {result.statistic.name} = {result.value:.3g} "
            f"± {error:.0%} (tolerance {100 * self.settings.tolerance:g}%); {purpose.value}"
        )
        if self.runs[Purpose.RANDOM] > 400 and self.runs[Purpose.RANDOM] * worst.error_ratio**2 > 4000:
            reporter.warn(
                "No surrogate fits the response, and sampling it takes thousands of runs. If the model "
                "should be smooth, stop and run 'harness check': a deck may be misread, or the solver noisy."
            )
