"""Optimisers for a design point. They serve the true model and its approximations alike.

Directions that no symmetry of a model is likely to share.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.formulations import Goal, Pma, Ria, plane_point
from harness.numerics.mpp.history import length

_MOST_STEPS = 60
_PRECISION = 1e-8  # any finer, and the optimiser chases the round-off of an interpolant


class Surface(Protocol):
    def value(self, u: Array) -> float: ...

    def gradient(self, u: Array) -> Array: ...


# From a surface, a goal, a start and a typical length of the gradient, to the last iterate.
type Solver = Callable[[Surface, Goal, Array, float], Array]
type _Function = tuple[Callable[[Array], float], Callable[[Array], Array]]


def sqp(surface: Surface, goal: Goal, start: Array, slope: float) -> Array:
    """Sequential quadratic programming."""
    objective, equality = _program(surface, goal, start, slope)
    return _slsqp(objective, start, equality)


def interior_point(surface: Surface, goal: Goal, start: Array, slope: float) -> Array:
    """A barrier method, with the constraint as the inequality that is active at the design point."""
    from scipy.optimize import SR1, NonlinearConstraint, minimize

    objective, (margin, normal) = _program(surface, goal, start, slope)
    side = 1.0
    if isinstance(goal, Ria) and (gradient := surface.gradient(start)).any():
        side = 1.0 if goal.on_plane(start, surface.value(start), gradient)[0] >= 0 else -1.0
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
            hess=(lambda u: np.eye(len(u))) if isinstance(goal, Ria) else SR1(),
            method="trust-constr",
            constraints=[constraint],
            options=options,
        )
        return np.asarray(found.x)
    return start


def hlrf(surface: Surface, goal: Goal, start: Array, slope: float) -> Array:
    """The iteration of Hasofer, Lind, Rackwitz and Fiessler, with a line search on the merit."""
    u = start
    for _ in range(_MOST_STEPS):
        value, gradient = surface.value(u), surface.gradient(u)
        if not 0 < (slope := length(gradient)) < np.inf:
            break
        step = plane_point(goal, u, value, gradient) - u
        if length(step) < 1e-7:
            break
        for share in 0.5 ** np.arange(12):
            trial = onto_sphere(goal, u + share * step)
            if goal.merit(trial, surface.value(trial), slope) < goal.merit(u, value, slope):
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


def onto_sphere(goal: Goal, u: Array) -> Array:
    """The nearest point at the distance that the goal prescribes, if it prescribes one."""
    return u * (abs(goal.index) / length(u)) if isinstance(goal, Pma) and u.any() else u


def solve_within(
    solver: Solver, surface: Surface, goal: Goal, centre: Array, radius: float, nudge: Array | float = 0.0
) -> Array:
    """The surface's design point, or the most progress towards it that a step of about `radius` makes."""
    value, gradient = surface.value(centre), surface.gradient(centre)
    slope, start = length(gradient), centre + nudge
    if not 0 < slope < np.inf:
        return centre
    if isinstance(goal, Pma):
        distance = length(centre)
        reachable = float(np.clip(abs(goal.index), distance - radius, distance + radius))
        goal = Pma(float(np.copysign(reachable, goal.index)))
        if reachable == 0:
            return np.zeros_like(centre)
        if abs(distance - reachable) > distance / 2 or len(centre) == 1:
            start = plane_point(goal, centre, value, gradient) + nudge
        start = onto_sphere(goal, start)
        radius = float(np.hypot(radius, distance - reachable))
    plain = plane_point(goal, centre, value, gradient) - centre
    plain = onto_sphere(goal, centre + plain * min(1.0, radius / (length(plain) or 1.0)))

    def serves(u: Array) -> bool:
        if not length(u - centre) <= radius * 1.001:
            return False
        return isinstance(goal, Pma) or abs(surface.value(u) - goal.level) <= 1e-5 * slope

    with np.errstate(all="ignore"):
        if serves(found := onto_sphere(goal, solver(surface, goal, start, slope))):
            # Within the optimiser's own precision, it stays put and the plain step does better.
            return found if length(found - centre) > _PRECISION else plain
        inside: _Function = (
            lambda u: (radius**2 - float((u - centre) @ (u - centre))) / (2 * radius),
            lambda u: (centre - u) / radius,
        )
        objective, equality = _program(surface, goal, start, slope)
        if isinstance(goal, Ria):
            (margin, normal), side = equality, np.sign(value - goal.level)
            closest = _slsqp((lambda u: side * margin(u), lambda u: side * normal(u)), plain, None, inside)
            if side * margin(closest) > 0:
                return closest if length(closest - centre) <= radius * 1.001 else plain
        found = onto_sphere(goal, _slsqp(objective, plain, equality, inside))
        return found if serves(found) else plain


def _program(surface: Surface, goal: Goal, start: Array, slope: float) -> tuple[_Function, _Function]:
    """The objective and the equality, scaled so that the Lagrangian's Hessian is near the identity."""
    if isinstance(goal, Ria):
        return (
            (lambda u: float(u @ u) / 2, lambda u: u.copy()),
            (lambda u: (surface.value(u) - goal.level) / slope, lambda u: surface.gradient(u) / slope),
        )
    base, weight, distance = surface.value(start), goal.index / slope, abs(goal.index)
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
    """A fixed unit vector with no small component."""
    draws = np.random.default_rng([size, which]).uniform(-1, 1, size)
    direction = np.sign(draws) * (0.5 + np.abs(draws))
    return direction / length(direction)


def sidestepped(goal: Goal, start: Array, target: Array) -> Array:
    """The target, moved off the line from the start by about a tenth of the way."""
    if len(target) == 1 or not target.any():
        return target
    aside = max((generic_direction(len(target), k) for k in range(3)), key=lambda v: -abs(v @ target))
    aside = aside - target * (aside @ target) / (target @ target)
    size = 0.1 * min(length(target - start), length(target)) * max(1.0, np.sqrt(len(target)) / 3)
    moved = target + size * aside / length(aside)
    return onto_sphere(Pma(length(target)), moved) if isinstance(goal, Pma) else moved
