"""Follow the stable equilibria along the travel, in few steps and without leaving the branch."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from ..assembly import Array
from ..errors import SimulationError
from .equilibrium import EXACT, ROUGH, Equilibrium, State

type Remesh = Callable[[Equilibrium, list[State]], tuple[Equilibrium, list[State]]]

# Steps are in units of the travel scale; a miss is the predictor's error over the distance moved.
_SMALLEST_STEP = 1e-7
_AIMED_MISS = 0.04
_GREATEST_MISS = 0.15
_MOST_STEPS = 2000


@dataclass(frozen=True)
class Path:
    """States in order of travel. Each of `breaks` is the index of a state that ends a branch."""

    states: list[State]
    breaks: list[int]


def hermite(a: State, b: State, travel: float) -> Array:
    """The displacement on the cubic that matches u and du/d(travel) at two states."""
    step = b.travel - a.travel
    t = (travel - a.travel) / step
    chord = b.u - a.u
    bend: Array = (1 - t) * (step * a.z - chord) - t * (step * b.z - chord)
    return a.u + t * chord + t * (1 - t) * bend


def cubic(
    start: float | Array, leaving: float | Array, finish: float | Array, arriving: float | Array
) -> Array:
    """The coefficients, lowest first, of the cubic with these values and rates at t = 0 and t = 1."""
    rise = finish - start
    return np.array([start, leaving, 3 * rise - 2 * leaving - arriving, leaving + arriving - 2 * rise])


def force_between(a: State, b: State) -> Polynomial:
    """The force as a cubic in the share of the step."""
    step = b.travel - a.travel
    return Polynomial(cubic(a.force, step * a.slope, b.force, step * b.slope))


def trace(leg: Equilibrium, largest_step: float, remesh: Remesh | None = None) -> Path:
    """Push until the force has fallen and come back, or clearly never will fall.

    A step is cut back if Newton fails, if it ends unstable, or if it ends far from the prediction.
    Where no step is small enough the branch has ended: the leg buckles or snaps, and is left to
    settle on the next one. After each step `remesh` may move the branch's last one or two states
    to another mesh; the path's states are then not all on one.
    """
    rest = np.zeros_like(leg.model.field.push)
    states = [leg.solve(0.0, rest, ROUGH) or _settle(leg, 0.0, rest, rest)]
    breaks: list[int] = []
    step, was_cut, remeshed = largest_step / 2, False, 0
    for _ in range(_MOST_STEPS):
        is_first = len(states) - 1 in (0, *(index + 1 for index in breaks))
        if remesh and remeshed < len(states):
            recent, remeshed = slice(-1 if is_first else -2, None), len(states)
            leg, states[recent] = remesh(leg, states[recent])
        last = states[-1]
        if _is_finished(states, leg.scale):
            return Path(states, breaks)
        state, miss = _advance(leg, None if is_first else states[-2], last, step)
        if state is not None:
            states.append(state)
            growth = min(1.0 if was_cut else 2.0, np.sqrt(_AIMED_MISS / max(miss, 1e-12)))
            step, was_cut = min(largest_step, step * growth), False
        elif step > _SMALLEST_STEP:
            step, was_cut = step / 3, True
        else:
            breaks.append(len(states) - 1)
            states.append(_settle(leg, last.travel + 100 * _SMALLEST_STEP * leg.scale, last.u, last.z))
            step = 1e-3
    raise SimulationError(
        f"cannot be solved: {_MOST_STEPS} steps reached a travel of only {states[-1].travel:.6g}"
    )


def _is_finished(states: list[State], scale: float) -> bool:
    last = states[-1]
    if last.slope <= 0 or last.force <= 0:
        return False
    falling = [state.force for state in states if state.slope < 0]
    if falling and (min(falling) < 0 or last.force > max(falling)) and last.travel > scale / 2:
        return True
    # Well past its mirror image, the leg is only being stretched.
    return last.travel > 2 * scale


def _advance(leg: Equilibrium, before: State | None, last: State, step: float) -> tuple[State | None, float]:
    travel = last.travel + step * leg.scale
    guess = last.u + (travel - last.travel) * last.z
    if before is not None:
        guess = hermite(before, last, travel)
    # Short steps mean that a branch point is near, where a rough state would mislead.
    state = leg.solve(travel, guess, max(EXACT, min(ROUGH, step**2)))
    if state is None:
        return None, np.inf
    chord = state.u - last.u
    # On one branch the chord is nearly the mean of its two tangents; across a jump it is not.
    kink = chord - (travel - last.travel) * (last.z + state.z) / 2
    miss = max(leg.size(state.u - guess), 2 * leg.size(kink)) / leg.size(chord)
    if miss > _GREATEST_MISS or _hides_a_turn(last, state):
        return None, miss
    return state, miss


def _hides_a_turn(a: State, b: State) -> bool:
    """Whether a peak and a valley may both lie inside one step."""
    if a.slope * b.slope <= 0 or abs(b.force - a.force) < 1e-6 * abs(a.force):
        return False
    return bool(np.any(force_between(a, b).deriv()(np.linspace(0, 1, 9)) * a.slope < 0))


def _settle(leg: Equilibrium, travel: float, start: Array, lean: Array) -> State:
    state = leg.settle(travel, start, lean)
    if state is None:
        raise SimulationError(
            f"cannot be solved: there is no stable equilibrium at a travel of {travel:.6g}; "
            "check the widths, the residual stress and the units"
        )
    return state
