"""Descent along a kink, such as that of a greatest stress, where no Taylor surrogate fits.

It is gradient sampling (Burke, Lewis and Overton, 2005) with the failed trials as the samples.
"""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.numerics.optimization.linearised import linear_gain
from harness.numerics.optimization.program import Limits, Point

NEIGHBOURHOOD = 1e-3  # of each variable's size: slopes from within it count as slopes at the centre
_LEAST_RADIUS = 1e-6


def neighbours(centre: Point, known: Sequence[Point], distance: float = NEIGHBOURHOOD) -> list[Point]:
    return [point for point in known if point is not centre and centre.distance(point.y) <= distance]


def at_kink(centre: Point, known: Sequence[Point], prices: Array) -> bool:
    """The slopes change nearly as much within a hair's breadth as they do much further off."""
    near = neighbours(centre, known, 5 * NEIGHBOURHOOD)
    far = [point for point in neighbours(centre, known, 0.2) if centre.distance(point.y) > 30 * NEIGHBOURHOOD]
    if not (near and far):
        return False

    def change(points: Sequence[Point]) -> float:
        return max(float(prices @ np.abs(point.slopes - centre.slopes).sum(axis=1)) for point in points)

    return change(near) > 0.5 * change(far)


class GradientSampling:
    """`known` gains every point that is tried."""

    def __init__(self, known: list[Point]) -> None:
        self.known = known
        self.radius = 10 * NEIGHBOURHOOD

    def advance(self, centre: Point, limits: Limits, prices: Array, enough: float) -> Point | None:
        """The centre after one trial, or None at rest. `enough` is the gain per radius that is worth one."""
        box = centre.program.box
        while self.radius > _LEAST_RADIUS:
            near = neighbours(centre, self.known, 2 * self.radius)
            gain = linear_gain([centre, *near], limits, self.radius * box.units(centre.x), prices)
            y = np.clip(centre.y + gain.step, 0, 1)
            tried = any(np.abs(point.y - y).max() < 0.01 * np.abs(gain.step).max() for point in near)
            if enough * self.radius < gain.amount < np.inf and not tried:
                break
            self.radius *= 0.4
        else:
            return None
        trial = centre.program.visit(box.from_unit(y))
        if trial is None or not trial.differentiable:
            self.radius *= 0.25
            return centre
        self.known.append(trial)
        ratio = (limits.merit(centre.values, prices) - limits.merit(trial.values, prices)) / gain.amount
        if ratio > 0.5:
            self.radius = min(2 * self.radius, 0.2)
        return trial if ratio > 0.01 else centre
