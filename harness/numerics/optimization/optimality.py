"""Feasibility, first-order optimality and the stopping rule, from evaluated values and gradients alone.

The optimality measure is the decrease that the linearised program predicts nearby. It is zero exactly at a
Karush-Kuhn-Tucker point, and is in the units of the objective, so that a tolerance has a meaning.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.arrays import Array, Mask
from harness.numerics.optimization.branches import BranchRows
from harness.numerics.optimization.program import Limits, Point, SmoothBranch

NEARBY = 0.1  # the fraction of each range over which the program is linearised
NEIGHBOURHOOD = 1e-3  # of each variable's magnitude: gradients from within it count as those at the point
ACTIVE = 10.0  # feasibility tolerances from its limit, within which a constraint is active
_DEFAULT_ACCURACY = 0.01  # of the tolerance, for constraints whose values come with no accuracy
_EXACT_PRIORITY = 100.0  # the weight of constraints that cost nothing, when not all can be met
_MIN_TIGHTENING = 1e-3  # the least factor on the feasibility tolerances
_FAR_INSIDE = 500.0  # times its accuracy: a constraint with a greater margin is not really active
_STAGNATION_TRIALS = 8  # that must give next to no decrease in all
_STAGNATION_STEP = 0.01  # of a variable's magnitude: one of them must have been this long
_STAGNATION_DECREASE = 5.0  # negligible decreases: what the gradients may still predict then
_GRADIENT_NOISE = 0.03  # the relative error of a noisy value's gradient


@dataclass(frozen=True)
class LinearStep:
    """The solution of the linearised program."""

    decrease: float  # infinite if the linear program failed
    step: Array  # (n,), in y
    multipliers: Array  # (1 + k,), the absolute Lagrange multipliers


def solve_linearised(
    points: Sequence[Point],
    limits: Limits,
    radius: Array,
    weights: Array | None = None,
    remembered: Sequence[SmoothBranch] = (),
) -> LinearStep:
    """Find the best step in the linearised program.

    Args:
        points: The step is from the first. Each row has the worst of its gradients at all of them.
        limits: Those of the constraints.
        radius: The longest step in each variable, (n,), in y.
        weights: If given, (1 + k,), the merit function with these weights is minimised. Otherwise the
            objective is, within the limits.
        remembered: Inactive branches that were seen at other points.
    """
    from scipy.optimize import linprog

    # The unknowns are the step, the objective's change and one elastic variable for each constraint.
    point, count, box = points[0], len(limits.lower), points[0].program.box
    owner, gradients, margins = _cutting_planes(points, limits, remembered)
    gradients = gradients * radius
    scale = np.zeros(1 + count)
    np.maximum.at(scale, owner, np.abs(gradients).sum(axis=1))
    scale = np.where(scale > 0, scale, 1.0)
    matrix = np.hstack([gradients / scale[owner, None], -np.eye(1 + count)[owner]])
    margins = margins / scale[owner]
    reachable = margins < 2

    costs = (np.eye(1 + count)[0] if weights is None else weights) * scale
    steps = np.clip((np.array([box.lower, box.upper]) - point.x) / (radius * box.jacobian(point.x)), -1, 1).T
    found = linprog(
        np.concatenate([np.zeros(len(radius)), costs / costs.max()]),
        A_ub=matrix[reachable],
        b_ub=margins[reachable],
        bounds=[*steps, (None, None), *[(0, 0 if weights is None else None)] * count],
    )
    if not found.success:
        return LinearStep(np.inf, np.zeros(len(radius)), np.zeros(1 + count))
    now = 0.0 if weights is None else float(weights[1:] @ limits.violations(point.values))
    duals = np.bincount(owner[reachable], np.abs(found.ineqlin.marginals), minlength=1 + count)
    decrease = max(0.0, now - found.fun * costs.max())
    return LinearStep(decrease, found.x[: len(radius)] * radius, duals * costs.max() / scale)


def _cutting_planes(
    points: Sequence[Point], limits: Limits, remembered: Sequence[SmoothBranch]
) -> tuple[NDArray[np.intp], Array, Array]:
    """Return the inequalities `gradients @ step <= margins`, as (row of each, gradients, margins)."""
    point, expanded = points[0], BranchRows.at(points[0], remembered)
    values, gradients = expanded.at_point()
    all_limits, owners = expanded.limits(limits), expanded.owners
    upper = np.where(owners == 0, point.values[0], np.append(0, all_limits.upper))
    above, below = upper - values, values - np.append(-np.inf, all_limits.lower)
    cuts = [(owners, gradients, above), (owners, -gradients, below)]
    # An equality has no worse side, so it keeps the first point's gradient.
    rows = np.flatnonzero(np.append(True, limits.lower < limits.upper))
    for other in points[1:]:
        cuts += [(rows, other.gradients[rows], above[rows]), (rows, -other.gradients[rows], below[rows])]
    owner, normals, margins = zip(*cuts, strict=True)
    return np.concatenate(owner), np.vstack(normals), np.concatenate(margins)


def objective_step(point: Point, limits: Limits, remembered: Sequence[SmoothBranch] = ()) -> LinearStep:
    """Find the objective's linear decrease within a tenth of each range, with no violation growing."""
    return solve_linearised([point], limits.relaxed_to(point.values), _nearby(point), remembered=remembered)


