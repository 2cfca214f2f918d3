"""The MPP search for a costly model: trust-region steps on an approximation, tested on the model.

A search is a generator. It yields a request for the run that it needs and is sent that run, which its driver
has added to the history. So one driver can put the runs of many searches into one batch.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

from harness.arrays import Array
from harness.numerics.mpp.convergence import (
    LARGEST_INDEX,
    ConvergenceTest,
    MppResult,
    check_convergence,
    out_of_reach,
    stall_reason,
)
from harness.numerics.mpp.expansions import LimitStateExpansion
from harness.numerics.mpp.formulations import Formulation, Pma, Ria
from harness.numerics.mpp.history import LimitStateRun, RunHistory, RunRequest, length
from harness.numerics.mpp.noise import looks_noisy
from harness.numerics.mpp.solvers import Solver, Surface, generic_direction, perturbed, solve_within, sqp

type SearchSteps[T] = Generator[RunRequest, LimitStateRun, T]

FIRST_RADIUS = 4.0
_LEAST_STEP = 1e-9
_SMALL_OFFSET = 0.01
_MOST_HLRF_MULTIPLE = 3.0
_STEPS_BEFORE_NOISE_TEST = 12  # steps, after which noise is suspected
_NOISE_FACTOR = 3.0  # times the error that noise alone leaves
_MOST_VALUE_STEPS = 3  # on values alone, between two true gradients


@dataclass(frozen=True)
class SearchSettings:
    """The variant and the limits of an MPP search."""

    tolerance: float = 1e-3  # on the reliability index
    max_iterations: int = 50
    expansion: LimitStateExpansion | None = None  # kriging, if there is none
    solver: Solver = sqp
    true_gradient: bool = False  # end on a true gradient, however good the interpolated one is
    measure_noise: Callable[[LimitStateRun], None] | None = None  # beside a run, into the history


class MppSearch:
    """One local search. `best` is the answer so far, for a driver that has to stop early.

    If `is_new` is given, the search stops when its next run would be at a point for which it is false.
    """

    def __init__(
        self,
        history: RunHistory,
        formulation: Formulation,
        settings: SearchSettings,
        is_new: Callable[[Array], bool] | None = None,
    ) -> None:
        self.history, self.formulation, self.settings, self._is_new = history, formulation, settings, is_new
        self.best: MppResult | None = None
        self.steps, self.reached_known_mpp = 0, False

    def descend_from(
        self, centre: LimitStateRun, radius: float, break_symmetry: bool
    ) -> SearchSteps[MppResult | None]:
        """Search from a run, and start again whenever more noise is found. Return None without a gradient.

        Args:
            centre: The run to start from.
            radius: Of the first trust region.
            break_symmetry: Perturb the first step, so that a symmetry cannot hide a nearer MPP.
        """
        while True:
            noise = self.history.noise
            point = yield from self._descend(centre, radius, break_symmetry)
            if point is not None and not point.converged and self.steps < self.settings.max_iterations:
                self._measure_noise(point.run)
            if self.history.noise == noise:
                return point
            centre, radius = (point.run if point else centre), FIRST_RADIUS
            if self.history.step:
                centre = yield RunRequest(centre.u, gradient=True)

    def _descend(
        self, centre: LimitStateRun, radius: float, break_symmetry: bool
    ) -> SearchSteps[MppResult | None]:
        value_steps, failures, needs_gradient = 0, 0, False
        expansion, noise = self.settings.expansion, self.history.noise
        while True:
            centre = self.history.latest(centre)
            if self.steps >= _STEPS_BEFORE_NOISE_TEST or looks_noisy(self.history, centre):
                self._measure_noise(centre)
            if self.history.noise != noise:
                return self.best and replace(self.best, run=centre)
            if (check := self._check(centre)) and self._is_done(check):
                return check.point
            if check and (remote := out_of_reach(self.formulation, check.point)):
                return remote
            if self.steps >= self.settings.max_iterations:
                return self.stopped(f"it stopped at max_iterations, {self.steps}")

            if centre.gradient is None and (needs_gradient or check is None or expansion is not None):
                centre, value_steps, needs_gradient = (yield from self._differentiate(centre)), 0, False
                if centre.gradient is None:
                    return self.stopped("the model failed in a finite-difference step")
                continue
            if check is None:
                return self.stopped("the response is flat where the search went")
            if expansion is not None and expansion.needs_hessian and centre.hessian is None:
                centre = yield RunRequest(centre.u, True, True)
            surface = check.model if expansion is None else expansion.about(self.history, centre)
            target = self._target(surface, check, radius)
            step_length = length(target - centre.u)
            if centre.gradient is None and self._wants_gradient(check, step_length, value_steps):
                needs_gradient = True
                continue
            if step_length < _LEAST_STEP or radius < self.settings.tolerance / 10:
                return self.stopped(stall_reason(self.formulation, check.point, failures))
            if self._is_new and not self._is_new(target):
                self.reached_known_mpp = True
                return self.stopped("it heads for a known point")

            if break_symmetry:
                target = perturbed(self.formulation, centre.u, target)
            trial = yield RunRequest(target)
            self.steps, value_steps, failures = self.steps + 1, value_steps + 1, failures + trial.failed
            ratio = self._reduction_ratio(surface, centre, trial)
            if ratio > 0 or self._is_nearer_optimal(trial):
                centre, needs_gradient, break_symmetry = trial, break_symmetry and len(target) > 1, False
            else:
                needs_gradient = centre.gradient is None and not trial.failed
                break_symmetry = break_symmetry and step_length > 0.1
            radius = (
                step_length / 2 if ratio < 0.1 else max(radius, 2 * step_length) if ratio > 0.6 else radius
            )

    def _target(self, surface: Surface, check: ConvergenceTest, radius: float) -> Array:
        """Return the next point. It goes little beyond the HL-RF point, in case the surface levels off."""
        u = check.point.run.u
        if isinstance(self.formulation, Ria):
            radius = min(radius, max(1.0, _MOST_HLRF_MULTIPLE * length(check.point.u - u)))
        offset = 0.0 if check.descent_direction is None else check.descent_direction * min(radius, 1.0) / 2
        return solve_within(self.settings.solver, surface, self.formulation, u, radius, offset)

    def _measure_noise(self, run: LimitStateRun) -> None:
        if self.settings.measure_noise is not None:
            self.settings.measure_noise(run)

    def _allowed_error(self, check: ConvergenceTest) -> float:
        return max(self.settings.tolerance, _NOISE_FACTOR * check.noise_floor)

    def stopped(self, reason: str) -> MppResult | None:
        """Return the best point so far, marked as not converged for this reason."""
        return self.best and replace(self.best, reason=reason)

    def _check(self, run: LimitStateRun) -> ConvergenceTest | None:
        if check := check_convergence(self.history, self.formulation, run):
            self.best = check.point
        return check

    def _is_done(self, check: ConvergenceTest) -> bool:
        has_gradient = check.point.run.gradient is not None
        if not has_gradient and (self.settings.true_gradient or self.settings.expansion is not None):
            return False
        return check.point.error <= self._allowed_error(check)

    def _is_nearer_optimal(self, trial: LimitStateRun) -> bool:
        """Return whether the trial halves the error, which near the MPP the merit function may miss."""
        if trial.failed or self.best is None or self.best.error > 0.1:
            return False
        check = check_convergence(self.history, self.formulation, trial)
        return check is not None and check.point.error < self.best.error / 2

    def _differentiate(self, run: LimitStateRun) -> SearchSteps[LimitStateRun]:
        """Request the gradient at a run, or just beside it if a finite-difference step fails."""
        hessian = self.settings.expansion is not None and self.settings.expansion.needs_hessian
        run = yield RunRequest(run.u, True, hessian)
        if run.gradient is None and run.u.any():
            beside = run.u + _SMALL_OFFSET * generic_direction(len(run.u))
            if isinstance(self.formulation, Pma):
                beside *= length(run.u) / length(beside)
            run = yield RunRequest(beside, True, hessian)
        return run

    def _wants_gradient(self, check: ConvergenceTest, step_length: float, value_steps: int) -> bool:
        """Return whether to pay for a gradient, because more values alone would not move the point."""
        if value_steps >= _MOST_VALUE_STEPS or step_length < _LEAST_STEP:
            return True
        if check.gradient_error < (allowed := self._allowed_error(check)) / 2:
            return check.point.error <= allowed
        position_error = check.angle_error * abs(check.point.index) / 8
        return step_length < float(max(min(position_error, 0.1), allowed**0.5 / 2))

    def _reduction_ratio(self, surface: Surface, centre: LimitStateRun, trial: LimitStateRun) -> float:
        """Return the actual reduction of the merit function over the predicted one."""
        if trial.failed:
            return -1.0
        formulation, gradient_norm = self.formulation, length(surface.gradient(centre.u))
        predicted = surface.value(trial.u)
        if isinstance(formulation, Pma) and abs(length(trial.u) - length(centre.u)) > 1e-9:
            return 1.0  # on the way to the sphere, there is nothing to compare with
        before = formulation.merit(centre.u, centre.value, gradient_norm)
        predicted_reduction = before - formulation.merit(trial.u, predicted, gradient_norm)
        noise = (
            4 * self.history.noise_of(trial) / gradient_norm
        )  # a change within the noise counts as predicted
        return (noise + before - formulation.merit(trial.u, trial.value, gradient_norm)) / max(
            abs(predicted_reduction) + noise, 1e-300
        )


type Observe = Callable[[RunRequest], LimitStateRun]


def drive[T](steps: SearchSteps[T], observe: Observe) -> T:
    """Run one search to its end. `observe` answers each request, and adds the run to the history."""
    try:
        request = next(steps)
        while True:
            request = steps.send(observe(request))
    except StopIteration as stop:
        result: T = stop.value
        return result


def amv_step(
    history: RunHistory, formulation: Formulation, settings: SearchSettings, start: Array
) -> SearchSteps[MppResult | None]:
    """Take the single step of AMV or AMV²: expand at `start`, and run the model at the expansion's MPP.

    The result has converged only if that run confirms the expansion. It is None without a gradient.
    """
    assert settings.expansion is not None
    centre = yield RunRequest(start, gradient=True, hessian=settings.expansion.needs_hessian)
    if centre.gradient is None or not centre.gradient.any():
        return None
    surface = settings.expansion.about(history, centre)
    u = solve_within(settings.solver, surface, formulation, start, LARGEST_INDEX)
    run = yield RunRequest(u)
    expected, gradient = surface.value(u), surface.gradient(u)
    if not gradient.any():
        gradient = centre.gradient
    if isinstance(formulation, Pma):
        index, level = formulation.index, run.value
    else:
        index, level, expected = (
            length(u) * (1 if gradient @ u <= 0 else -1),
            formulation.level,
            formulation.level,
        )
    point = MppResult(u, index, level, gradient, run, abs(run.value - expected) / length(gradient))
    if run.failed:
        return replace(point, reason="the model failed at the expansion's design point")
    if point.error > settings.tolerance:
        reason = f"it takes one step, after which the reliability index is about {point.error:.2g} off"
        return replace(point, reason=reason)
    return point
