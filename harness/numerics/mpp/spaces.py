"""The variables in which a limit state is expanded: x-space or u-space."""

from typing import Protocol

import numpy as np

from harness.arrays import Array
from harness.numerics.probability import Nataf

_KNOTS = np.linspace(-9, 9, 289)


class Space(Protocol):
    """Coordinates as a function of u."""

    def coordinates(self, u: Array) -> Array: ...

    def jacobian(self, u: Array) -> Array:
        """Return d(coordinates)/du, (d, d)."""

    def hessian_in_u(self, u: Array, gradient: Array, hessian: Array) -> Array:
        """Return the Hessian in u of a function with this gradient and Hessian in the coordinates."""


class NormalSpace:
    """u-space: the independent standard normal variables themselves."""

    def coordinates(self, u: Array) -> Array:
        return u

    def jacobian(self, u: Array) -> Array:
        return np.eye(len(u))

    def hessian_in_u(self, u: Array, gradient: Array, hessian: Array) -> Array:
        return hessian


class PhysicalSpace:
    """x-space, with each variable in units of its spread. It is not centred, for TANA takes powers of it.

    An optimiser asks for it thousands of times, so the marginals are splines, straight beyond their table.
    Their error of about 1e-7 touches only the approximations; the runs are placed by the true transform.
    That serves here too where a variable is conditional, since its x is no function of one z.
    """

    def __init__(self, transform: Nataf) -> None:
        from scipy.interpolate import CubicSpline

        table = np.column_stack([marginal.from_normal(_KNOTS) for marginal in transform.marginals])
        # A heavy tail may have no standard deviation, but it has these quantiles.
        units = (table[np.searchsorted(_KNOTS, 1)] - table[np.searchsorted(_KNOTS, -1)]) / 2
        self._cubics = CubicSpline(_KNOTS, np.nan_to_num(table / units, posinf=1e100, neginf=-1e100)).c
        self._transform, self._units, self._cholesky = transform, units, transform.cholesky

    def coordinates(self, u: Array) -> Array:
        if self._transform.conditional:
            return np.asarray(self._transform.to_x(u) / self._units)
        return self._derivatives(u)[0]

    def jacobian(self, u: Array) -> Array:
        if self._transform.conditional:
            return np.asarray(self._transform.jacobian(u) / self._units[:, None])
        return np.asarray(self._derivatives(u)[1][..., None] * self._cholesky)

    def hessian_in_u(self, u: Array, gradient: Array, hessian: Array) -> Array:
        if self._transform.conditional:
            scaled = hessian / np.outer(self._units, self._units)
            return self._transform.hessian_in_u(u, gradient / self._units, scaled)
        _, first, second = self._derivatives(u)
        in_z = hessian * np.outer(first, first) + np.diag(gradient * second)
        return np.asarray(self._cholesky.T @ in_z @ self._cholesky)

    def _derivatives(self, u: Array) -> tuple[Array, Array, Array]:
        """Return x, dx/dz and d²x/dz², where z are the correlated normals."""
        z = u @ self._cholesky.T
        held = np.clip(z, _KNOTS[0], _KNOTS[-1])
        piece = np.clip(np.searchsorted(_KNOTS, held) - 1, 0, len(_KNOTS) - 2)
        (a, b, c, d), t = self._cubics[:, piece, np.arange(z.shape[-1])], held - _KNOTS[piece]
        first = c + t * (2 * b + 3 * a * t)
        return d + t * (c + t * (b + a * t)) + first * (z - held), first, (2 * b + 6 * a * t) * (z == held)


def gradient_in(space: Space, u: Array, gradient: Array) -> Array:
    """Convert a gradient in u to the space's coordinates. A variable at its bound gets zero."""
    return np.asarray(np.linalg.lstsq(space.jacobian(u).T, gradient, rcond=None)[0], dtype=float)


def hessian_in(space: Space, u: Array, gradient: Array, hessian: Array) -> Array:
    """Convert a Hessian in u, with its gradient, to the space's coordinates."""
    inverse = np.linalg.pinv(space.jacobian(u))
    of_transform = space.hessian_in_u(u, inverse.T @ gradient, np.zeros_like(hessian))
    return np.asarray(inverse.T @ (hessian - of_transform) @ inverse)
