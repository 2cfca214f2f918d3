"""The linear program of a point's values and slopes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.optimization.program import Limits, Point


@dataclass(frozen=True)
class Gain:
    amount: float
    step: Array  # in the unit cube
    multipliers: Array  # their sizes, by row


def linear_gain(points: Sequence[Point], limits: Limits, radius: Array, prices: Array | None = None) -> Gain:
    """The best step from the first point, if each row has the worst of the slopes at all the points.

    It lowers the objective within the limits or, given `prices`, their sum over the objective and the
    violations. The unknowns are the step, the objective's change and an elastic variable a constraint.
    """
    from scipy.optimize import linprog

    point, count, box = points[0], len(limits.floor), points[0].program.box
    slopes = np.array([other.slopes * radius for other in points])
    scale = np.abs(slopes).sum(axis=2).max(axis=0)
    scale = np.where(scale > 0, scale, 1.0)
    above = (np.append(point.values[0], limits.ceiling) - point.values) / scale
    below = (point.values - np.append(-np.inf, limits.floor)) / scale
    elastic = -np.eye(1 + count)
    lines = np.vstack([np.hstack([s * cut / scale[:, None], elastic]) for cut in slopes for s in (1, -1)])
    room = np.tile(np.concatenate([above, below]), len(slopes))
    owner = np.tile(np.arange(1 + count), 2 * len(slopes))
    binding = room < 1  # the others are out of reach
    # An equality has no worse side, so it keeps the first point's slopes.
    binding[2 * (1 + count) :] &= np.append(True, limits.floor < limits.ceiling)[owner[2 * (1 + count) :]]

    costs = (np.eye(1 + count)[0] if prices is None else prices) * scale
    steps = np.clip((np.array([box.lower, box.upper]) - point.x) / (radius * box.stretch(point.x)), -1, 1).T
    found = linprog(
        np.concatenate([np.zeros(len(radius)), costs / costs.max()]),
        A_ub=lines[binding],
        b_ub=room[binding],
        bounds=[*steps, (None, None), *[(0, 0 if prices is None else None)] * count],
    )
    if not found.success:
        return Gain(np.inf, np.zeros(len(radius)), np.zeros(1 + count))
    now = 0.0 if prices is None else float(prices[1:] @ limits.excess(point.values))
    shares = np.bincount(owner[binding], np.abs(found.ineqlin.marginals), minlength=1 + count)
    amount = max(0.0, now - found.fun * costs.max())
    return Gain(amount, found.x[: len(radius)] * radius, shares * costs.max() / scale)
