"""Secondary MPPs: probe runs that look for them, searches from those, and signs of any that remain.

A response that is the least of several failure modes shows a second mode where the first is safest, opposite
the MPP, or along variables that the first does not use. A smooth response has a second MPP where its limit
state curves round the median.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.convergence import MppResult
from harness.numerics.mpp.formulations import hlrf_point
from harness.numerics.mpp.history import LimitStateRun, RunHistory, RunRequest, length
from harness.numerics.mpp.kriging import LimitStateKriging
from harness.numerics.mpp.search import MppSearch, SearchSettings, SearchSteps
from harness.numerics.mpp.starts import projected, restart_if_contradicted

_APART = np.cos(np.radians(25))  # directions nearer than this belong to one MPP
_ANGLES = np.radians([60, -60, 100, -100])
_STANDARD_DEVIATIONS = 2.0  # of the kriging model, in a lower confidence bound
_LOW_MARGIN = 0.15  # of the margin that a plane would leave
_NO_EFFECT = 1e-4  # of the gradient's norm
_BEYOND = 0.7  # past the MPP's distance
LEAST_INDEX = 0.5  # nearer the median, no second point changes the probability by a factor
_MOST_SPHERE_PROBES = 2
_RELEVANT = 1.0  # a point this much farther out adds a sixteenth at most, at an index of two
_ACROSS = np.cos(np.radians(80))
_CONCAVE = 0.7
_LOOSE = 0.02  # the tolerance on a point that is clearly not the nearest
_MOST_STEPS = 12
_STRONG = 1.5  # a factor on the probability
_NEGLIGIBLE = 1.0  # a region this much farther out adds little


@dataclass(frozen=True, eq=False)
class ProbePoint:
    """A place, away from the MPP, where one run may reveal another failure region."""

    u: Array
    least_margin: float  # to the level; any less, and the run deserves a gradient
    hint: str | None = None  # of a lesser margin, where that is worth a warning in itself


def are_apart(first: Array, second: Array) -> bool:
    """Return whether two points lie in directions too different to belong to one MPP."""
    return bool(first @ second < _APART * length(first) * length(second))


def _margin(point: MppResult, value: float) -> float:
    """Return the value's distance from the level, positive on the median's side."""
    return float(np.sign(point.index)) * (value - point.level)


def _probes_for_other_modes(history: RunHistory, point: MppResult) -> Iterator[ProbePoint]:
    """Yield the point opposite the MPP, and both ways along the variables that have no effect."""
    inner, radius = _innermost(history), abs(point.index)
    assert inner.gradient is not None
    central_margin = _margin(point, inner.value)
    # The gradient may go on decaying at the rate at which it does from the MPP to the median.
    decay = min(1.0, length(inner.gradient) / length(point.gradient))
    near = [s.u for s in history.current if 0.7 < length(s.u) / radius < 1.3 and not are_apart(s.u, -point.u)]
    u = near[0] if near else -point.u
    rise = float(np.sign(point.index) * inner.gradient @ (u - inner.u))
    yield ProbePoint(u, central_margin + 0.6 * decay * max(rise, 0.0))

    inactive = np.abs(inner.gradient) < _NO_EFFECT * length(inner.gradient)
    tried = any(np.abs(run.u - inner.u)[inactive].min(initial=np.inf) > radius for run in history.current)
    if not tried and length(inner.u) < radius / 2:
        hint = "variables that have no effect at the means have a strong one farther out"
        yield from (
            ProbePoint(inner.u + way * (radius + _BEYOND) * inactive, 0.7 * central_margin, hint)
            for way in (1, -1)
        )


def _probe_on_sphere(
    history: RunHistory, point: MppResult, directions: Sequence[Array], visited: Sequence[Array]
) -> ProbePoint | None:
    """Return the point on the MPP's sphere where kriging can least rule out the level, if any."""
    points = [
        u for u in _sphere_points(history, point, directions) if all(are_apart(u, seen) for seen in visited)
    ]
    planar = [abs(float(point.gradient @ (u - point.u))) for u in points]
    fractions = np.array(list(_least_margins(history, point, points))) / planar
    if not fractions.min(initial=np.inf) <= _LOW_MARGIN:
        return None
    worst = int(np.argmin(fractions))
    return ProbePoint(points[worst], min(planar[worst] / 2, 1.2 * length(point.gradient)))


