"""Covariances of a Gaussian process, between its values and its gradients.

The process is a sum of stationary parts and of a polynomial trend with random coefficients (universal
kriging with proper priors).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from harness.arrays import Array, Indices
from harness.numerics.gp.trend import trend_gradients, trend_terms

type Family = Literal["gaussian", "matern52", "matern32"]


@dataclass(frozen=True)
class Observations:
    """Values at n points, and gradients at m of them."""

    points: Array  # (n, d)
    values: Array  # (n,), or (n, outputs) for several functions that share a kernel
    gradient_rows: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # (m,)
    gradients: Array = field(default_factory=lambda: np.empty(0))  # (m, d)
    variances: Array | float = 0.0  # of each value, on top of the kernel's noise
    remoteness: Array | float = 0.0  # of each value: its squared distance from the levels that matter

    def extended(self, points: Array, values: Array, variances: Array | float) -> "Observations":
        """Return these observations with more values, each of a known variance."""
        old, new = np.ones(len(self.values)), np.ones(len(values))
        return replace(
            self,
            points=np.vstack([self.points, points]),
            values=np.append(self.values, values),
            variances=np.append(old * self.variances, new * variances),
            remoteness=np.append(old * self.remoteness, 0 * new),
        )

    @cached_property
    def stacked(self) -> Array:
        """The values, then the gradients point by point: the order of every matrix here."""
        return np.concatenate([self.values, self.gradients.ravel()]) if self.gradients.size else self.values

    @cached_property
    def trend(self) -> list[Array]:
        """For each kind of trend term, its terms at the stacked observations."""
        terms = trend_terms(self.points)
        if not len(self.gradient_rows):
            return terms
        derivatives = trend_gradients(self.points[self.gradient_rows])
        return [np.vstack(pair) for pair in zip(terms, derivatives, strict=True)]

    @cached_property
    def trend_covariances(self) -> Array:
        """For each kind of trend term, its covariance of the stacked observations at unit variance."""
        return np.array([terms @ terms.T for terms in self.trend])


@dataclass(frozen=True)
class Stationary:
    """A covariance that depends on the distance between two points after a linear map.

    A `scaling` (d,) holds an inverse length for each input: automatic relevance determination. A `scaling`
    (d, k) projects the inputs on k directions: a ridge function.
    """

    family: Family
    variance: float
    scaling: Array

    def project(self, points: Array) -> Array:
        """Return the points in units of the correlation length."""
        return points * self.scaling if self.scaling.ndim == 1 else points @ self.scaling

    @cached_property
    def metric(self) -> Array:
        """The (d, d) matrix M of the squared distance (a - b)ᵀ M (a - b)."""
        return np.diag(self.scaling**2) if self.scaling.ndim == 1 else self.scaling @ self.scaling.T

    def profile(self, a: Array, b: Array, order: int) -> list[Array]:
        """Return the correlation between two sets of points, and its derivatives in the squared distance."""
        return correlation(self.family, squared_distances(self.project(a), self.project(b)), order)

    def with_observations(self, points: Array, seen: Observations) -> Array:
        """Return the covariance of the values at `points` with the stacked observations."""
        rows = seen.gradient_rows
        value, *derivatives = self.profile(points, seen.points, min(len(rows), 1))
        value *= self.variance
        if not len(rows):
            return value
        offsets = np.tile(points @ self.metric, len(rows)) - (seen.points[rows] @ self.metric).ravel()
        offsets *= derivatives[0][:, np.repeat(rows, points.shape[1])]
        return np.hstack([value, -2 * self.variance * offsets])

    def weighted_sum(self, points: Array, seen: Observations, weights: Array) -> Array:
        """Return `with_observations` times `weights`, at a cost that the gradients hardly add to."""
        count, rows = len(seen.points), seen.gradient_rows
        value, *derivatives = self.profile(points, seen.points, min(len(rows), 1))
        total = value @ weights[:count]
        if len(rows):
            first, directions = derivatives[0][:, rows], weights[count:].reshape(len(rows), -1) @ self.metric
            total -= 2 * np.einsum("ij,ij->i", first @ directions, points)
            total += 2 * first @ (directions * seen.points[rows]).sum(axis=1)
        return np.asarray(self.variance * total)


class TrainingCovariance:
    """One stationary part's covariance of the stacked observations, and its derivative in the metric."""

    def __init__(self, part: Stationary, seen: Observations) -> None:
        self._part, self._seen = part, seen
        points, rows = seen.points, seen.gradient_rows
        self._profile = f = part.profile(points, points, 3 if len(rows) else 1)
        self.matrix = part.variance * f[0]
        if len(rows):
            self._offsets = points[:, None] - points[rows]  # (n, m, d)
            self._mapped = self._offsets @ part.metric
            among, mapped = np.ix_(rows, rows), self._mapped[rows]
            mixed = -2 * part.variance * (f[1][:, rows, None] * self._mapped).reshape(len(points), -1)
            blocks = -2 * f[1][among][..., None, None] * part.metric
            blocks -= (4 * f[2][among][..., None] * mapped)[..., :, None] * mapped[..., None, :]
            corner = part.variance * blocks.transpose(0, 2, 1, 3).reshape(mixed.shape[1], -1)
            self.matrix = np.block([[self.matrix, mixed], [mixed.T, corner]])

    def scaling_gradient(self, weights: Array) -> Array:
        """Return the derivative in `scaling` of the sum of the symmetric `weights` times `matrix`."""
        part, points, rows, f = self._part, self._seen.points, self._seen.gradient_rows, self._profile
        (n, d), m = points.shape, len(rows)
        by_distance = weights[:n, :n] * f[1]
        by_metric = np.zeros((d, d))
        if m:
            mixed = weights[:n, n:].reshape(n, m, d)
            by_distance[:, rows] -= 4 * f[2][:, rows] * (mixed * self._mapped).sum(axis=-1)
            by_metric -= 4 * (f[1][:, rows, None] * mixed).reshape(-1, d).T @ self._offsets.reshape(-1, d)

            among, offsets, mapped = np.ix_(rows, rows), self._offsets[rows], self._mapped[rows]
            blocks = weights[n:, n:].reshape(m, d, m, d).transpose(0, 2, 1, 3)
            applied = np.einsum("abij,abj->abi", blocks, mapped)
            by_distance[among] -= 2 * f[2][among] * np.einsum("abij,ij->ab", blocks, part.metric)
            by_distance[among] -= 4 * f[3][among] * (applied * mapped).sum(axis=-1)
            by_metric -= 2 * np.einsum("ab,abij->ij", f[1][among], blocks)
            by_metric -= 8 * (f[2][among][..., None] * applied).reshape(-1, d).T @ offsets.reshape(-1, d)
        both = by_distance + by_distance.T
        by_metric += points.T @ (both.sum(axis=1)[:, None] * points - both @ points)
        by_metric = part.variance * (by_metric + by_metric.T)
        return np.diag(by_metric) * part.scaling if part.scaling.ndim == 1 else by_metric @ part.scaling


