"""The search for a design point: steps on an approximation, in a trust region, judged on the true model.

A search is a generator. It yields the run that it needs and is sent the sample, which its driver has
added to the evidence. So one driver can put the runs of many searches into one batch.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np

from harness.arrays import Array
from harness.design_points.convergence import DesignPoint, Verdict, judge
from harness.design_points.evidence import Evidence, Request, Sample, length
from harness.design_points.expansions import Expansion
from harness.design_points.goals import Goal, Index, Level
from harness.design_points.solvers import Solver, Surface, onto_sphere, solve_within, sqp

type Steps[T] = Generator[Request, Sample, T]

FIRST_RADIUS = 4.0
FARTHEST = 38.0  # Φ(-38) is the last probability that a float can hold
_REMOTE = 8.0  # a search must get this far before it may call a level out of reach
_LEAST_RADIUS = 1e-7
_MOST_BARE_STEPS = 3  # on values alone, between two true gradients


@dataclass(frozen=True)
class Settings:
    tolerance: float = 1e-3  # on the index
    max_iterations: int = 50
    expansion: Expansion | None = None  # kriging, if there is none
    solver: Solver = sqp
    true_gradient: bool = False  # end on a true gradient, however good the interpolated one is


class Refinement:
    """One descent from a sample. `best` is the answer so far, for a driver that has to stop early."""

    def __init__(self, evidence: Evidence, goal: Goal, settings: Settings) -> None:
        self.evidence, self.goal, self.settings = evidence, goal, settings
        self.best: DesignPoint | None = None
        self.steps = 0

    def run(self, centre: Sample, radius: float, sidestep: bool) -> Steps[DesignPoint | None]:
        """With `sidestep`, the first step leaves the straight path, lest a symmetry hide a nearer point."""
        bare_steps, failures, insist = 0, 0, False
        while True:
            centre = self.evidence.latest(centre)
            if (verdict := self._judge(centre)) and self._is_done(verdict):
                return verdict.point
            if verdict and (remote := _out_of_reach(self.goal, verdict.point)):
                return remote
            if self.steps >= self.settings.max_iterations:
                return self.stopped(f"it stopped at max_iterations, {self.steps}")

            expansion = self.settings.expansion
            if centre.gradient is None and (insist or verdict is None or expansion is not None):
                centre, bare_steps, insist = (yield from self._differentiate(centre)), 0, False
                if centre.gradient is None:
                    return self.stopped("the model failed in a difference step")
                continue
            if verdict is None:
                return self.stopped("the response is flat where the search went")
            if expansion is not None and expansion.needs_hessian and centre.hessian is None:
                centre = yield from self._differentiate(centre)
            surface = verdict.model if expansion is None else expansion.about(self.evidence, centre)
            nudge = 0.0 if verdict.escape is None else verdict.escape * min(radius, 1.0) / 2
            target = solve_within(self.settings.solver, surface, self.goal, centre.u, radius, nudge)
            stride = length(target - centre.u)
            if centre.gradient is None and self._wants_gradient(verdict, stride, bare_steps):
                insist = True
                continue
            if stride < _LEAST_RADIUS:
                return self.stopped(_stall(self.goal, verdict.point, failures))

            if sidestep:
                target = sidestepped(self.goal, centre.u, target)
            trial = yield Request(target)
            self.steps, bare_steps, failures = self.steps + 1, bare_steps + 1, failures + trial.failed
            gain = self._gain(surface, centre, trial)
            if gain > 0 or self._is_answer(trial):
                centre, insist, sidestep = trial, sidestep and len(target) > 1, False
            else:
                insist = centre.gradient is None and not trial.failed
                sidestep = sidestep and stride > 0.1
            radius = stride / 2 if gain < 0.1 else max(radius, 2 * stride) if gain > 0.6 else radius

    def stopped(self, trouble: str) -> DesignPoint | None:
        return self.best and replace(self.best, trouble=trouble)

    def _judge(self, sample: Sample) -> Verdict | None:
        if verdict := judge(self.evidence, self.goal, sample):
            self.best = verdict.point
        return verdict

    def _is_done(self, verdict: Verdict) -> bool:
        trusted = verdict.point.sample.gradient is not None
        if not trusted and (self.settings.true_gradient or self.settings.expansion is not None):
            return False
        return verdict.point.error <= self.settings.tolerance

    def _is_answer(self, trial: Sample) -> bool:
        """Near the end, the merit may turn down a step that meets the optimality conditions."""
        if trial.failed or self.best is None or self.best.error > 0.1:
            return False
        verdict = judge(self.evidence, self.goal, trial)
        return verdict is not None and verdict.point.error < self.best.error / 2

    def _differentiate(self, sample: Sample) -> Steps[Sample]:
        expansion = self.settings.expansion
        return (yield Request(sample.u, True, expansion is not None and expansion.needs_hessian))

    def _wants_gradient(self, verdict: Verdict, stride: float, bare_steps: int) -> bool:
        """A stencil is dear, so it waits until more values alone would not move the point."""
        if bare_steps >= _MOST_BARE_STEPS or stride < _LEAST_RADIUS:
            return True
        if verdict.doubt_error < self.settings.tolerance / 2:
            return verdict.point.error <= self.settings.tolerance
        unsure = verdict.doubt * abs(verdict.point.index) / 8
        return stride < float(np.clip(unsure, self.settings.tolerance**0.5 / 2, 0.1))

    def _gain(self, surface: Surface, centre: Sample, trial: Sample) -> float:
        """The improvement of the merit, as a share of what the approximation promised."""
        if trial.failed:
            return -1.0
        goal, slope = self.goal, length(surface.gradient(centre.u))
        promised = surface.value(trial.u)
        if isinstance(goal, Index) and abs(length(trial.u) - length(centre.u)) > 1e-9:
            return 1.0  # on the way to the sphere, there is nothing to compare with
        before = goal.merit(centre.u, centre.value, slope)
        hoped = before - goal.merit(trial.u, promised, slope)
        return (before - goal.merit(trial.u, trial.value, slope)) / max(abs(hoped), 1e-300)


def generic_direction(size: int, which: int = 0) -> Array:
    """A fixed unit vector that no symmetry of a model is likely to share, with no small component."""
    draws = np.random.default_rng([size, which]).uniform(-1, 1, size)
    direction = np.sign(draws) * (0.5 + np.abs(draws))
    return direction / length(direction)


def sidestepped(goal: Goal, start: Array, target: Array) -> Array:
    """The target, moved off the line from the start by about a tenth of the way."""
    if len(target) == 1 or not target.any():
        return target
    aside = max((generic_direction(len(target), k) for k in range(3)), key=lambda v: -abs(v @ target))
    aside = aside - target * (aside @ target) / (target @ target)
    size = 0.1 * min(length(target - start), length(target)) * max(1.0, np.sqrt(len(target)) / 3)
    moved = target + size * aside / length(aside)
    return onto_sphere(Index(length(target)), moved) if isinstance(goal, Index) else moved


def _out_of_reach(goal: Goal, point: DesignPoint) -> DesignPoint | None:
    """The search has gone far, straight downhill, and the level is still beyond all probability."""
    u, gradient = point.sample.u, point.sample.gradient
    if not isinstance(goal, Level) or gradient is None or length(u) < _REMOTE or abs(point.index) < FARTHEST:
        return None
    downhill = -np.sign(point.index) * float(gradient @ u) > 0
    return replace(point, u=u, out_of_reach=True) if downhill else None


def _stall(goal: Goal, point: DesignPoint, failures: int) -> str:
    if failures > 3:
        return "the model fails where the design point seems to lie"
    if isinstance(goal, Index) and goal.index * float(point.gradient @ point.sample.u) > 0:
        return "the response has its extreme nearer the median than this probability allows"
    if isinstance(goal, Level) and abs(point.sample.value - goal.level) > 0.1 * length(point.gradient):
        return f"the response got no nearer to the level than {point.sample.value:.6g}"
    return "no step improves it, so the response may have a kink, or more noise than the tolerance allows"


type Observe = Callable[[Request], Sample]


def drive[T](steps: Steps[T], observe: Observe) -> T:
    """Run one search to its end. `observe` adds each sample to the search's evidence."""
    try:
        request = next(steps)
        while True:
            request = steps.send(observe(request))
    except StopIteration as stop:
        result: T = stop.value
        return result