def _innermost(history: RunHistory) -> LimitStateRun:
    has_gradient = [run for run in history.current if run.gradient is not None]
    return min(has_gradient, key=lambda run: length(run.u))


def _sphere_points(history: RunHistory, point: MppResult, directions: Sequence[Array]) -> Iterator[Array]:
    """Yield the given directions, and rotations of the MPP towards where a second is likeliest."""
    radius = abs(point.index)
    outward = point.u / radius
    yield from (direction * radius / length(direction) for direction in directions if direction.any())
    for axis in (point.critical_direction, _innermost(history).gradient)[: 1 if len(outward) == 2 else 2]:
        if axis is not None and length(tangent := axis - (axis @ outward) * outward) > 0.05 * length(axis):
            yield from (
                radius * (np.cos(t) * outward + np.sin(t) * tangent / length(tangent)) for t in _ANGLES
            )


def _least_margins(history: RunHistory, point: MppResult, points: Sequence[Array]) -> Iterator[float]:
    """Yield a lower confidence bound on each margin. Points nearest one run share its costly fit."""
    models: dict[LimitStateRun, LimitStateKriging] = {}
    for u in points:
        nearest = min(history.current, key=lambda run: length(run.u - u))
        if nearest not in models:
            models[nearest] = LimitStateKriging(history, nearest)
        yield _margin(point, models[nearest].value(u)) - _STANDARD_DEVIATIONS * models[nearest].std(u)


def is_concave(point: MppResult) -> bool:
    """Return whether the limit state curves clearly towards the median at this MPP."""
    return point.curvature_terms is not None and point.curvature_terms[0] < _CONCAVE


def _index_gap(point: MppResult, other: MppResult) -> float:
    """Return how much less probable the other point is, in units of the reliability index."""
    return abs(other.index) - abs(point.index) + _margin(point, other.level) / length(point.gradient)


class MppSet:
    """The MPPs known for one formulation, the most probable first. `new_search` makes a search for it."""

    def __init__(self, new_search: Callable[[], MppSearch], point: MppResult) -> None:
        self._new_search, self._search = new_search, new_search()
        self._history, self._formulation = self._search.history, self._search.formulation
        self._found, self._visited = [point], [point.u]
        self._secondary_hint: str | None = None

    def follow(self, earlier: Sequence[MppResult]) -> SearchSteps[None]:
        """Find the MPPs of another design again at this one."""
        for point in earlier:
            if self._is_new(point.u) and self._is_new(guess := projected(self._search, point, 0.7)):
                self._visited.append(guess)
                yield from self._descend((yield RunRequest(guess, gradient=True)), 1.0, self._history)

    def probe_other_modes(self) -> SearchSteps[None]:
        """Probe for other failure modes, each with an empty history: this mode's runs would mislead."""
        for probe in list(_probes_for_other_modes(self._history, self._found[0])):
            yield from self._run_probe(probe, self._history.without_runs())

    def probe_sphere(self, directions: Sequence[Array]) -> SearchSteps[None]:
        """Probe the sphere through the MPP. `directions` are those of the MPPs of other levels."""
        for _ in range(_MOST_SPHERE_PROBES):
            probe = _probe_on_sphere(self._history, self._found[0], directions, self._visited)
            if probe is None:
                break
            yield from self._run_probe(probe, self._history)

    def most_probable(self) -> SearchSteps[MppResult]:
        """Return the most probable MPP, with the others as its `secondary`."""
        best = (yield from restart_if_contradicted(self._search, self._found[0])) or self._found[0]
        secondary = [
            other
            for other in self._found
            if are_apart(other.u, best.u) and _index_gap(best, other) < _RELEVANT
        ]
        return replace(best, secondary=tuple(secondary), secondary_hint=self._secondary_hint)

    def _is_new(self, u: Array) -> bool:
        return all(are_apart(u, known.u) for known in self._found)

    def _run_probe(self, probe: ProbePoint, history: RunHistory) -> SearchSteps[None]:
        best, probed = self._found[0], (yield RunRequest(probe.u))
        self._visited.append(probe.u)
        if is_low := _margin(best, probed.value) < probe.least_margin:
            probed, self._secondary_hint = (
                (yield RunRequest(probe.u, True)),
                self._secondary_hint or probe.hint,
            )
        if self._is_promising(probed, is_low):
            yield from self._descend(probed, 2 * length(probed.u), history)

    def _is_promising(self, probed: LimitStateRun, is_low: bool) -> bool:
        """Return whether the run is beyond the level, or its tangent plane has a new MPP that matters.

        Unless its margin `is_low`, that plane must face quite another way.
        """
        best = self._found[0]
        if probed.gradient is None or not probed.gradient.any():
            return False
        index, level = self._formulation.first_order_pair(probed.u, probed.value, probed.gradient)
        if _margin(best, probed.value) <= 0:
            return True
        predicted = replace(best, index=index, level=level)
        u = hlrf_point(self._formulation, probed.u, probed.value, probed.gradient)
        new = self._is_new(u) and (is_low or u @ best.u < _ACROSS * length(u) * length(best.u))
        return new and index * best.index > 0 and _index_gap(best, predicted) < 1.5 * _RELEVANT

    def _descend(self, start: LimitStateRun, radius: float, history: RunHistory) -> SearchSteps[None]:
        """Search coarsely until it heads for a known MPP, and in full if it may be the most probable."""
        best, settings = self._found[0], self._search.settings
        if start.failed:
            return
        loose = SearchSettings(
            max(_LOOSE, settings.tolerance), _MOST_STEPS, true_gradient=settings.true_gradient
        )
        coarse = MppSearch(history, self._formulation, loose, is_new=self._is_new)
        other = yield from _recording(coarse.descend_from(history.add(start), radius, False), history)
        if other is not None and other.converged and _index_gap(best, other) < 2 * other.error:
            other = yield from self._new_search().descend_from(other.run, 1.0, False)
        if other is None or other.index * best.index <= 0:
            return
        if not other.converged:
            if not coarse.reached_known_mpp and _index_gap(best, other) < _RELEVANT:
                self._secondary_hint = "a search from another start headed elsewhere, and did not settle"
        elif self._is_new(other.u) or _index_gap(best, other) < -best.error - other.error:
            self._visited.append(other.u)
            self._found = [*(known for known in self._found if are_apart(other.u, known.u)), other]
            self._found.sort(key=lambda known: _index_gap(best, known))


