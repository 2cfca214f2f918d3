"""The peak, the valley and the zeros of the force, each solved for rather than interpolated.

That makes them smooth in the parameters, however the steps of the path happen to fall.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..errors import SimulationError
from .equilibrium import EXACT, Equilibrium, State
from .path import Path, force_between, hermite

type Terms = tuple[tuple[float, State], ...]

# In units of the travel scale. The gradients' error is linear in it; the values' is quadratic.
_TOLERANCE = 1e-8
_MOST_SOLVES = 80


@dataclass(frozen=True)
class Landmark:
    """A force or a travel, found at `state`.

    If a cause (a parameter, the mesh error) changes the force at fixed travel by dF(state), the
    landmark changes by the sum of weight * dF(state) over `terms`. With no terms, that is unknown.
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
                if self.is_break(a):
                    return Landmark(a.travel, a, self._break_terms(a, b))
                state, shift = self._locate(a, b, order=0)
                return Landmark(state.travel + shift, state, ((-1 / state.slope, state),))
        return None

    def add(self, state: State) -> None:
        self.states = sorted([*self.states, state], key=lambda other: other.travel)

    def is_break(self, start: State) -> bool:
        return any(start.travel == before.travel for before, _ in self.breaks)

    def is_snap(self, before: State, after: State) -> bool:
        """Whether the leg jumps at a break, rather than buckles continuously."""
        return self._leg.size(after.u - before.u) > 5e-3 * self._leg.scale

    def _turns(self) -> Iterator[tuple[bool, Landmark]]:
        for a, b in self._intervals():
            if self.is_break(a):
                yield from self._turns_at_break(a, b)
            elif (a.slope > 0) != (b.slope > 0):
                state, shift = self._locate(a, b, order=1)
                value = state.force + state.slope * shift / 2
                yield a.slope > 0, Landmark(value, state, ((1.0, state),))

    def _turns_at_break(self, before: State, after: State) -> Iterator[tuple[bool, Landmark]]:
        """The dip at the very end of a snapping branch is no valley: the way back never meets it."""
        is_snap = self.is_snap(before, after)
        falls = after.slope <= 0 or (is_snap and after.force < before.force)
        travel = self._break_terms(before, after)
        for state, is_peak in ((before, True), (after, False)):
            if state.slope > 0 and (falls or before.slope <= 0):
                moved = ((state.slope * weight, side) for weight, side in travel)
                yield is_peak, Landmark(state.force, state, ((1.0, state), *moved) if travel else ())

    def _break_terms(self, before: State, after: State) -> Terms:
        """How the travel of a break moves, where the two states can tell.

        Where the leg buckles, the two branches must go on meeting. Where a branch folds back, its
        slope and dF grow without bound, and the same formula tends to their ratio.
        """
        if self.is_snap(before, after) and before.slope > -30 * abs(after.slope):
            return ()
        weight = 1 / (before.slope - after.slope)
        return (weight, after), (-weight, before)

    def _locate(self, low: State, high: State, order: int) -> tuple[State, float]:
        """A state near the root of the force (order 0) or the slope (1), and the travel left to it."""
        starts_positive = (low.force, low.slope)[order] > 0
        previous: State | None = None
        travel = _cubic_root(low, high, order)
        for attempt in range(_MOST_SOLVES):
            state = self.solve_between(low, high, travel)
            if ((state.force, state.slope)[order] > 0) == starts_positive:
                low = state
            else:
                high = state
            if order == 0 and state.slope:
                travel = state.travel - state.force / state.slope
            elif order == 1 and previous and previous.slope != state.slope:
                secant = (state.travel - previous.travel) / (state.slope - previous.slope)
                travel = state.travel - state.slope * secant
            else:
                travel = _cubic_root(low, high, order)
            previous = state
            # A search that drags on has met round-off or a kink, and must make do with less.
            tolerance = _TOLERANCE * self._leg.scale * (1 if attempt < 5 else 100)
            is_close = abs(travel - state.travel) < tolerance
            if is_close or high.travel - low.travel < tolerance / 1000:
                self.add(state)
                return state, travel - state.travel if is_close else 0.0
            if not low.travel < travel < high.travel or (attempt > 5 and attempt % 2):
                travel = (low.travel + high.travel) / 2
        raise SimulationError(f"cannot be solved: the curve is not smooth at a travel of {travel:.6g}")

    def solve_between(self, low: State, high: State, travel: float) -> State:
        """The state at `travel`, or failing that, one nearer to `low`."""
        for _ in range(10):
            if state := self._leg.solve(travel, hermite(low, high, travel), EXACT):
                return state
            travel = (low.travel + travel) / 2
        raise SimulationError(f"cannot be solved: Newton's method fails at a travel of {travel:.6g}")

    def _sharpen_flat_states(self) -> None:
        """A rough state's slope may have the wrong sign if it lies close to a turn."""
        for index, state in enumerate(self.states):
            nearby = [self.states[0], *self.states[max(0, index - 1) : index + 2]]
            doubt = 1000 * state.accuracy * max(abs(other.slope) for other in nearby)
            if abs(state.slope) < doubt and state.accuracy > EXACT:
                self.states[index] = self._leg.solve(state.travel, state.u, EXACT) or state

    def _intervals(self) -> list[tuple[State, State]]:
        return [(a, b) for a, b in pairwise(self.states) if b.travel > a.travel]


def _cubic_root(a: State, b: State, order: int) -> float:
    roots = np.asarray(force_between(a, b).deriv(order).roots(), dtype=complex).tolist()
    inside = [root.real for root in roots if root.imag == 0 and 0 <= root.real <= 1]
    return float(a.travel + (b.travel - a.travel) * min(inside, default=0.5))
