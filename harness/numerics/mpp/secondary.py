"""Other design points that are nearly as likely as the one that a search has found.

Signs, in the runs already made, that one design point does not tell the whole probability.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp import probes
from harness.numerics.mpp.convergence import MppResult
from harness.numerics.mpp.formulations import plane_point
from harness.numerics.mpp.history import LimitStateRun, RunHistory, RunRequest, length
from harness.numerics.mpp.probes import ProbePoint, are_apart, margin
from harness.numerics.mpp.search import MppSearch, SearchSettings, Steps
from harness.numerics.mpp.starts import projected, unless_contradicted

LEAST_INDEX = 0.5  # nearer the median, no second point changes the probability by a factor
_MOST_TURNS = 2
_RELEVANT = 1.0  # a point this much farther out adds a sixteenth at most, at an index of two
_ACROSS = np.cos(np.radians(80))
_SOFT = 0.7
_LOOSE = 0.02  # the tolerance on a point that is clearly not the nearest
_MOST_STEPS = 12
_STRONG = 1.5  # a factor on the probability
_NEGLIGIBLE = 1.0  # a region this much farther out adds little


def bends_inwards(point: MppResult) -> bool:
    return point.stiffness is not None and point.stiffness[0] < _SOFT


def lag(point: MppResult, other: MppResult) -> float:
    """How much less likely the other one is, in units of the index."""
    return abs(other.index) - abs(point.index) + margin(point, other.level) / length(point.gradient)


class MppSet:
    """The design points known for one goal, the likeliest first. `refine` makes a search for that goal."""

    def __init__(self, refine: Callable[[], MppSearch], point: MppResult) -> None:
        self._refine, self._search = refine, refine()
        self._evidence, self._goal = self._search.evidence, self._search.goal
        self._found, self._visited = [point], [point.u]
        self._suspicion: str | None = None

    def follow(self, earlier: Sequence[MppResult]) -> Steps[None]:
        """Find again the design points of another design."""
        for point in earlier:
            if self._is_new(point.u) and self._is_new(guess := projected(self._search, point, 0.7)):
                self._visited.append(guess)
                yield from self._descend((yield RunRequest(guess, gradient=True)), 1.0, self._evidence)

    def seek_other_modes(self) -> Steps[None]:
        """The runs of one mode would only mislead the search in another, which starts with none."""
        for lookout in list(probes.for_other_modes(self._evidence, self._found[0])):
            yield from self._look(lookout, self._evidence.without_runs())

    def seek_wrapping(self, leads: Sequence[Array]) -> Steps[None]:
        """`leads` are directions in which other levels have had design points."""
        for _ in range(_MOST_TURNS):
            lookout = probes.for_wrapping(self._evidence, self._found[0], leads, self._visited)
            if lookout is None:
                break
            yield from self._look(lookout, self._evidence)

    def likeliest(self) -> Steps[MppResult]:
        """With the others as its `rivals`."""
        best = (yield from unless_contradicted(self._search, self._found[0])) or self._found[0]
        rivals = [
            other for other in self._found if are_apart(other.u, best.u) and lag(best, other) < _RELEVANT
        ]
        return replace(best, rivals=tuple(rivals), suspicion=self._suspicion)

    def _is_new(self, u: Array) -> bool:
        return all(are_apart(u, known.u) for known in self._found)

    def _look(self, lookout: ProbePoint, evidence: RunHistory) -> Steps[None]:
        best, probe = self._found[0], (yield RunRequest(lookout.u))
        self._visited.append(lookout.u)
        if suspect := margin(best, probe.value) < lookout.least_margin:
            probe, self._suspicion = (yield RunRequest(lookout.u, True)), self._suspicion or lookout.meaning
        if self._is_promising(probe, suspect):
            yield from self._descend(probe, 2 * length(probe.u), evidence)

    def _is_promising(self, probe: LimitStateRun, suspect: bool) -> bool:
        """The run is beyond the level, or its tangent plane has a new design point that matters.

        Where the value gave no cause for suspicion, that plane must face quite another way.
        """
        best = self._found[0]
        if probe.gradient is None or not probe.gradient.any():
            return False
        index, level = self._goal.on_plane(probe.u, probe.value, probe.gradient)
        if margin(best, probe.value) <= 0:
            return True
        foreseen = replace(best, index=index, level=level)
        u = plane_point(self._goal, probe.u, probe.value, probe.gradient)
        new = self._is_new(u) and (suspect or u @ best.u < _ACROSS * length(u) * length(best.u))
        return new and index * best.index > 0 and lag(best, foreseen) < 1.5 * _RELEVANT

    def _descend(self, start: LimitStateRun, radius: float, evidence: RunHistory) -> Steps[None]:
        """A cheap search that gives up as soon as it heads for a known point; a full one if it may win."""
        best, settings = self._found[0], self._search.settings
        if start.failed:
            return
        loose = SearchSettings(
            max(_LOOSE, settings.tolerance), _MOST_STEPS, true_gradient=settings.true_gradient
        )
        scout = MppSearch(evidence, self._goal, loose, wanted=self._is_new)
        other = yield from _recording(scout.run(evidence.add(start), radius, False), evidence)
        if other is not None and other.converged and lag(best, other) < 2 * other.error:
            other = yield from self._refine().run(other.sample, 1.0, False)
        if other is None or other.index * best.index <= 0:
            return
        if not other.converged:
            if not scout.strayed and lag(best, other) < _RELEVANT:
                self._suspicion = "a search from another start headed elsewhere, and did not settle"
        elif self._is_new(other.u) or lag(best, other) < -best.error - other.error:
            self._visited.append(other.u)
            self._found = [*(known for known in self._found if are_apart(other.u, known.u)), other]
            self._found.sort(key=lambda known: lag(best, known))


def _recording[T](steps: Steps[T], evidence: RunHistory) -> Steps[T]:
    """The same steps, with each sample added to this evidence as well as the driver's."""
    try:
        request = next(steps)
        while True:
            request = steps.send(evidence.add((yield request)))
    except StopIteration as stop:
        result: T = stop.value
        return result


