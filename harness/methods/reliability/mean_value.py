"""MVFOSM and MVSOSM (SAND2006-6286, section 2.3.1): moments from the derivatives at the means."""

from dataclasses import dataclass, replace

import numpy as np

from harness.arrays import Array
from harness.methods.reliability.limit_states import LimitStates
from harness.methods.reliability.roughness import examine
from harness.methods.reliability.tails import CdfPoint, Question
from harness.numerics.mpp import Ria, RunRequest
from harness.numerics.mpp.history import length
from harness.problem.formula import Formula

_DOUBTFUL, _NONLINEAR = 0.25, 0.5  # of the change over one deviation
_DESIGN_STEP = 1e-6  # of the range, for a difference of the covariance: it costs no run


@dataclass(frozen=True, eq=False)
class TaylorMoments:
    mean: float
    std: float
    normal: Array  # the unit gradient in uncorrelated variables
    mean_sensitivity: Array | None = None
    std_sensitivity: Array | None = None


def moments(
    states: LimitStates, quantity: Formula, second_order: bool, std_sensitivity: bool
) -> TaylorMoments:
    """Equations 2.32, 2.33 and 2.38. What cannot be had is NaN."""
    variables, transform, size = states.problem.variables, states.transform, states.transform.size
    nominal = variables.nominal(states.design)
    if not np.isfinite([*nominal, *transform.stds]).all():
        return TaylorMoments(np.nan, np.nan, np.zeros(size))
    columns = range(len(nominal) if states.sensitivities else size)
    seen = states.problem.observe([quantity], nominal[None], wrt=columns)
    states.last_failure = seen.reasons.get(0, states.last_failure)
    mean, slopes = float(seen.values[0, 0]), seen.gradients[0, 0]
    if noisy := states.evidence[quantity].step > 0:
        (wide,) = states.observe([(quantity, RunRequest(states.start, gradient=True))])
        in_u = np.full(size, np.nan) if wide.gradient is None else wide.gradient
        slopes = np.linalg.solve(transform.jacobian(states.start).T, in_u).astype(float)
    spread = (slopes[:size] * transform.stds) @ np.linalg.cholesky(transform.correlation)
    std = float(np.linalg.norm(spread))
    found = TaylorMoments(mean, std, spread / (std or 1.0))
    if second_order:
        found = replace(found, mean=mean + _curvature_term(states, quantity))
    if noisy or not states.sensitivities:
        return found

    motion = np.vstack([variables.mean_jacobian(states.design), np.eye(len(states.design))])
    if not second_order:
        found = replace(found, mean_sensitivity=slopes @ motion)
    if std_sensitivity and std > 0:
        # The deviation is the slope along this direction, so one more gradient has all its derivatives.
        direction = np.pad(transform.covariance @ slopes[:size] / std, (0, len(states.design)))
        exact = states.problem.gives_gradients(quantity)
        step = max(states.resolution(quantity) ** (0.5 if exact else 0.2), 1e-4 if exact else 1e-2)
        ahead = states.problem.observe([quantity], (nominal + step * direction)[None], wrt=columns)
        turning = (ahead.gradients[0, 0] - slopes) / step
        found = replace(
            found, std_sensitivity=turning @ motion + _widening(states, slopes[:size]) / (2 * std)
        )
    return found


def is_linear(states: LimitStates, quantity: Formula) -> bool:
    """One run, a deviation up the slope, bears the differences out. If noise is why not, it is dealt with."""
    for again in (False, True):
        (centre,) = states.observe([(quantity, RunRequest(states.start, gradient=True))])
        if centre.gradient is None or (slope := length(centre.gradient)) == 0:
            break
        (ahead,) = states.observe([(quantity, RunRequest(centre.u + centre.gradient / slope))])
        miss = abs(ahead.value - centre.value - slope) / slope
        if miss > _DOUBTFUL and not again:
            examine(states, quantity, centre)
        if again or not states.evidence[quantity].step:
            return not miss > _NONLINEAR
    return True


def tail(question: Question, found: TaylorMoments) -> CdfPoint:
    """Equations 2.34 and 2.36."""
    quantity, goal = question
    if not (np.isfinite(found.mean) and 0 < found.std < np.inf):
        reason = "is flat" if found.std == 0 else "has no value or no gradient"
        return CdfPoint(
            warnings=(f"{quantity} {reason} at the means, so the mean-value method cannot serve it.",)
        )
    index = (found.mean - goal.level) / found.std if isinstance(goal, Ria) else goal.index
    sensitivity = None
    if found.mean_sensitivity is not None and found.std_sensitivity is not None:
        sensitivity = found.mean_sensitivity - index * found.std_sensitivity
        sensitivity = sensitivity / found.std if isinstance(goal, Ria) else sensitivity
    level = goal.level if isinstance(goal, Ria) else found.mean - index * found.std
    warning = (
        f"the mean-value method takes {quantity} to be linear and normal, and has not checked that it is."
    )
    return CdfPoint(index, level, True, sensitivity, found.normal, notes=("mean value",), warnings=(warning,))


def _curvature_term(states: LimitStates, quantity: Formula) -> float:
    (sample,) = states.observe([(quantity, RunRequest(states.start, gradient=True, hessian=True))])
    if sample.gradient is None or sample.hessian is None:
        return np.nan
    transform = states.transform
    inverse = np.linalg.inv(transform.jacobian(sample.u))
    of_transform = transform.hessian_in_u(sample.u, sample.gradient @ inverse, np.zeros_like(inverse))
    return float((inverse.T @ (sample.hessian - of_transform) @ inverse * transform.covariance).sum()) / 2


def _widening(states: LimitStates, gradient: Array) -> Array:
    """The derivative of the variance in the design, through the deviations of the inputs alone."""
    variables, change = states.problem.variables, np.zeros(len(states.design))
    for j in variables.shaping:
        shift = _DESIGN_STEP * states.ranges[j] * np.eye(len(change))[j]
        above, below = (np.clip(states.design + s, variables.lower, variables.upper) for s in (shift, -shift))
        difference = variables.transform(above).covariance - variables.transform(below).covariance
        change[j] = gradient @ difference @ gradient / (above[j] - below[j])
    return change
