"""The convergence test of the MPP search: an error bound on the reliability index from one run.

The index is insensitive to the direction to first order. A run that misses the optimality conditions
by t across the gradient and r along it is therefore off by terms in t² and r² alone, once the tangent
plane has been used. The bound adds these up, and the answer is corrected for them.
"""

from dataclasses import dataclass, replace

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.formulations import Formulation, Pma, Ria
from harness.numerics.mpp.history import LimitStateRun, RunHistory, length
from harness.numerics.mpp.kriging import LimitStateKriging

_STANDARD_DEVIATIONS = 4.0  # of an interpolated gradient's error, that the bound allows for
_SAFETY = 2.0  # for curvature in directions that no run has explored
_LEAST_CURVATURE_TERM = 0.02
_ROUND_OFF = 1e-8  # of the index: a run this near the limit state is on it
_ROUNDED_STEP = 0.3  # of the evaluator's finite differences, when few digits are printed
_LEAST_NORMAL_CURVATURE = 0.5  # assumed along the gradient, per unit of u
LARGEST_INDEX = 38.0  # Φ(-38) is the last probability that a float can hold
REMOTE_DISTANCE = 8.0  # a search must get this far before it may call a level out of reach


@dataclass(frozen=True, eq=False)
class MppResult:
    """The outcome of an MPP search. To first order, P(G <= level) = Φ(-index)."""

    u: Array
    index: float
    level: float
    gradient: Array
    run: LimitStateRun  # the run of the true model that it rests on
    error: float = np.inf  # bounds that of the index
    design_gradient: Array | None = None
    curvature_terms: Array | None = None  # 1 + index * principal curvature, interpolated; rising
    critical_direction: Array | None = None  # the principal direction of the least of those
    secondary: tuple["MppResult", ...] = ()  # other MPPs that were found, nearly as probable
    secondary_hint: str | None = None  # a sign of another one that could not be confirmed
    reason: str | None = None  # why the search has not converged
    out_of_reach: bool = False  # the level lies so far out that the index is an extrapolation

    @property
    def converged(self) -> bool:
        """Whether the search met its tolerance."""
        return self.reason is None


@dataclass(frozen=True, eq=False)
class ConvergenceTest:
    """The MPP that one run implies, and the parts of its error bound."""

    point: MppResult
    model: LimitStateKriging
    angle_error: float  # the angle by which the gradient may be off; zero for a true one
    gradient_error: float  # the part of the error that only a true gradient removes
    noise_floor: float  # the part that noise leaves, whatever the search does
    descent_direction: Array | None  # the way off a stationary point that is not a minimum