def has_room_for_rivals(evidence: RunHistory, point: MppResult) -> bool:
    sloped = any(sample.gradient is not None for sample in evidence.current)
    return sloped and point.converged and not point.out_of_reach and abs(point.index) >= LEAST_INDEX


def second_region(evidence: RunHistory, point: MppResult) -> str | None:
    """What suggests another failure region, if anything does."""
    if abs(point.index) < LEAST_INDEX:
        return None
    if point.rivals:
        return "the search found another design point that is nearly as likely"
    if point.suspicion:
        return point.suspicion
    side, slope, reach = np.sign(point.index), length(point.gradient), abs(point.index)
    outward = point.u / reach
    for sample in evidence.current:
        distance, ahead = length(sample.u), float(sample.u @ outward)
        beyond = side * (point.level - sample.value) > 0
        if beyond and distance < reach + _NEGLIGIBLE and ahead < 0.6 * reach:
            return "a run far from the design point lies beyond the level too"
        central = distance < reach / 4 and sample.gradient is not None
        if central and sample.gradient is not None and -side * sample.gradient @ outward < 0.01 * slope:
            # A response that only grows steeper, like an exponential, keeps its direction.
            turned = -side * sample.gradient @ outward < 0.5 * length(sample.gradient)
            if turned or length(sample.gradient) < 1e-3 * abs(sample.value - point.level) / reach:
                return "the response is flat, or falls another way, at the means"
    return None


def curvature_factor(point: MppResult) -> float | None:
    """Breitung's factor from the interpolated curvatures, if it is far from one."""
    if point.stiffness is None or abs(point.index) < LEAST_INDEX:
        return None
    factor = float(np.exp(-0.5 * np.log(np.maximum(point.stiffness, 0.05)).sum()))
    return None if 1 / _STRONG < factor < _STRONG else factor
