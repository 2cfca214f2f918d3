"""Continuous distributions fitted to a sample, such as the draws of a posterior."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import inf, sqrt

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.numerics.probability.marginals import Marginal, normal_log_density

LEAST_DRAWS = 30
_KNOT_SPACING = 0.5  # in z
_BEYOND_KNOTS = 10  # draws, so that no tail rests on the most extreme one
_GRID = np.linspace(-20, 20, 8001)
_BENT_SHARE = 0.05  # of the variance that the straight dependence leaves
_UNEVEN_SHARE = 0.04


@dataclass(frozen=True, eq=False)
class Empirical(Marginal):
    """A monotone cubic through the sample's quantiles over z, with normal tails beyond them.

    Draws of one sign keep it: their tail towards zero is lognormal.
    """

    draws: Array

    @cached_property
    def _curve(self) -> tuple[Array, Array]:
        """x and dx/dz on the grid."""
        from scipy.interpolate import CubicHermiteSpline

        reach = -special.ndtri(min(_BEYOND_KNOTS / len(self.draws), 0.1))
        z = np.linspace(-reach, reach, 2 * round(reach / _KNOT_SPACING) + 1)
        x = np.quantile(self.draws, special.ndtr(z), method="median_unbiased")
        x[1:] += np.cumsum(np.diff(x) == 0) * 1e-9 * np.ptp(self.draws)  # ties must not make it flat
        secants = np.diff(x) / np.diff(z)
        harmonic = 2 / (1 / secants[1:] + 1 / secants[:-1])  # Fritsch and Butland's, which keep it monotone
        spline = CubicHermiteSpline(z, x, [secants[0], *harmonic, secants[-1]])
        inner = np.clip(_GRID, -reach, reach)
        values, slopes = spline(inner), spline(inner, 1)
        beyond = slopes * (_GRID - inner)
        inwards = (beyond * values < 0) & (0.0 in self.support)
        decay = np.exp(np.divide(beyond, values, out=np.zeros_like(beyond), where=inwards))
        return np.where(inwards, values * decay, values + beyond), slopes * decay

    def from_normal(self, z: Array) -> Array:
        return np.asarray(np.interp(z, _GRID, self._curve[0]))

    def to_normal(self, x: Array) -> Array:
        return np.asarray(np.interp(x, self._curve[0], _GRID, left=-inf, right=inf))

    def slope(self, z: Array) -> Array:
        return np.asarray(np.interp(z, _GRID, self._curve[1]))

    def log_density(self, x: Array) -> Array:
        z = self.to_normal(x)
        return np.asarray(normal_log_density(z) - np.log(self.slope(z)))

    @cached_property
    def mean(self) -> float:
        return float(np.average(self._curve[0], weights=np.exp(normal_log_density(_GRID))))

    @cached_property
    def std(self) -> float:
        return sqrt(np.average((self._curve[0] - self.mean) ** 2, weights=np.exp(normal_log_density(_GRID))))

    @property
    def support(self) -> tuple[float, float]:
        return 0.0 if self.draws.min() > 0 else -inf, 0.0 if self.draws.max() < 0 else inf


def normal_scores(draws: Array) -> Array:
    """Of each column, by its ranks."""
    from scipy.stats import rankdata

    return np.asarray(special.ndtri((rankdata(draws, axis=0) - 0.5) / len(draws)))


def bent_pair(scores: Array) -> tuple[int, int] | None:
    """Two columns whose dependence is not that of a normal copula: curved, or of uneven scatter."""
    noise = 30 / len(scores)  # far more than four regressors explain by chance
    for pair in combinations(range(scores.shape[1]), 2):
        for given, other in (pair, pair[::-1]):
            powers = np.vander(np.clip(scores[:, given], -3, 3), 5)
            residual = (
                scores[:, other]
                - scores[:, given] * np.mean(scores[:, given] * scores[:, other]) / scores[:, given].var()
            )
            if (
                _explained(powers, residual) > _BENT_SHARE + noise
                or _explained(powers, np.abs(residual)) > _UNEVEN_SHARE + noise
            ):
                return pair
    return None


def _explained(terms: Array, values: Array) -> float:
    return float((terms @ np.linalg.lstsq(terms, values)[0]).var() / (values.var() or 1.0))
