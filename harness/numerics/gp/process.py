"""A Gaussian process conditioned on values and gradients (Rasmussen and Williams, sections 2.2 and 9.4)."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_triangular

from harness.arrays import Array
from harness.numerics.gp.kernels import Kernel, Observations
from harness.numerics.gp.trend import trend_sum, trend_terms
from harness.numerics.linear_algebra import jittered_cholesky

JITTER = 1e-12  # relative, on the diagonal
_BLOCK = 30_000  # entries of a covariance matrix at a time, which then stays in the processor's cache


def factorise(covariance: Array) -> tuple[Array, float]:
    """Return the lower Cholesky factor, and the fraction of the diagonal that had to be added to it."""
    factor, multiple = jittered_cholesky(covariance, JITTER * np.diagonal(covariance))
    return factor, multiple * JITTER


class GaussianProcess:
    """The posterior of the underlying function. Add `kernel.noise` for the variance of a new run."""

    def __init__(self, kernel: Kernel, seen: Observations) -> None:
        self.kernel, self.seen = kernel, seen
        self._factor, _ = factorise(kernel.of_observations(seen))
        self._weights: Array = lapack.dpotrs(self._factor, seen.stacked, lower=1)[0]
        self._trend = kernel.weighted(seen.trend)
        self._coefficients = [
            v * (terms.T @ self._weights) for v, terms in zip(kernel.trend, seen.trend, strict=True)
        ]

    @property
    def negative_log_likelihood(self) -> float:
        """That of the observations, less a constant."""
        return float(np.vdot(self.seen.stacked, self._weights) / 2 + np.log(np.diagonal(self._factor)).sum())

    def mean(self, points: Array) -> Array:
        """Return the posterior mean at the points (N, d): (N,), or (N, outputs)."""
        means = []
        for block in self._blocks(points):
            total = trend_sum(block, self._coefficients)
            for part in self.kernel.parts:
                total += part.weighted_sum(block, self.seen, self._weights)
            means.append(total)
        return np.concatenate(means)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the posterior mean and the posterior standard deviation (N,) at the points."""
        means, variances = [], []
        stationary = sum(part.variance for part in self.kernel.parts)
        for block in self._blocks(points):
            terms = self.kernel.weighted(trend_terms(block))
            covariance = self._with_observations(block, terms)
            means.append(covariance @ self._weights)
            explained = self._whiten(covariance)
            prior = stationary + np.einsum("ij,ij->i", terms, terms)
            variances.append(np.maximum(prior - np.einsum("ij,ij->j", explained, explained), 1e-15 * prior))
        return np.concatenate(means), np.sqrt(np.concatenate(variances))

    def covariance(self, points: Array) -> Array:
        """Return the posterior covariance (N, N) of the values at the points."""
        explained = self._whiten(self._with_observations(points, self.kernel.weighted(trend_terms(points))))
        return np.asarray(self.kernel.between(points, points) - explained.T @ explained)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each value less its prediction from all other observations, and that error's std."""
        count = len(self.seen.values)
        precision = np.einsum("ij,ij->j", self._inverse_factor, self._inverse_factor)[:count]
        return (self._weights[:count].T / precision).T, 1 / np.sqrt(precision)

    @cached_property
    def _inverse_factor(self) -> Array:
        return np.asfortranarray(lapack.dtrtri(self._factor, lower=1)[0])

    def _with_observations(self, points: Array, terms: Array) -> Array:
        covariance = terms @ self._trend.T
        for part in self.kernel.parts:
            covariance += part.with_observations(points, self.seen)
        return np.asarray(covariance)

    def _whiten(self, covariance: Array) -> Array:
        return np.asarray(
            solve_triangular(self._factor, covariance.T, lower=True, check_finite=False, overwrite_b=True)
        )

    def _blocks(self, points: Array) -> list[Array]:
        rows = max(256, _BLOCK // max(self._trend.shape))
        return [points[start : start + rows] for start in range(0, max(len(points), 1), rows)]
