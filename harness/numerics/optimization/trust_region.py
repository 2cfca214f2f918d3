"""Trust-region optimisation on surrogates of the costly values (SAND2006-6286, section 2.4.2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from harness.arrays import Array
from harness.numerics.optimization.convergence import StoppingRule, Trial, violation_weights
from harness.numerics.optimization.gradient_sampling import NEIGHBOURHOOD, GradientSampling, at_kink
from harness.numerics.optimization.merit import Merit
from harness.numerics.optimization.optimality import is_feasible, objective_gain
from harness.numerics.optimization.program import Point
from harness.numerics.optimization.saddles import probe
from harness.numerics.optimization.subproblem import TrialStep, best_step
from harness.numerics.optimization.surrogate import Kind, TrustRegionModel

type Status = Literal["optimal", "infeasible", "stalled", "blocked", "iterations"]

_LEAST_STEP = 1e-7  # of each variable's size
_GLIMPSED = 0.02  # likewise: a longer step is first judged by its cheap values
_WILD = 0.7
_MOST_CAUTION = 100.0
_STEEP = 10.0  # negligible gains
_MOST_DROWNED = 3  # steps lost in the noise, spent on meeting the constraints outright


@dataclass(frozen=True)
class TrustRegionSettings:
    tolerance: float = 1e-3
    radius: float = 0.25  # at the start, in the unit cube
    surrogate: Kind = "adaptive"
    iterations: int = 200


@dataclass(frozen=True)
class OptimizationResult:
    """`blocked`: the steps that would gain lead to points with no value. `stalled`: they do not gain."""

    point: Point
    status: Status
    gain: float  # of the objective that the slopes still promise nearby
    steep: bool  # that is far beyond the tolerance


def minimize(
    start: Point, settings: TrustRegionSettings, moved: Callable[[Point], None] = lambda _: None
) -> OptimizationResult:
    """Find a local optimum from a differentiable point. `moved` hears of each point that is accepted."""
    first = _Search(start, settings, moved).solve()
    aside = (
        probe(start, first.point, settings.tolerance) if first.status in ("optimal", "infeasible") else None
    )
    if aside is None:
        return first
    moved(aside)
    second = _Search(aside, settings, moved).solve()
    return second if best_of([first.point, second.point], settings.tolerance) is second.point else first


def best_of(points: list[Point], tolerance: float) -> Point:
    """The feasible point with the least objective, or failing that the least violating."""
    if feasible := [point for point in points if is_feasible(point, tolerance)]:
        return min(feasible, key=lambda point: point.values[0])
    weights = violation_weights(points[0])
    return min(points, key=lambda point: weights @ point.program.limits.excess(point.values))


class _Search:
    def __init__(self, start: Point, settings: TrustRegionSettings, moved: Callable[[Point], None]) -> None:
        self.program, self.settings, self.moved = start.program, settings, moved
        self.centre, self.radius = start, settings.radius
        self.judge = StoppingRule(start, settings.tolerance)
        self.surrogate = TrustRegionModel(settings.surrogate)
        self.known = [start]  # the points whose slopes have been paid for
        self.merit = Merit(self.judge)
        self.ridge: GradientSampling | None = None
        self.failed_lately = 0  # counts down from a trial that had no value
        self.trials: list[Trial] = []  # since the last one that had no value
        self.drowned = 0

    def solve(self) -> OptimizationResult:
        status = self.run()
        if status == "optimal" and self.program.limits.excess(self.centre.values).any():
            # A point that meets the constraints outright, and is as good, is the better answer.
            enough = self.centre.values[0] + 0.2 * self.judge.negligible(self.centre)
            inside = [p for p in self.known if not self.program.limits.excess(p.values).any()]
            if (best := min(inside, key=lambda p: p.values[0], default=None)) and best.values[0] <= enough:
                self.move(best)
        gain = objective_gain(self.centre, self.judge.aim(self.centre)).amount
        return OptimizationResult(
            self.centre, status, gain, gain > _STEEP * self.judge.negligible(self.centre)
        )

    def run(self) -> Status:
        for _ in range(self.settings.iterations):
            status = self.verdict()
            if status is None and not (self.advance() if self.ridge is None else self.walk(self.ridge)):
                status = self.verdict_at_rest()
            if status in ("infeasible", "stalled") and self.judge.drops_margin(self.centre):
                self.radius, self.ridge = self.settings.radius, None
            elif status == "infeasible" and self.retreat():
                continue
            elif status == "stalled" and self.ridge is None:
                self.ridge = GradientSampling(self.known)
            elif status is not None:
                return status
        return self.verdict() or "iterations"

    def retreat(self) -> bool:
        """From a dead end, go back to the best feasible point, and be more wary of violations."""
        best = best_of(self.known, self.settings.tolerance)
        if not is_feasible(best, self.settings.tolerance) or self.merit.caution > _MOST_CAUTION:
            return False
        self.merit.caution *= 10
        self.radius, self.ridge = 0.1 * float(np.abs(best.y - self.centre.y).max()), None
        self.move(best)
        return True

    def verdict(self) -> Status | None:
        verdict = self.judge.verdict(self.centre)
        if verdict is None and self.has_levelled_out():
            if self.judge.on_target(self.centre, self.centre.noise[1:]):
                return "optimal"
            self.radius *= 0.5  # so that the next step lands on the constraints
        return None if verdict == "infeasible" and self.propose().feasible else verdict

    def has_levelled_out(self) -> bool:
        if not self.judge.stagnates(self.centre, self.trials, self.merit.penalties / self.merit.caution):
            return False
        return self.judge.levels_out(self.centre, self.surrogate.hidden(self.centre, self.radius))

    def verdict_at_rest(self) -> Status:
        if self.rests():
            return "optimal"
        if self.failed_lately:
            return "blocked"
        return "stalled" if is_feasible(self.centre, self.settings.tolerance) else "infeasible"

    def rests(self) -> bool:
        return self.judge.explains_rest(self.centre, self.known)

    def propose(self) -> TrialStep:
        centre = self.centre
        unfolded, model = self.surrogate.model(centre, self.radius)
        owners, limits = unfolded.owners, unfolded.limits(self.judge.aim(centre))
        radius = np.full(len(centre.y), self.radius)
        weights = np.append(0.0, self.judge.weights)[owners[1:]]
        step = best_step(model, centre.y, radius, limits, weights, owners == 0)
        multipliers = np.bincount(owners, np.append(0.0, step.multipliers))[1:]
        return replace(step, rows=unfolded.fold(step.rows), multipliers=multipliers)

    def advance(self) -> bool:
        """Try one step. False if there is none worth its runs."""
        centre, step = self.centre, self.propose()
        aim, prices = self.judge.aim(centre), self.merit.prices(centre, step)
        predicted = aim.merit(centre.values, prices) - aim.merit(step.rows, prices)
        distance, length = centre.distance(step.y), float(np.abs(step.y - centre.y).max())
        if distance < _LEAST_STEP or not predicted > 0:
            return False
        noise = float(prices @ (centre.noise * np.append(True, (step.multipliers > 0) | (not step.feasible))))
        if predicted < noise:
            self.drowned += 1
            met = not self.program.limits.excess(centre.values).any()
            if (met or self.drowned > _MOST_DROWNED) and self.rests():
                return False

        if distance > _GLIMPSED and self.is_wild(step, prices, predicted + noise):
            self.radius = 0.4 * length
            return True
        trial = self.program.visit(self.program.box.from_unit(step.y))
        ratio = -np.inf if trial is None else self.merit.ratio(centre, step, trial, prices, 2 * noise)
        accepted = ratio > 0.01
        with_slopes = accepted or distance <= 5 * NEIGHBOURHOOD
        if trial is None or (with_slopes and not trial.differentiable):
            self.failed_lately, self.radius, self.trials = 3, 0.3 * length, []
            return distance > 0.1 * NEIGHBOURHOOD
        self.trials.append(Trial(centre, distance))
        self.failed_lately = max(0, self.failed_lately - 1)
        with_slopes |= trial.measurement.slopes_paid and trial.differentiable
        if with_slopes:
            self.known.append(trial)
        if ratio > -10 and predicted > noise:  # or the point is too far, or too near, to show a curvature
            self.surrogate.learn(centre, trial, with_slopes=with_slopes)

        if ratio < 0.1:
            self.radius = length * (0.5 if ratio > -2 else 0.25)
        elif ratio > 0.6 and predicted > noise:
            self.radius = min(1.0, max(self.radius, 2 * length), max(10 * length, 0.01))
        elif predicted < noise and self.drowned > _MOST_DROWNED:
            self.radius = 0.5 * length  # or it would wander for ever
        if accepted:
            self.move(trial)
        elif step.feasible and at_kink(centre, self.known, np.append(1.0, step.multipliers)):
            self.ridge = GradientSampling(self.known)
        return not (ratio < 0.1 and distance < 0.1 * NEIGHBOURHOOD and self.rests())

    def is_wild(self, step: TrialStep, prices: Array, predicted: float) -> bool:
        """The cheap values alone miss their prediction by more than the step was to gain."""
        if self.program.glimpse is None:
            return False
        seen = self.program.glimpse(self.program.box.from_unit(step.y))
        expected = self.surrogate.values(step.y)
        rows = self.program.rows(step.y, np.where(np.isnan(seen), expected, seen)).values
        plain, limits = self.program.rows(step.y, expected).values, self.program.limits
        misses = np.abs(np.append(rows[0] - plain[0], limits.excess(rows) - limits.excess(plain)))
        return bool(prices @ misses > _WILD * predicted)

    def walk(self, ridge: GradientSampling) -> bool:
        """Try one step along a kink."""
        centre, prices = self.centre, np.append(1.0, self.merit.penalties)
        point = ridge.advance(centre, self.judge.aim(centre), prices, self.judge.negligible(centre))
        if point is not None and point is not centre:
            self.move(point)
        return point is not None and not (ridge.radius < NEIGHBOURHOOD and self.rests())

    def move(self, point: Point) -> None:
        self.centre = point
        self.moved(point)
