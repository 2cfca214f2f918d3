"""When a search may stop, and where it should aim so that it can."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from harness.arrays import Array
from harness.optimization.optimality import (
    NEARBY,
    is_feasible,
    negligible_gain,
    objective_gain,
    shared_gain,
    slack,
    violation_gain,
)
from harness.optimization.program import Limits, Point
from harness.optimization.ridge import NEIGHBOURHOOD, neighbours

_EXACT_PRIORITY = 100.0  # of the constraints that cost nothing, when not all can be met
_MOST_STRICT = 1e-3


def violation_weights(point: Point) -> Array:
    """Constraints are compared relative to their limits, or to their reach where the limit is zero."""
    sizes = point.program.limits.sizes
    scale = np.where(np.isfinite(sizes), sizes, np.where(point.reach[1:] > 0, point.reach[1:], 1.0))
    return np.asarray(np.where(point.rows.by_costly[1:].any(axis=1), 1.0, _EXACT_PRIORITY) / scale)


class Judge:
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
        if self._keeps_margin and not self._on_target(point) and (excess <= 3 * self._slack(point)).all():
            self._keeps_margin = False
            return True
        return False

    def negligible(self, point: Point) -> float:
        self._variation = max(self._variation, float(point.reach[0]))
        return negligible_gain(point, self.tolerance, self._variation)

    def verdict(self, point: Point) -> Literal["optimal", "infeasible"] | None:
        """From this point's values and slopes alone."""
        aim, negligible = self.aim(point), self.negligible(point)
        if not self._on_target(point):
            violation = self.weights @ aim.excess(point.values)
            hopeless = violation_gain(point, aim, self.weights) <= NEARBY * self.tolerance * violation
            return "infeasible" if hopeless else None
        gain = objective_gain(point, aim)
        if gain.amount > NEARBY * negligible:
            return None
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

    def _slack(self, point: Point) -> Array:
        return self._strictness * slack(point, self.tolerance)

    def _on_target(self, point: Point) -> bool:
        return bool((self.aim(point).excess(point.values) <= self._slack(point)).all())
