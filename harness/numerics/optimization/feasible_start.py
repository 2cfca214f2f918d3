"""Searching the whole box for a point that meets the inequalities, from values alone."""

from contextlib import suppress
from typing import Literal

import numpy as np

from harness.arrays import Array
from harness.numerics.optimization.program import NonlinearProgram


class _StartFound(Exception):
    pass


def find_start(
    program: NonlinearProgram, first: Array, kind: Literal["direct", "multistart"], max_points: int, seed: int
) -> list[Array]:
    """Search until a point is feasible. Return the points tried that have values, least violating first.

    Args:
        program: Only its values are used.
        first: The point to try first, (n,).
        kind: DIRECT, or a Halton sequence.
        max_points: The most points to evaluate.
        seed: Scrambles the Halton sequence.
    """
    from scipy.optimize import direct
    from scipy.stats import qmc

    limits = program.limits
    inequality = limits.lower < limits.upper
    weights = 1 / np.where(np.isfinite(limits.magnitudes), limits.magnitudes, 1.0)
    tried: list[tuple[float, Array]] = []

    def violation(x: Array) -> float:
        point = program.evaluate(x)
        violations = None if point is None else weights * limits.violations(point.values)
        if violations is not None and inequality.any() and not violations[inequality].any():
            tried.append((-1.0, x))
            raise _StartFound
        tried.append((np.inf if violations is None else float(violations.sum()), x))
        if len(tried) >= max_points or tried[-1][0] == 0:
            raise _StartFound
        return float(min(np.log1p(tried[-1][0]), 1e3))

    with suppress(_StartFound):
        violation(first)
        if kind == "direct":
            cube = [(0.0, 1.0)] * len(first)
            direct(
                lambda y: violation(program.box.from_unit(y)), cube, maxfun=max_points, locally_biased=False
            )
        else:
            for y in qmc.Halton(len(first), rng=seed).random(max_points):
                violation(program.box.from_unit(y))
    return [x for amount, x in sorted(tried, key=lambda entry: entry[0]) if amount < np.inf]
