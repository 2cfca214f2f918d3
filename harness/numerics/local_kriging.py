"""Gradient-enhanced kriging of a few points round an anchor (Rasmussen and Williams, section 9.4).

It models the residuals from a trend that is exact at the anchor, with a Matérn 7/2 kernel, and takes the most
likely of a few correlation lengths. Unlike a quasi-Newton Hessian, it honours all nearby points at once.

Notation: m points in d coordinates, of which the first is the anchor. An array of observations is (m, 1 + d):
each point's value, then its gradient, with NaN for what is not known.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from harness.arrays import Array, Mask
from harness.numerics.linear_algebra import jittered_cholesky

_GRADIENT_VARIANCE = 0.2  # of the kernel's derivative in each scaled coordinate; that of its value is one

# For `AnchoredKriging`.
_MIN_POINTS, _MAX_POINTS, _MAX_OBSERVATIONS = 5, 20, 300
_MIN_SPAN = 0.1
_LENGTHS = (0.15, 0.45, 1.35)  # of correlation, over the distance to the farthest point
_NUGGETS = (1e-8, 1e-5, 1e-3)  # the fraction of a gradient's variance that is noise


class KrigingPrior:
    """The factorised correlation matrix of the observations, for one choice of lengths and noise.

    Args:
        points: (m, d).
        known: Which observations there are, (m, 1 + d).
        inverse_lengths: Of correlation, (d,).
        nugget: The variance of each observation's noise, over that of the process; positive, (m, 1 + d).
    """

    def __init__(self, points: Array, known: Mask, inverse_lengths: Array, nugget: Array) -> None:
        self.points, self.known, self.inverse_lengths = points * inverse_lengths, known, inverse_lengths
        self.units = np.broadcast_to(np.append(1.0, inverse_lengths), known.shape)[known]
        matrix = _covariance(self.points, self.points)[np.ix_(known.ravel(), known.ravel())]
        self.factor, _ = jittered_cholesky(matrix, nugget[known] / self.units**2, growth=100.0)


@dataclass(frozen=True, eq=False)
class LocalKriging:
    """The posterior process. Its methods take one point, (d,)."""

    prior: KrigingPrior
    weights: Array  # of the observations, (m, 1 + d); zero for the unknown ones
    variance: float  # of the process

    def predict(self, point: Array) -> tuple[float, Array]:
        """Return the mean, and its gradient (d,)."""
        gaps, of_values, of_gradients, along = self._terms(point)
        k0, k1, k2, _ = _matern(gaps)
        gradient = (k1 * of_values - k2 * along) @ gaps - k1 @ of_gradients
        return float(k0 @ of_values - k1 @ along), gradient * self.prior.inverse_lengths

    def hessian(self, point: Array) -> Array:
        """Return the Hessian of the mean, (d, d)."""
        gaps, of_values, of_gradients, along = self._terms(point)
        _, k1, k2, k3 = _matern(gaps)
        mixed = (k2[:, None] * of_gradients).T @ gaps
        hessian = ((k2 * of_values - k3 * along)[:, None] * gaps).T @ gaps - mixed - mixed.T
        hessian += np.eye(len(hessian)) * (k1 @ of_values - k2 @ along)
        return np.asarray(hessian * np.outer(self.prior.inverse_lengths, self.prior.inverse_lengths))

    def std(self, point: Array) -> float:
        """Return the standard deviation of the value."""
        return float(np.sqrt(self.variance * max(1 - (self._whitened(point, slice(1)) ** 2).sum(), 0)))

    def gradient_covariance(self, point: Array, size: int) -> Array:
        """Return the covariance of the gradient's first `size` components."""
        whitened, scales = self._whitened(point, slice(1, 1 + size)), self.prior.inverse_lengths[:size]
        remaining = np.eye(size) * _GRADIENT_VARIANCE - whitened.T @ whitened
        return np.asarray(self.variance * remaining * np.outer(scales, scales))

    def _terms(self, point: Array) -> tuple[Array, Array, Array, Array]:
        gaps, of_gradients = point * self.prior.inverse_lengths - self.prior.points, self.weights[:, 1:]
        return gaps, self.weights[:, 0], of_gradients, (gaps * of_gradients).sum(axis=1)

    def _whitened(self, point: Array, columns: slice) -> Array:
        prior = self.prior
        cross = _covariance(prior.points, (point * prior.inverse_lengths)[None])[prior.known.ravel(), columns]
        return np.asarray(solve_triangular(prior.factor, cross, lower=True, check_finite=False))


