"""Classical designs, from pyDOE. Levels are counted from 0, and coded values run from -1 to 1."""

from collections.abc import Sequence
from math import prod

import numpy as np

from harness.arrays import Array, Indices


def full_factorial(sizes: Sequence[int]) -> Indices:
    """Return the levels (runs, factors) for factors with `sizes` levels. The last changes fastest."""
    return np.column_stack(np.unravel_index(np.arange(prod(sizes)), sizes))


def fractional_factorial(count: int, resolution: int) -> Indices:
    """Return the levels (runs, count) of a two-level fractional factorial design.

    No main effect is aliased with an interaction of fewer than `resolution` - 1 factors.
    """
    import pydoe

    return np.asarray(pydoe.fracfact_by_res(count, resolution) > 0, dtype=np.intp)


def orthogonal_array(sizes: Sequence[int]) -> Indices | None:
    """Return the smallest known orthogonal array (runs, factors) for `sizes` levels, or None.

    A column with a multiple of a factor's levels serves it too, taken modulo that number.
    """
    import pydoe

    if set(sizes) == {2}:
        return np.asarray(pydoe.pbdesign(len(sizes)) > 0, dtype=np.intp)
    for array in sorted(map(pydoe.get_orthogonal_array, pydoe.list_orthogonal_arrays()), key=len):
        free = sorted((np.unique(column, return_inverse=True)[1] for column in array.T), key=np.max)
        chosen = {}
        for factor in np.argsort(sizes, kind="stable")[::-1].tolist():
            fit = next((k for k, column in enumerate(free) if (column.max() + 1) % sizes[factor] == 0), None)
            if fit is not None:
                chosen[factor] = free.pop(fit) % sizes[factor]
        if len(chosen) == len(sizes) and len(array) < prod(sizes):
            return np.column_stack([chosen[factor] for factor in range(len(sizes))])
    return None


def box_behnken(count: int) -> Array:
    """Return the coded values (runs, count) of a Box-Behnken design with one centre point."""
    import pydoe

    return np.asarray(pydoe.bbdesign(count, center=1), dtype=float)


def central_composite(count: int, *, faced: bool) -> Array:
    """Return the coded values (runs, count) of a central composite design, rotatable unless `faced`.

    It has corners of resolution V, axial points at ±1 and one centre point.
    """
    corners = 2.0 * fractional_factorial(count, 5) - 1
    shrink = 1.0 if faced else len(corners) ** -0.25
    return np.vstack([corners * shrink, np.kron(np.eye(count), [[-1.0], [1.0]]), np.zeros(count)])
