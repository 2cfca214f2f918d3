"""The peak, the valley and the zeros of the force, each solved for rather than interpolated.

That makes them smooth in the parameters, however the steps of the path happen to fall.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..errors import SimulationError
from .equilibrium import EXACT, Equilibrium, State
from .path import Path, cubic, hermite

type Measure = Callable[[State], tuple[float, float]]  # a quantity and its rate along the travel
type Terms = tuple[tuple[float, State], ...]

# In units of the travel scale. The gradients' error is linear in it; the values' is quadratic.
_TOLERANCE = 1e-6
_STRESS_TOLERANCE = 1e-4
_MOST_SOLVES = 60


@dataclass(frozen=True)
class Landmark:
    """A force or a travel, found at `state`.

    If a cause (a parameter, the mesh error) changes the force at fixed travel by dF(state), the
    landmark changes by the sum of weight * dF(state) over `terms`.
    """

    value: float
    state: State
    terms: Terms


class Curve:
    """A path, and the states that are added to it in the search for its landmarks."""

    def __init__(self, leg: Equilibrium, path: Path) -> None:
        self._leg = leg
        self.states = list(path.states)
        self.breaks = [(path.states[index], path.states[index + 1]) for index in path.breaks]
        self._sharpen_flat_states()

    def peak_and_valley(self) -> tuple[Landmark | None, Landmark | None]:
        """The first maximum of the force, and the lowest minimum after it."""
        turns = list(self._turns())
        peak = next((turn for is_peak, turn in turns if is_peak), None)
        start = peak.state.travel if peak else -np.inf
        valleys = [turn for is_peak, turn in turns if not is_peak and turn.state.travel > start]
        return peak, min(valleys, key=lambda turn: turn.value, default=None)

    def zero(self, after: float, rising: bool) -> Landmark | None:
        """The first travel beyond `after` where the force passes zero in the given direction."""
        for a, b in self._intervals():
            if a.travel >= after and (a.force < 0) == rising and (b.force < 0) != rising:
                if self._is_break(a):
                    return Landmark(a.travel, a, _break_terms(a, b))
                tolerance = _STRESS_TOLERANCE if rising else _TOLERANCE
                state, shift = self._locate(a, b, _force, 0, tolerance)
                return Landmark(state.travel + shift, state, ((-1 / state.slope, state),))
        return None

    def greatest_stress(self, end: float) -> float:
        """The greatest stress for travels up to `end`, which lies at or very near a state."""
        stress = _remembered(self._stress)
        last = min(self.states, key=lambda state: abs(state.travel - end))
        value, rate = stress(last)
        passed = [state for state in self.states if state.travel < last.travel]
        greatest = max([value + rate * (end - last.travel), *(stress(s)[0] for s in passed)])
        for a, b in pairwise([*passed, last]):
            if stress(a)[1] > 0 > stress(b)[1] and not self._is_break(a):
                hump = cubic(stress(a), stress(b), b.travel - a.travel)(np.linspace(0, 1, 17))
                if hump.max() > 0.98 * greatest:
                    state, shift = self._locate(a, b, stress, 1, _STRESS_TOLERANCE)
                    greatest = max(greatest, stress(state)[0] + stress(state)[1] * shift / 2)
        return greatest

    def is_snap(self, before: State, after: State) -> bool:
        """Whether the leg jumps at a break, rather than buckles continuously."""
        return self._leg.size(after.u - before.u) > 5e-3 * self._leg.scale

    def _turns(self) -> Iterator[tuple[bool, Landmark]]:
        for a, b in self._intervals():
            if self._is_break(a):
                rises = b.force > a.force if self.is_snap(a, b) else b.slope > 0
                for state, is_peak in ((a, not rises), (b, rises)):
                    if (state.slope > 0) != rises:
                        moved = tuple((state.slope * w, s) for w, s in _break_terms(a, b))
                        yield is_peak, Landmark(state.force, state, ((1.0, state), *moved))
            elif (a.slope > 0) != (b.slope > 0):
                state, shift = self._locate(a, b, _force, 1, _TOLERANCE)
                value = state.force + state.slope * shift / 2
                yield a.slope > 0, Landmark(value, state, ((1.0, state),))

    def _locate(
        self, low: State, high: State, measure: Measure, order: int, tolerance: float
    ) -> tuple[State, float]:
        """A state near the root of `measure` (order 0) or its rate (1), and the travel left to it."""
        scale = self._leg.scale
        starts_positive = measure(low)[order] > 0
        latest: State | None = None
        travel = _cubic_root(low, high, measure, order)
        for attempt in range(_MOST_SOLVES):
            state = self._solve_between(low, high, travel)
            if (measure(state)[order] > 0) == starts_positive:
                low = state
            else:
                high = state
            value, rate = measure(state)
            if order == 0:
                travel = state.travel - value / rate
            elif latest is not None and measure(latest)[1] != rate:
                secant = (rate - measure(latest)[1]) / (state.travel - latest.travel)
                travel = state.travel - rate / secant
            else:
                travel = _cubic_root(low, high, measure, order)
            latest = state
            is_close = abs(travel - state.travel) < tolerance * scale
            if is_close or high.travel - low.travel < 1e-3 * tolerance * scale:
                self.states = sorted([*self.states, state], key=lambda s: s.travel)
                return state, travel - state.travel if is_close else 0.0
            if not low.travel < travel < high.travel or (attempt > 5 and attempt % 2):
                travel = (low.travel + high.travel) / 2
        raise SimulationError(f"cannot be solved: the curve is not smooth at a travel of {travel:.6g}")

    def _solve_between(self, low: State, high: State, travel: float) -> State:
        """The state at `travel`, or failing that, one nearer to `low`."""
        for _ in range(10):
            if state := self._leg.solve(travel, hermite(low, high, travel), EXACT):
                return state
            travel = (low.travel + travel) / 2
        raise SimulationError(f"cannot be solved: Newton's method fails at a travel of {travel:.6g}")

    def _sharpen_flat_states(self) -> None:
        """A rough state's slope may have the wrong sign if it lies close to a turn."""
        for index in range(1, len(self.states) - 1):
            before, state, after = self.states[index - 1 : index + 2]
            is_flat = abs(state.slope) < 0.02 * min(abs(before.slope), abs(after.slope))
            if is_flat and state.accuracy > EXACT:
                self.states[index] = self._leg.solve(state.travel, state.u, EXACT) or state

    def _stress(self, state: State) -> tuple[float, float]:
        step = 1e-6 * self._leg.scale
        here, ahead = (self._leg.model.peak_stress(state.u + h * state.z) for h in (0.0, step))
        return here, (ahead - here) / step

    def _intervals(self) -> list[tuple[State, State]]:
        return [(a, b) for a, b in pairwise(self.states) if b.travel > a.travel]

    def _is_break(self, start: State) -> bool:
        return any(start.travel == before.travel for before, _ in self.breaks)


def _force(state: State) -> tuple[float, float]:
    return state.force, state.slope


def _remembered(measure: Measure) -> Measure:
    known: dict[float, tuple[float, float]] = {}

    def recall(state: State) -> tuple[float, float]:
        if state.travel not in known:
            known[state.travel] = measure(state)
        return known[state.travel]

    return recall


def _cubic_root(a: State, b: State, measure: Measure, order: int) -> float:
    step = b.travel - a.travel
    roots = cubic(measure(a), measure(b), step).deriv(order).roots()
    inside = [root.real for root in roots if root.imag == 0 and 0 <= root.real <= 1]
    return float(a.travel + step * min(inside, default=0.5))


def _break_terms(before: State, after: State) -> Terms:
    """How the travel of a break moves.

    Where the leg buckles, the two branches must go on meeting. Where it snaps, the slope and dF
    of the ending branch grow without bound, and the same formula tends to their ratio.
    """
    weight = 1 / (before.slope - after.slope)
    return (weight, after), (-weight, before)
