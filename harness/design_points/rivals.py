"""A look round the sphere through a design point, for another that is as near.

It costs a run only where the runs in hand cannot rule out that the level is reached there.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.design_points.convergence import DesignPoint
from harness.design_points.evidence import Evidence, Request, Sample, length
from harness.design_points.goals import Goal
from harness.design_points.kriging import Kriging
from harness.design_points.search import Refinement, Steps
from harness.design_points.solvers import solve_within, sqp
from harness.design_points.starts import unless_contradicted

LEAST_INDEX = 0.5  # nearer the median, no second point changes the probability by a factor
_MOST_PROBES = 2
_APART = np.cos(np.radians(25))  # directions nearer than this belong to one design point
_TURNS = np.radians([60, -60, 100, -100])
_OPTIMISM = 2.0  # deviations of the interpolant
_SUSPECT = 0.15  # of the margin that a plane would leave
_RELEVANT = 0.6  # a point this much farther out adds a fifth at most, at an index of two
_SOFT = 0.7


def bends_inwards(point: DesignPoint) -> bool:
    return point.stiffness is not None and point.stiffness[0] < _SOFT


def with_rivals(
    refine: Callable[[], Refinement], point: DesignPoint, leads: Sequence[Array] = ()
) -> Steps[DesignPoint]:
    """The nearest design point found, with the others as its `rivals`. `leads` are places to look as well."""
    if not point.converged or point.out_of_reach or abs(point.index) < LEAST_INDEX:
        return point
    refinement = refine()
    evidence, goal = refinement.evidence, refinement.goal
    found, visited = [point], [point.u]
    for _ in range(_MOST_PROBES):
        best = found[0]
        places = [u for u in _places(evidence, best, leads) if all(_are_apart(u, seen) for seen in visited)]
        margins = [_least_margin(evidence, best, u) for u in places]
        if min(margins, default=np.inf) > _SUSPECT:
            break
        probe = yield Request(places[int(np.argmin(margins))])
        visited.append(probe.u)
        if probe.failed or not _is_promising(evidence, goal, found, probe):
            continue
        other = yield from refine().run(probe, 1.0, False)
        if other is not None and other.converged and other.index * best.index > 0:
            visited.append(other.u)
            if all(_are_apart(other.u, known.u) for known in found) or _lag(best, other) < -point.error:
                found = [*(known for known in found if _are_apart(other.u, known.u)), other]
                found.sort(key=lambda known: _lag(point, known))
    best = (yield from unless_contradicted(refinement, found[0])) or found[0]
    rivals = [other.u for other in found if _are_apart(other.u, best.u) and _lag(best, other) < 1]
    return replace(best, rivals=tuple(rivals))


def _lag(point: DesignPoint, other: DesignPoint) -> float:
    """How much less likely the other one is, in units of the index."""
    shortfall = np.sign(point.index) * (other.level - point.level) / length(point.gradient)
    return abs(other.index) - abs(point.index) + float(shortfall)


def _are_apart(first: Array, second: Array) -> bool:
    return bool(first @ second < _APART * length(first) * length(second))


def _places(evidence: Evidence, point: DesignPoint, leads: Sequence[Array]) -> Iterator[Array]:
    """The leads, the antipode, and turns towards the axis of least stiffness and past the path's start."""
    reach = abs(point.index)
    outward = point.u / reach
    yield from (lead * reach / length(lead) for lead in leads if lead.any())
    yield -point.u
    sloped = [sample for sample in evidence.current if sample.gradient is not None]
    innermost = min(sloped, key=lambda sample: length(sample.u))
    for axis in (point.softest, innermost.gradient)[: 1 if len(outward) == 2 else 2]:
        if axis is None or length(aside := axis - (axis @ outward) * outward) < 0.05 * length(axis):
            continue
        if aside.any():
            yield from (reach * (np.cos(t) * outward + np.sin(t) * aside / length(aside)) for t in _TURNS)


def _least_margin(evidence: Evidence, point: DesignPoint, u: Array) -> float:
    """How short of the level the response may be at u, as a share of what the tangent plane says."""
    model = Kriging(evidence, Sample(u, np.nan, design=evidence.design))
    margin = np.sign(point.index) * (model.value(u) - point.level) - _OPTIMISM * model.deviation(u)
    return float(margin / abs(point.gradient @ (u - point.u)))


def _is_promising(evidence: Evidence, goal: Goal, found: Sequence[DesignPoint], probe: Sample) -> bool:
    """The interpolant's own descent from the probe ends at a new point that matters."""
    best, model = found[0], Kriging(evidence, probe)
    if np.sign(best.index) * (probe.value - best.level) <= 0:
        return True
    if not model.gradient(probe.u).any():
        return False
    u = solve_within(sqp, model, goal, probe.u, abs(best.index))
    slope = max(length(model.gradient(u)), 1e-300)
    lag = length(u) - abs(best.index) + np.sign(best.index) * (model.value(u) - best.level) / slope
    return lag < _RELEVANT and all(_are_apart(u, known.u) for known in found)
