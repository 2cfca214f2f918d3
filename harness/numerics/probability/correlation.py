"""The correlation of two standard normals that gives two marginals a stated correlation.

By Mehler's formula the physical correlation is the power series Σ a_k b_k r^k in the normal one, r,
where a and b are the Hermite coefficients of the two standardised marginals. These are integrals in
one dimension, so a fine grid resolves even the kinks of a histogram.
"""

from collections.abc import Callable
from functools import lru_cache
from math import sqrt

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.numerics.probability.marginals import Marginal, Normal, normal_log_density

_TERMS = 200
_SPACING = 1 / 512
_GRID = np.linspace(
    -24, 24, round(48 / _SPACING) + 1, dtype=np.float64
)  # wide, for the heavy tail of a Fréchet
_ROOT_WEIGHTS = np.exp(normal_log_density(_GRID) / 2) * sqrt(_SPACING)
_BOUNDED_REACH = 8.5


def normal_correlation(first: Marginal, second: Marginal, correlation: float) -> float:
    """Return the correlation of the normal scores that gives two marginals this physical one.

    Raises InputError, naming the bound, if they cannot be so correlated.
    """
    if correlation == 0 or (isinstance(first, Normal) and isinstance(second, Normal)):
        return correlation
    from scipy.optimize import brentq

    sign = 1.0 if correlation > 0 else -1.0
    physical = _series(first, second, sign)
    bound = physical(sign)
    if abs(correlation) >= abs(bound):
        raise InputError(
            f"these two distributions cannot have a correlation of {correlation:g}: "
            f"the {'highest' if sign > 0 else 'lowest'} that they can reach is {bound:.4g}."
        )
    return float(brentq(lambda r: physical(r) - correlation, 0, sign, xtol=1e-15))


def physical_correlation(first: Marginal, second: Marginal, normal: float) -> float:
    """Return the correlation of two marginals whose normal scores have the correlation `normal`."""
    return _series(first, second, 1.0 if normal > 0 else -1.0)(normal)


def _series(first: Marginal, second: Marginal, sign: float) -> Callable[[float], float]:
    (a_values, a), (b_values, b) = _expand(first), _expand(second)
    series = np.polynomial.Polynomial([0.0, *(a * b)])
    # One more term, to make the truncated series exact at r = ±1.
    remainder = float(a_values @ b_values[:: int(sign)]) - series(sign)
    return lambda r: float(series(r) + remainder * abs(r) ** (_TERMS + 1))


@lru_cache(maxsize=256)
def _expand(marginal: Marginal) -> tuple[Array, Array]:
    """Return the standardised marginal on the grid, times the weights' roots, and its coefficients."""
    lower, upper = marginal.support
    z = np.clip(
        _GRID, -_BOUNDED_REACH if lower > -np.inf else None, _BOUNDED_REACH if upper < np.inf else None
    )
    distinct, position = np.unique(z, return_inverse=True)
    values = (marginal.from_normal(distinct)[position] - marginal.mean) / marginal.std * _ROOT_WEIGHTS
    coefficients = np.empty(_TERMS)
    previous, current = _ROOT_WEIGHTS, _GRID * _ROOT_WEIGHTS
    for k in range(1, _TERMS + 1):
        coefficients[k - 1] = values @ current
        previous, current = current, (_GRID * current - sqrt(k) * previous) / sqrt(k + 1)
    return values, coefficients
