"""The Matérn 7/2 kernel, with the derivatives that values and gradients together call for."""

import numpy as np
from scipy.linalg import LinAlgError, cholesky

from harness.arrays import Array

SLOPE_VARIANCE = 0.2  # of each derivative, where that of the value is one


def kernel(gaps: Array) -> tuple[Array, Array, Array, Array]:
    """k(r) for gaps (..., d) of length r, and three times over the derivative of the last divided by r."""
    r = np.sqrt((gaps**2).sum(axis=-1))
    decay = np.exp(-r) / 15
    return (15 + r * (15 + r * (6 + r))) * decay, -(3 + r * (3 + r)) * decay, (1 + r) * decay, -decay


def covariance(rows: Array, columns: Array) -> Array:
    """Between (value, gradient) at each of two sets of points."""
    gaps = rows[:, None] - columns[None]
    k0, k1, k2, _ = kernel(gaps)
    size = rows.shape[1]
    blocks = np.empty((len(rows), len(columns), size + 1, size + 1))
    blocks[..., 0, 0] = k0
    blocks[..., 1:, 0] = k1[..., None] * gaps
    blocks[..., 0, 1:] = -blocks[..., 1:, 0]
    blocks[..., 1:, 1:] = -(k2[..., None] * gaps)[..., None] * gaps[..., None, :]
    diagonal = np.arange(1, size + 1)
    blocks[..., diagonal, diagonal] -= k1[..., None]
    return blocks.transpose(0, 2, 1, 3).reshape(len(rows) * (size + 1), -1)


def factorise(matrix: Array, nugget: Array) -> Array:
    """The lower Cholesky factor, with as much more of the nugget as round-off requires."""
    try:
        return np.asarray(cholesky(matrix + np.diag(nugget), lower=True, check_finite=False))
    except LinAlgError:
        return factorise(matrix, 100 * nugget)
