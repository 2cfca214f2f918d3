"""The force curve and its landmarks, on a fixed mesh or on one that adapts to them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..errors import SimulationError
from .adaptivity import Remesher, Step
from .discretisation import discretise
from .equilibrium import Equilibrium, State
from .grid import Grid
from .inputs import MeshDeck, SolverDeck
from .landmarks import Curve, Landmark
from .model import LegModel
from .path import trace

type Watcher = Callable[[LegModel, State], None]

_MOST_ROUNDS = 8


@dataclass(frozen=True)
class Solution:
    """All the landmarks are on one mesh. `steps` is the adaptive curve, with a mesh for each point."""

    leg: Equilibrium
    curve: Curve
    landmarks: dict[str, Landmark]
    undefined: dict[str, str]
    steps: list[Step] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def solve(mesh: MeshDeck, solver: SolverDeck, watch: Watcher) -> Solution:
    """`watch` is shown each step of the curve."""

    def on_grid(grid: Grid) -> Equilibrium:
        model = discretise(grid, mesh.degree).model
        model.configure(mesh.leg, solver.youngs_modulus, solver.poissons_ratio, solver.residual_stress)
        return Equilibrium(model, _travel_scale(mesh, solver))

    if solver.adaptivity is None:
        solution = _on_fixed_mesh(on_grid(mesh.grid), solver)
        for state in solution.curve.states:
            watch(solution.leg.model, state)
        return solution

    remesher = Remesher(solver.adaptivity, on_grid, solver.depth)

    def after_step(leg: Equilibrium, states: list[State]) -> tuple[Equilibrium, list[State]]:
        leg, states = remesher.adapt(leg, states)
        watch(leg.model, states[-1])
        return leg, states

    trace(on_grid(mesh.grid), solver.largest_step, after_step)
    sweep = list(remesher.steps)
    # The responses come from one mesh, so that a run that is given this mesh repeats them exactly.
    grid = next((step for step in reversed(sweep) if step.slope < 0), sweep[-1]).grid
    for _ in range(_MOST_ROUNDS):
        solution = _on_fixed_mesh(on_grid(grid), solver)
        remesher.steps = list(sweep)
        for landmark in solution.landmarks.values():
            grid = remesher.adapt(solution.leg, [landmark.state], coarsen=False)[0].model.grid
            if grid != solution.leg.model.grid:
                break
        else:
            solution.steps.extend(sorted(remesher.steps, key=lambda step: step.travel))
            solution.warnings.extend(remesher.shortfall())
            return solution
    raise SimulationError("cannot be solved: each refinement of the mesh moves the force's peak or valley")


def _on_fixed_mesh(leg: Equilibrium, solver: SolverDeck) -> Solution:
    curve = Curve(leg, trace(leg, solver.largest_step))
    return Solution(leg, curve, *_find_landmarks(curve, solver.depth))


def _travel_scale(mesh: MeshDeck, solver: SolverDeck) -> float:
    """About the travel that lays the leg flat, counting the bow that compression gives it."""
    strain = max(0.0, -solver.residual_stress / solver.youngs_modulus)
    rise, bow = np.ptp(mesh.leg.joints[:, 1]), sum(mesh.leg.lengths) * np.sqrt(strain)
    return float(np.hypot(rise, bow) + mesh.leg.etched_widths.min())


def _find_landmarks(curve: Curve, depth: float) -> tuple[dict[str, Landmark], dict[str, str]]:
    """The landmarks that exist, and the reason for each that does not."""
    peak, valley = curve.peak_and_valley()
    if valley is None:
        raise SimulationError(
            "the switch is not bistable: its force only rises, up to a travel of "
            f"{curve.states[-1].travel:.3g}, so it has no peak, valley or zero; "
            "steeper or thinner legs snap through"
        )
    zero = curve.zero(peak.state.travel if peak else 0.0, rising=False)
    undefined = {}
    if peak is None:
        undefined["F_max"] = "the switch is not bistable: its force falls from the start"
    if zero is None:
        undefined["E2"] = "the switch is not bistable: " + (
            f"the valley of its force is above zero (F_min = {depth * valley.value:.4g})"
            if valley.value >= 0
            else "its force is never positive before the valley"
        )
    found = {"F_min": valley, "F_max": peak, "E2": zero}
    return {name: mark for name, mark in found.items() if mark is not None}, undefined
