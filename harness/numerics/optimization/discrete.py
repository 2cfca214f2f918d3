"""Local search over discrete variables by sequential linearisation (Loh and Papalambros, 1991).

The costly values are evaluated only at allowed values. A mixed-integer linear program, built from each
variable's two neighbours, proposes a combination, and the continuous variables are then optimised for it.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from harness.arrays import Array
from harness.numerics.optimization.optimality import (
    NEARBY,
    best_point,
    feasibility_tolerances,
    is_feasible,
    violation_weights,
)
from harness.numerics.optimization.program import Point
from harness.numerics.optimization.trust_region import OptimizationResult, TrustRegionSettings

type Combination = tuple[float, ...]  # the values of the discrete variables

_PLACES = np.unique(np.geomspace(1, 1e5, 41).round().astype(int))  # by which a variable may move in its list
_MAX_INTERACTION = 0.25  # of a move's effect: how much other moves may change it
_MAX_REJECTIONS = 20  # of combinations next to the best one


@dataclass(frozen=True)
class _Move:
    """One discrete variable at another value, with all else as at the centre."""

    variable: int
    value: float
    places: int
    effect: Array  # on the rows, (1 + k,)
    error: Array  # of that effect, when other variables move too


def minimize_discrete(
    start: Point,
    allowed: Mapping[int, Array],
    solve: Callable[[Point], OptimizationResult],
    settings: TrustRegionSettings,
    on_accept: Callable[[Point], None],
) -> OptimizationResult:
    """Find a combination of allowed values that no nearby one improves on.

    Args:
        start: A differentiable point of a program whose box holds the discrete variables at their values.
        allowed: The sorted values of each discrete variable, by its position.
        solve: Optimises the continuous variables from a point.
        settings: `radius` is a fraction of each list. `iterations` limits the combinations.
        on_accept: Is called with the start of each solution, and with the best point when it is returned to.
    """
    best = solve(start)
    neighbourhood = _Neighbourhood(best.point, allowed, settings.tolerance)
    tried = {neighbourhood.combination}
    radius, rejections = max(1, round(settings.radius * max(map(len, allowed.values())))), 0
    while best.status != "iterations" and rejections < _MAX_REJECTIONS:
        if len(tried) > settings.iterations:
            best = replace(best, status="iterations")
            break
        x = neighbourhood.propose(radius, tried)
        if x is None:
            if best.status == "optimal" and neighbourhood.blocked:
                best = replace(best, status="blocked")
            break
        tried.add(tuple(x[list(allowed)]))
        trial, found = neighbourhood.evaluate(x), None
        if trial is not None and trial.differentiable:
            on_accept(trial)
            found = solve(trial)
        if found and best_point([best.point, found.point], settings.tolerance) is found.point:
            best, rejections = found, 0
            neighbourhood = _Neighbourhood(best.point, allowed, settings.tolerance)
        else:
            radius, rejections = max(1, radius // 2), rejections + (radius == 1)
    on_accept(best.point)
    return best


class _Neighbourhood:
    """A model of the rows round a point: a sum of the effects of single moves, and linear in the rest."""

    def __init__(self, centre: Point, allowed: Mapping[int, Array], tolerance: float) -> None:
        self.centre, self.allowed, self.tolerance = centre, allowed, tolerance
        self.combination: Combination = tuple(centre.x[list(allowed)])
        self.blocked = False  # a neighbour that promises a better objective has no value
        self._points: dict[bytes, Point | None] = {}
        self._moves = [move for j in allowed for side in (-1, 1) for move in self._moves_of(j, side)]

    def evaluate(self, x: Array) -> Point | None:
        """Evaluate x, in a program that holds the discrete variables there."""
        if x.tobytes() not in self._points:
            self._points[x.tobytes()] = self.centre.program.held_at(x).evaluate(x)
        return self._points[x.tobytes()]

    def propose(self, radius: int, tried: set[Combination]) -> Array | None:
        """Return the centre with the most promising new combination within `radius` places, if it has one."""
        moves = [move for move in self._moves if move.places <= radius]
        chosen = self._solve(moves, tried, elastic=False) if moves else None
        if moves and chosen is None and not is_feasible(self.centre, self.tolerance):
            chosen = self._solve(moves, tried, elastic=True)
        if chosen is None:
            return None
        x = self.centre.x.copy()
        x[[move.variable for move in chosen]] = [move.value for move in chosen]
        return x

    def _moves_of(self, j: int, side: int) -> Iterator[_Move]:
        """Evaluate the neighbour on one side, and extrapolate the costly values beyond it."""
        centre, values = self.centre, self.allowed[j]
        program, positions = centre.program, np.searchsorted(values, centre.x[j]) + side * _PLACES
        inside = (positions >= 0) & (positions < len(values))
        if not inside.any():
            return
        designs = np.tile(centre.x, (inside.sum(), 1))
        designs[:, j] = values[positions[inside]]
        neighbour = self.evaluate(designs[0])
        if neighbour is None:
            self.blocked |= program.compose(designs[0], centre.costly.values).values[0] < centre.values[0]
            return
        gradient = (neighbour.costly.values - centre.costly.values) / (neighbour.y[j] - centre.y[j])
        for places, x in zip(_PLACES[inside].tolist(), designs, strict=True):
            y = program.box.to_unit(x)
            costly = centre.costly.values + gradient * (y[j] - centre.y[j])
            effect = program.compose(x, costly).values - centre.values
            if np.isfinite(effect).all():
                yield _Move(j, x[j], places, effect, min(centre.distance(y), _MAX_INTERACTION) * abs(effect))

    def _solve(self, moves: list[_Move], tried: set[Combination], *, elastic: bool) -> list[_Move] | None:
        """Choose the moves that lower the objective most or, if `elastic`, the violation; None if none do.

        The unknowns are a switch for each move, the step in y, and an elastic variable for each constraint.
        """
        from scipy.optimize import Bounds, LinearConstraint, milp

        centre, limits = self.centre, self.centre.program.limits
        size, count = len(centre.y), len(limits.lower)
        effects, errors = np.array([m.effect for m in moves]).T, np.array([m.error for m in moves]).T
        scale = np.abs(np.hstack([effects, centre.gradients])).max(axis=1)
        scale = np.where(scale > 0, scale, 1.0)
        slack = np.eye(1 + count)[:, 1:]
        least, most = (
            np.hstack([np.hstack([effects + side * errors, centre.gradients]) / scale[:, None], side * slack])
            for side in (-1, 1)
        )
        allowed = feasibility_tolerances(centre, self.tolerance) + centre.noise[1:]
        switches, switch_limits = self._switch_constraints(moves, tried)
        weights = violation_weights(centre) * scale[1:]
        costs = np.append(np.zeros(len(moves) + size), weights / weights.max()) if elastic else least[0]
        found = milp(
            costs,
            integrality=np.arange(len(costs)) < len(moves),
            bounds=Bounds(
                np.concatenate([np.zeros(len(moves)), -centre.y, np.zeros(count)]),
                np.concatenate([np.ones(len(moves)), 1 - centre.y, np.full(count, np.inf if elastic else 0)]),
            ),
            constraints=[
                LinearConstraint(least[1:], ub=(limits.upper + allowed - centre.values[1:]) / scale[1:]),
                LinearConstraint(most[1:], lb=(limits.lower - allowed - centre.values[1:]) / scale[1:]),
                LinearConstraint(np.pad(switches, ((0, 0), (0, size + count))), ub=switch_limits),
            ],
        )
        if elastic:
            violation = violation_weights(centre) @ limits.violations(centre.values)
            enough = (1 - self.tolerance) * violation / weights.max()
        else:
            feasible = is_feasible(centre, self.tolerance)
            enough = -NEARBY * self.tolerance if feasible else np.inf
        if not found.success or found.fun >= enough:
            return None
        return [move for move, switch in zip(moves, found.x, strict=False) if switch > 0.5]

    def _switch_constraints(self, moves: list[_Move], tried: set[Combination]) -> tuple[Array, Array]:
        """Return (A, b) such that A @ switches <= b allows one move a variable, and no tried combination."""
        owners = np.array([move.variable for move in moves]) == np.array(list(self.allowed))[:, None]
        values = np.array([move.value for move in moves])
        rows, limits = list(owners.astype(float)), [1.0] * len(owners)
        for combination in sorted(tried):
            taken = (owners & (values == np.array(combination)[:, None])).any(axis=0)
            if taken.sum() == np.not_equal(combination, self.combination).sum():  # or it is out of reach
                rows.append(np.where(taken, 1.0, -1.0))
                limits.append(taken.sum() - 1.0)
        return np.array(rows), np.array(limits)
