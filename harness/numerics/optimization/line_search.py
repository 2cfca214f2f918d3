"""SciPy's SLSQP straight on the costly values, with no surrogate (SAND2006-6286, section 2.4.1)."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from harness.arrays import Array
from harness.numerics.optimization.optimality import is_optimal
from harness.numerics.optimization.program import Point

_NO_VALUE = 1e3  # the scaled objective of a point without a value, so that the line search backs off


class _DescentEnded(Exception):
    pass


def descend(start: Point, tolerance: float, iterations: int, on_accept: Callable[[Point], None]) -> Point:
    """Run SLSQP from `start`, and return its last iterate, which the caller must test for optimality.

    It stops at `tolerance` or after `iterations`. `on_accept` is called with each new iterate.
    """
    from scipy.optimize import minimize

    program, limits = start.program, start.program.limits
    norms = np.linalg.norm(start.gradients, axis=1)
    scale = np.where(norms > 0, norms, 1.0)
    seen: dict[bytes, Point | None] = {start.y.tobytes(): start}
    accepted = [start]

    def evaluate(y: Array) -> Point | None:
        if y.tobytes() not in seen:
            seen[y.tobytes()] = program.evaluate(program.box.from_unit(y))
        return seen[y.tobytes()]

    def rows(y: Array) -> Array:
        point = evaluate(y)
        return (
            np.append(start.values[0] + _NO_VALUE * scale[0], start.values[1:])
            if point is None
            else point.values
        )

    def gradients(y: Array) -> Array:
        """SLSQP asks for gradients at the points that it accepts, and nowhere else."""
        point = evaluate(y)
        if point is None or not point.differentiable:
            raise _DescentEnded
        if point is not accepted[-1]:
            accepted.append(point)
            on_accept(point)
            if is_optimal(point, tolerance):
                raise _DescentEnded
        return point.gradients

    def constraint(kind: str, row: int, level: float, sign: float) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda y: sign * (rows(y)[row] - level) / scale[row],
            "jac": lambda y: sign * gradients(y)[row] / scale[row],
        }

    constraints = []
    for row, (lower, upper) in enumerate(zip(limits.lower, limits.upper, strict=True), start=1):
        sides = [("eq", lower, 1)] if lower == upper else [("ineq", lower, 1), ("ineq", upper, -1)]
        constraints += [
            constraint(kind, row, level, sign) for kind, level, sign in sides if np.isfinite(level)
        ]
    with suppress(_DescentEnded):
        minimize(
            lambda y: rows(y)[0] / scale[0],
            start.y,
            jac=lambda y: gradients(y)[0] / scale[0],
            method="SLSQP",
            bounds=[(0, 1)] * len(start.y),
            constraints=constraints,
            options={"maxiter": iterations, "ftol": 0.01 * tolerance},
        )
    return accepted[-1]
