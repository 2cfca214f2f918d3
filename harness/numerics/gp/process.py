"""A Gaussian process conditioned on values and gradients (Rasmussen and Williams, sections 2.2 and 9.4)."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from harness.arrays import Array
from harness.numerics.gp.kernels import Kernel, Observations
from harness.numerics.gp.trend import trend_terms

_JITTER = 1e-12  # relative, on the diagonal
_BLOCK = 30_000  # entries of a covariance matrix at a time, which then stays in the processor's cache


def factorise(covariance: Array) -> tuple[Array, float]:
    """The lower Cholesky factor, and the least share that had to be added to the diagonal."""
    jitter = _JITTER
    while jitter < 10:
        padded = covariance.copy()
        padded.flat[:: len(padded) + 1] *= 1 + jitter
        factor, failed = lapack.dpotrf(padded.T, lower=1, clean=1, overwrite_a=1)
        if not failed:
            return factor, jitter
        jitter *= 30
    raise np.linalg.LinAlgError("the covariance is not finite")


def observed_covariance(kernel: Kernel, seen: Observations, stationary: Array) -> Array:
    """Add the trend and the noise to the stationary part."""
    total = stationary.copy()
    for variance, part in zip(kernel.trend, seen.trend_covariances, strict=True):
        total += variance * part
    noise = np.repeat([kernel.noise, kernel.slope_noise], [len(seen.values), seen.gradients.size])
    noise[: len(seen.values)] += seen.blur
    total.flat[:: len(total) + 1] += noise
    return total


class GaussianProcess:
    """Predictions are of the underlying function: add `noise` for the variance of a new run."""

    def __init__(self, kernel: Kernel, seen: Observations) -> None:
        self.kernel = kernel
        self.seen = seen
        self.noise = kernel.noise
        self._factor, _ = factorise(observed_covariance(kernel, seen, kernel.stationary_within(seen)))
        self._weights: Array = lapack.dpotrs(self._factor, seen.stacked, lower=1)[0]
        self._trend = kernel.weighted(seen.trend)
        self._coefficients = np.hstack(
            [
                variance * self._weights @ terms
                for variance, terms in zip(kernel.trend, seen.trend, strict=True)
            ]
        )

    def mean(self, points: Array) -> Array:
        return np.concatenate(
            [
                self.kernel.stationary_sum(block, self.seen, self._weights)
                + np.hstack(trend_terms(block)) @ self._coefficients
                for block in self._blocks(points)
            ]
        )

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        means, variances = [], []
        for block in self._blocks(points):
            terms = self.kernel.weighted(trend_terms(block))
            covariance = self.kernel.stationary_with(block, self.seen) + terms @ self._trend.T
            means.append(covariance @ self._weights)
            explained = self._whiten(covariance)
            prior = self.kernel.variance + np.einsum("ij,ij->i", terms, terms)
            variances.append(np.maximum(prior - np.einsum("ij,ij->j", explained, explained), 1e-15 * prior))
        return np.concatenate(means), np.sqrt(np.concatenate(variances))

    def covariance(self, points: Array) -> Array:
        """Between the errors at these points."""
        explained = self._whiten(self._with_seen(points))
        return np.asarray(self.kernel.between(points, points) - explained.T @ explained)

    def left_out_errors(self) -> tuple[Array, Array]:
        """For each value: it less its prediction from all other observations, and that error's deviation."""
        precision = np.diag(lapack.dpotri(self._factor, lower=1)[0])[: len(self.seen.values)]
        return self._weights[: len(precision)] / precision, 1 / np.sqrt(precision)

    def misfit_of_values(self) -> float:
        """Minus the log likelihood of the values, given the gradients."""
        kernel, seen, count = self.kernel, self.seen, len(self.seen.values)
        misfit = 0.5 * seen.stacked @ self._weights + np.log(np.diag(self._factor)).sum()
        if len(seen.sloped):
            covariance = observed_covariance(kernel, seen, kernel.stationary_within(seen))
            factor, _ = factorise(covariance[count:, count:])
            whitened = solve_triangular(factor, seen.stacked[count:], lower=True)
            misfit -= 0.5 * whitened @ whitened + np.log(np.diag(factor)).sum()
        return float(misfit)

    def _with_seen(self, points: Array) -> Array:
        covariance = self.kernel.stationary_with(points, self.seen)
        covariance += self.kernel.weighted(trend_terms(points)) @ self._trend.T
        return covariance

    def _whiten(self, covariance: Array) -> Array:
        return np.asarray(
            solve_triangular(self._factor, covariance.T, lower=True, check_finite=False, overwrite_b=True)
        )

    def _blocks(self, points: Array) -> list[Array]:
        rows = max(256, _BLOCK // max(self._trend.shape))
        return [points[start : start + rows] for start in range(0, max(len(points), 1), rows)]


def joint_errors(covariance: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` rows drawn from a centred normal law whose covariance may be singular, or slightly worse."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    correlation = np.clip(covariance / scale / scale[:, None], -1, 1)
    np.fill_diagonal(correlation, 1.0)
    factor, order, rank, _ = lapack.dpstrf(correlation, tol=1e-4, lower=1)
    loadings = np.empty((len(scale), rank))
    loadings[order - 1] = np.tril(factor)[:, :rank]
    loadings *= (scale / np.maximum(np.linalg.norm(loadings, axis=1), 1e-300))[:, None]
    half = rng.standard_normal(((count + 1) // 2, rank)) @ loadings.T
    return np.vstack([half, -half])[:count]
