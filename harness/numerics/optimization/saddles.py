"""Telling a saddle or a summit from an optimum, where a symmetric start hides the difference."""

import numpy as np

from harness.numerics.optimization.gradient_sampling import NEIGHBOURHOOD
from harness.numerics.optimization.optimality import NEARBY, slack
from harness.numerics.optimization.program import Point

_SHIFT = 0.05  # in the unit cube
_LEVEL = 1e-5  # a slope below this share of its row's size is none


def probe(start: Point, end: Point, tolerance: float) -> Point | None:
    """Move the variables that never moved for want of a slope. Returns the point if a row gains by it."""
    limits, allowed = end.program.limits, np.append(0.0, slack(end, tolerance))
    margins = limits.margins(end.values)
    violated = np.append(False, margins[1:] < -allowed[1:])
    deciding = violated if violated.any() else np.append(True, margins[1:] <= NEARBY * end.reach[1:])
    sizes = np.maximum(np.abs(end.values), end.reach)
    idle = (np.abs(end.slopes) <= _LEVEL * sizes[:, None])[deciding].all(axis=0)
    idle &= np.abs(end.y - start.y) < NEIGHBOURHOOD
    if not idle.any():
        return None
    shift = _SHIFT * np.linspace(1, 0.5, len(idle)) * np.where(end.y > 0.5, -1, 1) * idle
    trial = end.program.visit(end.program.box.from_unit(end.y + shift))
    if trial is None:
        return None
    gains = limits.margins(trial.values) - margins
    gains = np.where(np.append(False, limits.floor == limits.ceiling), np.abs(gains), gains)
    return trial if (gains > allowed + end.noise)[deciding].any() and trial.differentiable else None
