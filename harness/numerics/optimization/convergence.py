"""When a search may stop, and where it should aim so that it can."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from harness.arrays import Array
from harness.numerics.optimization.gradient_sampling import NEIGHBOURHOOD, neighbours
from harness.numerics.optimization.optimality import (
    NEARBY,
    is_feasible,
    negligible_gain,
    objective_gain,
    shared_gain,
    slack,
    violation_gain,
)
from harness.numerics.optimization.program import Branch, Limits, Point

_EXACT_PRIORITY = 100.0  # of the constraints that cost nothing, when not all can be met
_MOST_STRICT = 1e-3
_CLIFF = 500.0  # times its accuracy: a constraint with more room than this holds nothing back
_PATIENCE = 8  # trials that must gain next to nothing in all
_BOLD = 0.01  # of a variable's size: one of them must have been this long
_LEVEL = 5.0  # negligible gains: what the slopes may still promise then
_SLOPE_NOISE = 0.03  # relative, of a value that has noise


class Trial(NamedTuple):
    centre: Point
    distance: float


def violation_weights(point: Point) -> Array:
    """Constraints are compared relative to their limits, or to their reach where the limit is zero."""
    sizes = point.program.limits.sizes
    scale = np.where(np.isfinite(sizes), sizes, np.where(point.reach[1:] > 0, point.reach[1:], 1.0))
    return np.asarray(np.where(point.rows.by_costly[1:].any(axis=1), 1.0, _EXACT_PRIORITY) / scale)


class StoppingRule:
    def __init__(self, start: Point, tolerance: float) -> None:
        self.tolerance = tolerance
        self.weights = violation_weights(start)
        self._variation = 0.0  # the most that the objective has been seen to vary
        self._keeps_margin = True
        self._strictness = 1.0  # falls where a constraint's slack would cost too much of the objective

    def aim(self, point: Point) -> Limits:
        """Inequalities on costly values are aimed at from inside, so that the result meets them outright."""
        costly = point.rows.by_costly[1:].any(axis=1) & self._keeps_margin
        return point.program.limits.narrowed(costly * self._slack(point))

    def drops_margin(self, point: Point) -> bool:
        """Give up aiming inside if that is all that is in the way: the feasible set may have no inside."""
        excess = point.program.limits.excess(point.values)
        if self._keeps_margin and not self.on_target(point) and (excess <= 3 * self._slack(point)).all():
            self._keeps_margin = False
            return True
        return False

    def negligible(self, point: Point) -> float:
        self._variation = max(self._variation, float(point.reach[0]))
        return negligible_gain(point, self.tolerance, self._variation)

    def verdict(self, point: Point) -> Literal["optimal", "infeasible"] | None:
        """From this point's values and slopes alone."""
        aim, negligible = self.aim(point), self.negligible(point)
        if not self.on_target(point):
            violation = self.weights @ aim.excess(point.values)
            hopeless = violation_gain(point, aim, self.weights) <= NEARBY * self.tolerance * violation
            return "infeasible" if hopeless else None
        gain = objective_gain(point, aim)
        if gain.amount > NEARBY * negligible:
            return None
        room = point.program.limits.margins(point.values)
        if ((gain.multipliers > 0) & (point.accuracy > 0) & (room > _CLIFF * (point.accuracy + point.noise)))[
            1:
        ].any():
            return None  # the slope of an index at the end of a bounded range says nothing of its limit
        cost = float(gain.multipliers[1:] @ self._slack(point))
        if cost > 0.5 * negligible and self._strictness > _MOST_STRICT:
            self._strictness = max(_MOST_STRICT, self._strictness * NEARBY * negligible / cost)
            return None
        return "optimal"

    def explains_rest(self, point: Point, known: Sequence[Point]) -> bool:
        """Where steps no longer gain, the point is optimal if a kink, noise or round-off is the cause."""
        if not is_feasible(point, self.tolerance):
            return False
        gain = shared_gain(point, self.aim(point), neighbours(point, known))
        # An objective that goes to zero has no size. Its slope is then compared with its curvature.
        units = point.program.box.units(point.x)
        bends = [
            np.abs(other.slopes[0] - point.slopes[0]) @ units / max(point.distance(other.y), NEIGHBOURHOOD)
            for other in neighbours(point, known, NEARBY)
        ]
        flat = NEARBY * self.tolerance**2 * max(bends, default=0.0)
        return bool(gain.amount <= max(self.negligible(point), flat) + gain.multipliers @ point.noise)

    def stagnates(self, point: Point, trials: Sequence[Trial], multipliers: Array) -> bool:
        """The last trials have gained next to nothing, though they were not all timid."""
        if len(trials) < _PATIENCE or max(trial.distance for trial in trials[-_PATIENCE:]) < _BOLD:
            return False
        aim, prices = self.aim(point), np.append(1.0, multipliers)
        progress = aim.merit(trials[-_PATIENCE].centre.values, prices) - aim.merit(point.values, prices)
        return bool(progress <= self.negligible(point) + prices @ point.noise)

    def levels_out(self, point: Point, hidden: Sequence[Branch]) -> bool:
        """Along a long, flat valley the slopes never quite vanish, and neither do those of an estimate."""
        gain = objective_gain(point, self.aim(point), hidden)
        estimated = gain.multipliers @ point.noise > NEARBY * self.negligible(point)
        doubt = estimated * _SLOPE_NOISE * NEARBY * float(point.reach[0])
        return bool(gain.amount <= _LEVEL * self.negligible(point) + doubt)

    def _slack(self, point: Point) -> Array:
        return self._strictness * slack(point, self.tolerance)

    def on_target(self, point: Point, noise: Array | float = 0.0) -> bool:
        return bool((self.aim(point).excess(point.values) <= self._slack(point) + noise).all())
