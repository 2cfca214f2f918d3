"""From the two decks to the switch's responses, their gradients and their error estimates."""

import functools
import gc
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from ..decks import load_deck
from ..results import ADAPTED_MESH, FROZEN_MESH, Results
from .discretisation import discretise
from .inputs import SolverDeck, grid_text, read_decks, read_grid
from .landmarks import Curve, Landmark
from .model import LegModel
from .paraview import FieldWriter
from .solution import Solution, solve
from .stress import greatest_stress


def run(folder: Path, gradients: bool, error_gradients: bool = False) -> Results:
    """Call it on every rank; each gets the whole result."""
    mesh, solver = read_decks(functools.partial(load_deck, folder))
    gradients = gradients and solver.gradients
    error_gradients = (error_gradients or solver.error_gradients) and gradients
    solver = replace(solver, gradients=gradients, error_gradients=error_gradients)
    if (folder / FROZEN_MESH).exists():
        mesh = replace(mesh, grid=read_grid(load_deck(folder, FROZEN_MESH), mesh.grid))
        solver = replace(solver, adaptivity=None)
    if solver.adaptivity:
        gc.collect()  # MPI has few communicators, and each mesh of the last run holds some
    if solver.fields:
        with closing(FieldWriter(MPI.COMM_WORLD, folder, solver.depth)) as writer:
            solution = solve(mesh, solver, writer.write)
    else:
        solution = solve(mesh, solver, lambda model, state: None)
    if solver.adaptivity and MPI.COMM_WORLD.rank == 0:
        (folder / ADAPTED_MESH).write_text(grid_text(solution.leg.model.grid))
    results = _results(solution, solver)
    return _with_estimates(results, solution, solver) if solver.error_estimates else results


def _results(solution: Solution, solver: SolverDeck) -> Results:
    model, curve, landmarks = solution.leg.model, solution.curve, solution.landmarks
    valley = landmarks["F_min"]
    second_rest = curve.zero(valley.state.travel, rising=True) if valley.value < 0 else None
    stress = greatest_stress(model, curve, second_rest.value if second_rest else valley.state.travel)
    details: dict[str, ArrayLike] = {f"travel/{name}": mark.state.travel for name, mark in landmarks.items()}
    details["travel/breaks"] = np.array([before.travel for before, _ in curve.breaks])
    details["solver/newton_iterations"] = solution.leg.iterations
    details["mesh/cells"] = model.grid.cells
    if solution.steps:
        details["adaptivity/cells"] = [step.grid.cells for step in solution.steps]
        details["adaptivity/error"] = [step.error for step in solution.steps]
    points = solution.steps or curve.states
    return Results(
        simulator="bistable",
        responses={name: _unit(name, solver) * mark.value for name, mark in landmarks.items()}
        | {"S_max": stress},
        gradients={
            name: _gradient(model, mark, _unit(name, solver))
            for name, mark in landmarks.items()
            if solver.gradients and mark.terms
        },
        curves={
            "travel": [point.travel for point in points],
            "force": [solver.depth * point.force for point in points],
            "slope": [solver.depth * point.slope for point in points],
            "outline_x": model.leg.outline[:, 0],
            "outline_y": model.leg.outline[:, 1],
        },
        undefined=solution.undefined,
        warnings=[*_warnings(curve), *solution.warnings],
        details=details,
    )


def _with_estimates(results: Results, solution: Solution, solver: SolverDeck) -> Results:
    model = solution.leg.model
    mesh = discretise(model.grid, model.degree)
    details, estimates, gradients = dict(results.details), {}, {}
    for name, landmark in solution.landmarks.items():
        if not landmark.terms:
            continue
        unit = _unit(name, solver)
        shares = [w * mesh.force_error.indicators(s.u, s.z).sum(axis=1) for w, s in landmark.terms]
        details[f"indicators/{name}"] = indicators = model.gather(unit * np.sum(shares, axis=0))
        estimates[name] = float(indicators.sum())
        # A landmark at a break in the curve has several terms, and is left to differences.
        if solver.error_gradients and len(landmark.terms) == 1:
            state, differentiate = landmark.state, mesh.force_error_gradient
            found = (
                differentiate.at_zero(state, -estimates[name] * state.slope)
                if name == "E2"
                else differentiate.at_turn(state)
            )
            gradients[name] = {parameter: unit * slope for parameter, slope in found.items()}

    squares, norm = mesh.gradient_error.squares(solution.landmarks["F_min"].state.u)
    indicators = np.sqrt(np.abs(model.gather(squares.sum(axis=1))))
    estimate = float(np.linalg.norm(indicators))
    details |= {"zz/indicators": indicators, "zz/estimate": estimate, "zz/relative": estimate / norm}
    details["mesh/cell_centres"] = model.gather(model.cell_centres())
    return replace(results, error_estimates=estimates, error_gradients=gradients, details=details)


def _unit(name: str, solver: SolverDeck) -> float:
    return 1.0 if name == "E2" else solver.depth


def _gradient(model: LegModel, landmark: Landmark, unit: float) -> dict[str, float]:
    parts = [(weight, model.force_gradient(state.u, state.z)) for weight, state in landmark.terms]
    return {name: unit * sum(w * part[name] for w, part in parts) for name in parts[0][1]}


def _warnings(curve: Curve) -> list[str]:
    return [
        f"the leg {'snaps' if curve.is_snap(before, after) else 'buckles'} into another shape at "
        f"a travel of {before.travel:.4g}; the responses may not be smooth near this design"
        for before, after in curve.breaks
    ]
