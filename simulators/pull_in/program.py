"""From the two decks to the deflection and the pull-in voltage."""

import functools
from math import sqrt
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..decks import load_deck
from ..results import Results
from .branch import Branch
from .inputs import MeshDeck, SolverDeck, read_decks
from .model import Cantilever
from .paraview import write_beam, write_face


def run(folder: Path, gradients: bool) -> Results:
    return simulate(*read_decks(functools.partial(load_deck, folder)), folder)


def simulate(mesh: MeshDeck, solver: SolverDeck, folder: Path = Path()) -> Results:
    """Call it on every rank; each gets the whole result. A beam that has pulled in rests on the plane."""
    beam = _cantilever(mesh.along, mesh.across, mesh.panels)
    beam.configure(mesh, solver)
    branch = Branch(beam, mesh.gap, solver.iterations)
    fold = branch.fold()

    def tip_at(voltage: float) -> float:
        load = solver.permittivity * voltage**2
        return mesh.gap if load > fold.load else branch.stable_tip(load, fold)

    pulled_in = solver.permittivity * solver.voltage**2 > fold.load
    responses = {
        "tip": tip_at(solver.voltage),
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
    if solver.fields:
        # Contact is not modelled: a fallen beam has its last shape, scaled to touch, and has lost its charge.
        u = fold.u * mesh.gap / fold.tip if pulled_in else branch.shape(responses["tip"])
        charge = np.zeros(mesh.along) if pulled_in else beam.face_charge(u)
        nodes, displacement = beam.on_grid(u)
        if MPI.COMM_WORLD.rank == 0:
            write_beam(folder, nodes, displacement)
            write_face(folder, beam.stations, solver.permittivity * solver.voltage * charge)
    deflection = [tip_at(voltage) for voltage in solver.sweep]
    curves = {"voltage": list(solver.sweep), "deflection": deflection} if solver.sweep else {}
    return Results(simulator="pull_in", responses=responses, curves=curves, details=details)


# A warm worker keeps its last meshes. They hold nothing that `configure` does not set anew.
@functools.lru_cache(maxsize=2)
def _cantilever(along: int, across: int, panels: int) -> Cantilever:
    return Cantilever(along, across, panels)
