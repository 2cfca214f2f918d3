"""Quasi-Newton Hessians (SAND2006-6286, equations 2.73 and 2.74)."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from numpy.linalg import norm

from harness.arrays import Array

# From a Hessian, a step and the change of the gradient over it, to the next Hessian.
type Update = Callable[[Array, Array, Array], Array]

_LEAST_COSINE = 1e-2  # below it, an update would be mostly noise
_LEAST_STEP = 1e-6


def sr1(hessian: Array, step: Array, change: Array, fallback: Update | None = None) -> Array:
    """Return the symmetric rank-one update. Where that is ill-defined, use `fallback`, or else skip it."""
    residual = change - hessian @ step
    if abs(residual @ step) <= _LEAST_COSINE * norm(residual) * norm(step):
        return hessian if fallback is None else fallback(hessian, step, change)
    return np.asarray(hessian + np.outer(residual, residual) / (residual @ step))


def symmetric_broyden(hessian: Array, step: Array, change: Array) -> Array:
    """Return Powell's symmetric Broyden update: the least change that meets the secant equation."""
    residual, squared = change - hessian @ step, step @ step
    cross = np.outer(residual, step)
    return np.asarray(
        hessian + (cross + cross.T - residual @ step * np.outer(step, step) / squared) / squared
    )


def damped_bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """Return the BFGS update, kept positive definite by Powell's damping. A zero Hessian is scaled first."""
    if not hessian.any():
        hessian = np.eye(len(step)) * abs(change @ step) / (step @ step)
    pushed = hessian @ step
    if (energy := float(step @ pushed)) <= 0:
        return hessian
    if change @ step < 0.2 * energy:
        fraction = 0.8 * energy / (energy - change @ step)
        change = fraction * change + (1 - fraction) * pushed
    return np.asarray(
        hessian - np.outer(pushed, pushed) / energy + np.outer(change, change) / (change @ step)
    )


def accumulate(update: Update, path: Sequence[tuple[Array, Array]]) -> Array:
    """Return the Hessian at the end of a path of (point, gradient), starting from zero.

    BFGS can only be definite, so a function that is concave along the path is negated for it.
    """
    moves = [(after - before, new - old) for (before, old), (after, new) in pairwise(path)]
    moves = [(step, change) for step, change in moves if norm(step) > _LEAST_STEP]
    sign = 1.0 if sum(step @ change / (step @ step) for step, change in moves) >= 0 else -1.0
    hessian = np.zeros((len(path[0][0]),) * 2)
    for step, change in moves:
        hessian = update(hessian, step, sign * change)
    return sign * hessian
