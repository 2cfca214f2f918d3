"""Each variable's bounds at a point, and its scale: the size of a change in it that matters."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.problem.variables import Variables

_FRACTION_OF_RANGE = 0.1  # a design variable's scale
_LEAST_SHRINK = 1e-2


@dataclass(frozen=True)
class Scales:
    """The scale and the bounds of each variable at each point, all (n, variables)."""

    scale: Array
    lower: Array
    upper: Array


def scales_at(variables: Variables, points: Array) -> Scales:
    """Return the scales at points (n, variables).

    A scale is the standard deviation or a tenth of the range, and less for a small positive quantity.
    """
    count = len(variables.random)
    scale, lower, upper = np.empty((3, *points.shape))
    scale[:, count:] = _FRACTION_OF_RANGE * variables.design_scales_at(points[:, count:])
    lower[:, count:], upper[:, count:] = variables.lower, variables.upper
    if count and len(points):
        shaping = [count + j for j in variables.shaping]
        _, first, group = np.unique(points[:, shaping], axis=0, return_index=True, return_inverse=True)
        for number, row in enumerate(first):
            rows = group.ravel() == number
            scale[rows, :count], lower[rows, :count], upper[rows, :count] = _stds_and_supports(
                variables, points[row]
            )
    one_signed = (lower >= 0) | (upper <= 0)
    scale = np.where(one_signed, np.clip(np.abs(points), _LEAST_SHRINK * scale, scale), scale)
    # A point that is outside already, by the caller's choice, still has neighbours.
    outside = (points < lower) | (points > upper)
    return Scales(scale, np.where(outside, -np.inf, lower), np.where(outside, np.inf, upper))


def _stds_and_supports(variables: Variables, point: Array) -> Array:
    design = point[len(variables.random) :]
    try:
        marginals = variables.transform(design).marginals
    except InputError:
        marginals = variables.transform(variables.start).marginals
    rows = []
    for marginal in marginals:
        std = marginal.std
        if not np.isfinite(std):  # a heavy tail
            std = float(np.ptp(marginal.from_normal(np.array([-0.5, 0.5]))))
        rows.append((std, *marginal.support))
    return np.array(rows).T
