"""Directions that no symmetry of a model is likely to share."""

import numpy as np

from harness.arrays import Array
from harness.design_points.evidence import length
from harness.design_points.goals import Goal, Index
from harness.design_points.solvers import onto_sphere


def generic_direction(size: int, which: int = 0) -> Array:
    """A fixed unit vector with no small component."""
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