def _nearby(point: Point) -> Array:
    """Return a tenth of each range in x, as a step in y: a logarithm hides the gradient near zero."""
    box = point.program.box
    return NEARBY * ((box.upper - box.lower) / box.jacobian(point.x))


def feasibility_tolerances(point: Point, tolerance: float) -> Array:
    """Return by how much each constraint may be violated, noise aside, (k,)."""
    magnitudes, scales = point.program.limits.magnitudes, point.row_scales[1:]
    scale = np.where(scales > 0, np.minimum(scales, magnitudes), np.minimum(magnitudes, 1.0))
    return np.asarray(np.maximum(point.accuracy[1:], _DEFAULT_ACCURACY * tolerance * scale))


def constraint_status(point: Point, tolerance: float) -> tuple[Mask, Mask]:
    """Return which constraints are satisfied, and which are active or violated, each (k,)."""
    margins = point.program.limits.margins(point.values)[1:]
    allowed = feasibility_tolerances(point, tolerance)
    return margins >= -allowed - point.noise[1:], margins <= ACTIVE * allowed + 2 * point.noise[1:]


def is_feasible(point: Point, tolerance: float) -> bool:
    """Return whether every constraint is satisfied, within its tolerance and its noise."""
    return bool(constraint_status(point, tolerance)[0].all())


def is_optimal(point: Point, tolerance: float) -> bool:
    """Return whether the point is feasible and the linearised program predicts a negligible decrease."""
    if not is_feasible(point, tolerance):
        return False
    decrease = objective_step(point, point.program.limits).decrease
    return decrease <= NEARBY * _negligible_decrease(point, tolerance, float(point.row_scales[0]))


def _negligible_decrease(point: Point, tolerance: float, variation: float) -> float:
    # Relative to the objective's variation too, so that a constant added to it changes little.
    return max(tolerance * min(abs(float(point.values[0])), variation), float(point.accuracy[0]))


def violation_weights(point: Point) -> Array:
    """Return weights (k,) that make violations relative to their limits, or their row's scale if zero."""
    magnitudes, scales = point.program.limits.magnitudes, point.row_scales[1:]
    scale = np.where(np.isfinite(magnitudes), magnitudes, np.where(scales > 0, scales, 1.0))
    return np.asarray(np.where(point.rows.by_costly[1:].any(axis=1), 1.0, _EXACT_PRIORITY) / scale)


def best_point(points: Sequence[Point], tolerance: float) -> Point:
    """Return the feasible point with the least objective, or failing that the least violating."""
    if feasible := [point for point in points if is_feasible(point, tolerance)]:
        return min(feasible, key=lambda point: point.values[0])
    weights = violation_weights(points[0])
    return min(points, key=lambda point: weights @ point.program.limits.violations(point.values))


class Trial(NamedTuple):
    """A step that was tried: where from, and its relative length."""

    centre: Point
    distance: float


