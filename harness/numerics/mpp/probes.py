"""Single runs, away from a design point, that would betray another failure region.

A response that is the least of several modes shows a second mode where the first is safest, opposite the
design point, or along variables that the first does not use. A smooth response has a second design point
where its limit state wraps round the median.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.convergence import MppResult
from harness.numerics.mpp.history import LimitStateRun, RunHistory, length
from harness.numerics.mpp.kriging import Kriging

_APART = np.cos(np.radians(25))  # directions nearer than this belong to one design point
_TURNS = np.radians([60, -60, 100, -100])
_OPTIMISM = 2.0  # deviations of the interpolant
_SUSPECT = 0.15  # of the margin that a plane would leave
_IDLE = 1e-4  # of the slope
_BEYOND = 0.7  # deviations past the design point's distance


@dataclass(frozen=True, eq=False)
class ProbePoint:
    u: Array
    least_margin: float  # to the level; any less, and the run deserves a gradient
    meaning: str | None = None  # of a lesser margin, where that is worth a warning in itself


def are_apart(first: Array, second: Array) -> bool:
    return bool(first @ second < _APART * length(first) * length(second))


def margin(point: MppResult, value: float) -> float:
    """Positive on the median's side of the level."""
    return float(np.sign(point.index)) * (value - point.level)


def for_other_modes(evidence: RunHistory, point: MppResult) -> Iterator[ProbePoint]:
    """The antipode, unless a run lies near it; and both ways along the variables that have no effect."""
    inner, reach = _innermost(evidence), abs(point.index)
    assert inner.gradient is not None
    held = margin(point, inner.value)
    # The slope may go on fading at the rate at which it fades from the design point to the median.
    fading = min(1.0, length(inner.gradient) / length(point.gradient))
    near = [s.u for s in evidence.current if 0.7 < length(s.u) / reach < 1.3 and not are_apart(s.u, -point.u)]
    u = near[0] if near else -point.u
    rise = float(np.sign(point.index) * inner.gradient @ (u - inner.u))
    yield ProbePoint(u, held + 0.6 * fading * max(rise, 0.0))

    idle = np.abs(inner.gradient) < _IDLE * length(inner.gradient)
    tried = any(np.abs(sample.u - inner.u)[idle].min(initial=np.inf) > reach for sample in evidence.current)
    if not tried and length(inner.u) < reach / 2:
        meaning = "variables that have no effect at the means have a strong one farther out"
        yield from (
            ProbePoint(inner.u + way * (reach + _BEYOND) * idle, 0.7 * held, meaning) for way in (1, -1)
        )


def for_wrapping(
    evidence: RunHistory, point: MppResult, leads: Sequence[Array], visited: Sequence[Array]
) -> ProbePoint | None:
    """The place on the sphere where the runs in hand can least rule the level out, if they cannot."""
    places = [u for u in _places(evidence, point, leads) if all(are_apart(u, seen) for seen in visited)]
    planar = [abs(float(point.gradient @ (u - point.u))) for u in places]
    shares = np.array(list(_least_margins(evidence, point, places))) / planar
    if not shares.min(initial=np.inf) <= _SUSPECT:
        return None
    worst = int(np.argmin(shares))
    return ProbePoint(places[worst], min(planar[worst] / 2, 1.2 * length(point.gradient)))


def _innermost(evidence: RunHistory) -> LimitStateRun:
    sloped = [sample for sample in evidence.current if sample.gradient is not None]
    return min(sloped, key=lambda sample: length(sample.u))


def _places(evidence: RunHistory, point: MppResult, leads: Sequence[Array]) -> Iterator[Array]:
    """The leads, and turns towards the axis of least stiffness and past the path's start."""
    reach = abs(point.index)
    outward = point.u / reach
    yield from (lead * reach / length(lead) for lead in leads if lead.any())
    for axis in (point.softest, _innermost(evidence).gradient)[: 1 if len(outward) == 2 else 2]:
        if axis is not None and length(aside := axis - (axis @ outward) * outward) > 0.05 * length(axis):
            yield from (reach * (np.cos(t) * outward + np.sin(t) * aside / length(aside)) for t in _TURNS)


def _least_margins(evidence: RunHistory, point: MppResult, places: Sequence[Array]) -> Iterator[float]:
    """Places that are nearest the same run share its model, for a fit is dear in many variables."""
    models: dict[LimitStateRun, Kriging] = {}
    for u in places:
        nearest = min(evidence.current, key=lambda sample: length(sample.u - u))
        if nearest not in models:
            models[nearest] = Kriging(evidence, nearest)
        yield margin(point, models[nearest].value(u)) - _OPTIMISM * models[nearest].deviation(u)
