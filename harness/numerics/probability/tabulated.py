"""A marginal's map from z as a table, for samples so large that its quantile function is the main cost."""

from functools import lru_cache

import numpy as np

from harness.arrays import Array
from harness.numerics.probability.marginals import Marginal

_REACH = 6.0
_CELLS = 3072
_WIDTH = 2 * _REACH / _CELLS
_ALLOWED = 1e-7  # of a cell's rise, so that z is in effect off by less than 1e-9
# From the values at -1, 0, 1 and 2 to the coefficients of the cubic through them.
_CUBIC = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0]))


class Tabulated:
    """A marginal's x(z), as a cubic in each cell. Beyond them, or where one is poor, the marginal serves."""

    def __init__(self, marginal: Marginal) -> None:
        self._marginal = marginal
        knots = -_REACH + _WIDTH * np.arange(-1, _CELLS + 2)
        x = marginal.from_normal(knots)
        windows = np.lib.stride_tricks.sliding_window_view(x, 4)
        cubics = (windows - windows[:, 1:2]) @ _CUBIC.T
        cubics[:, 3] = windows[:, 1]
        errors = cubics @ 0.5 ** np.arange(3, -1, -1) - marginal.from_normal(knots[1:-2] + _WIDTH / 2)
        poor = ~(np.abs(errors) <= _ALLOWED * np.diff(x)[1:-1])
        poor[[0, -1]] = True
        cubics[np.convolve(poor, np.ones(3), "same") > 0] = np.nan
        self._coefficients = np.ascontiguousarray(cubics.T)

    def from_normal(self, z: Array) -> Array:
        within = np.clip((z + _REACH) / _WIDTH, 0, _CELLS - 1)
        cells = within.astype(np.intp)
        within -= cells
        x = self._coefficients[0].take(cells)
        for coefficient in self._coefficients[1:]:
            x *= within
            x += coefficient.take(cells)
        if len(rest := np.flatnonzero(np.isnan(x))):
            x[rest] = self._marginal.from_normal(z[rest])
        return np.asarray(x)


@lru_cache(maxsize=256)
def tabulated(marginal: Marginal) -> Tabulated:
    """Return a marginal's table, which is built once."""
    return Tabulated(marginal)
