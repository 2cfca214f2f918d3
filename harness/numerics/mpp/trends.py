"""The trends and the warps of the output for the kriging of a limit state.

A trend is a plane through one run, in the standard normals or in the physical variables. It describes
w = log(1 + growth (G - G0)) / growth, which is G - G0 for no growth and a logarithm for growth = 1 / G0.
So sums of loads, products of powers and exponentials each have a trend that is nearly exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.spaces import Space, gradient_in

_MOST_EXPONENT = 200.0
_LEAST_CHANGE = 0.2  # standard deviations; over less, noise would pass for growth
_LEAST_DERIVATIVE = 1e-8


@dataclass(frozen=True, eq=False)
class LinearTrend:
    """Zero at `anchor`. The first `size` coordinates are u, and any others belong to the design."""

    anchor: Array
    gradient: Array
    size: int
    space: Space | None = None  # in which it is linear, if not in u
    origin: Array | None = None
    own_gradient: Array | None = None

    def linear_in(self, space: Space) -> "LinearTrend":
        u = self.anchor[: self.size]
        own = gradient_in(space, u, self.gradient[: self.size])
        return replace(self, space=space, origin=space.coordinates(u), own_gradient=own)

    def at(self, points: Array) -> tuple[Array, Array]:
        """Return the values (...) and the gradients (..., d)."""
        gaps, gradient = points - self.anchor, np.broadcast_to(self.gradient, points.shape)
        if self.space is None or self.origin is None or self.own_gradient is None:
            return gaps @ self.gradient, gradient
        u, size = points[..., : self.size], self.size
        values = (self.space.coordinates(u) - self.origin) @ self.own_gradient
        in_u = self.own_gradient @ self.space.jacobian(u)
        return values + gaps[..., size:] @ self.gradient[size:], np.concatenate(
            [in_u, gradient[..., size:]], -1
        )

    def hessian(self, u: Array) -> Array:
        zero = np.zeros((self.size, self.size))
        if self.space is None or self.own_gradient is None:
            return zero
        return self.space.hessian_in_u(u, self.own_gradient, zero)


def warp(changes: Array, growth: float) -> tuple[Array, Array]:
    """Return w and dG/dw from G - G0. They are NaN beyond the bound that the growth implies."""
    derivatives = np.where(1 + growth * changes > _LEAST_DERIVATIVE, 1 + growth * changes, np.nan)
    return (np.log1p(growth * changes + 0 * derivatives) / growth if growth else changes), derivatives


def unwarp(warped: float, growth: float) -> tuple[float, float]:
    """Return G - G0 and dG/dw from w."""
    if not growth:
        return warped, 1.0
    exponent = min(max(growth * warped, -_MOST_EXPONENT), _MOST_EXPONENT)
    return float(np.expm1(exponent)) / growth, float(np.exp(exponent))


def growth_rates(values: Array, norms: Array, linear: Array) -> Iterator[float]:
    """Yield growth rates to try, from runs of which the first is G0. `linear` is the trend's G - G0.

    `norms` are those of the runs' gradients, NaN where there is none.
    """
    yield 0.0
    changes = values - values[0]
    if (values * values[0] > 0).all() and np.abs(changes).max() > 0.1 * abs(values[0]):
        yield float(1 / values[0])
    least = _LEAST_CHANGE * norms[0]
    has_gradient, far = np.isfinite(norms) & (np.abs(changes) > least), int(np.argmax(np.abs(linear)))
    if has_gradient.any() and norms[0] > 0:
        far = int(np.argmax(np.abs(changes) * has_gradient))
        yield float((norms[far] / norms[0] - 1) / changes[far])
    elif abs(linear[far]) > least and changes[far] * linear[far] > 0:
        yield _exponent_for(float(changes[far] / linear[far])) / float(linear[far])


def _exponent_for(ratio: float) -> float:
    """Return the t with (exp(t) - 1) / t = ratio, within the bounds that one run can justify."""
    exponents = np.linspace(-6.0, 6.0, 240)
    return float(np.interp(np.log(ratio), np.log(np.expm1(exponents) / exponents), exponents))
