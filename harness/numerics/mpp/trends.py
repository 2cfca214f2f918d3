"""The simple laws from which kriging measures a limit state's departures.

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
_LEAST_RISE = 0.2  # deviations; over less, noise would pass for growth
_LEAST_RATE = 1e-8


@dataclass(frozen=True, eq=False)
class LinearTrend:
    """Zero at `place`. The first `size` coordinates are u, and any others belong to the design."""

    place: Array
    slopes: Array
    size: int
    space: Space | None = None  # in which it is flat, if not in u
    origin: Array | None = None
    own_slopes: Array | None = None

    def flat_in(self, space: Space) -> "LinearTrend":
        u = self.place[: self.size]
        own = gradient_in(space, u, self.slopes[: self.size])
        return replace(self, space=space, origin=space.coordinates(u), own_slopes=own)

    def at(self, places: Array) -> tuple[Array, Array]:
        """The values (...) and the slopes (..., d)."""
        gaps, slopes = places - self.place, np.broadcast_to(self.slopes, places.shape)
        if self.space is None or self.origin is None or self.own_slopes is None:
            return gaps @ self.slopes, slopes
        u, size = places[..., : self.size], self.size
        values = (self.space.coordinates(u) - self.origin) @ self.own_slopes
        in_u = self.own_slopes @ self.space.jacobian(u)
        return values + gaps[..., size:] @ self.slopes[size:], np.concatenate([in_u, slopes[..., size:]], -1)

    def hessian(self, u: Array) -> Array:
        zero = np.zeros((self.size, self.size))
        if self.space is None or self.own_slopes is None:
            return zero
        return self.space.hessian_in_u(u, self.own_slopes, zero)


def flattened(rises: Array, growth: float) -> tuple[Array, Array]:
    """From G - G0 to w, and dG/dw. NaN beyond the bound that the growth implies."""
    rates = np.where(1 + growth * rises > _LEAST_RATE, 1 + growth * rises, np.nan)
    return (np.log1p(growth * rises + 0 * rates) / growth if growth else rises), rates


def grown(flat: float, growth: float) -> tuple[float, float]:
    """From w to G - G0, and dG/dw."""
    if not growth:
        return flat, 1.0
    exponent = min(max(growth * flat, -_MOST_EXPONENT), _MOST_EXPONENT)
    return float(np.expm1(exponent)) / growth, float(np.exp(exponent))


def growths(values: Array, steepness: Array, planar: Array) -> Iterator[float]:
    """Growths worth a try, from runs of which the first is G0. `planar` is what a plane makes of G - G0.

    `steepness` is the length of each run's gradient, NaN where it has none.
    """
    yield 0.0
    rises = values - values[0]
    if (values * values[0] > 0).all() and np.abs(rises).max() > 0.1 * abs(values[0]):
        yield float(1 / values[0])
    least = _LEAST_RISE * steepness[0]
    has_gradient, far = np.isfinite(steepness) & (np.abs(rises) > least), int(np.argmax(np.abs(planar)))
    if has_gradient.any() and steepness[0] > 0:
        far = int(np.argmax(np.abs(rises) * has_gradient))
        yield float((steepness[far] / steepness[0] - 1) / rises[far])
    elif abs(planar[far]) > least and rises[far] * planar[far] > 0:
        yield _exponent_for(float(rises[far] / planar[far])) / float(planar[far])


def _exponent_for(ratio: float) -> float:
    """The t with (exp(t) - 1) / t = ratio, within the bounds that one run can justify."""
    exponents = np.linspace(-6.0, 6.0, 240)
    return float(np.interp(np.log(ratio), np.log(np.expm1(exponents) / exponents), exponents))
