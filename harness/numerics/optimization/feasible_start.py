"""Searching the whole box for a point that meets the inequalities, from values alone."""

from contextlib import suppress
from typing import Literal

import numpy as np

from harness.arrays import Array
from harness.numerics.optimization.program import NonlinearProgram


class _StartFound(Exception):
    pass


def find_start(
    program: NonlinearProgram, first: Array, kind: Literal["direct", "multistart"], most: int, seed: int
) -> list[Array]:
    """The points tried that have values, least violating first. It stops at the first that is feasible."""
    from scipy.optimize import direct
    from scipy.stats import qmc

    limits = program.limits
    inequality = limits.floor < limits.ceiling
    weights = 1 / np.where(np.isfinite(limits.sizes), limits.sizes, 1.0)
    tried: list[tuple[float, Array]] = []

    def violation(x: Array) -> float:
        point = program.visit(x)
        excess = None if point is None else weights * limits.excess(point.values)
        if excess is not None and inequality.any() and not excess[inequality].any():
            tried.append((-1.0, x))
            raise _StartFound
        tried.append((np.inf if excess is None else float(excess.sum()), x))
        if len(tried) >= most or tried[-1][0] == 0:
            raise _StartFound
        return float(min(np.log1p(tried[-1][0]), 1e3))

    with suppress(_StartFound):
        violation(first)
        if kind == "direct":
            cube = [(0.0, 1.0)] * len(first)
            direct(lambda y: violation(program.box.from_unit(y)), cube, maxfun=most, locally_biased=False)
        else:
            for y in qmc.Halton(len(first), rng=seed).random(most):
                violation(program.box.from_unit(y))
    return [x for amount, x in sorted(tried, key=lambda entry: entry[0]) if amount < np.inf]