@dataclass(frozen=True)
class Kernel:
    """The covariance of a process. Its first part has a length for each input; a second is a ridge."""

    parts: tuple[Stationary, ...]
    trend: Array  # the variance of each kind of trend term
    noise: float  # the variance of an observed value
    gradient_noise: float  # the variance of an observed derivative
    # Times its remoteness, the variance of a value too: a kink far from the limit state need not be followed.
    remote_noise: float = 1e-12

    def weighted(self, terms: list[Array]) -> Array:
        """Return the trend terms side by side, each times its prior standard deviation."""
        return np.hstack([np.sqrt(variance) * part for variance, part in zip(self.trend, terms, strict=True)])

    def between(self, a: Array, b: Array) -> Array:
        """Return the covariance of the values at two sets of points."""
        total = self.weighted(trend_terms(a)) @ self.weighted(trend_terms(b)).T
        for part in self.parts:
            total += part.variance * part.profile(a, b, 0)[0]
        return np.asarray(total)

    def of_observations(self, seen: Observations, parts: list[TrainingCovariance] | None = None) -> Array:
        """Return the covariance of the stacked observations, noise included."""
        if parts is None:
            terms = self.weighted(seen.trend)
            total = terms @ terms.T
        else:  # training asks again and again, for the same observations
            total = np.tensordot(self.trend, seen.trend_covariances, 1)
        for part in parts or [TrainingCovariance(part, seen) for part in self.parts]:
            total += part.matrix
        noise = np.full(len(total), self.gradient_noise)
        noise[: len(seen.values)] = self.noise + seen.variances + self.remote_noise * seen.remoteness
        total.flat[:: len(total) + 1] += noise
        return total


def squared_distances(a: Array, b: Array) -> Array:
    """Return the squared distance between each row of `a` and each row of `b`."""
    result = a @ (-2 * b.T)
    result += np.einsum("ij,ij->i", a, a)[:, None]
    result += np.einsum("ij,ij->i", b, b)
    return np.asarray(np.maximum(result, 0, out=result))


def correlation(family: Family, squares: Array, order: int) -> list[Array]:
    """Return the correlation at these squared distances, and its derivatives in them up to `order`."""
    if family == "gaussian":
        value = np.minimum(squares, 400)  # denormal numbers are slow
        value *= -0.5
        np.exp(value, out=value)
        return [value, *((-0.5) ** k * value for k in range(1, order + 1))]
    # In place, since this is where the engine spends most of its time.
    s = np.minimum(squares, 8000)
    s *= 5 if family == "matern52" else 3
    np.sqrt(s, out=s)
    decay = np.negative(s)
    np.exp(decay, out=decay)
    product = s * decay
    first = product + decay
    if family == "matern52":
        product *= s
        product *= 1 / 3
        product += first
        found = [product, *([-5 / 6 * first] if order else [])]
    else:
        found = [first, *([-3 / 2 * decay] if order else [])]
    if order > 1:
        # The derivatives that are infinite at zero only ever multiply an offset that is zero there.
        inverse = np.divide(1, s, out=np.zeros_like(s), where=s > 1e-6)
        if family == "matern52":
            found += [25 / 12 * decay, -125 / 24 * inverse * decay]
        else:
            found += [9 / 4 * inverse * decay, -27 / 8 * inverse**3 * first]
    return found[: order + 1]
