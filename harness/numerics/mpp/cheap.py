"""The most probable points (MPPs) of a function that costs nothing to evaluate, such as a surrogate.

`search.MppSearch` does the same for a simulator, where each run counts.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.formulations import Formulation, Pma, Ria, hlrf_point
from harness.numerics.mpp.history import length
from harness.numerics.mpp.solvers import cutting_planes, generic_direction, hlrf, onto_sphere, sqp

_AT_ZERO = Ria(0.0)
_SAME_POINT = 0.3  # two searches that end this near have found one MPP
_LARGEST_U = 38.0  # Φ(-38) is the last probability that a float can hold


@dataclass(frozen=True, eq=False)
class LocalMpp:
    """Where one search ended. To first order, P(margin <= level) = Φ(-index)."""

    u: Array
    index: float  # the reliability index: negative if the origin lies in the event
    level: float
    gradient: Array  # of the margin, at u
    converged: bool


def find_mpp(
    margin: Callable[[Array], Array],
    starts: Array,
    formulation: Formulation = _AT_ZERO,
    *,
    corners: bool = False,
    step: float = 1e-3,
    tolerance: float = 1e-3,
) -> list[LocalMpp]:
    """Return the distinct points at which local searches from `starts` end, the most probable first.

    Points that have not converged are in the list too, since they still serve as centres for sampling.
    A start round which the margin is flat or undefined gives no point.

    Args:
        margin: Maps points in standard normal space, (m, d), to values, (m,). Lower is nearer to failure.
        starts: One point, (d,), or several, (k, d).
        formulation: `Ria(level)` for the point nearest the origin at which the margin equals the level;
            `Pma(index)` for its least value at that distance (its greatest, for a negative index).
        corners: Use cutting planes, which also find an MPP that lies on several surfaces at once, as that
            of a parallel system does. For RIA with the origin outside the event only.
        step: Of the central finite differences. A wide one smooths over the jumps of a discrete variable.
        tolerance: On the reliability index.
    """
    if corners and isinstance(formulation, Pma):
        raise ValueError("cutting planes need the RIA formulation")
    surface = _FiniteDifferences(margin, step)
    with np.errstate(all="ignore"):
        ends = [_search(surface, formulation, start, corners, tolerance) for start in np.atleast_2d(starts)]
    points = [point for point in ends if point is not None]
    distinct: list[LocalMpp] = []
    for point in sorted(points, key=lambda point: not point.converged):
        if all(length(point.u - kept.u) >= _SAME_POINT for kept in distinct):
            distinct.append(point)
    if isinstance(formulation, Pma):
        return sorted(distinct, key=lambda point: np.sign(formulation.index) * point.level)
    return sorted(distinct, key=lambda p: formulation.merit(p.u, surface.value(p.u), length(p.gradient)))


@dataclass(frozen=True)
class _FiniteDifferences:
    margin: Callable[[Array], Array]
    step: float

    def value(self, u: Array) -> float:
        return float(self._values(u[None])[0])

    def gradient(self, u: Array) -> Array:
        steps = self.step * np.eye(len(u))
        above, below = np.split(self._values(np.vstack([u + steps, u - steps])), 2)
        return np.asarray((above - below) / (2 * self.step))

    def _values(self, u: Array) -> Array:
        return self.margin(np.clip(np.nan_to_num(u), -_LARGEST_U, _LARGEST_U))


def _search(
    surface: _FiniteDifferences, formulation: Formulation, start: Array, corners: bool, tolerance: float
) -> LocalMpp | None:
    if isinstance(formulation, Pma) and formulation.index == 0:
        origin = np.zeros(len(start))
        return LocalMpp(origin, 0.0, surface.value(origin), surface.gradient(origin), True)
    if not (gradient := surface.gradient(start)).any():  # perhaps only a stationary point
        start = start + 0.1 * generic_direction(len(start))
        gradient = surface.gradient(start)
    if not 0 < (scale := length(gradient)) < np.inf or not np.isfinite(value := surface.value(start)):
        return None
    if isinstance(formulation, Pma):
        on_axis = not start.any() or len(start) == 1
        start = onto_sphere(
            formulation, hlrf_point(formulation, start, value, gradient) if on_axis else start
        )
    elif corners:
        level = formulation.level
        u = cutting_planes(lambda v: (surface.value(v) - level, surface.gradient(v)), start, tolerance)
        if u is not None and 0 < length(gradient := surface.gradient(u)) < np.inf:
            return LocalMpp(u, length(u), level, gradient, True)
    # SQP is fast on a smooth margin; HL-RF never makes matters worse on a rough one.
    point = _end_point(surface, formulation, sqp(surface, formulation, start, scale), tolerance)
    if point is not None and point.converged:
        return point
    return _end_point(surface, formulation, hlrf(surface, formulation, start, scale), tolerance)


def _end_point(
    surface: _FiniteDifferences, formulation: Formulation, u: Array, tolerance: float
) -> LocalMpp | None:
    """Test the optimality conditions at u. A miss across the gradient changes the index by its square."""
    u = onto_sphere(formulation, u)
    value, gradient = surface.value(u), surface.gradient(u)
    if not (np.isfinite(value) and 0 < length(gradient) < np.inf and length(u) < _LARGEST_U):
        return None
    converged = length(hlrf_point(formulation, u, value, gradient) - u) <= tolerance**0.5
    if isinstance(formulation, Pma):
        return LocalMpp(u, formulation.index, value, gradient, converged)
    converged = converged and abs(value - formulation.level) <= tolerance * length(gradient)
    index = np.copysign(length(u), formulation.first_order_pair(u, value, gradient)[0])
    return LocalMpp(u, float(index), formulation.level, gradient, converged)
