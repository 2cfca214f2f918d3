"""The noise of a function, from its values along a short line (after Moré and Wild, 2011)."""

import numpy as np

from harness.arrays import Array


def noise_along_line(positions: Array, values: Array, degree: int) -> tuple[Array, Array]:
    """Fit a polynomial, and take what it leaves for noise.

    Args:
        positions: Along the line, (m,), with m > degree + 1.
        values: Of one function (m,), or of several (m, r). One with a NaN gives NaN.
        degree: Of the polynomial.

    Returns:
        The noise's standard deviation, and the polynomial's derivative at the mean position.
    """
    span, changes = np.ptp(positions), values - values[0]
    basis = np.vander((positions - positions.mean()) / span, degree + 1, increasing=True)
    coefficients = np.linalg.pinv(basis) @ changes
    variance = ((changes - basis @ coefficients) ** 2).sum(axis=0) / (len(positions) - degree - 1)
    return np.sqrt(variance), coefficients[1] / span
