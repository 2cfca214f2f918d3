"""Linear algebra that several numerical routines share."""

import numpy as np
from scipy.linalg import lapack

from harness.arrays import Array


def jittered_cholesky(matrix: Array, jitter: Array | float, growth: float = 30.0) -> tuple[Array, float]:
    """Return the lower Cholesky factor of `matrix + multiple * diag(jitter)`, and that multiple.

    The multiple is the first of 1, `growth`, `growth`², ... at which round-off lets the factorisation pass.

    Args:
        matrix: A covariance, (n, n). It is left as it is.
        jitter: The least that is added to the diagonal, positive: one number, or (n,).
        growth: The factor by which the jitter grows after each failure.

    Raises:
        numpy.linalg.LinAlgError: The matrix is not finite, or far from positive semi-definite.
    """
    diagonal, multiple = np.diagonal(matrix), 1.0
    while True:
        padded = np.array(matrix, order="F")
        np.fill_diagonal(padded, diagonal + multiple * jitter)
        factor, failed = lapack.dpotrf(padded, lower=1, clean=1, overwrite_a=1)
        if not failed and np.isfinite(np.diagonal(factor)).all():
            return factor, multiple
        if not 0 < multiple * np.max(jitter) < 10 * diagonal.max() < np.inf:
            raise np.linalg.LinAlgError("the covariance is not finite and positive semi-definite")
        multiple *= growth
