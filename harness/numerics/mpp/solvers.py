"""Optimisers that find the MPP of a differentiable function: the model itself, or an approximation of it."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.formulations import Formulation, Pma, Ria, hlrf_point
from harness.numerics.mpp.history import length

_MOST_STEPS = 60
_PRECISION = 1e-8  # any finer, and the optimiser chases the round-off of an interpolant


class Surface(Protocol):
    """A limit state with its gradient, at one point u."""

    def value(self, u: Array) -> float: ...

    def gradient(self, u: Array) -> Array: ...


# From a surface, a formulation, a start and a typical norm of the gradient, to the last iterate.
type Solver = Callable[[Surface, Formulation, Array, float], Array]
type _Function = tuple[Callable[[Array], float], Callable[[Array], Array]]


def sqp(surface: Surface, formulation: Formulation, start: Array, scale: float) -> Array:
    """Return the MPP by sequential quadratic programming. See `Solver` for the arguments."""
    objective, equality = _program(surface, formulation, start, scale)
    return _slsqp(objective, start, equality)


def interior_point(surface: Surface, formulation: Formulation, start: Array, scale: float) -> Array:
    """Return the MPP by a barrier method, with the constraint as the inequality that is active there."""
    from scipy.optimize import SR1, NonlinearConstraint, minimize

    objective, (margin, normal) = _program(surface, formulation, start, scale)
    side = 1.0
    if isinstance(formulation, Ria) and (gradient := surface.gradient(start)).any():
        side = 1.0 if formulation.first_order_pair(start, surface.value(start), gradient)[0] >= 0 else -1.0
    constraint = NonlinearConstraint(
        lambda u: side * margin(u), -np.inf, 0.0, jac=lambda u: side * normal(u)[None], hess=SR1()
    )
    options = {"maxiter": 2 * _MOST_STEPS, "gtol": 1e-8, "xtol": 1e-9, "barrier_tol": 1e-8}
    options |= {"initial_barrier_parameter": 1e-7, "initial_barrier_tolerance": 1e-7}
    # The optimiser raises ValueError when it has wandered to where the surface overflows.
    with warnings.catch_warnings(), suppress(ValueError):
        warnings.simplefilter("ignore")  # of linear functions, for which there is nothing to update
        found = minimize(
            objective[0],
            start,
            jac=objective[1],
            hess=(lambda u: np.eye(len(u))) if isinstance(formulation, Ria) else SR1(),
            method="trust-constr",
            constraints=[constraint],
            options=options,
        )
        return np.asarray(found.x)
    return start


def hlrf(surface: Surface, formulation: Formulation, start: Array, scale: float) -> Array:
    """Return the MPP by the HL-RF iteration, with a line search on the merit function."""
    u = start
    for _ in range(_MOST_STEPS):
        value, gradient = surface.value(u), surface.gradient(u)
        if not 0 < (scale := length(gradient)) < np.inf:
            break
        step = hlrf_point(formulation, u, value, gradient) - u
        if length(step) < 1e-7:
            break
        for fraction in 0.5 ** np.arange(12):
            trial = onto_sphere(formulation, u + fraction * step)
            if formulation.merit(trial, surface.value(trial), scale) < formulation.merit(u, value, scale):
                break
        else:
            break
        u = trial
    return u


def cutting_planes(
    linearise: Callable[[Array], tuple[float, Array]], start: Array, tolerance: float = 0.02
) -> Array | None:
    """Return the local MPP of `margin <= 0`, also at a corner; None if the iteration does not converge.

    Each step goes to the point nearest the origin that lies beyond all tangent planes that are still valid
    cuts. With one plane, that is the HL-RF step.

    Args:
        linearise: Gives the margin and its gradient, (d,), at a point, (d,).
        start: The first point, (d,).
        tolerance: On the reliability index.
    """
    from scipy.optimize import nnls

    u, radius = start, 2.0 + length(start) / 2
    planes = np.empty((0, len(start) + 1))  # plane @ [u, 1] is the linearised margin
    for _ in range(12 + min(len(start), 20)):
        value, gradient = linearise(u)
        gradient_norm = length(gradient)
        if not (np.isfinite(value) and 0 < gradient_norm < np.inf):
            return None
        valid = planes @ np.append(u, 1) <= value + tolerance * gradient_norm
        planes = np.vstack([planes[valid], np.append(gradient, value - gradient @ u)])
        # The least-distance problem as non-negative least squares (Lawson and Hanson, chapter 23).
        columns = planes.T / np.linalg.norm(planes[:, :-1], axis=1)
        dual = columns @ nnls(columns, np.append(np.zeros(len(u)), 1), maxiter=200)[0]
        if dual[-1] > 1 - 1e-9:  # the planes leave nothing
            return None
        target = -dual[:-1] / (1 - dual[-1])
        step_length = length(target - u)
        if step_length < tolerance**0.5 and abs(value) < tolerance * gradient_norm:
            return np.asarray(target)
        u = u + (target - u) * min(1.0, radius / max(step_length, 1e-300))
    return None


def onto_sphere(formulation: Formulation, u: Array) -> Array:
    """Project u onto PMA's sphere. Under RIA, return it as it is."""
    return u * (abs(formulation.index) / length(u)) if isinstance(formulation, Pma) and u.any() else u


