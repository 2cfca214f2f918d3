"""From MPPs to probabilities: the SORM formulas (SAND2006-6286, section 2.3.2.2), and series systems.

The reliability index is that of the lower tail, as is the sign of the curvatures: they are positive where the
region G <= level is convex. A correction acts on the tail that does not hold the origin.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.numerics.mpp.history import length

# From a distance >= 0 and curvatures, to the logarithm of the factor on Φ(-distance).
type Correction = Callable[[float, Array], float]

_LEAST_CURVATURE_TERM = 1e-2  # the formulas have a pole at zero
_STEP = 1e-5
_POINTS = 2**14


class InvalidCorrection(ArithmeticError):
    """The formula does not hold for these curvatures. The message says why."""


def tangent_axes(gradient: Array) -> Array:
    """Return orthonormal rows, (d - 1, d), that span the plane across the gradient."""
    return np.asarray(np.linalg.svd(gradient[None])[2][1:], dtype=float)


def principal_curvatures(gradient: Array, hessian: Array) -> Array:
    """Return the d - 1 principal curvatures of a level surface in u, in rising order."""
    tangents = tangent_axes(gradient)
    return np.asarray(np.linalg.eigvalsh(tangents @ hessian @ tangents.T) / length(gradient), dtype=float)


def breitung(distance: float, curvatures: Array) -> float:
    """Return the logarithm of Breitung's factor on Φ(-distance) (equation 2.69)."""
    return -0.5 * float(np.log(_curvature_terms(distance, curvatures)).sum())


def hohenbichler_rackwitz(distance: float, curvatures: Array) -> float:
    """Return the logarithm of Hohenbichler and Rackwitz's factor on Φ(-distance) (equation 2.70)."""
    return breitung(_hazard(distance), curvatures)


def hong(distance: float, curvatures: Array) -> float:
    """Return the logarithm of Hong's factor P3 (1999): Hohenbichler and Rackwitz's, times what it omits.

    That is an expectation over the tangent variables. Each is taken at the three points 0, ±√3 of
    its weighted distribution, with the others at zero, and the results are multiplied.
    """
    hazard = _hazard(distance)
    shifts = 1.5 * curvatures / _curvature_terms(hazard, curvatures)
    ratios = np.exp(special.log_ndtr(-distance - shifts) - special.log_ndtr(-distance) + hazard * shifts)
    return breitung(hazard, curvatures) + float(np.log((2 + ratios) / 3).sum())


def generalised_index(index: float, curvatures: Array, correction: Correction) -> float:
    """Return -Φ⁻¹ of the SORM probability (equation 2.81). Raises InvalidCorrection."""
    return _on_side(1.0 if index >= 0 else -1.0, abs(index), curvatures, correction)


def generalised_index_derivative(index: float, curvatures: Array, correction: Correction) -> float:
    """Return d(generalised index)/d(index) at fixed curvatures (equations 2.80 and 2.82)."""
    side = 1.0 if index >= 0 else -1.0
    above, below = (_on_side(side, abs(index) + step, curvatures, correction) for step in (_STEP, -_STEP))
    return side * (above - below) / (2 * _STEP)


def index_for(generalised: float, curvatures: Array, correction: Correction) -> float:
    """Return the first-order index whose SORM probability is Φ(-generalised), by Newton's method."""
    index = generalised
    for _ in range(60):
        try:
            residual = generalised_index(index, curvatures, correction) - generalised
            derivative = generalised_index_derivative(index, curvatures, correction)
        except InvalidCorrection:
            index *= 0.8
            continue
        if abs(residual) < 1e-10:
            return index
        if derivative <= 0:
            break
        index -= residual / derivative
    if abs(generalised) < 1 and abs(generalised_index(0.0, curvatures, correction)) > 1e-10:
        raise InvalidCorrection("it jumps over this probability where the tails change, at the median")
    raise InvalidCorrection("no distance gives this probability with the curvatures found")


def _on_side(side: float, distance: float, curvatures: Array, correction: Correction) -> float:
    log_tail = special.log_ndtr(-distance) + correction(distance, side * curvatures)
    if log_tail >= 0:
        raise InvalidCorrection("it gives a probability above one")
    return -side * float(special.ndtri_exp(log_tail))


def _hazard(distance: float) -> float:
    """Return φ(distance) / Φ(-distance)."""
    return float(np.sqrt(2 / np.pi) / special.erfcx(distance / np.sqrt(2)))


def _curvature_terms(weight: float, curvatures: Array) -> Array:
    curvature_terms = 1 + weight * curvatures
    if (curvature_terms < _LEAST_CURVATURE_TERM).any():
        raise InvalidCorrection(
            f"the limit state bends towards the median with curvature {-curvatures.min():.3g}, "
            f"and the formula needs less than {(1 - _LEAST_CURVATURE_TERM) / weight:.3g}"
        )
    return curvature_terms


def series_index(indices: Array, normals: Array) -> tuple[float, Array]:
    """Return the generalised reliability index of a series system of planes, and its gradient in theirs.

    Each half-space normal·u >= index counts for its own probability, times the mean within it of one over
    the number that fail. That mean lies between 1/m and 1, so a fixed Sobol rule has a small relative error
    however rare the event, and parallel or opposite planes need no care.

    Args:
        indices: The reliability index of each plane, (m,).
        normals: Their unit normals, (m, d).
    """
    from scipy.stats import qmc

    count = len(indices)
    values, vectors = np.linalg.eigh(normals @ normals.T)
    planes = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]  # the same angles, in m dimensions
    cube = qmc.Sobol(count + 1, rng=0).random(_POINTS)
    free = special.ndtri(np.clip(cube[:, 1:], 1e-12, 1 - 1e-12)) @ planes.T
    fractions, alone = np.empty(count), np.empty(count)
    for i, cosines in enumerate(planes @ planes.T):
        others = np.arange(count) != i
        rest = (free - np.outer(free[:, i], cosines) - indices)[:, others]
        depth = -special.ndtri_exp(np.log1p(-cube[:, 0]) + special.log_ndtr(-indices[i]))
        fractions[i] = np.mean(1 / (1 + (rest + np.outer(depth, cosines[others]) >= 0).sum(axis=1)))
        alone[i] = np.mean((rest + indices[i] * cosines[others] < 0).all(axis=1))
    log_probability = special.logsumexp(special.log_ndtr(-indices), b=fractions)
    index = min(-float(special.ndtri_exp(min(log_probability, -1e-16))), float(indices.min()))
    return index, alone * np.exp((index**2 - indices**2) / 2)