def check_convergence(
    history: RunHistory, formulation: Formulation, run: LimitStateRun
) -> ConvergenceTest | None:
    """Estimate the MPP from a run, with a bound on its error. Return None if the gradient vanishes."""
    if run.gradient is None and not history.has_gradients:
        return None
    model, u = LimitStateKriging(history, run), run.u
    gradient = model.gradient(u) if run.gradient is None else run.gradient
    if not 1e-150 < (gradient_norm := length(gradient)) < 1e150:
        return None
    normal, hessian = gradient / gradient_norm, model.hessian(u) / gradient_norm
    index, level = formulation.first_order_pair(u, run.value, gradient)
    across = np.eye(len(u)) - np.outer(normal, normal)
    curvature_terms, axes = np.linalg.eigh(np.eye(len(u)) + index * across @ hessian @ across)
    critical_direction = next((axis for axis in axes.T if abs(axis @ normal) < 0.8), None)
    least_term = float(np.clip(curvature_terms[0], _LEAST_CURVATURE_TERM, 1))
    inverse_hessian = (axes / np.maximum(curvature_terms, _LEAST_CURVATURE_TERM)) @ axes.T

    angle_error, norm_error = (
        (0.0, 0.0) if run.gradient is not None else _gradient_errors(model, u, normal, gradient_norm)
    )
    along = -index - float(u @ normal)
    tangential = across @ (u + index * along * hessian @ normal)

    def tangential_error(residual: float) -> float:
        return _SAFETY * float(np.hypot(index, residual / np.sqrt(least_term)) - abs(index))

    normal_curvature = abs(float(normal @ hessian @ normal))
    error = tangential_error(max(length(tangential), length(across @ u)) + angle_error * length(u))
    error += _SAFETY * along**2 * max(normal_curvature, _LEAST_NORMAL_CURVATURE) / 2 + abs(along) * norm_error
    error += abs(index) * min(curvature_terms[0], 0) ** 2 / 2
    noise = history.noise_of(run) / gradient_norm
    angle_variance = (len(u) - 1) * (noise / (history.step or _ROUNDED_STEP)) ** 2 / 2 + (
        0.2 * history.step**2
    ) ** 2
    noise_floor = noise + abs(index) * angle_variance / 2
    error += noise_floor
    if abs(along) > _ROUND_OFF * abs(index) and len(history.runs) == 1:  # no run has confirmed the gradient
        error = np.inf
    if abs(along) * normal_curvature > 0.1:  # G may turn back before it gets to the level
        error = np.inf

    best = u + along * normal
    close = error < 0.1 + 3 * noise_floor
    if close:
        best = best - inverse_hessian @ tangential
        gradient = model.gradient(best)
        index, level = formulation.first_order_pair(best, model.value(best), gradient)
    else:
        best = -index * normal
    if length(best) > 0:
        best = best * abs(index) / length(best)
    if isinstance(formulation, Pma) and formulation.index == 0 and not u.any():
        error, level = 0.0, run.value
    design_gradient = run.design_gradient
    if design_gradient is not None and close:
        design_gradient = model.design_gradient(best)
    point = MppResult(
        best, index, level, gradient, run, float(error), design_gradient, curvature_terms, critical_direction
    )
    descent_direction = axes[:, 0] * (1 if axes[:, 0] @ u >= 0 else -1) if curvature_terms[0] < 0 else None
    return ConvergenceTest(
        point, model, angle_error, tangential_error(angle_error * length(u)), noise_floor, descent_direction
    )


def _gradient_errors(
    model: LimitStateKriging, u: Array, normal: Array, gradient_norm: float
) -> tuple[float, float]:
    """Return the relative errors that an interpolated gradient may have, in direction and in norm."""
    covariance = model.gradient_covariance(u)
    if covariance is None:
        return 1e3, 1e3
    along = float(normal @ covariance @ normal)
    across = float(np.trace(covariance)) - along
    return _STANDARD_DEVIATIONS * abs(across) ** 0.5 / gradient_norm, _STANDARD_DEVIATIONS * abs(
        along
    ) ** 0.5 / gradient_norm


def out_of_reach(formulation: Formulation, point: MppResult) -> MppResult | None:
    """Mark the point as out of reach if the search has gone far downhill and the level is still remote."""
    u, gradient = point.run.u, point.gradient
    if not isinstance(formulation, Ria) or length(u) < REMOTE_DISTANCE or abs(point.index) < LARGEST_INDEX:
        return None
    downhill = -np.sign(point.index) * float(gradient @ u) > 0
    return replace(point, u=u, out_of_reach=True) if downhill else None


def stall_reason(formulation: Formulation, point: MppResult, failures: int) -> str:
    """Say why a search can take no further step. `failures` counts its failed runs."""
    if failures > 3:
        return "the model fails where the design point (MPP) seems to lie"
    if isinstance(formulation, Pma) and formulation.index * float(point.gradient @ point.run.u) > 0:
        return "the response has its extreme nearer the median than this probability allows"
    if isinstance(formulation, Ria) and abs(point.run.value - formulation.level) > 0.1 * length(
        point.gradient
    ):
        return f"the response got no nearer to the level than {point.run.value:.6g}"
    return "no step improves it, so the response may have a kink or a jump there"
