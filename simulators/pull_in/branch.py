"""The branch of equilibria, followed by prescribing the tip and solving for the load εV².

The load has a maximum on it, and that fold is pull-in. With the tip prescribed, nothing is singular
there. So an iteration that fails is only that: it is tried again from closer by, or is an error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..errors import SimulationError

type Array = NDArray[np.float64]

_STEPS = 10  # across the gap
_HALVINGS = 4
_TOLERANCE = 1e-8  # of the load
_FOLD_TOLERANCE = 1e-4  # of the gap; the load is flat there, so it is known to the square of this


class Structure(Protocol):
    size: int

    def tip(self, u: Array) -> float: ...

    def corrections(self, u: Array) -> tuple[Array, Array] | None: ...


@dataclass(frozen=True)
class State:
    tip: float
    load: float
    u: Array


class Branch:
    def __init__(self, structure: Structure, gap: float, iterations: int) -> None:
        self._structure, self._gap, self._most = structure, gap, iterations
        self.states = [State(0.0, 0.0, np.zeros(structure.size))]
        self.iterations = 0

    def fold(self) -> State:
        """Step until the load falls, then close in on its maximum by parabolas."""
        for step in range(1, _STEPS):
            before = self.states[-1]
            if self._reach(step * self._gap / _STEPS).load < before.load:
                break
        else:
            raise SimulationError(
                "the voltage still rises with the tip at 90% of the gap: there is no pull-in"
            )
        for _ in range(20):
            best = max(self.states, key=lambda state: state.load)
            near = self._nearest(best.tip, 3)
            a, b, _ = np.polyfit([s.tip - best.tip for s in near], [s.load for s in near], 2)
            if a < 0 and abs(b / (2 * a)) < _FOLD_TOLERANCE * self._gap:
                return best
            self._reach(best.tip - b / (2 * a))
        raise SimulationError("the maximum of the voltage could not be located")

    def stable_tip(self, load: float, fold: State) -> float:
        """Under a load below the fold's. The tip is smooth in the root of the load's distance from there."""

        def depth(value: float) -> float:
            # As 1 − √(1 − x), in a form that keeps its digits for a small load.
            share = value / fold.load
            return float(share / (1 + np.sqrt(max(1 - share, 0.0))))

        for _ in range(20):
            stable = [state for state in self.states if state.tip <= fold.tip]
            near = sorted(stable, key=lambda state: abs(depth(state.load) - depth(load)))[:4]
            weights = _lagrange([depth(state.load) for state in near], depth(load))
            tip = float(np.clip(weights @ [state.tip for state in near], 0.0, fold.tip))
            if abs(tip - near[0].tip) <= 1e-3 * tip + 1e-9 * self._gap:
                return tip
            self._reach(tip)
        raise SimulationError("the deflection at this voltage could not be located")

    def shape(self, tip: float) -> Array:
        """The displacement with the tip here, interpolated between the equilibria that were found."""
        near = self._nearest(tip, 4)
        weights = _lagrange([state.tip for state in near], tip)
        return np.asarray(weights @ np.array([state.u for state in near]))

    def _nearest(self, tip: float, count: int) -> list[State]:
        return sorted(self.states, key=lambda state: abs(state.tip - tip))[:count]

    def _reach(self, tip: float, halvings: int = _HALVINGS) -> State:
        if (state := self._solve(tip)) is not None:
            self.states.append(state)
            return state
        if not halvings:
            raise SimulationError(
                f"Newton's method did not converge with the tip at {tip:.4g}, which says nothing of pull-in; "
                "raise stepping.most_iterations, or refine the mesh"
            )
        self._reach((tip + self._nearest(tip, 1)[0].tip) / 2, halvings - 1)
        return self._reach(tip, halvings - 1)

    def _solve(self, tip: float) -> State | None:
        """Newton's method in the elasticity, with the field of the last shape."""
        structure, near = self._structure, self._nearest(tip, 4)
        u, load = self.shape(tip), np.inf
        for _ in range(self._most):
            self.iterations += 1
            if (found := structure.corrections(u)) is None:
                return None
            pulled, released = found
            before, load = load, (tip - structure.tip(u + released)) / structure.tip(pulled)
            u = u + released + load * pulled
            # Each pass leaves a few hundredths of the error, so the last change overstates what is left.
            if abs(load - before) < 10 * _TOLERANCE * max(load, *(state.load for state in near)):
                return State(tip, load, u)
        return None


def _lagrange(nodes: Sequence[float], x: float) -> Array:
    return np.array(
        [prod((x - b) / (a - b) for k, b in enumerate(nodes) if k != j) for j, a in enumerate(nodes)]
    )
