"""First-order optimality, judged on measured values and slopes alone: no surrogate has a say.

The measure is what the linearised program could still gain nearby. It is zero exactly at a
Karush-Kuhn-Tucker point, and is in the units of the objective, so that a tolerance has a meaning.
"""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array, Mask
from harness.numerics.optimization.linearised import Gain, linear_gain
from harness.numerics.optimization.program import Branch, Limits, Point

NEARBY = 0.1
ACTIVE = 10.0  # slacks from its limit, within which a constraint counts as active
_PLAIN_SHARE = 0.01  # of the tolerance, for constraints whose values come with no accuracy of their own


def slack(point: Point, tolerance: float) -> Array:
    """By how much each constraint may be missed, noise aside."""
    sizes = point.program.limits.sizes
    scale = np.where(point.reach[1:] > 0, np.minimum(point.reach[1:], sizes), np.minimum(sizes, 1.0))
    return np.asarray(np.maximum(point.accuracy[1:], _PLAIN_SHARE * tolerance * scale))


def standing(point: Point, tolerance: float) -> tuple[Mask, Mask]:
    """Which constraints are met, and which are active or violated."""
    room, allowed = point.program.limits.margins(point.values)[1:], slack(point, tolerance)
    return room >= -allowed - point.noise[1:], room <= ACTIVE * allowed + 2 * point.noise[1:]


def is_feasible(point: Point, tolerance: float) -> bool:
    return bool(standing(point, tolerance)[0].all())


def is_optimal(point: Point, tolerance: float) -> bool:
    if not is_feasible(point, tolerance):
        return False
    gain = objective_gain(point, point.program.limits).amount
    return gain <= NEARBY * negligible_gain(point, tolerance, float(point.reach[0]))


def negligible_gain(point: Point, tolerance: float, variation: float) -> float:
    """Relative to the objective's variation too, so that a constant added to it changes little."""
    return max(tolerance * min(abs(float(point.values[0])), variation), float(point.accuracy[0]))


def objective_gain(point: Point, limits: Limits, hidden: Sequence[Branch] = ()) -> Gain:
    """The fall of the objective within a tenth of each range, with no constraint getting worse."""
    return linear_gain([point], limits.admitting(point.values), NEARBY * _ranges(point), hidden=hidden)


def shared_gain(point: Point, limits: Limits, neighbours: Sequence[Point]) -> Gain:
    """The fall within a tenth of each size that the neighbours' slopes all allow: the test at a kink."""
    sizes = point.program.box.units(point.x)
    return linear_gain([point, *neighbours], limits.admitting(point.values), NEARBY * sizes)


def violation_gain(point: Point, limits: Limits, weights: Array) -> float:
    """The fall of the weighted violation. Where there is none, the constraints cannot be met locally."""
    return linear_gain([point], limits, NEARBY * _ranges(point), np.append(0.0, weights)).amount


def _ranges(point: Point) -> Array:
    """Unwarped, since a logarithm hides the slope of a variable that is near zero."""
    box = point.program.box
    return (box.upper - box.lower) / box.stretch(point.x)
