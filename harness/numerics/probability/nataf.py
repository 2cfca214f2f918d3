"""The Nataf transform: x_i = F_i⁻¹(Φ(z_i)) with z = L u (SAND2006-6286, equations 2.45 and 2.46)."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from harness.arrays import Array, Mask
from harness.errors import InputError, within
from harness.numerics.probability.correlation import normal_correlation
from harness.numerics.probability.marginals import Marginal, ScipyMarginal
from harness.numerics.probability.tabulated import tabulated

_MANY = 8192  # points, which repay a table


class Nataf:
    """The map between physical variables x and independent standard normals u, both as arrays (..., n).

    Args:
        marginals: The distribution of each variable.
        pairs: (i, j, correlation) between the physical variables.
    """

    conditional: tuple[int, ...] = ()  # the columns whose x is no function of their own z alone

    def __init__(self, marginals: Sequence[Marginal], pairs: Sequence[tuple[int, int, float]] = ()) -> None:
        self.marginals = tuple(marginals)
        self.size = len(self.marginals)
        self.correlation = np.eye(self.size)
        normal = np.eye(self.size)
        for position, (i, j, value) in enumerate(pairs):
            self.correlation[i, j] = self.correlation[j, i] = value
            with within(position):
                normal[i, j] = normal[j, i] = normal_correlation(marginals[i], marginals[j], value)
        self.independent = not any(value for _, _, value in pairs)
        self.dependent: Mask = np.count_nonzero(self.correlation, axis=1) > 1
        try:
            self.cholesky: Array = np.linalg.cholesky(normal).astype(float)
        except np.linalg.LinAlgError:
            raise InputError(
                "these correlations contradict one another (their matrix is not positive definite). "
                "A pair that is not listed has none: list the missing pairs, or weaken the strongest."
            ) from None

    @cached_property
    def means(self) -> Array:
        return np.array([marginal.mean for marginal in self.marginals], dtype=float)

    @cached_property
    def stds(self) -> Array:
        return np.array([marginal.std for marginal in self.marginals], dtype=float)

    @cached_property
    def covariance(self) -> Array:
        return np.asarray(self.correlation * np.outer(self.stds, self.stds))

    def to_x(self, u: Array) -> Array:
        """Map standard normal points to physical ones."""
        return self._each(lambda marginal, z: marginal.from_normal(z), self._correlate(u))

    def to_x_quickly(self, u: Array, *, always: bool = False) -> Array:
        """Return `to_x` of (m, n) to nine digits. Not for a cached model: the last digits depend on m.

        It builds tables for many points or, with `always`, for the many calls that are to come.
        """
        if len(u) < _MANY and not always:
            return self.to_x(u)
        return self._each(
            lambda marginal, z: (
                tabulated(marginal) if isinstance(marginal, ScipyMarginal) else marginal
            ).from_normal(z),
            self._correlate(u),
        )

    def condition(self, points: Array) -> Array:
        """Return x from points that have z in the `conditional` columns, and x in the others."""
        return points

    def to_u(self, x: Array) -> Array:
        """Map physical points to standard normal ones, which are infinite beyond the support."""
        z = self._each(lambda marginal, column: marginal.to_normal(column), x)
        return z if self.independent else z @ self._inverse.T

    def jacobian(self, u: Array) -> Array:
        """Return dx_i/du_j, as (..., n, n)."""
        return (
            self._each(lambda marginal, z: marginal.slope(z), self._correlate(u))[..., None] * self.cholesky
        )

    def hessian_in_u(self, u: Array, gradient: Array, hessian: Array) -> Array:
        """Return the Hessian in u, at one point, of a function with this gradient and Hessian in x."""
        jacobian = self.jacobian(u)
        second = gradient * self._each(lambda marginal, z: marginal.second_derivative(z), self._correlate(u))
        return jacobian.T @ hessian @ jacobian + self.cholesky.T @ (second[:, None] * self.cholesky)

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.cholesky).astype(float)

    def _correlate(self, u: Array) -> Array:
        return u if self.independent else u @ self.cholesky.T

    def _each(self, apply: Callable[[Marginal, Array], Array], points: Array) -> Array:
        points = np.asarray(points, dtype=float)
        result = np.empty_like(points)
        for i, marginal in enumerate(self.marginals):
            result[..., i] = apply(marginal, points[..., i])
        return result
