"""The polynomial terms of a Gaussian process, in kinds that each have one variance.

The kinds are the constant, the inputs, their squares, their products in pairs (up to 8 inputs), and all
terms of the third degree (up to 3). A plane in d inputs then takes little more than d points.
"""

from functools import cache
from itertools import combinations, combinations_with_replacement

import numpy as np

from harness.arrays import Array, Indices

KINDS = 5
_MOST_CROSSED, _MOST_CUBED = 8, 3


def trend_terms(points: Array) -> list[Array]:
    """Return the terms (n, k) of each kind at the points (n, d)."""
    columns = np.ascontiguousarray(points.T)
    scaled = columns / np.sqrt(len(columns))
    (i, j), (a, b, c) = _factors(len(columns))
    kinds = scaled, columns * scaled, columns[i] * scaled[j], columns[a] * columns[b] * scaled[c]
    return [np.ones((len(points), 1)), *(kind.T for kind in kinds)]


def trend_sum(points: Array, coefficients: list[Array]) -> Array:
    """Return the sum of the `trend_terms` times their coefficients, (k,) or (k, outputs) for each kind."""
    size = points.shape[1]
    (i, j), (a, b, c) = _factors(size)
    constant, linear, squares, products, cubes = coefficients
    total = points @ linear + points**2 @ squares
    if len(i):
        total += (points[:, i] * points[:, j]) @ products
    if len(a):
        total += (points[:, a] * points[:, b] * points[:, c]) @ cubes
    return np.asarray(constant[0] + total / np.sqrt(size))


def trend_gradients(points: Array) -> list[Array]:
    """Return the derivatives (n * d, k) of the terms of each kind, point by point."""
    count, size = points.shape
    (i, j), (a, b, c) = _factors(size)
    x, unit = points[:, None], np.eye(size) / np.sqrt(size)
    kinds = (
        np.zeros((count, size, 1)),
        np.broadcast_to(unit, (count, size, size)),
        2 * x * unit,
        x[..., j] * unit[:, i] + x[..., i] * unit[:, j],
        sum(unit[:, p] * x[..., q] * x[..., r] for p, q, r in ((a, b, c), (b, c, a), (c, a, b))),
    )
    return [np.reshape(kind, (points.size, np.shape(kind)[2])) for kind in kinds]


def trend_variances(constant: float, linear: float, quadratic: float, cubic: float = 1e-12) -> Array:
    """Return the variance of each kind of term. Squares and products share one."""
    return np.array([constant, linear, quadratic, quadratic, cubic])


@cache
def _factors(size: int) -> tuple[Indices, Indices]:
    pairs = combinations(range(size if size <= _MOST_CROSSED else 0), 2)
    triples = combinations_with_replacement(range(size if size <= _MOST_CUBED else 0), 3)
    return np.array([*pairs], dtype=np.intp).reshape(-1, 2).T, np.array([*triples], dtype=np.intp).reshape(
        -1, 3
    ).T
