"""The linear program of a point's values and slopes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from harness.arrays import Array
from harness.numerics.optimization.branches import Unfolded
from harness.numerics.optimization.program import Branch, Limits, Point


@dataclass(frozen=True)
class Gain:
    amount: float
    step: Array  # in the unit cube
    multipliers: Array  # their sizes, by row


def linear_gain(
    points: Sequence[Point],
    limits: Limits,
    radius: Array,
    prices: Array | None = None,
    hidden: Sequence[Branch] = (),
) -> Gain:
    """The best step from the first point, if each row has the worst of the slopes at all the points.

    It lowers the objective within the limits or, given `prices`, their sum over the objective and the
    violations. The unknowns are the step, the objective's change and an elastic variable a constraint.
    """
    from scipy.optimize import linprog

    point, count, box = points[0], len(limits.floor), points[0].program.box
    owner, slopes, room = _cuts(points, limits, hidden)
    slopes = slopes * radius
    scale = np.zeros(1 + count)
    np.maximum.at(scale, owner, np.abs(slopes).sum(axis=1))
    scale = np.where(scale > 0, scale, 1.0)
    lines, room = np.hstack([slopes / scale[owner, None], -np.eye(1 + count)[owner]]), room / scale[owner]
    binding = room < 2  # the others are out of reach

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


def _cuts(
    points: Sequence[Point], limits: Limits, hidden: Sequence[Branch]
) -> tuple[NDArray[np.intp], Array, Array]:
    """The conditions `slopes @ step <= room`, and the row that each comes from."""
    point, unfolded = points[0], Unfolded.at(points[0], hidden)
    values, slopes = unfolded.measured()
    wide, owners = unfolded.limits(limits), unfolded.owners
    ceiling = np.where(owners == 0, point.values[0], np.append(0, wide.ceiling))
    above, below = ceiling - values, values - np.append(-np.inf, wide.floor)
    cuts = [(owners, slopes, above), (owners, -slopes, below)]
    # An equality has no worse side, so it keeps the first point's slopes.
    rows = np.flatnonzero(np.append(True, limits.floor < limits.ceiling))
    for other in points[1:]:
        cuts += [(rows, other.slopes[rows], above[rows]), (rows, -other.slopes[rows], below[rows])]
    owner, lines, room = zip(*cuts, strict=True)
    return np.concatenate(owner), np.vstack(lines), np.concatenate(room)
