"""MVFOSM and MVSOSM (SAND2006-6286, section 2.3.1): moments from the derivatives at the means."""

from dataclasses import dataclass, replace

import numpy as np

from harness.arrays import Array
from harness.methods.reliability.limit_states import LimitStates
from harness.methods.reliability.noise import measure_noise
from harness.methods.reliability.tails import CdfPoint, TailQuery
from harness.numerics.mpp import Ria, RunRequest
from harness.numerics.mpp.history import length
from harness.problem.formula import Formula

_NOISE_SUSPECTED, _NONLINEAR = 0.25, 0.5  # of the change over one standard deviation
_DESIGN_STEP = 1e-6  # of the range, for a difference of the covariance: it costs no run


@dataclass(frozen=True, eq=False)
class TaylorMoments:
    """The mean and standard deviation of a Taylor series at the means, with their design gradients."""

    mean: float
    std: float
    normal: Array  # the unit gradient in uncorrelated variables
    mean_sensitivity: Array | None = None
    std_sensitivity: Array | None = None


def moments(
    states: LimitStates, quantity: Formula, second_order: bool, std_sensitivity: bool
) -> TaylorMoments:
    """Return the moments of equations 2.32, 2.33 and 2.38. What cannot be had is NaN.

    Args:
        states: The model at one design.
        quantity: Whose moments are wanted.
        second_order: Add the Hessian's term to the mean.
        std_sensitivity: Pay one more gradient for the design gradient of the standard deviation.
    """
    variables, transform, size = states.problem.variables, states.transform, states.transform.size
    nominal = variables.nominal(states.design)
    if not np.isfinite([*nominal, *transform.stds]).all():
        return TaylorMoments(np.nan, np.nan, np.zeros(size))
    columns = range(len(nominal) if states.sensitivities else size)
    observation = states.problem.observe([quantity], nominal[None], wrt=columns)
    states.last_failure = observation.reasons.get(0, states.last_failure)
    mean, gradient = float(observation.values[0, 0]), observation.gradients[0, 0]
    if noisy := states.histories[quantity].step > 0:
        (wide,) = states.observe([(quantity, RunRequest(states.start, gradient=True))])
        in_u = np.full(size, np.nan) if wide.gradient is None else wide.gradient
        gradient = np.linalg.solve(transform.jacobian(states.start).T, in_u).astype(float)
    correlation = transform.covariance / np.outer(transform.stds, transform.stds)
    scaled_gradient = (gradient[:size] * transform.stds) @ np.linalg.cholesky(correlation)
    std = float(np.linalg.norm(scaled_gradient))
    found = TaylorMoments(mean, std, scaled_gradient / (std or 1.0))
    if second_order:
        found = replace(found, mean=mean + _curvature_term(states, quantity))
    if noisy or not states.sensitivities:
        return found

    motion = np.vstack([variables.mean_jacobian(states.design), np.eye(len(states.design))])
    if not second_order:
        found = replace(found, mean_sensitivity=gradient @ motion)
    if std_sensitivity and std > 0:
        # The standard deviation is the derivative in this direction, so one more gradient will do.
        direction = np.pad(transform.covariance @ gradient[:size] / std, (0, len(states.design)))
        exact = states.problem.gives_gradients(quantity)
        step = max(states.resolution(quantity) ** (0.5 if exact else 0.2), 1e-4 if exact else 1e-2)
        ahead = states.problem.observe([quantity], (nominal + step * direction)[None], wrt=columns)
        gradient_change = (ahead.gradients[0, 0] - gradient) / step
        found = replace(
            found,
            std_sensitivity=gradient_change @ motion
            + _variance_gradient(states, gradient[:size]) / (2 * std),
        )
    return found


def is_linear(states: LimitStates, quantity: Formula) -> bool:
    """Return whether one run, a standard deviation along the gradient, confirms the tangent plane.

    If it does not, the noise is measured, and the test is repeated with wider finite differences.
    """
    for again in (False, True):
        (centre,) = states.observe([(quantity, RunRequest(states.start, gradient=True))])
        if centre.gradient is None or (gradient_norm := length(centre.gradient)) == 0:
            break
        (ahead,) = states.observe([(quantity, RunRequest(centre.u + centre.gradient / gradient_norm))])
        error = abs(ahead.value - centre.value - gradient_norm) / gradient_norm
        if error > _NOISE_SUSPECTED and not again:
            measure_noise(states, quantity, centre)
        if again or not states.histories[quantity].step:
            return not error > _NONLINEAR
    return True


def tail(query: TailQuery, found: TaylorMoments) -> CdfPoint:
    """Return the point of the distribution function for a normal quantity (equations 2.34 and 2.36)."""
    quantity, formulation = query
    if not (np.isfinite(found.mean) and 0 < found.std < np.inf):
        reason = "is flat" if found.std == 0 else "has no value or no gradient"
        return CdfPoint(
            warnings=(f"{quantity} {reason} at the means, so the mean-value method cannot serve it.",)
        )
    index = (
        (found.mean - formulation.level) / found.std if isinstance(formulation, Ria) else formulation.index
    )
    sensitivity = None
    if found.mean_sensitivity is not None and found.std_sensitivity is not None:
        sensitivity = found.mean_sensitivity - index * found.std_sensitivity
        sensitivity = sensitivity / found.std if isinstance(formulation, Ria) else sensitivity
    level = formulation.level if isinstance(formulation, Ria) else found.mean - index * found.std
    warning = (
        f"the mean-value method takes {quantity} to be linear and normal, and has not checked that it is."
    )
    return CdfPoint(index, level, True, sensitivity, found.normal, notes=("mean value",), warnings=(warning,))


def _curvature_term(states: LimitStates, quantity: Formula) -> float:
    (run,) = states.observe([(quantity, RunRequest(states.start, gradient=True, hessian=True))])
    if run.gradient is None or run.hessian is None:
        return np.nan
    transform = states.transform
    inverse = np.linalg.inv(transform.jacobian(run.u))
    of_transform = transform.hessian_in_u(run.u, run.gradient @ inverse, np.zeros_like(inverse))
    return float((inverse.T @ (run.hessian - of_transform) @ inverse * transform.covariance).sum()) / 2


def _variance_gradient(states: LimitStates, gradient: Array) -> Array:
    """Return the design gradient of the variance, through the inputs' covariance alone."""
    variables, change = states.problem.variables, np.zeros(len(states.design))
    for j in variables.shaping:
        shift = _DESIGN_STEP * states.ranges[j] * np.eye(len(change))[j]
        above, below = (np.clip(states.design + s, variables.lower, variables.upper) for s in (shift, -shift))
        difference = variables.transform(above).covariance - variables.transform(below).covariance
        change[j] = gradient @ difference @ gradient / (above[j] - below[j])
    return change