def solve_within(
    solver: Solver,
    surface: Surface,
    formulation: Formulation,
    centre: Array,
    radius: float,
    offset: Array | float = 0.0,
) -> Array:
    """Return the surface's MPP, or the best point towards it within a trust region.

    Args:
        solver: Tried first; SQP with the trust region as a constraint takes over if it leaves the region.
        surface: The approximation of the limit state.
        formulation: RIA or PMA.
        centre: Of the trust region, (d,).
        radius: Of the trust region.
        offset: Added to the solver's start, to move it off a saddle point.
    """
    value, gradient = surface.value(centre), surface.gradient(centre)
    scale, start = length(gradient), centre + offset
    if not 0 < scale < np.inf:
        return centre
    if isinstance(formulation, Pma):
        distance = length(centre)
        reachable = float(np.clip(abs(formulation.index), distance - radius, distance + radius))
        formulation = Pma(float(np.copysign(reachable, formulation.index)))
        if reachable == 0:
            return np.zeros_like(centre)
        if abs(distance - reachable) > distance / 2 or len(centre) == 1:
            start = hlrf_point(formulation, centre, value, gradient) + offset
        start = onto_sphere(formulation, start)
        radius = float(np.hypot(radius, distance - reachable))
    hlrf_step = hlrf_point(formulation, centre, value, gradient) - centre
    hlrf_step = onto_sphere(formulation, centre + hlrf_step * min(1.0, radius / (length(hlrf_step) or 1.0)))

    def is_acceptable(u: Array) -> bool:
        if not length(u - centre) <= radius * 1.001:
            return False
        return isinstance(formulation, Pma) or abs(surface.value(u) - formulation.level) <= 1e-5 * scale

    with np.errstate(all="ignore"):
        if is_acceptable(found := onto_sphere(formulation, solver(surface, formulation, start, scale))):
            # Within the optimiser's own precision, it stays put and the plain step does better.
            return found if length(found - centre) > _PRECISION else hlrf_step
        inside: _Function = (
            lambda u: (radius**2 - float((u - centre) @ (u - centre))) / (2 * radius),
            lambda u: (centre - u) / radius,
        )
        objective, equality = _program(surface, formulation, start, scale)
        if isinstance(formulation, Ria):
            (margin, normal), side = equality, np.sign(value - formulation.level)
            closest = _slsqp(
                (lambda u: side * margin(u), lambda u: side * normal(u)), hlrf_step, None, inside
            )
            if side * margin(closest) > 0:
                return closest if length(closest - centre) <= radius * 1.001 else hlrf_step
        found = onto_sphere(formulation, _slsqp(objective, hlrf_step, equality, inside))
        return found if is_acceptable(found) else hlrf_step


def _program(
    surface: Surface, formulation: Formulation, start: Array, scale: float
) -> tuple[_Function, _Function]:
    """Return the objective and the equality, scaled so that the Lagrangian's Hessian is near identity."""
    if isinstance(formulation, Ria):
        return (
            (lambda u: float(u @ u) / 2, lambda u: u.copy()),
            (lambda u: (surface.value(u) - formulation.level) / scale, lambda u: surface.gradient(u) / scale),
        )
    base, weight, distance = surface.value(start), formulation.index / scale, abs(formulation.index)
    return (
        (lambda u: (surface.value(u) - base) * weight, lambda u: surface.gradient(u) * weight),
        (lambda u: (float(u @ u) - distance**2) / (2 * distance), lambda u: u / distance),
    )


def _slsqp(
    objective: _Function, start: Array, equality: _Function | None, inequality: _Function | None = None
) -> Array:
    from scipy.optimize import minimize

    constraints: list[dict[str, Any]] = [
        {"type": kind, "fun": function[0], "jac": function[1]}
        for kind, function in (("eq", equality), ("ineq", inequality))
        if function is not None
    ]
    options = {"maxiter": _MOST_STEPS, "ftol": _PRECISION}
    found = minimize(
        objective[0], start, jac=objective[1], method="SLSQP", constraints=constraints, options=options
    )
    return np.asarray(found.x)


def generic_direction(size: int, which: int = 0) -> Array:
    """Return the `which`-th of a fixed series of unit vectors that no symmetry is likely to share."""
    draws = np.random.default_rng([size, which]).uniform(-1, 1, size)
    direction = np.sign(draws) * (0.5 + np.abs(draws))
    return direction / length(direction)


def perturbed(formulation: Formulation, start: Array, target: Array) -> Array:
    """Return the target, moved off the line from the start by about a tenth of the way."""
    if len(target) == 1 or not target.any():
        return target
    tangent = max((generic_direction(len(target), k) for k in range(3)), key=lambda v: -abs(v @ target))
    tangent = tangent - target * (tangent @ target) / (target @ target)
    size = 0.1 * min(length(target - start), length(target)) * max(1.0, np.sqrt(len(target)) / 3)
    moved = target + size * tangent / length(tangent)
    return onto_sphere(Pma(length(target)), moved) if isinstance(formulation, Pma) else moved
