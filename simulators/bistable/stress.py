"""The greatest stress at any node and any travel."""

from itertools import pairwise

import numpy as np
from numpy.polynomial.polynomial import polyval

from ..assembly import Array
from .equilibrium import State
from .landmarks import Curve
from .model import LegModel
from .path import cubic

_TOLERANCE = 1e-6
_MOST_SOLVES = 12


def greatest_stress(model: LegModel, curve: Curve, end: float) -> float:
    """The greatest von Mises stress for travels up to `end`, which lies at or very near a state.

    Between two states each node's stress is taken as a cubic. The leg is solved where the highest
    of these peaks, until that peak is no higher than what has been seen.
    """
    comm, nudge = model.mesh.comm, 1e-6 * end
    known: dict[float, Array] = {}

    def stresses(state: State) -> Array:
        if state.travel not in known:
            here, ahead = (model.von_mises(state.u + h * state.z) for h in (0.0, nudge))
            known[state.travel] = np.array([here, (ahead - here) / nudge])
        return known[state.travel]

    last = min(curve.states, key=lambda state: abs(state.travel - end))
    at_end = np.array([1.0, end - last.travel]) @ stresses(last)
    for _ in range(_MOST_SOLVES):
        passed = [state for state in curve.states if state.travel < last.travel]
        local = max(values.max(initial=0.0) for values in (at_end, *(stresses(s)[0] for s in passed)))
        seen = float(max(comm.allgather(local)))
        intervals = [(a, b) for a, b in pairwise([*passed, last]) if not curve.is_break(a)]
        peaks = [
            (*_highest_peak(stresses(a), stresses(b), b.travel - a.travel, seen), index)
            for index, (a, b) in enumerate(intervals)
        ]
        peak, share, index = max(comm.allgather(max(peaks, default=(0.0, 0.0, 0))))
        if peak <= seen * (1 + _TOLERANCE):
            break
        a, b = intervals[index]
        curve.add(curve.solve_between(a, b, a.travel + share * (b.travel - a.travel)))
    return float(max(peak, seen))


def _highest_peak(a: Array, b: Array, step: float, seen: float) -> tuple[float, float]:
    """Of the nodes' cubics through (stress, rate) at two states: its height and share of the step."""
    has_peak = (a[1] > 0) & (b[1] < 0) & (np.maximum(a[0], b[0]) > seen / 2)
    if not has_peak.any():
        return 0.0, 0.0
    (start, leaving), (finish, arriving) = a[:, has_peak], b[:, has_peak]
    _, c1, c2, c3 = coefficients = cubic(start, step * leaving, finish, step * arriving)
    # The falling root of the derivative, in the form that holds for c3 = 0 too.
    share = c1 / (np.sqrt(np.maximum(c2**2 - 3 * c1 * c3, 0.0)) - c2)
    heights = polyval(share, coefficients, tensor=False)
    return float(heights.max()), float(share[heights.argmax()])
