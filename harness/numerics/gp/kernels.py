"""Covariances of a Gaussian process, between its values and its gradients.

The process is a stationary part, plus a polynomial trend with random coefficients (universal kriging
with proper priors).
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from harness.arrays import Array
from harness.numerics.gp.trend import trend_slopes, trend_terms

type Family = Literal["gaussian", "matern52", "matern32"]


@dataclass(frozen=True)
class Observations:
    """Values at n points, and gradients at those m of them that `sloped` lists."""

    points: Array  # (n, d)
    values: Array  # (n,)
    sloped: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    gradients: Array = field(default_factory=lambda: np.empty(0))  # (m, d)
    blur: Array | float = 0.0  # a known variance of each value

    def part(self, rows: NDArray[np.intp]) -> "Observations":
        """`rows` rise."""
        kept = np.isin(self.sloped, rows)
        sloped = np.searchsorted(rows, self.sloped[kept])
        return Observations(self.points[rows], self.values[rows], sloped, self.gradients[kept])

    def extended(self, points: Array, values: Array, blur: Array | float) -> "Observations":
        blurs = np.broadcast_to(self.blur, len(self.values)), np.broadcast_to(blur, len(values))
        points, values = np.vstack([self.points, points]), np.append(self.values, values)
        return replace(self, points=points, values=values, blur=np.concatenate(blurs))

    def with_last_slopes(self, count: int) -> "Observations":
        return replace(self, sloped=self.sloped[-count:], gradients=self.gradients[-count:])

    @cached_property
    def stacked(self) -> Array:
        """The values, then the gradients point by point: the order of every matrix here."""
        return np.concatenate([self.values, self.gradients.ravel()])

    @cached_property
    def trend(self) -> list[Array]:
        """For each kind, its terms at the stacked observations."""
        kinds = zip(trend_terms(self.points), trend_slopes(self.points[self.sloped]), strict=True)
        return [np.vstack(pair) for pair in kinds]

    @cached_property
    def trend_covariances(self) -> list[Array]:
        return [terms @ terms.T for terms in self.trend]


@dataclass(frozen=True)
class Kernel:
    """`axes` are the inputs and then any further directions; each has a length of its own."""

    family: Family
    axes: Array  # (d, k)
    lengths: Array  # (k,)
    variance: float  # of the stationary part
    trend: Array  # the variance of each kind of term
    noise: float  # variance of an observed value
    slope_noise: float  # variance of an observed derivative

    @cached_property
    def scaling(self) -> Array:
        return np.asarray(self.axes / self.lengths)

    @cached_property
    def metric(self) -> Array:
        return np.asarray(self.scaling @ self.scaling.T)

    def distances(self, a: Array, b: Array) -> Array:
        """Squared, in units of the lengths."""
        return squared_distances(a @ self.scaling, b @ self.scaling)

    def between(self, a: Array, b: Array) -> Array:
        """The covariance of the values at two sets of points."""
        stationary = self.variance * profile(self.family, self.distances(a, b), 0)[0]
        return np.asarray(stationary + self.weighted(trend_terms(a)) @ self.weighted(trend_terms(b)).T)

    def weighted(self, terms: list[Array]) -> Array:
        return np.hstack([np.sqrt(variance) * part for variance, part in zip(self.trend, terms, strict=True)])

    def stationary_with(self, points: Array, seen: Observations) -> Array:
        """The stationary covariance of the values at `points` with the stacked observations."""
        distances = self.distances(points, seen.points)
        if not len(seen.sloped):
            return np.asarray(self.variance * profile(self.family, distances, 0)[0])
        value, first = profile(self.family, distances, 1)
        pulls = np.tile(points @ self.metric, len(seen.sloped))
        pulls -= (seen.points[seen.sloped] @ self.metric).ravel()
        pulls *= first[:, np.repeat(seen.sloped, points.shape[1])]
        return np.hstack([self.variance * value, -2 * self.variance * pulls])

    def stationary_sum(self, points: Array, seen: Observations, weights: Array) -> Array:
        """`stationary_with` times `weights`, at a cost that the gradients hardly add to."""
        count, distances = len(seen.points), self.distances(points, seen.points)
        if not len(seen.sloped):
            return np.asarray(profile(self.family, distances, 0)[0] @ (self.variance * weights))
        value, first = profile(self.family, distances, 1)
        dipoles = np.zeros_like(seen.points)
        dipoles[seen.sloped] = weights[count:].reshape(seen.gradients.shape) @ self.metric
        along = np.einsum("ij,ij->i", first @ dipoles, points) - first @ (dipoles * seen.points).sum(axis=1)
        return np.asarray(self.variance * (value @ weights[:count] - 2 * along))

    def stationary_within(self, seen: Observations) -> Array:
        """The stationary covariance of the stacked observations."""
        top = self.stationary_with(seen.points, seen)
        if not len(seen.sloped):
            return top
        at = seen.points[seen.sloped]
        _, first, second = profile(self.family, self.distances(at, at), 2)
        pulls = (at[:, None] - at) @ self.metric
        blocks = -2 * first[..., None, None] * self.metric
        blocks -= 4 * second[..., None, None] * pulls[..., :, None] * pulls[..., None, :]
        corner = self.variance * blocks.transpose(0, 2, 1, 3).reshape(at.size, at.size)
        return np.vstack([top, np.hstack([top[:, len(seen.points) :].T, corner])])

    def metric_derivative(self, seen: Observations, weights: Array) -> Array:
        """The derivative in `metric` of the sum of `weights` (symmetric) times `stationary_within`."""
        points, sloped = seen.points, seen.sloped
        (n, d), m = points.shape, len(sloped)
        f = profile(self.family, self.distances(points, points), 3 if m else 1)
        through_distance = weights[:n, :n] * f[1]
        direct = np.zeros((d, d))
        if m:
            offsets = points[:, None] - points[sloped]
            pulls = offsets @ self.metric
            mixed = weights[:n, n:].reshape(n, m, d)
            through_distance[:, sloped] -= 4 * f[2][:, sloped] * (mixed * pulls).sum(axis=-1)
            direct -= 4 * (f[1][:, sloped, None] * mixed).reshape(-1, d).T @ offsets.reshape(-1, d)

            among = np.ix_(sloped, sloped)
            offsets, pulls = offsets[sloped], pulls[sloped]
            blocks = weights[n:, n:].reshape(m, d, m, d).transpose(0, 2, 1, 3)
            pulled = np.einsum("abij,abj->abi", blocks, pulls)
            through_distance[among] -= 2 * f[2][among] * np.einsum("abij,ij->ab", blocks, self.metric)
            through_distance[among] -= 4 * f[3][among] * (pulled * pulls).sum(axis=-1)
            direct -= 2 * np.einsum("ab,abij->ij", f[1][among], blocks)
            direct -= 8 * (f[2][among][..., None] * pulled).reshape(-1, d).T @ offsets.reshape(-1, d)
        both = through_distance + through_distance.T
        return np.asarray(self.variance * (direct + points.T @ (np.diag(both.sum(axis=1)) - both) @ points))


def squared_distances(a: Array, b: Array) -> Array:
    result = a @ (-2 * b.T)
    result += np.einsum("ij,ij->i", a, a)[:, None]
    result += np.einsum("ij,ij->i", b, b)
    return np.asarray(np.maximum(result, 0, out=result))


def profile(family: Family, distances: Array, order: int) -> list[Array]:
    """The correlation at these squared distances, and its derivatives in them up to `order`."""
    if family == "gaussian":
        value = np.exp(-0.5 * np.minimum(distances, 400))  # denormal numbers are slow
        return [value, *((-0.5) ** k * value for k in range(1, order + 1))]
    s = np.minimum(np.sqrt((5 if family == "matern52" else 3) * distances), 200)
    decay = np.exp(-s)
    # The derivatives that are infinite at zero only ever multiply an offset that is zero there.
    inverse = np.divide(1, s, out=np.zeros_like(s), where=s > 1e-6) if order > 1 else s
    factors: tuple[Callable[[], Array | float], ...]
    if family == "matern52":
        factors = (
            lambda: 1 + s * (1 + s / 3),
            lambda: -5 / 6 * (1 + s),
            lambda: 25 / 12,
            lambda: -125 / 24 * inverse,
        )
    else:
        factors = (
            lambda: 1 + s,
            lambda: -3 / 2,
            lambda: 9 / 4 * inverse,
            lambda: -27 / 8 * (1 + s) * inverse**3,
        )
    return [factor() * decay for factor in factors[: order + 1]]