def most_likely_kriging(
    priors: Iterable[KrigingPrior],
    residuals: Array,
    penalties: Array | float = 0.0,
    min_variance: float = 1e-300,
) -> tuple[int, LocalKriging]:
    """Choose a prior and a trend by their likelihood, given the anchor's observations.

    Args:
        priors: At least one, all for the same points.
        residuals: The observations less each of t trends, (t, m, 1 + d).
        penalties: Added to each trend's -2 log(likelihood), (t,).
        min_variance: Of the process.

    Returns:
        The position of the trend, and the process of its residuals.
    """
    fits = []
    for prior in priors:
        at_anchor, free = int(prior.known[0].sum()), int(prior.known[1:].sum())
        data = (residuals[:, prior.known] / prior.units).T
        solved = cho_solve((prior.factor, True), data, check_finite=False)
        variances = np.maximum((data * solved).sum(axis=0) / max(free, 1), min_variance)
        log_determinant = 2 * np.log(np.diag(prior.factor) * prior.units)[at_anchor:].sum()
        deviances = free * np.log(variances) + penalties + log_determinant
        trend, weights = int(np.argmin(deviances)), np.zeros(prior.known.shape)
        weights[prior.known] = solved[:, trend]
        fits.append((deviances[trend], trend, LocalKriging(prior, weights, float(variances[trend]))))
    return min(fits, key=lambda fit: fit[0])[1:]


class AnchoredKriging:
    """Kriging about the anchor's tangent plane, with isotropic lengths and noise of unknown size.

    Args:
        points: (m, d), of the order of one. Only those nearest the anchor are used.
        observations: (m, 1 + d). Those of the anchor must be complete, and are matched exactly.
    """

    def __init__(self, points: Array, observations: Array) -> None:
        self._anchor, size = points[0], points.shape[1]
        count = max(_MIN_POINTS, min(_MAX_POINTS, _MAX_OBSERVATIONS // (size + 1)))
        nearest = np.argsort(np.linalg.norm(points - points[0], axis=1), kind="stable")[:count]
        steps, residuals = points[nearest] - points[0], observations[nearest] - observations[0]
        residuals[:, 0] -= steps @ observations[0, 1:]
        priors = _isotropic_priors(steps.tobytes(), np.isfinite(residuals).tobytes(), size)
        _, self._process = most_likely_kriging(priors, residuals[None])
        value, gradient = self._process.predict(np.zeros(size))
        self._value, self._gradient = observations[0, 0] - value, observations[0, 1:] - gradient

    def __call__(self, point: Array) -> tuple[float, Array]:
        """Return the value and the gradient at a point, (d,)."""
        step = point - self._anchor
        value, gradient = self._process.predict(step)
        return float(self._value + self._gradient @ step + value), self._gradient + gradient


@lru_cache(maxsize=2)  # most functions of one program are known at the same points
def _isotropic_priors(coordinates: bytes, flags: bytes, size: int) -> Sequence[KrigingPrior]:
    points, known = (
        np.frombuffer(coordinates).reshape(-1, size),
        np.frombuffer(flags, bool).reshape(-1, 1 + size),
    )
    span = max(float(np.linalg.norm(points, axis=1).max()), _MIN_SPAN)
    priors = []
    for length in span * np.array(_LENGTHS):
        variances = np.tile([0.01, *[_GRADIENT_VARIANCE / length**2] * size], (len(points), 1))
        priors += [KrigingPrior(points, known, np.full(size, 1 / length), n * variances) for n in _NUGGETS]
    return priors


def _matern(gaps: Array) -> tuple[Array, Array, Array, Array]:
    """Return k(r) for gaps (..., d) of length r, and (1/r) d/dr applied to it 1, 2 and 3 times."""
    r = np.sqrt((gaps**2).sum(axis=-1))
    decay = np.exp(-r) / 15
    return (15 + r * (15 + r * (6 + r))) * decay, -(3 + r * (3 + r)) * decay, (1 + r) * decay, -decay


def _covariance(rows: Array, columns: Array) -> Array:
    """Return the covariance between the flattened observations at two sets of scaled points."""
    gaps = rows[:, None] - columns[None]
    k0, k1, k2, _ = _matern(gaps)
    size = rows.shape[1]
    blocks = np.empty((len(rows), len(columns), size + 1, size + 1))
    blocks[..., 0, 0] = k0
    blocks[..., 1:, 0] = k1[..., None] * gaps
    blocks[..., 0, 1:] = -blocks[..., 1:, 0]
    blocks[..., 1:, 1:] = -(k2[..., None] * gaps)[..., None] * gaps[..., None, :]
    diagonal = np.arange(1, size + 1)
    blocks[..., diagonal, diagonal] -= k1[..., None]
    return blocks.transpose(0, 2, 1, 3).reshape(len(rows) * (size + 1), -1)
