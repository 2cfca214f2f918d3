"""Telling a noisy response from a smooth one."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.design_points.evidence import Evidence, Sample, length
from harness.design_points.wide_differences import Values

_CLOSE = 0.3
# Uneven, so that no period of a rounding fits them, and to one side, so as to miss a kink at the centre.
_STATIONS = np.array([0.3, 0.43, 0.53, 0.69, 0.81, 0.98, 1.09, 1.25])
_SPANS = (0.05, 0.5)
_DEGREE = 3
_BOUND = 3.0  # standard deviations, of which four residuals give only a rough estimate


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


def looks_rough(evidence: Evidence, sample: Sample) -> bool:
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
