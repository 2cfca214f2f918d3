"""Other design points that are nearly as likely as the one that a search has found."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.design_points import lookouts
from harness.design_points.convergence import DesignPoint
from harness.design_points.evidence import Evidence, Request, Sample, length
from harness.design_points.goals import plane_point
from harness.design_points.lookouts import Lookout, are_apart, margin
from harness.design_points.search import Refinement, Settings, Steps
from harness.design_points.starts import projected, unless_contradicted

LEAST_INDEX = 0.5  # nearer the median, no second point changes the probability by a factor
_MOST_TURNS = 2
_RELEVANT = 1.0  # a point this much farther out adds a sixteenth at most, at an index of two
_ACROSS = np.cos(np.radians(80))
_SOFT = 0.7
_LOOSE = 0.02  # the tolerance on a point that is clearly not the nearest
_MOST_STEPS = 12


def bends_inwards(point: DesignPoint) -> bool:
    return point.stiffness is not None and point.stiffness[0] < _SOFT


def lag(point: DesignPoint, other: DesignPoint) -> float:
    """How much less likely the other one is, in units of the index."""
    return abs(other.index) - abs(point.index) + margin(point, other.level) / length(point.gradient)


class Rivals:
    """The design points known for one goal, the likeliest first. `refine` makes a search for that goal."""

    def __init__(self, refine: Callable[[], Refinement], point: DesignPoint) -> None:
        self._refine, self._search = refine, refine()
        self._evidence, self._goal = self._search.evidence, self._search.goal
        self._found, self._visited = [point], [point.u]
        self._suspicion: str | None = None

    def follow(self, earlier: Sequence[DesignPoint]) -> Steps[None]:
        """Find again the design points of another design."""
        for point in earlier:
            if self._is_new(point.u) and self._is_new(guess := projected(self._search, point, 0.7)):
                self._visited.append(guess)
                yield from self._descend((yield Request(guess, gradient=True)), 1.0, self._evidence)

    def seek_other_modes(self) -> Steps[None]:
        """The runs of one mode would only mislead the search in another, which starts with none."""
        for lookout in list(lookouts.for_other_modes(self._evidence, self._found[0])):
            yield from self._look(lookout, self._evidence.without_runs())

    def seek_wrapping(self, leads: Sequence[Array]) -> Steps[None]:
        """`leads` are directions in which other levels have had design points."""
        for _ in range(_MOST_TURNS):
            lookout = lookouts.for_wrapping(self._evidence, self._found[0], leads, self._visited)
            if lookout is None:
                break
            yield from self._look(lookout, self._evidence)

    def likeliest(self) -> Steps[DesignPoint]:
        """With the others as its `rivals`."""
        best = (yield from unless_contradicted(self._search, self._found[0])) or self._found[0]
        rivals = [
            other for other in self._found if are_apart(other.u, best.u) and lag(best, other) < _RELEVANT
        ]
        return replace(best, rivals=tuple(rivals), suspicion=self._suspicion)

    def _is_new(self, u: Array) -> bool:
        return all(are_apart(u, known.u) for known in self._found)

    def _look(self, lookout: Lookout, evidence: Evidence) -> Steps[None]:
        best, probe = self._found[0], (yield Request(lookout.u))
        self._visited.append(lookout.u)
        if suspect := margin(best, probe.value) < lookout.least_margin:
            probe, self._suspicion = (yield Request(lookout.u, True)), self._suspicion or lookout.meaning
        if self._is_promising(probe, suspect):
            yield from self._descend(probe, 2 * length(probe.u), evidence)

    def _is_promising(self, probe: Sample, suspect: bool) -> bool:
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

    def _descend(self, start: Sample, radius: float, evidence: Evidence) -> Steps[None]:
        """A cheap search that gives up as soon as it heads for a known point; a full one if it may win."""
        best, settings = self._found[0], self._search.settings
        if start.failed:
            return
        loose = Settings(max(_LOOSE, settings.tolerance), _MOST_STEPS, true_gradient=settings.true_gradient)
        scout = Refinement(evidence, self._goal, loose, wanted=self._is_new)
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


def _recording[T](steps: Steps[T], evidence: Evidence) -> Steps[T]:
    """The same steps, with each sample added to this evidence as well as the driver's."""
    try:
        request = next(steps)
        while True:
            request = steps.send(evidence.add((yield request)))
    except StopIteration as stop:
        result: T = stop.value
        return result


def has_room_for_rivals(evidence: Evidence, point: DesignPoint) -> bool:
    sloped = any(sample.gradient is not None for sample in evidence.current)
    return sloped and point.converged and not point.out_of_reach and abs(point.index) >= LEAST_INDEX
