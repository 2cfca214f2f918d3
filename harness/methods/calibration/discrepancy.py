"""The model's own error in one response, as a Gaussian process (Kennedy and O'Hagan, 2001).

    measured = model(θ, c) + δ(c) + noise,    δ ~ GP(0, s² Matérn(|c − c'| / ℓ))

over the conditions c of the measurements. δ is integrated out in closed form, and s and ℓ over a grid with
a log-uniform prior, so that the chains have no more dimensions than without it.
"""

from collections.abc import Callable, Sequence

import numpy as np
from pydantic import Field
from scipy import special

from harness.arrays import Array
from harness.options import Options

_LENGTHS = (0.1, 0.2, 0.4, 0.8, 1.6)  # as fractions of the measured range
_STD_RATIO = 1.5  # between neighbours of the grid
_LEAST_STD = 0.3  # of the noise
_MAX_MODES = 150  # of the correlation matrix


class DiscrepancyOptions(Options):
    """The prior of the discrepancy in one response."""

    std: float | None = Field(default=None, gt=0, description="Its standard deviation; learnt by default.")
    length: float | None = Field(
        default=None,
        gt=0,
        description="Its correlation length, as a fraction of the measured range; learnt by default.",
    )


class Discrepancy:
    """The likelihood of residuals under noise and discrepancy together.

    Residuals (n, m) are in units of their noise. That may be `factors` (n,) times the reference noise, as
    when it is learnt too. The methods work in the eigenvectors of the discrepancy's covariance.

    Args:
        conditions: each (m,), by measurement. Without any, the discrepancy is one offset.
        measured: the m values, whose size bounds the standard deviation.
        noise: the reference noise (m,).
    """

    def __init__(
        self, options: DiscrepancyOptions, conditions: Sequence[Array], measured: Array, noise: Array
    ) -> None:
        squares = np.zeros((len(noise), len(noise)))
        for column in conditions:
            squares += (np.subtract.outer(column, column) / np.ptp(column)) ** 2
        values, vectors = [], []
        for length in [options.length or 1.0] if options.length or not conditions else _LENGTHS:
            r = np.sqrt(5 * squares) / length
            found = np.linalg.eigh((1 + r + r**2 / 3) * np.exp(-r) / np.outer(noise, noise))
            values.append(found.eigenvalues[-_MAX_MODES:].clip(min=0.0))
            vectors.append(found.eigenvectors[:, -_MAX_MODES:])
        least = _LEAST_STD * float(np.median(noise))
        most = max(float(measured.std()), 0.3 * float(np.abs(measured).max()), 30 * least)
        count = min(int(np.log(most / least) / np.log(_STD_RATIO)) + 2, 40)
        stds = np.array([options.std]) if options.std else np.geomspace(least, most, count)
        self._vectors = np.array(vectors)  # (lengths, m, modes)
        self._variances = np.array(values)[:, None] * stds[:, None] ** 2  # (lengths, stds, modes)

    def log_likelihood_ratio(self, residuals: Array, factors: Array) -> Array:
        """Return what the discrepancy adds (n,) to the log likelihood under noise alone."""
        logs = self._log_ratios(residuals, factors)
        return np.asarray(special.logsumexp(logs, axis=(1, 2)) - np.log(logs[0].size))

    def expected(self, residuals: Array, factors: Array) -> Array:
        """Return the posterior mean (n, m) of the discrepancy, in the units of the residuals."""
        weights = special.softmax(self._log_ratios(residuals, factors), axis=(1, 2))
        ratios = self._ratios(factors)
        kept = (weights[..., None] * ratios / (1 + ratios)).sum(axis=2)
        return np.asarray(np.einsum("nlk,lmk->nm", kept * self._modes(residuals), self._vectors))

    def covariance_power(self, residuals: Array, factor: float) -> Callable[[Array, float], Array]:
        """Return a function that multiplies rows (n, m) by a power of the residuals' covariance.

        It is the covariance of noise and discrepancy that is likeliest for these `residuals` (m,).
        """
        logs = self._log_ratios(residuals[None], np.array([factor]))[0]
        length, std = np.unravel_index(logs.argmax(), logs.shape)
        vectors, variances = self._vectors[length], 1 + self._variances[length, std] / factor**2
        return lambda rows, power: rows + (rows @ vectors * (variances**power - 1)) @ vectors.T

    def _modes(self, residuals: Array) -> Array:
        return np.swapaxes(residuals @ self._vectors, 0, 1)

    def _ratios(self, factors: Array) -> Array:
        """Return the variance of each mode over that of the noise, as (n or 1, lengths, stds, modes)."""
        factors = factors if np.ptp(factors) else factors[:1]
        return np.asarray(self._variances / factors[:, None, None, None] ** 2)

    def _log_ratios(self, residuals: Array, factors: Array) -> Array:
        ratios = self._ratios(factors)
        explained = (ratios / (1 + ratios)) @ self._modes(residuals)[..., None] ** 2
        return np.asarray(explained[..., 0] - np.log1p(ratios).sum(axis=-1)) / 2
