"""Differences over a good part of a deviation, which noise and rounding hardly disturb."""

from collections.abc import Callable

import numpy as np

from harness.arrays import Array

type Values = Callable[[Array], Array]  # rows of points to their values, NaN where the model fails

_RETRIES = (0.9, 0.8, 0.7, 0.3)  # shares of the step, for a direction in which a run has failed


def gradient_step(noise: float) -> float:
    """For noise in deviations, and a third derivative of up to about half the slope."""
    return float(np.clip((5 * noise) ** (1 / 3), 0.03, 1.0))


def curvature_step(noise: float) -> float:
    return float(np.clip((200 * noise) ** (1 / 4), 0.05, 1.0))


def slopes_along(values: Values, centre: Array, value: float, axes: Array, step: float) -> Array:
    """Central differences along the rows of `axes`; one-sided where the other side has no value."""
    ahead, behind = _rises(values, centre, value, step * axes)
    return np.asarray(
        np.where(np.isnan(ahead), -behind, np.where(np.isnan(behind), ahead, (ahead - behind) / 2)) / step
    )


def hessian_along(values: Values, centre: Array, value: float, axes: Array, step: float) -> Array:
    """The Hessian in the m orthonormal rows of `axes`, to second order in the step, from m (m + 1) runs."""
    first, second = np.triu_indices(len(axes), 1)
    directions = np.vstack([axes, (axes[first] + axes[second]) / np.sqrt(2)])
    bends = np.full(len(directions), np.nan)
    for share in (1.0, *_RETRIES):
        if (lacking := np.isnan(bends)).any():
            rises = _rises(values, centre, value, share * step * directions[lacking])
            bends[lacking] = rises.sum(axis=0) / (share * step) ** 2
    hessian = np.diag(bends[: len(axes)])
    hessian[first, second] = hessian[second, first] = bends[len(axes) :] - (bends[first] + bends[second]) / 2
    return hessian


def _rises(values: Values, centre: Array, value: float, moves: Array) -> Array:
    return values(np.vstack([centre + moves, centre - moves])).reshape(2, -1) - value
