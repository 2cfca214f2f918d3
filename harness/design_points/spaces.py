"""The variables in which a limit state is expanded: physical ones, or the standard normals themselves."""

from typing import Protocol

import numpy as np

from harness.arrays import Array
from harness.probability import Nataf


class Space(Protocol):
    def coordinates(self, u: Array) -> Array: ...

    def jacobian(self, u: Array) -> Array:
        """d(coordinates)/du."""

    def hessian_in_u(self, u: Array, gradient: Array, hessian: Array) -> Array:
        """Of a function with this gradient and Hessian in the coordinates."""


class NormalSpace:
    def coordinates(self, u: Array) -> Array:
        return u

    def jacobian(self, u: Array) -> Array:
        return np.eye(len(u))

    def hessian_in_u(self, u: Array, gradient: Array, hessian: Array) -> Array:
        return hessian


class PhysicalSpace:
    """x, each in units of its deviation. It is not centred, for TANA takes powers of it."""

    def __init__(self, transform: Nataf) -> None:
        self._transform = transform
        # A heavy tail may have no deviation; the slope at the median always exists.
        self.units = np.linalg.norm(transform.jacobian(np.zeros(transform.size)), axis=1)

    def coordinates(self, u: Array) -> Array:
        return self._transform.to_x(u) / self.units

    def jacobian(self, u: Array) -> Array:
        return np.asarray(self._transform.jacobian(u) / self.units[:, None])

    def hessian_in_u(self, u: Array, gradient: Array, hessian: Array) -> Array:
        units = self.units
        return self._transform.hessian_in_u(u, gradient / units, hessian / np.outer(units, units))


def gradient_in(space: Space, u: Array, gradient: Array) -> Array:
    """From a gradient in u. A variable that is pressed against its bound gets none."""
    return np.asarray(np.linalg.lstsq(space.jacobian(u).T, gradient, rcond=None)[0], dtype=float)


def hessian_in(space: Space, u: Array, gradient: Array, hessian: Array) -> Array:
    """From a gradient and a Hessian in u."""
    inverse = np.linalg.pinv(space.jacobian(u))
    of_transform = space.hessian_in_u(u, inverse.T @ gradient, np.zeros_like(hessian))
    return np.asarray(inverse.T @ (hessian - of_transform) @ inverse)