def _recording[T](steps: SearchSteps[T], history: RunHistory) -> SearchSteps[T]:
    """Pass the steps on, and add each run to this history as well as to the driver's."""
    try:
        request = next(steps)
        while True:
            request = steps.send(history.add((yield request)))
    except StopIteration as stop:
        result: T = stop.value
        return result


def may_have_secondary(history: RunHistory, point: MppResult) -> bool:
    """Return whether it is possible, and worth while, to look for secondary MPPs."""
    has_gradient = any(run.gradient is not None for run in history.current)
    return has_gradient and point.converged and not point.out_of_reach and abs(point.index) >= LEAST_INDEX


def second_region_hint(history: RunHistory, point: MppResult) -> str | None:
    """Say what in the runs suggests another failure region, if anything does."""
    if abs(point.index) < LEAST_INDEX:
        return None
    if point.secondary:
        return "the search found another design point that is nearly as likely"
    if point.secondary_hint:
        return point.secondary_hint
    side, gradient_norm, radius = np.sign(point.index), length(point.gradient), abs(point.index)
    outward = point.u / radius
    for run in history.current:
        distance, ahead = length(run.u), float(run.u @ outward)
        beyond = side * (point.level - run.value) > 0
        if beyond and distance < radius + _NEGLIGIBLE and ahead < 0.6 * radius:
            return "a run far from the design point lies beyond the level too"
        central = distance < radius / 4 and run.gradient is not None
        if central and run.gradient is not None and -side * run.gradient @ outward < 0.01 * gradient_norm:
            # A response that only grows steeper, like an exponential, keeps its direction.
            turned = -side * run.gradient @ outward < 0.5 * length(run.gradient)
            if turned or length(run.gradient) < 1e-3 * abs(run.value - point.level) / radius:
                return "the response is flat, or falls another way, at the means"
    return None


def curvature_factor(point: MppResult) -> float | None:
    """Return Breitung's factor from the interpolated curvatures, if it is far from one."""
    if point.curvature_terms is None or abs(point.index) < LEAST_INDEX:
        return None
    factor = float(np.exp(-0.5 * np.log(np.maximum(point.curvature_terms, 0.05)).sum()))
    return None if 1 / _STRONG < factor < _STRONG else factor
