"""The ways in which a search ends without a design point."""

from dataclasses import replace

import numpy as np

from harness.design_points.convergence import DesignPoint
from harness.design_points.evidence import length
from harness.design_points.goals import Goal, Index, Level

FARTHEST = 38.0  # Φ(-38) is the last probability that a float can hold
REMOTE = 8.0  # a search must get this far before it may call a level out of reach


def out_of_reach(goal: Goal, point: DesignPoint) -> DesignPoint | None:
    """The search has gone far, straight downhill, and the level is still beyond all probability."""
    u, gradient = point.sample.u, point.gradient
    if not isinstance(goal, Level) or length(u) < REMOTE or abs(point.index) < FARTHEST:
        return None
    downhill = -np.sign(point.index) * float(gradient @ u) > 0
    return replace(point, u=u, out_of_reach=True) if downhill else None


def stall(goal: Goal, point: DesignPoint, failures: int) -> str:
    if failures > 3:
        return "the model fails where the design point seems to lie"
    if isinstance(goal, Index) and goal.index * float(point.gradient @ point.sample.u) > 0:
        return "the response has its extreme nearer the median than this probability allows"
    if isinstance(goal, Level) and abs(point.sample.value - goal.level) > 0.1 * length(point.gradient):
        return f"the response got no nearer to the level than {point.sample.value:.6g}"
    return "no step improves it, so the response may have a kink or a jump there"
