"""Optima on the surrogate, which cost no run: nearby, in the whole region, and where it may be wrong."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from harness.arrays import Array
from harness.methods.rbdo.surrogate_search.program import LocalProgram
from harness.methods.rbdo.surrogate_search.statistics import FlatResponse
from harness.numerics.optimization.cheap import CheapPoint, CheapProgram

_CYCLES = 3  # of optimising the continued statistics, and integrating them anew
_COMBINATIONS = 4  # of discrete values that are integrated in one step
_STARTS = 4
_STATIONARY = 0.2  # of the tolerance: a smaller gain is no reason to move
_WORTH_A_RUN = 2.0  # tolerances that another design must promise
NEAR = 0.03  # of a range: what is known of one design holds for the other
DISTINCT = 0.05  # of a range, between two optima
_SLIGHT = 2e-3  # a violation that a rough optimisation may leave
NEARLY_AS_GOOD = 0.05  # of the objective


def nearby_optimum(local: LocalProgram, bounds: Array) -> LocalProgram:
    """Return the optimum that descent leads to within the bounds (2, n); `local` itself if it is one."""
    best, tried = _continuous_optimum(local, bounds), [local.y]
    for _ in range(_COMBINATIONS if local.goals.allowed else 0):
        found = best.program.minimize_mixed(best.y, bounds, local.goals.allowed, tried)
        if found is None or not found.improves_on(best.point(best), _STATIONARY * best.negligible):
            break
        tried.append(found.y)
        best = better(best, _continuous_optimum(_at(best, found.y), bounds))
    return best


def other_optima(local: LocalProgram, bounds: Array) -> list[LocalProgram]:
    """Return the optima from several starts that lie apart from this one, and may be about as good."""
    program, own = local.program, local.point(local)
    slack = NEARLY_AS_GOOD * abs(own.objective)
    seen, optima = [own], [local]
    for found in _from_starts(local, program.rough(), bounds, _STARTS):
        promising = found.violation <= own.violation + DISTINCT and (
            own.violation or found.objective < own.objective + 2 * slack
        )
        if promising and all(_are_apart(program, found, other, local.negligible) for other in seen):
            seen.append(found)
            with suppress(FlatResponse):
                other = _continuous_optimum(_at(local, found.y), bounds)
                if all(np.abs(other.y - known.y).max() > DISTINCT for known in optima):
                    optima.append(other)
    return optima[1:]


def optimistic_design(local: LocalProgram, bounds: Array, known: Array) -> LocalProgram | None:
    """Return a design that the surrogate's error leaves room to be clearly better, or None.

    Errors (statistics,) up to those that are `known` do not count.
    """
    program, own, least = local.optimistic(known), local.point(local), _WORTH_A_RUN * local.negligible
    for found in _from_starts(local, program, bounds, _STARTS - 1):
        if found.violation > _SLIGHT or not (own.violation or found.objective < own.objective - least):
            continue
        with suppress(FlatResponse):
            there = _at(local, found.y)
            again = there.optimistic(known).minimize(there.y, held(there, bounds))
            if again.violation <= _SLIGHT and (own.violation or again.objective < own.objective - least):
                return _at(there, again.y)
    return None


def better(local: LocalProgram, other: LocalProgram) -> LocalProgram:
    """Return the other design if it is clearly better, and else the first."""
    gains = local.point(other).improves_on(local.point(local), _STATIONARY * local.negligible)
    return other if gains else local


def _continuous_optimum(local: LocalProgram, bounds: Array) -> LocalProgram:
    bounds, last = held(local, bounds), np.zeros(len(local.y))
    for _ in range(_CYCLES):
        found = local.program.minimize(local.y, bounds)
        if not found.improves_on(local.point(local), _STATIONARY * local.negligible):
            break
        step = found.y - local.y
        if step @ last < -0.5 * last @ last:  # the continuation overshoots, and would go to and fro
            reach = np.abs(last).max() / 2
            found = local.program.minimize(local.y, np.clip(bounds, local.y - reach, local.y + reach))
        there = _towards(local, found.y)
        last, local = there.y - local.y, there
    return local


def _towards(local: LocalProgram, y: Array) -> LocalProgram:
    """Return the design y or, where the surrogate is flat, one part of the way to it."""
    for fraction in (1, 1 / 2, 1 / 4):
        with suppress(FlatResponse):
            return _at(local, y if fraction == 1 else local.y + fraction * (y - local.y))
    return _at(local, local.y + (y - local.y) / 8)


def _from_starts(
    local: LocalProgram, program: CheapProgram, bounds: Array, count: int
) -> Iterator[CheapPoint]:
    allowed = local.goals.allowed
    for start in program.starts(bounds, count, local.goals.rng):
        found = program.minimize_mixed(start, bounds, allowed) if allowed else program.minimize(start, bounds)
        if found is not None:
            yield found


def _are_apart(program: CheapProgram, a: CheapPoint, b: CheapPoint, negligible: float) -> bool:
    """Return whether a ridge or an infeasible region lies between two optima, and not a flat valley."""
    if np.abs(a.y - b.y).max() <= DISTINCT:
        return False
    worst = max(a, b, key=lambda point: point.rank)
    between = program.points(a.y + np.array([[0.25], [0.5], [0.75]]) * (b.y - a.y))
    return abs(a.objective - b.objective) > 10 * negligible or any(
        point.violation > worst.violation + 1e-3 or point.objective > worst.objective + negligible
        for point in between
    )


def held(local: LocalProgram, bounds: Array) -> Array:
    """Return the bounds with each discrete variable held at its value."""
    return np.where(local.goals.box.continuous, bounds, local.y)


def _at(local: LocalProgram, y: Array) -> LocalProgram:
    return LocalProgram(local.goals, local.goals.box.from_unit(y), local)
