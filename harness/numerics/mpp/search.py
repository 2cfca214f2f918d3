"""The search for a design point: steps on an approximation, in a trust region, judged on the true model.

A search is a generator. It yields the run that it needs and is sent the sample, which its driver has
added to the evidence. So one driver can put the runs of many searches into one batch.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

from harness.arrays import Array
from harness.numerics.mpp.convergence import (
    ConvergenceTest,
    MppResult,
    check_convergence,
    out_of_reach,
    stall,
)
from harness.numerics.mpp.expansions import LimitStateExpansion
from harness.numerics.mpp.formulations import Goal, Pma, Ria
from harness.numerics.mpp.history import LimitStateRun, RunHistory, RunRequest, length
from harness.numerics.mpp.noise import looks_rough
from harness.numerics.mpp.solvers import Solver, Surface, generic_direction, sidestepped, solve_within, sqp

type Steps[T] = Generator[RunRequest, LimitStateRun, T]

FIRST_RADIUS = 4.0
_LEAST_STRIDE = 1e-9
_BESIDE = 0.01
_MOST_STRETCH = 3.0
_SLOW = 12  # steps, after which noise is suspected
_NOISE_ROOM = 3.0  # times the error that noise alone leaves
_MOST_BARE_STEPS = 3  # on values alone, between two true gradients


@dataclass(frozen=True)
class SearchSettings:
    tolerance: float = 1e-3  # on the index
    max_iterations: int = 50
    expansion: LimitStateExpansion | None = None  # kriging, if there is none
    solver: Solver = sqp
    true_gradient: bool = False  # end on a true gradient, however good the interpolated one is
    examine: Callable[[LimitStateRun], None] | None = (
        None  # measures the noise beside a run, into the evidence
    )


class MppSearch:
    """One descent from a sample. `best` is the answer so far, for a driver that has to stop early.

    It has `strayed`, and stops, when its next run would be at a point that is not `wanted`.
    """

    def __init__(
        self,
        evidence: RunHistory,
        goal: Goal,
        settings: SearchSettings,
        wanted: Callable[[Array], bool] | None = None,
    ) -> None:
        self.evidence, self.goal, self.settings, self._wanted = evidence, goal, settings, wanted
        self.best: MppResult | None = None
        self.steps, self.strayed = 0, False

    def run(self, centre: LimitStateRun, radius: float, sidestep: bool) -> Steps[MppResult | None]:
        """With `sidestep`, the first step leaves the straight path, lest a symmetry hide a nearer point."""
        while True:
            noise = self.evidence.noise
            point = yield from self._descend(centre, radius, sidestep)
            if point is not None and not point.converged and self.steps < self.settings.max_iterations:
                self._examine(point.sample)
            if self.evidence.noise == noise:
                return point
            centre, radius = (point.sample if point else centre), FIRST_RADIUS
            if self.evidence.step:
                centre = yield RunRequest(centre.u, gradient=True)

    def _descend(self, centre: LimitStateRun, radius: float, sidestep: bool) -> Steps[MppResult | None]:
        bare_steps, failures, insist = 0, 0, False
        expansion, noise = self.settings.expansion, self.evidence.noise
        while True:
            centre = self.evidence.latest(centre)
            if self.steps >= _SLOW or looks_rough(self.evidence, centre):
                self._examine(centre)
            if self.evidence.noise != noise:
                return self.best and replace(self.best, sample=centre)
            if (verdict := self._judge(centre)) and self._is_done(verdict):
                return verdict.point
            if verdict and (remote := out_of_reach(self.goal, verdict.point)):
                return remote
            if self.steps >= self.settings.max_iterations:
                return self.stopped(f"it stopped at max_iterations, {self.steps}")

            if centre.gradient is None and (insist or verdict is None or expansion is not None):
                centre, bare_steps, insist = (yield from self._differentiate(centre)), 0, False
                if centre.gradient is None:
                    return self.stopped("the model failed in a difference step")
                continue
            if verdict is None:
                return self.stopped("the response is flat where the search went")
            if expansion is not None and expansion.needs_hessian and centre.hessian is None:
                centre = yield RunRequest(centre.u, True, True)
            surface = verdict.model if expansion is None else expansion.about(self.evidence, centre)
            target = self._target(surface, verdict, radius)
            stride = length(target - centre.u)
            if centre.gradient is None and self._wants_gradient(verdict, stride, bare_steps):
                insist = True
                continue
            if stride < _LEAST_STRIDE or radius < self.settings.tolerance / 10:
                return self.stopped(stall(self.goal, verdict.point, failures))
            if self._wanted and not self._wanted(target):
                self.strayed = True
                return self.stopped("it heads for a known point")

            if sidestep:
                target = sidestepped(self.goal, centre.u, target)
            trial = yield RunRequest(target)
            self.steps, bare_steps, failures = self.steps + 1, bare_steps + 1, failures + trial.failed
            gain = self._gain(surface, centre, trial)
            if gain > 0 or self._is_answer(trial):
                centre, insist, sidestep = trial, sidestep and len(target) > 1, False
            else:
                insist = centre.gradient is None and not trial.failed
                sidestep = sidestep and stride > 0.1
            radius = stride / 2 if gain < 0.1 else max(radius, 2 * stride) if gain > 0.6 else radius

    def _target(self, surface: Surface, verdict: ConvergenceTest, radius: float) -> Array:
        """An approximation that levels off short of the goal may not send the search far past the plane's."""
        u = verdict.point.sample.u
        if isinstance(self.goal, Ria):
            radius = min(radius, max(1.0, _MOST_STRETCH * length(verdict.point.u - u)))
        nudge = 0.0 if verdict.escape is None else verdict.escape * min(radius, 1.0) / 2
        return solve_within(self.settings.solver, surface, self.goal, u, radius, nudge)

    def _examine(self, sample: LimitStateRun) -> None:
        if self.settings.examine is not None:
            self.settings.examine(sample)

    def _allowed(self, verdict: ConvergenceTest) -> float:
        return max(self.settings.tolerance, _NOISE_ROOM * verdict.floor)

    def stopped(self, trouble: str) -> MppResult | None:
        return self.best and replace(self.best, trouble=trouble)

    def _judge(self, sample: LimitStateRun) -> ConvergenceTest | None:
        if verdict := check_convergence(self.evidence, self.goal, sample):
            self.best = verdict.point
        return verdict

    def _is_done(self, verdict: ConvergenceTest) -> bool:
        trusted = verdict.point.sample.gradient is not None
        if not trusted and (self.settings.true_gradient or self.settings.expansion is not None):
            return False
        return verdict.point.error <= self._allowed(verdict)

    def _is_answer(self, trial: LimitStateRun) -> bool:
        """Near the end, the merit may turn down a step that meets the optimality conditions."""
        if trial.failed or self.best is None or self.best.error > 0.1:
            return False
        verdict = check_convergence(self.evidence, self.goal, trial)
        return verdict is not None and verdict.point.error < self.best.error / 2

    def _differentiate(self, sample: LimitStateRun) -> Steps[LimitStateRun]:
        """Where the model has a value and no gradient, a point just beside it may have both."""
        hessian = self.settings.expansion is not None and self.settings.expansion.needs_hessian
        sample = yield RunRequest(sample.u, True, hessian)
        if sample.gradient is None and sample.u.any():
            beside = sample.u + _BESIDE * generic_direction(len(sample.u))
            if isinstance(self.goal, Pma):
                beside *= length(sample.u) / length(beside)
            sample = yield RunRequest(beside, True, hessian)
        return sample

    def _wants_gradient(self, verdict: ConvergenceTest, stride: float, bare_steps: int) -> bool:
        """A stencil is dear, so it waits until more values alone would not move the point."""
        if bare_steps >= _MOST_BARE_STEPS or stride < _LEAST_STRIDE:
            return True
        if verdict.doubt_error < (allowed := self._allowed(verdict)) / 2:
            return verdict.point.error <= allowed
        unsure = verdict.doubt * abs(verdict.point.index) / 8
        return stride < float(max(min(unsure, 0.1), allowed**0.5 / 2))

    def _gain(self, surface: Surface, centre: LimitStateRun, trial: LimitStateRun) -> float:
        """The improvement of the merit, as a share of what the approximation promised."""
        if trial.failed:
            return -1.0
        goal, slope = self.goal, length(surface.gradient(centre.u))
        promised = surface.value(trial.u)
        if isinstance(goal, Pma) and abs(length(trial.u) - length(centre.u)) > 1e-9:
            return 1.0  # on the way to the sphere, there is nothing to compare with
        before = goal.merit(centre.u, centre.value, slope)
        hoped = before - goal.merit(trial.u, promised, slope)
        blur = 4 * self.evidence.noise_of(trial) / slope  # a change within the noise counts as promised
        return (blur + before - goal.merit(trial.u, trial.value, slope)) / max(abs(hoped) + blur, 1e-300)


type Observe = Callable[[RunRequest], LimitStateRun]


def drive[T](steps: Steps[T], observe: Observe) -> T:
    """Run one search to its end. `observe` adds each sample to the search's evidence."""
    try:
        request = next(steps)
        while True:
            request = steps.send(observe(request))
    except StopIteration as stop:
        result: T = stop.value
        return result
