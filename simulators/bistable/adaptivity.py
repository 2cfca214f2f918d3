"""Refining and coarsening the mesh at each step of the travel (SAND2006-6286, sections 2.2.6 and 3.2.2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..assembly import Array
from ..errors import SimulationError
from ..marking import STRATEGIES, mark_by_fraction
from .discretisation import discretise
from .equilibrium import EXACT, Equilibrium, State
from .grid import Grid, Mask
from .inputs import Adaptivity

_MOST_PASSES = 60
# Coarsening may undo what the last pass refined, so it is left out once a step drags on.
_PASSES_WITH_COARSENING = 4
# A pass refines no more than should bring the error to this share of the tolerance.
_AIM = 0.65
# On a coarse mesh the force's estimate may see only two thirds of its error, so it gets a margin.
_MARGINS = {"force": 0.85, "zz": 1.0}


@dataclass(frozen=True)
class Step:
    """A point of the curve with the mesh that it ended on. `error` is in the tolerance's units."""

    grid: Grid
    travel: float
    force: float
    slope: float
    error: float


class Remesher:
    """`on_grid` gives the same leg on another mesh, and `depth` scales its force to the device's."""

    def __init__(self, options: Adaptivity, on_grid: Callable[[Grid], Equilibrium], depth: float) -> None:
        self._options, self._on_grid, self._depth = options, on_grid, depth
        self.steps: list[Step] = []

    def adapt(
        self, leg: Equilibrium, states: list[State], coarsen: bool = True
    ) -> tuple[Equilibrium, list[State]]:
        """A mesh that suits the last of the states, and all of them solved again on it."""
        first, state = leg, states[-1]
        goal = _MARGINS[self._options.estimator] * self._options.tolerance
        for passes in range(_MOST_PASSES + 1):
            shares, error = self._measure(leg, state)
            if abs(error) <= goal or passes == _MOST_PASSES:
                break
            may_coarsen = coarsen and passes < _PASSES_WITH_COARSENING
            grid = self._next_grid(leg.model.grid, shares, abs(error), may_coarsen)
            if grid == leg.model.grid:
                break
            finer = self._on_grid(grid)
            leg, state = finer, _solve_again(state, leg, finer)
        self.steps.append(Step(leg.model.grid, state.travel, state.force, state.slope, error))
        if leg is first:
            return leg, states
        return leg, [*(_solve_again(earlier, first, leg) for earlier in states[:-1]), state]

    def shortfall(self) -> list[str]:
        """A warning, if the tolerance was not met at every step."""
        worst = max(self.steps, key=lambda step: abs(step.error))
        if abs(worst.error) <= self._options.tolerance:
            return []
        return [
            f"the mesh does not meet adaptivity.tolerance = {self._options.tolerance:g} within "
            f"adaptivity.max_cells = {self._options.max_cells}; raise one of them"
        ]

    def _measure(self, leg: Equilibrium, state: State) -> tuple[Array, float]:
        """Every cell's two shares, and the number that the stopping rule bounds."""
        model = leg.model
        mesh = discretise(model.grid, model.degree)
        if self._options.estimator == "force":
            shares = model.gather(mesh.force_error.indicators(state.u, state.z))
            return shares, self._depth * float(shares.sum())
        squares, norm = mesh.gradient_error.squares(state.u)
        shares = model.gather(squares)
        # At rest there is next to no deformation for the error to be a share of.
        return shares, float(np.sqrt(shares.sum())) / norm if state.travel else 0.0

    def _next_grid(self, grid: Grid, shares: Array, error: float, may_coarsen: bool) -> Grid:
        """Columns and rows compete by their error a cell. Near the cap, only the worst are split."""
        options, columns, rows = self._options, len(grid.along), len(grid.across)
        table = np.abs(shares).reshape(columns, rows, 2)
        errors = np.concatenate([table[..., 0].sum(axis=1), table[..., 1].sum(axis=0)])
        cells = np.repeat([float(rows), float(columns)], [columns, rows])
        refine, coarsen = STRATEGIES[options.marking](errors, cells, options.refine, options.coarsen)
        coarsen &= may_coarsen
        left = (_AIM * options.tolerance / error) ** (1 if options.estimator == "force" else 2)
        # Halving a linear cell removes three quarters of its share.
        if (enough := (1 - left) / 0.75) < 1:
            refine &= mark_by_fraction(errors, cells, 1 - enough, 0.0)[0]

        def adapted(chosen: Mask) -> Grid:
            along = grid.along.adapted(chosen[:columns], coarsen[:columns])
            return replace(grid, along=along, across=grid.across.adapted(chosen[columns:], coarsen[columns:]))

        while refine.any():
            if (candidate := adapted(refine)).cells <= options.max_cells:
                return candidate
            refine &= errors / cells > np.median((errors / cells)[refine])
        return grid


def _solve_again(state: State, old: Equilibrium, new: Equilibrium) -> State:
    u, z = (old.model.transfer(vector, new.model) for vector in (state.u, state.z))
    found = new.solve(state.travel, u, max(EXACT, state.accuracy)) or new.settle(state.travel, u, z)
    if found is None:
        raise SimulationError(
            f"cannot be solved: the adapted mesh has no stable equilibrium at a travel of {state.travel:.6g}"
        )
    return found
