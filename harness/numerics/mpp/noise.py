"""Detecting and measuring noise in a limit state, and finite differences wide enough to bear it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.history import LimitStateRun, RunHistory, length
from harness.numerics.noise import noise_along_line

type Values = Callable[[Array], Array]  # rows of points to their values, NaN where the model fails

_RETRIES = (0.9, 0.8, 0.7, 0.3)  # fractions of the step, for a direction in which a run has failed
_CLOSE = 0.3
# Uneven, so that no period of a rounding fits them, and to one side, so as to miss a kink at the centre.
_POSITIONS = np.array([0.3, 0.43, 0.53, 0.69, 0.81, 0.98, 1.09, 1.25])
_SPANS = (0.05, 0.5)
_DEGREE = 3
_BOUND = 3.0  # standard deviations, of which four residuals give only a rough estimate


def gradient_step(noise: float) -> float:
    """Return the central-difference step in u for noise given as a fraction of the gradient's norm."""
    return float(np.clip((5 * noise) ** (1 / 3), 0.03, 1.0))


def curvature_step(noise: float) -> float:
    """Return the step in u for second differences, for noise given likewise."""
    return float(np.clip((200 * noise) ** (1 / 4), 0.05, 1.0))


def gradient_along(values: Values, centre: Array, value: float, axes: Array, step: float) -> Array:
    """Return the derivatives along the rows of `axes`, (m, d), by central differences about `centre`.

    `value` is that at the centre. Where one side has no value, the difference is one-sided.
    """
    ahead, behind = _changes(values, centre, value, step * axes)
    return np.asarray(
        np.where(np.isnan(ahead), -behind, np.where(np.isnan(behind), ahead, (ahead - behind) / 2)) / step
    )


def hessian_along(values: Values, centre: Array, value: float, axes: Array, step: float) -> Array:
    """Return the Hessian in the m orthonormal rows of `axes`, by central differences: m (m + 1) runs."""
    first, second = np.triu_indices(len(axes), 1)
    directions = np.vstack([axes, (axes[first] + axes[second]) / np.sqrt(2)])
    second_derivatives = np.full(len(directions), np.nan)
    for fraction in (1.0, *_RETRIES):
        if (lacking := np.isnan(second_derivatives)).any():
            changes = _changes(values, centre, value, fraction * step * directions[lacking])
            second_derivatives[lacking] = changes.sum(axis=0) / (fraction * step) ** 2
    hessian = np.diag(second_derivatives[: len(axes)])
    hessian[first, second] = hessian[second, first] = (
        second_derivatives[len(axes) :] - (second_derivatives[first] + second_derivatives[second]) / 2
    )
    return hessian


def _changes(values: Values, centre: Array, value: float, moves: Array) -> Array:
    return values(np.vstack([centre + moves, centre - moves])).reshape(2, -1) - value


@dataclass(frozen=True, eq=False)
class LineFit:
    """A cubic fitted to a short line of runs."""

    middle: Array
    derivative: float  # along the line, at its middle
    derivative_error: float
    noise: float  # bounds the scatter of the values about a smooth curve


def fit_line(values: Values, start: Array, direction: Array) -> LineFit | None:
    """Fit a cubic to eight runs along a line. None if too many fail, or rounding hides every change."""
    for span in _SPANS:
        positions = span * _POSITIONS
        found = values(start + positions[:, None] * direction)
        good = np.isfinite(found)
        if len(set(found[good])) > _DEGREE + 1 or (span == _SPANS[-1] and good.sum() > _DEGREE + 2):
            middle, changes = float(positions[good].mean()), found[good] - found[good][0]
            if not changes.any():
                return None
            scatter, derivative = noise_along_line(positions[good], changes, _DEGREE)
            noise = _BOUND * float(scatter)
            return LineFit(start + middle * direction, float(derivative), 8 * noise / span, noise)
    return None


def looks_noisy(history: RunHistory, run: LimitStateRun) -> bool:
    """Return whether this run and a close one differ by more than gradients and curvature explain."""
    for other in history.current:
        gap = other.u - run.u
        gradients = [s.gradient for s in (run, other) if s.gradient is not None]
        if not gradients or not 0 < (distance := length(gap)) < _CLOSE:
            continue
        gradient_norm, noise = max(map(length, gradients)), history.noise_of(run) + history.noise_of(other)
        allowed = gradient_norm * (0.03 + 3 * distance) + 3 * np.sqrt(noise * gradient_norm)
        residual = abs(other.value - run.value - float(np.mean(gradients, axis=0) @ gap)) - 2 * noise
        if max(residual / distance, length(gradients[0] - gradients[-1]) / 2) > allowed:
            return True
    return False