class StoppingRule:
    """The convergence tests of one search, and the tightened limits at which it aims so as to pass them."""

    def __init__(self, start: Point, tolerance: float) -> None:
        self.tolerance = tolerance
        self.violation_weights = violation_weights(start)
        self._variation = 0.0  # the greatest scale that the objective has had
        self._backs_off = True
        self._tightening = 1.0  # falls where the feasibility tolerances would cost too much of the objective

    def target_limits(self, point: Point) -> Limits:
        """Return the limits, backed off for inequalities on costly values so that the result meets them."""
        costly = point.rows.by_costly[1:].any(axis=1) & self._backs_off
        return point.program.limits.tightened(costly * self._tolerances(point))

    def meets_targets(self, point: Point, noise: Array | float = 0.0) -> bool:
        """Return whether the point meets the target limits, within the tolerances plus `noise` (k,)."""
        violations = self.target_limits(point).violations(point.values)
        return bool((violations <= self._tolerances(point) + noise).all())

    def drop_back_off(self, point: Point) -> bool:
        """Stop backing off if that alone keeps the point from its targets. Return whether it did.

        The feasible set may have no interior.
        """
        violations = point.program.limits.violations(point.values)
        if (
            self._backs_off
            and not self.meets_targets(point)
            and (violations <= 3 * self._tolerances(point)).all()
        ):
            self._backs_off = False
            return True
        return False

    def negligible_decrease(self, point: Point) -> float:
        """Return the change of the objective that the tolerance allows at this point."""
        self._variation = max(self._variation, float(point.row_scales[0]))
        return _negligible_decrease(point, self.tolerance, self._variation)

    def first_order_status(self, point: Point) -> Literal["optimal", "infeasible"] | None:
        """Test the point by its own values and gradients. None means that the search should go on."""
        targets, negligible = self.target_limits(point), self.negligible_decrease(point)
        if not self.meets_targets(point):
            violation = self.violation_weights @ targets.violations(point.values)
            step = solve_linearised([point], targets, _nearby(point), np.append(0.0, self.violation_weights))
            return "infeasible" if step.decrease <= NEARBY * self.tolerance * violation else None
        step = objective_step(point, targets)
        if step.decrease > NEARBY * negligible:
            return None
        far_inside = point.program.limits.margins(point.values) > _FAR_INSIDE * (point.accuracy + point.noise)
        if ((step.multipliers > 0) & (point.accuracy > 0) & far_inside)[1:].any():
            return None  # the gradient of an index at the end of a bounded range says nothing of its limit
        cost = float(step.multipliers[1:] @ self._tolerances(point))
        if cost > 0.5 * negligible and self._tightening > _MIN_TIGHTENING:
            self._tightening = max(_MIN_TIGHTENING, self._tightening * NEARBY * negligible / cost)
            return None
        return "optimal"

    def is_nonsmooth_optimum(self, point: Point, known: Sequence[Point]) -> bool:
        """Return whether a kink, noise or round-off explains the gradient at a point where steps fail.

        `known` are the points whose gradients have been computed.
        """
        if not is_feasible(point, self.tolerance):
            return False
        magnitudes = point.program.box.magnitudes(point.x)
        limits = self.target_limits(point).relaxed_to(point.values)
        step = solve_linearised([point, *point.neighbours(known, NEIGHBOURHOOD)], limits, NEARBY * magnitudes)
        # An objective that goes to zero has no magnitude. Its gradient is then compared with its curvature.
        curvatures = [
            np.abs(other.gradients[0] - point.gradients[0])
            @ magnitudes
            / max(point.distance(other.y), NEIGHBOURHOOD)
            for other in point.neighbours(known, NEARBY)
        ]
        flat = NEARBY * self.tolerance**2 * max(curvatures, default=0.0)
        return bool(
            step.decrease <= max(self.negligible_decrease(point), flat) + step.multipliers @ point.noise
        )

    def stagnates(self, point: Point, trials: Sequence[Trial], multipliers: Array) -> bool:
        """Return whether the last trials, not all of them short, left the merit function as it was.

        `multipliers` (k,) weigh the violations.
        """
        recent = trials[-_STAGNATION_TRIALS:]
        if len(recent) < _STAGNATION_TRIALS or max(trial.distance for trial in recent) < _STAGNATION_STEP:
            return False
        targets, weights = self.target_limits(point), np.append(1.0, multipliers)
        progress = targets.merit(recent[0].centre.values, weights) - targets.merit(point.values, weights)
        return bool(progress <= self.negligible_decrease(point) + weights @ point.noise)

    def is_nearly_stationary(self, point: Point, remembered: Sequence[SmoothBranch]) -> bool:
        """Apply a looser first-order test, for a search that stagnates.

        Along a long, flat valley the gradients never quite vanish, and neither do those of an estimate.
        """
        step = objective_step(point, self.target_limits(point), remembered)
        negligible = self.negligible_decrease(point)
        noisy = step.multipliers @ point.noise > NEARBY * negligible
        gradient_error = noisy * _GRADIENT_NOISE * NEARBY * float(point.row_scales[0])
        return bool(step.decrease <= _STAGNATION_DECREASE * negligible + gradient_error)

    def _tolerances(self, point: Point) -> Array:
        return self._tightening * feasibility_tolerances(point, self.tolerance)
