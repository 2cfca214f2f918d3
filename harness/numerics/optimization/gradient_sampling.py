"""Descent along a kink, such as that of a greatest stress, where no Taylor surrogate fits.

It is gradient sampling (Burke, Lewis and Overton, 2005) with the rejected trials as the samples.
"""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.numerics.optimization.optimality import NEIGHBOURHOOD, solve_linearised
from harness.numerics.optimization.program import Limits, Point

_MIN_RADIUS = 1e-6


def at_kink(centre: Point, known: Sequence[Point], weights: Array) -> bool:
    """Return whether the gradients change nearly as much very near the centre as much further off.

    `known` are the points whose gradients have been computed, and `weights` (1 + k,) weigh the rows.
    """
    near = centre.neighbours(known, 5 * NEIGHBOURHOOD)
    far = [point for point in centre.neighbours(known, 0.2) if centre.distance(point.y) > 30 * NEIGHBOURHOOD]
    if not (near and far):
        return False

    def change(points: Sequence[Point]) -> float:
        return max(
            float(weights @ np.abs(point.gradients - centre.gradients).sum(axis=1)) for point in points
        )

    return change(near) > 0.5 * change(far)


class GradientSampling:
    """The state of one descent. Every point that it tries is appended to `known`."""

    def __init__(self, known: list[Point]) -> None:
        self.known = known
        self.radius = 10 * NEIGHBOURHOOD

    def advance(self, centre: Point, limits: Limits, weights: Array, min_decrease: float) -> Point | None:
        """Try one step. Return the centre after it, moved or not, or None if no step is worth trying.

        Args:
            centre: Where the step starts.
            limits: Those of the constraints.
            weights: Those of the merit function, (1 + k,).
            min_decrease: The predicted decrease, per unit of radius, that is worth a trial.
        """
        box = centre.program.box
        while self.radius > _MIN_RADIUS:
            near = centre.neighbours(self.known, 2 * self.radius)
            best = solve_linearised([centre, *near], limits, self.radius * box.magnitudes(centre.x), weights)
            y = np.clip(centre.y + best.step, 0, 1)
            tried = any(np.abs(point.y - y).max() < 0.01 * np.abs(best.step).max() for point in near)
            if min_decrease * self.radius < best.decrease < np.inf and not tried:
                break
            self.radius *= 0.4
        else:
            return None
        trial = centre.program.evaluate(box.from_unit(y))
        if trial is None or not trial.differentiable:
            self.radius *= 0.25
            return centre
        self.known.append(trial)
        ratio = (limits.merit(centre.values, weights) - limits.merit(trial.values, weights)) / best.decrease
        if ratio > 0.5:
            self.radius = min(2 * self.radius, 0.2)
        return trial if ratio > 0.01 else centre
