"""The AMV and TANA approximations of a limit state (SAND2006-6286, section 2.3.2.1), in x or in u."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.history import LimitStateRun, RunHistory, length
from harness.numerics.mpp.solvers import Surface
from harness.numerics.mpp.spaces import Space, gradient_in, hessian_in
from harness.numerics.quasi_newton import Update, accumulate

_MOST_POWER = 5.0
_LEAST_POWER = 1e-3  # in size: a power of zero stands for the logarithm
_MEMORY = 12  # gradients in a quasi-Newton Hessian


class LimitStateExpansion(Protocol):
    """A recipe for approximating the limit state about one run."""

    @property
    def needs_hessian(self) -> bool: ...

    def about(self, history: RunHistory, centre: LimitStateRun) -> Surface:
        """Return the approximation about `centre`, which has its gradient, and its Hessian if needed."""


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
    """The series of AMV+ and AMV²+ (equations 2.53 to 2.60). With an `update`, a quasi-Newton Hessian."""

    space: Space
    second_order: bool = False
    update: Update | None = None

    @property
    def needs_hessian(self) -> bool:
        return self.second_order and self.update is None

    def about(self, history: RunHistory, centre: LimitStateRun) -> Surface:
        """Return the series about `centre`."""
        origin, gradient = _point_and_gradient(self.space, centre)
        hessian = self._hessian(history, centre)

        def series(y: Array) -> tuple[float, Array]:
            change = hessian @ (y - origin)
            return centre.value + float((gradient + change / 2) @ (y - origin)), gradient + change

        return _InSpace(self.space, series)

    def hessian_in_u(self, history: RunHistory, centre: LimitStateRun) -> Array:
        """Return the series' Hessian at `centre`, in u."""
        gradient = _point_and_gradient(self.space, centre)[1]
        return self.space.hessian_in_u(centre.u, gradient, self._hessian(history, centre))

    def _hessian(self, history: RunHistory, centre: LimitStateRun) -> Array:
        if self.second_order and self.update is not None:
            path = [*reversed(_neighbours(history, centre)[:_MEMORY]), centre]
            return accumulate(self.update, [_point_and_gradient(self.space, run) for run in path])
        if self.second_order and centre.gradient is not None and centre.hessian is not None:
            return hessian_in(self.space, centre.u, centre.gradient, centre.hessian)
        return np.zeros((len(centre.u),) * 2)


@dataclass(frozen=True)
class Tana:
    """TANA-3 (equations 2.61 to 2.68), which is linear until there are two points."""

    space: Space
    needs_hessian: bool = False

    def about(self, history: RunHistory, centre: LimitStateRun) -> Surface:
        """Return the approximation through `centre` and the nearest other run with a gradient."""
        others = _neighbours(history, centre)
        if not others:
            return Taylor(self.space).about(history, centre)
        (old, old_gradient), (new, gradient) = (
            _point_and_gradient(self.space, others[0]),
            _point_and_gradient(self.space, centre),
        )
        # Powers need positive numbers: shift those that are not, or that a step could carry to zero.
        offset = np.maximum(0, np.maximum(1.0, 2 * np.abs(new - old)) - np.minimum(old, new))
        old, new = (old + offset) / (new + offset), new + offset
        powers = _powers(old, old_gradient, gradient)
        # The published sums are over x^p, whose size is arbitrary. Each term is scaled to a unit derivative.
        scales = new / powers
        first = scales * (old**powers - 1)
        excess = 2 * (others[0].value - centre.value - gradient @ first)

        def series(y: Array) -> tuple[float, Array]:
            ratio = (y + offset) / new
            held = np.maximum(ratio, 1e-2)  # below it, go on along the tangent
            rates = held ** (powers - 1)
            terms = scales * (held**powers - 1) + rates * new * (ratio - held)
            near, far = terms @ terms, (terms - first) @ (terms - first)
            blend = excess * (far * terms - near * (terms - first)) / (near + far) ** 2
            value = centre.value + gradient @ terms + excess * near / (near + far) / 2
            return float(value), (gradient + blend) * rates

        return _InSpace(self.space, series) if first.any() else Taylor(self.space).about(history, centre)


def _powers(ratio: Array, old_gradient: Array, gradient: Array) -> Array:
    """Return the exponents of equation 2.62. Where its logarithms fail, the better fit of 1 and -1."""
    with np.errstate(all="ignore"):
        powers = 1 + np.log(old_gradient / gradient) / np.log(ratio)
    fallback = np.where(
        np.abs(gradient - old_gradient) <= np.abs(gradient / ratio**2 - old_gradient), 1.0, -1.0
    )
    powers = np.where(np.isfinite(powers), np.clip(powers, -_MOST_POWER, _MOST_POWER), fallback)
    return np.where(np.abs(powers) < _LEAST_POWER, _LEAST_POWER, powers)


def _point_and_gradient(space: Space, run: LimitStateRun) -> tuple[Array, Array]:
    assert run.gradient is not None
    return space.coordinates(run.u), gradient_in(space, run.u, run.gradient)


def _neighbours(history: RunHistory, centre: LimitStateRun) -> list[LimitStateRun]:
    """Return the other runs at this design that have a gradient, the nearest first."""
    others = [s for s in history.current if s.gradient is not None and length(s.u - centre.u) > 1e-6]
    return sorted(others, key=lambda run: length(run.u - centre.u))
