"""The published approximations of a limit state (SAND2006-6286, section 2.3.2.1), in either space."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.history import LimitStateRun, RunHistory, length
from harness.numerics.mpp.quasi_newton import Update, accumulate
from harness.numerics.mpp.solvers import Surface
from harness.numerics.mpp.spaces import Space, gradient_in, hessian_in

_MOST_POWER = 5.0
_LEAST_POWER = 1e-3  # in size: a power of zero stands for the logarithm
_MEMORY = 12  # gradients in a quasi-Newton Hessian


class LimitStateExpansion(Protocol):
    @property
    def needs_hessian(self) -> bool: ...

    def about(self, evidence: RunHistory, centre: LimitStateRun) -> Surface:
        """`centre` has its gradient, and its Hessian if that is needed and could be had."""


@dataclass(frozen=True)
class _InSpace:
    space: Space
    function: Callable[[Array], tuple[float, Array]]  # of the space's coordinates

    def value(self, u: Array) -> float:
        return self.function(self.space.coordinates(u))[0]

    def gradient(self, u: Array) -> Array:
        return self.function(self.space.coordinates(u))[1] @ self.space.jacobian(u)


@dataclass(frozen=True)
class Taylor:
    """Equations 2.53 to 2.60. The second order has the true Hessian, unless there is an `update`."""

    space: Space
    second_order: bool = False
    update: Update | None = None

    @property
    def needs_hessian(self) -> bool:
        return self.second_order and self.update is None

    def about(self, evidence: RunHistory, centre: LimitStateRun) -> Surface:
        origin, gradient = _located(self.space, centre)
        hessian = self._hessian(evidence, centre)

        def series(y: Array) -> tuple[float, Array]:
            bend = hessian @ (y - origin)
            return centre.value + float((gradient + bend / 2) @ (y - origin)), gradient + bend

        return _InSpace(self.space, series)

    def hessian_in_u(self, evidence: RunHistory, centre: LimitStateRun) -> Array:
        gradient = _located(self.space, centre)[1]
        return self.space.hessian_in_u(centre.u, gradient, self._hessian(evidence, centre))

    def _hessian(self, evidence: RunHistory, centre: LimitStateRun) -> Array:
        if self.second_order and self.update is not None:
            path = [*reversed(_neighbours(evidence, centre)[:_MEMORY]), centre]
            return accumulate(self.update, [_located(self.space, sample) for sample in path])
        if self.second_order and centre.gradient is not None and centre.hessian is not None:
            return hessian_in(self.space, centre.u, centre.gradient, centre.hessian)
        return np.zeros((len(centre.u),) * 2)


@dataclass(frozen=True)
class Tana:
    """TANA-3 (equations 2.61 to 2.68), which is linear until there are two points."""

    space: Space
    needs_hessian: bool = False

    def about(self, evidence: RunHistory, centre: LimitStateRun) -> Surface:
        others = _neighbours(evidence, centre)
        if not others:
            return Taylor(self.space).about(evidence, centre)
        (old, old_slopes), (new, slopes) = _located(self.space, others[0]), _located(self.space, centre)
        # Powers need positive numbers: shift those that are not, or that a step could carry to zero.
        offset = np.maximum(0, np.maximum(1.0, 2 * np.abs(new - old)) - np.minimum(old, new))
        old, new = (old + offset) / (new + offset), new + offset
        powers = _powers(old, old_slopes, slopes)
        # The published sums are over x^p, whose size is arbitrary. Each term is scaled to unit slope.
        scales = new / powers
        first = scales * (old**powers - 1)
        excess = 2 * (others[0].value - centre.value - slopes @ first)

        def series(y: Array) -> tuple[float, Array]:
            ratio = (y + offset) / new
            held = np.maximum(ratio, 1e-2)  # below it, go on along the tangent
            rates = held ** (powers - 1)
            terms = scales * (held**powers - 1) + rates * new * (ratio - held)
            near, far = terms @ terms, (terms - first) @ (terms - first)
            blend = excess * (far * terms - near * (terms - first)) / (near + far) ** 2
            value = centre.value + slopes @ terms + excess * near / (near + far) / 2
            return float(value), (slopes + blend) * rates

        return _InSpace(self.space, series) if first.any() else Taylor(self.space).about(evidence, centre)


def _powers(ratio: Array, old_slopes: Array, slopes: Array) -> Array:
    """Equation 2.62. Where its logarithms fail, the linear or the reciprocal form, whichever fits better."""
    with np.errstate(all="ignore"):
        powers = 1 + np.log(old_slopes / slopes) / np.log(ratio)
    fallback = np.where(np.abs(slopes - old_slopes) <= np.abs(slopes / ratio**2 - old_slopes), 1.0, -1.0)
    powers = np.where(np.isfinite(powers), np.clip(powers, -_MOST_POWER, _MOST_POWER), fallback)
    return np.where(np.abs(powers) < _LEAST_POWER, _LEAST_POWER, powers)


def _located(space: Space, sample: LimitStateRun) -> tuple[Array, Array]:
    assert sample.gradient is not None
    return space.coordinates(sample.u), gradient_in(space, sample.u, sample.gradient)


def _neighbours(evidence: RunHistory, centre: LimitStateRun) -> list[LimitStateRun]:
    """The other gradients at this design, the nearest first."""
    others = [s for s in evidence.current if s.gradient is not None and length(s.u - centre.u) > 1e-6]
    return sorted(others, key=lambda sample: length(sample.u - centre.u))
