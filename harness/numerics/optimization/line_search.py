"""SciPy's SLSQP straight on the costly values, with no surrogate (SAND2006-6286, section 2.4.1)."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from harness.arrays import Array
from harness.numerics.optimization.optimality import is_optimal
from harness.numerics.optimization.program import Point

_NO_VALUE = 1e3  # what a point without a value is worth, in scaled rows: the line search backs off


class _DescentEnded(Exception):
    pass


def descend(start: Point, tolerance: float, iterations: int, moved: Callable[[Point], None]) -> Point:
    """The last point that the line search accepted. Whether it is optimal is for the caller to judge."""
    from scipy.optimize import minimize

    program, limits = start.program, start.program.limits
    norms = np.linalg.norm(start.slopes, axis=1)
    scale = np.where(norms > 0, norms, 1.0)
    seen: dict[bytes, Point | None] = {start.y.tobytes(): start}
    accepted = [start]

    def visit(y: Array) -> Point | None:
        if y.tobytes() not in seen:
            seen[y.tobytes()] = program.visit(program.box.from_unit(y))
        return seen[y.tobytes()]

    def rows(y: Array) -> Array:
        point = visit(y)
        return (
            np.append(start.values[0] + _NO_VALUE * scale[0], start.values[1:])
            if point is None
            else point.values
        )

    def slopes(y: Array) -> Array:
        """SLSQP asks for slopes at the points that it accepts, and nowhere else."""
        point = visit(y)
        if point is None or not point.differentiable:
            raise _DescentEnded
        if point is not accepted[-1]:
            accepted.append(point)
            moved(point)
            if is_optimal(point, tolerance):
                raise _DescentEnded
        return point.slopes

    def condition(kind: str, row: int, level: float, sign: float) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda y: sign * (rows(y)[row] - level) / scale[row],
            "jac": lambda y: sign * slopes(y)[row] / scale[row],
        }

    conditions = []
    for row, (floor, ceiling) in enumerate(zip(limits.floor, limits.ceiling, strict=True), start=1):
        sides = [("eq", floor, 1)] if floor == ceiling else [("ineq", floor, 1), ("ineq", ceiling, -1)]
        conditions += [condition(kind, row, level, sign) for kind, level, sign in sides if np.isfinite(level)]
    with suppress(_DescentEnded):
        minimize(
            lambda y: rows(y)[0] / scale[0],
            start.y,
            jac=lambda y: slopes(y)[0] / scale[0],
            method="SLSQP",
            bounds=[(0, 1)] * len(start.y),
            constraints=conditions,
            options={"maxiter": iterations, "ftol": 0.01 * tolerance},
        )
    return accepted[-1]
