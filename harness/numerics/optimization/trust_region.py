"""Trust-region optimisation on surrogates of the costly values (SAND2006-6286, section 2.4.2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from harness.arrays import Array
from harness.numerics.optimization.gradient_sampling import GradientSampling, at_kink
from harness.numerics.optimization.optimality import (
    NEARBY,
    NEIGHBOURHOOD,
    StoppingRule,
    Trial,
    best_point,
    feasibility_tolerances,
    is_feasible,
    objective_step,
)
from harness.numerics.optimization.program import Point
from harness.numerics.optimization.subproblem import TrialStep, solve_subproblem
from harness.numerics.optimization.surrogate import Kind, TrustRegionModel

type Status = Literal["optimal", "infeasible", "stalled", "blocked", "iterations", "unbounded"]

_MIN_STEP = 1e-7  # of each variable's magnitude
_SCREENED_STEP = 0.02  # likewise: a longer step is first screened by its cheap values
_SCREENING_ERROR = 0.7  # of the predicted decrease: a greater error in the cheap values rejects the step
_MAX_PENALTY_FACTOR = 100.0
_NONSTATIONARY = 10.0  # negligible decreases
_MAX_NOISY_STEPS = 3  # steps that predict less than the noise, spent on meeting the constraints outright
_GROWTH, _MAX_GROWTHS = 9.0, 10  # of a box's width, towards a bound that is far off; how often
_BACKTRACKING = 0.4  # the factor on a step's length after its cheap values have rejected it
_PERTURBATION = 0.05  # in y, to leave a saddle point
_ZERO_GRADIENT = 1e-5  # of its row's magnitude


@dataclass(frozen=True)
class TrustRegionSettings:
    tolerance: float = 1e-3  # relative, of the objective
    radius: float = 0.25  # at the start, in y
    surrogate: Kind = "adaptive"
    iterations: int = 200


@dataclass(frozen=True)
class OptimizationResult:
    """Where a search ended. `blocked`: better points have no value. `stalled`: steps do not improve."""

    point: Point
    status: Status
    predicted_decrease: float  # of the objective nearby, by its gradient
    nonstationary: bool  # that is far beyond the tolerance


def minimize(
    start: Point, settings: TrustRegionSettings, on_accept: Callable[[Point], None] = lambda _: None
) -> OptimizationResult:
    """Find a local optimum from a differentiable point. `on_accept` is called with each new iterate."""
    first = _TrustRegion(start, settings, on_accept).solve()
    stationary = first.status in ("optimal", "infeasible")
    perturbed = _leave_saddle(start, first.point, settings.tolerance) if stationary else None
    if perturbed is None:
        return first
    on_accept(perturbed)
    second = _TrustRegion(perturbed, settings, on_accept).solve()
    return second if best_point([first.point, second.point], settings.tolerance) is second.point else first


def minimize_in_growing_box(
    start: Point,
    lower: Array,
    upper: Array,
    settings: TrustRegionSettings,
    on_accept: Callable[[Point], None],
) -> OptimizationResult:
    """Like `minimize`, but move out any face of the box at which the search ends, and go on.

    `lower` and `upper` (n,) are the true bounds, which may be huge or infinite.
    """
    point = start
    for _ in range(_MAX_GROWTHS):
        solution = minimize(point, settings, on_accept)
        end, box = solution.point, solution.point.program.box
        growth = _GROWTH * (box.upper - box.lower)
        grown = replace(
            box,
            lower=np.maximum(lower, box.lower - growth * (end.y < NEARBY)),
            upper=np.minimum(upper, box.upper + growth * (end.y > 1 - NEARBY)),
        )
        if solution.status == "iterations" or np.array_equal(
            [grown.lower, grown.upper], [box.lower, box.upper]
        ):
            return solution
        point = replace(end.program, box=grown).point(end.x, end.costly) or end
    return replace(solution, status="unbounded")


def _leave_saddle(start: Point, end: Point, tolerance: float) -> Point | None:
    """Perturb the variables that never moved and have no gradient. Return the point if a row improves.

    A symmetric start makes a saddle point or a maximum look like an optimum.
    """
    limits, allowed = end.program.limits, np.append(0.0, feasibility_tolerances(end, tolerance))
    margins = limits.margins(end.values)
    violated = np.append(False, margins[1:] < -allowed[1:])
    relevant = violated if violated.any() else np.append(True, margins[1:] <= NEARBY * end.row_scales[1:])
    magnitudes = np.maximum(np.abs(end.values), end.row_scales)
    unmoved = (np.abs(end.gradients) <= _ZERO_GRADIENT * magnitudes[:, None])[relevant].all(axis=0)
    unmoved &= (np.abs(end.y - start.y) < NEIGHBOURHOOD) & end.program.box.continuous
    if not unmoved.any():
        return None
    shift = _PERTURBATION * np.linspace(1, 0.5, len(unmoved)) * np.where(end.y > 0.5, -1, 1) * unmoved
    trial = end.program.evaluate(end.program.box.from_unit(end.y + shift))
    if trial is None:
        return None
    changes = limits.margins(trial.values) - margins
    changes = np.where(np.append(False, limits.lower == limits.upper), np.abs(changes), changes)
    return trial if (changes > allowed + end.noise)[relevant].any() and trial.differentiable else None


class _MeritFunction:
    """The l1 merit function by which a trial is accepted (Nocedal and Wright, section 15.4)."""

    def __init__(self, stopping: StoppingRule) -> None:
        self.stopping = stopping
        self.penalties = np.zeros(len(stopping.violation_weights))
        self.penalty_factor = 1.5  # a constraint's penalty over its multiplier

    def update_weights(self, centre: Point, step: TrialStep) -> Array:
        """Update the penalties for this step. Return the weights of the objective and the violations."""
        weights = self.stopping.violation_weights
        if not step.feasible:
            return np.append(0.0, weights)
        targets, norms = self.stopping.target_limits(centre), np.linalg.norm(centre.gradients, axis=1)
        least = 0.1 * (norms[0] or 1.0) * np.divide(1, norms[1:], out=weights.copy(), where=norms[1:] > 0)
        wanted = np.maximum(self.penalty_factor * step.multipliers, least)
        # The penalty of a violated constraint must not fall, or the search may drift ever further outside.
        violations = targets.violations(centre.values)
        kept = np.where(violations > 3 * centre.noise[1:] + 1e-3 * centre.row_scales[1:], 1.0, 0.5)
        self.penalties = np.maximum(wanted, wanted + kept * (self.penalties - wanted))
        restored = self.penalties @ (violations - targets.violations(step.rows))
        if restored > 0:
            return np.append(1.0, self.penalties * max(1, 2 * (step.rows[0] - centre.values[0]) / restored))
        return np.append(1.0, self.penalties)

    def ratio(self, centre: Point, step: TrialStep, trial: Point, weights: Array, noise: float) -> float:
        """Return the actual over the predicted decrease, each with `noise` added (Sun and Nocedal, 2023)."""
        targets = self.stopping.target_limits(centre)

        def decreases(weights: Array) -> tuple[float, float]:
            now = targets.merit(centre.values, weights)
            return now - targets.merit(trial.values, weights), now - targets.merit(step.rows, weights)

        actual, predicted = decreases(weights)
        restored, expected = decreases(np.append(0.0, weights[1:]))
        restoring = expected >= 0.9 * predicted and not is_feasible(centre, self.stopping.tolerance)
        if restoring and restored > 0.9 * expected and actual < 0.1 * predicted and restored > noise:
            # The step did restore feasibility, and shows that this costs more than the penalties allow.
            self.penalties = 2 * weights[1:] * (restored - actual) / restored
            actual, predicted = decreases(np.append(1.0, self.penalties))
        return (actual + noise) / (predicted + noise)


class _TrustRegion:
    """The state of one search. It steps on the surrogate, and by gradient sampling once it is at a kink."""

    def __init__(
        self, start: Point, settings: TrustRegionSettings, on_accept: Callable[[Point], None]
    ) -> None:
        self.program, self.settings, self.on_accept = start.program, settings, on_accept
        self.centre, self.radius = start, settings.radius
        self.stopping = StoppingRule(start, settings.tolerance)
        self.surrogate = TrustRegionModel(settings.surrogate)
        self.known = [start]  # the points whose gradients have been computed
        self.merit = _MeritFunction(self.stopping)
        self.gradient_sampling: GradientSampling | None = None
        self.failure_countdown = 0  # from a trial that had no value
        self.trials: list[Trial] = []  # since the last one that had no value
        self.backtracks: list[TrialStep] = []  # shorter steps from the centre, whose runs have been made
        self.noisy_steps = 0  # that predicted less than the noise

    def solve(self) -> OptimizationResult:
        status, violations = self.iterate(), self.program.limits.violations
        if status == "optimal" and violations(self.centre.values).any():
            # A point that meets the constraints outright, and is as good, is the better answer.
            enough = self.centre.values[0] + 0.2 * self.stopping.negligible_decrease(self.centre)
            inside = [p for p in self.known if not violations(p.values).any()]
            if (best := min(inside, key=lambda p: p.values[0], default=None)) and best.values[0] <= enough:
                self.accept(best)
        decrease = objective_step(self.centre, self.stopping.target_limits(self.centre)).decrease
        nonstationary = decrease > _NONSTATIONARY * self.stopping.negligible_decrease(self.centre)
        return OptimizationResult(self.centre, status, decrease, nonstationary)

    def iterate(self) -> Status:
        for _ in range(self.settings.iterations):
            status = self.test_convergence()
            if status is None:
                sampling = self.gradient_sampling
                stepped = self.try_step() if sampling is None else self.try_step_along_kink(sampling)
                status = None if stepped else self.status_without_step()
            if status in ("infeasible", "stalled") and self.stopping.drop_back_off(self.centre):
                self.radius, self.gradient_sampling = self.settings.radius, None
            elif status == "infeasible" and self.restart_from_feasible():
                continue
            elif status == "stalled" and self.gradient_sampling is None:
                self.gradient_sampling = GradientSampling(self.known)
            elif status is not None:
                return status
        return self.test_convergence() or "iterations"

    def restart_from_feasible(self) -> bool:
        """Go back to the best feasible point, with greater penalties. Return whether that was possible."""
        best = best_point(self.known, self.settings.tolerance)
        if not is_feasible(best, self.settings.tolerance) or self.merit.penalty_factor > _MAX_PENALTY_FACTOR:
            return False
        self.merit.penalty_factor *= 10
        self.radius, self.gradient_sampling = 0.1 * float(np.abs(best.y - self.centre.y).max()), None
        self.accept(best)
        return True

    def test_convergence(self) -> Status | None:
        status = self.stopping.first_order_status(self.centre)
        if status is None and self.has_stagnated():
            if self.stopping.meets_targets(self.centre, self.centre.noise[1:]):
                return "optimal"
            self.radius *= 0.5  # so that the next step lands on the constraints
        return None if status == "infeasible" and self.propose(self.radius).feasible else status

    def has_stagnated(self) -> bool:
        centre, multipliers = self.centre, self.merit.penalties / self.merit.penalty_factor
        if not self.stopping.stagnates(centre, self.trials, multipliers):
            return False
        return self.stopping.is_nearly_stationary(
            centre, self.surrogate.remembered_branches(centre, self.radius)
        )

    def status_without_step(self) -> Status:
        if self.is_nonsmooth_optimum():
            return "optimal"
        if self.failure_countdown:
            return "blocked"
        return "stalled" if is_feasible(self.centre, self.settings.tolerance) else "infeasible"

    def is_nonsmooth_optimum(self) -> bool:
        return self.stopping.is_nonsmooth_optimum(self.centre, self.known)

    def next_step(self) -> TrialStep:
        """Propose a step. With parallel runs, the shorter ones that follow its rejection start with it."""
        program, centre = self.program, self.centre
        if self.backtracks:
            return self.backtracks.pop(0)
        steps = [self.propose(self.radius)]
        if program.prefetch is not None and centre.distance(steps[0].y) >= _MIN_STEP:
            while len(steps) < program.parallel_trials and centre.distance(steps[-1].y) > _SCREENED_STEP:
                steps.append(self.propose(_BACKTRACKING * float(np.abs(steps[-1].y - centre.y).max())))
            program.prefetch([program.box.from_unit(step.y) for step in steps])
        self.backtracks = steps[1:]
        return steps[0]

    def propose(self, radius: float) -> TrialStep:
        centre = self.centre
        expanded, model = self.surrogate.build(centre, radius)
        owners, limits = expanded.owners, expanded.limits(self.stopping.target_limits(centre))
        weights = np.append(0.0, self.stopping.violation_weights)[owners[1:]]
        step = solve_subproblem(model, centre.y, np.full(len(centre.y), radius), limits, weights, owners == 0)
        multipliers = np.bincount(owners, np.append(0.0, step.multipliers))[1:]
        return replace(step, rows=expanded.reduce(step.rows), multipliers=multipliers)

    def try_step(self) -> bool:
        """Propose, evaluate and accept or reject one step. Return False if none is worth its runs."""
        centre, step = self.centre, self.next_step()
        targets, weights = self.stopping.target_limits(centre), self.merit.update_weights(centre, step)
        predicted = targets.merit(centre.values, weights) - targets.merit(step.rows, weights)
        distance, length = centre.distance(step.y), float(np.abs(step.y - centre.y).max())
        if distance < _MIN_STEP or not predicted > 0:
            return False
        noise = float(
            weights @ (centre.noise * np.append(True, (step.multipliers > 0) | (not step.feasible)))
        )
        if predicted < noise:
            self.noisy_steps += 1
            satisfied = not self.program.limits.violations(centre.values).any()
            if (satisfied or self.noisy_steps > _MAX_NOISY_STEPS) and self.is_nonsmooth_optimum():
                return False

        if distance > _SCREENED_STEP and self.fails_screening(step, weights, predicted + noise):
            self.radius = _BACKTRACKING * length
            return True
        if self.program.screen is not None:
            self.backtracks = []  # a full analysis is dearer than a round, so the next step learns from it
        trial = self.program.evaluate(self.program.box.from_unit(step.y))
        ratio = -np.inf if trial is None else self.merit.ratio(centre, step, trial, weights, 2 * noise)
        accepted = ratio > 0.01
        with_gradients = accepted or distance <= 5 * NEIGHBOURHOOD
        if trial is None or (with_gradients and not trial.differentiable):
            self.failure_countdown, self.radius, self.trials = 3, 0.3 * length, []
            return distance > 0.1 * NEIGHBOURHOOD
        self.trials.append(Trial(centre, distance))
        self.failure_countdown = max(0, self.failure_countdown - 1)
        with_gradients |= trial.costly.gradients_free and trial.differentiable
        if with_gradients:
            self.known.append(trial)
        if ratio > -10 and predicted > noise:  # or the point is too far, or too near, to show a curvature
            self.surrogate.update(centre, trial, with_gradients=with_gradients)

        self.update_radius(ratio, length, predicted, noise)
        if accepted:
            self.accept(trial)
        elif step.feasible and at_kink(centre, self.known, np.append(1.0, step.multipliers)):
            self.gradient_sampling = GradientSampling(self.known)
        return not (ratio < 0.1 and distance < 0.1 * NEIGHBOURHOOD and self.is_nonsmooth_optimum())

    def update_radius(self, ratio: float, length: float, predicted: float, noise: float) -> None:
        if ratio < 0.1:
            self.radius = length * (0.5 if ratio > -2 else 0.25)
        elif ratio > 0.6 and predicted > noise:
            self.radius = min(1.0, max(self.radius, 2 * length), max(10 * length, 0.01))
        elif predicted < noise and self.noisy_steps > _MAX_NOISY_STEPS:
            self.radius = 0.5 * length  # or it would wander for ever

    def fails_screening(self, step: TrialStep, weights: Array, predicted: float) -> bool:
        """Return whether the surrogate's error in the cheap values alone cancels the predicted decrease."""
        if self.program.screen is None:
            return False
        cheap = self.program.screen(self.program.box.from_unit(step.y))
        expected, limits = self.surrogate.values(step.y), self.program.limits
        rows = self.program.rows(step.y, np.where(np.isnan(cheap), expected, cheap)).values
        modelled = self.program.rows(step.y, expected).values
        errors = np.abs(
            np.append(rows[0] - modelled[0], limits.violations(rows) - limits.violations(modelled))
        )
        return bool(weights @ errors > _SCREENING_ERROR * predicted)

    def try_step_along_kink(self, sampling: GradientSampling) -> bool:
        """Try one step by gradient sampling. Return False if none is worth its runs."""
        centre, weights = self.centre, np.append(1.0, self.merit.penalties)
        targets = self.stopping.target_limits(centre)
        point = sampling.advance(centre, targets, weights, self.stopping.negligible_decrease(centre))
        if point is not None and point is not centre:
            self.accept(point)
        # A rejected trial may show that the centre's gradient is round-off, as where the objective is zero.
        may_be_optimal = point is centre or sampling.radius < NEIGHBOURHOOD
        return point is not None and not (may_be_optimal and self.is_nonsmooth_optimum())

    def accept(self, point: Point) -> None:
        self.centre, self.backtracks = point, []
        self.on_accept(point)
