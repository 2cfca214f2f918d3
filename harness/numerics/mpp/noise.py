"""Differences over a good part of a deviation, which noise and rounding hardly disturb.

Telling a noisy response from a smooth one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.history import LimitStateRun, RunHistory, length

type Values = Callable[[Array], Array]  # rows of points to their values, NaN where the model fails

_RETRIES = (0.9, 0.8, 0.7, 0.3)  # shares of the step, for a direction in which a run has failed
_CLOSE = 0.3
# Uneven, so that no period of a rounding fits them, and to one side, so as to miss a kink at the centre.
_STATIONS = np.array([0.3, 0.43, 0.53, 0.69, 0.81, 0.98, 1.09, 1.25])
_SPANS = (0.05, 0.5)
_DEGREE = 3
_BOUND = 3.0  # standard deviations, of which four residuals give only a rough estimate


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


@dataclass(frozen=True, eq=False)
class Transect:
    """A short line of runs."""

    middle: Array
    slope: float  # along the line, at its middle
    slope_error: float
    noise: float  # bounds the scatter of the values about a smooth curve


def transect(values: Values, start: Array, direction: Array) -> Transect | None:
    """A cubic through eight runs. None if too many fail, or rounding hides every change."""
    for span in _SPANS:
        stations = span * _STATIONS
        found = values(start + stations[:, None] * direction)
        good = np.isfinite(found)
        if len(set(found[good])) > _DEGREE + 1 or (span == _SPANS[-1] and good.sum() > _DEGREE + 2):
            middle, rises = float(stations[good].mean()), found[good] - found[good][0]
            if not rises.any():
                return None
            fit = np.polynomial.Polynomial.fit(stations[good] - middle, rises, _DEGREE)
            scatter = length(rises - fit(stations[good] - middle)) / np.sqrt(good.sum() - _DEGREE - 1)
            noise = _BOUND * float(scatter)
            return Transect(start + middle * direction, float(fit.deriv()(0.0)), 8 * noise / span, noise)
    return None


def looks_rough(evidence: RunHistory, sample: LimitStateRun) -> bool:
    """This run and a close one differ by more than their gradients, and any likely curvature, explain."""
    for other in evidence.current:
        gap = other.u - sample.u
        gradients = [s.gradient for s in (sample, other) if s.gradient is not None]
        if not gradients or not 0 < (distance := length(gap)) < _CLOSE:
            continue
        slope, noise = max(map(length, gradients)), evidence.noise_of(sample) + evidence.noise_of(other)
        allowed = slope * (0.03 + 3 * distance) + 3 * np.sqrt(noise * slope)
        misfit = abs(other.value - sample.value - float(np.mean(gradients, axis=0) @ gap)) - 2 * noise
        if max(misfit / distance, length(gradients[0] - gradients[-1]) / 2) > allowed:
            return True
    return False
