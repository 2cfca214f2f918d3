"""From the two decks to the deflection and the pull-in voltage."""

import functools
from math import sqrt
from pathlib import Path

from ..decks import load_deck
from ..results import Results
from .branch import Branch
from .inputs import MeshDeck, SolverDeck, read_decks
from .model import Cantilever


def run(folder: Path, gradients: bool) -> Results:
    return simulate(*read_decks(functools.partial(load_deck, folder)))


def simulate(mesh: MeshDeck, solver: SolverDeck) -> Results:
    """Call it on every rank; each gets the whole result. A beam that has pulled in rests on the plane."""
    beam = _cantilever(mesh.along, mesh.across, mesh.panels)
    beam.configure(mesh, solver)
    branch = Branch(beam, mesh.gap, solver.iterations)
    fold, load = branch.fold(), solver.permittivity * solver.voltage**2
    pulled_in = load > fold.load
    responses = {
        "tip": mesh.gap if pulled_in else branch.stable_tip(load, fold),
        "pulled_in": float(pulled_in),
        "V_pull_in": sqrt(fold.load / solver.permittivity),
        "tip_at_pull_in": fold.tip,
    }
    states = sorted(branch.states, key=lambda state: state.tip)
    details: dict[str, list[float]] = {
        "branch/tip": [state.tip for state in states],
        "branch/voltage": [sqrt(state.load / solver.permittivity) for state in states],
        "solver/newton_iterations": [branch.iterations],
    }
    return Results(simulator="pull_in", responses=responses, details=details)


# A warm worker keeps its last meshes. They hold nothing that `configure` does not set anew.
@functools.lru_cache(maxsize=2)
def _cantilever(along: int, across: int, panels: int) -> Cantilever:
    return Cantilever(along, across, panels)
