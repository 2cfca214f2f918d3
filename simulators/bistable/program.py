"""From the two decks to the switch's responses, their gradients and their error estimates."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from ..assembly import Array
from ..decks import load_deck
from ..errors import SimulationError
from ..results import Results
from .equilibrium import Equilibrium
from .estimate import Estimator, estimator_for
from .inputs import MeshDeck, SolverDeck, read_decks
from .landmarks import Curve, Landmark
from .model import LegModel, strip_mesh
from .path import trace
from .stress import greatest_stress


def run(folder: Path, gradients: bool) -> Results:
    mesh, solver = read_decks(functools.partial(load_deck, folder))
    return simulate(mesh, replace(solver, gradients=gradients and solver.gradients))


def simulate(mesh: MeshDeck, solver: SolverDeck) -> Results:
    """Call it on every rank; each gets the whole result."""
    model = _model(mesh.along, mesh.across, mesh.degree)
    model.configure(mesh.leg, solver.youngs_modulus, solver.poissons_ratio, solver.residual_stress)
    leg = Equilibrium(model, _travel_scale(mesh, solver))
    curve = Curve(leg, trace(leg, solver.largest_step))
    landmarks, undefined = _find_landmarks(curve, solver.depth)
    valley = landmarks["F_min"]
    second_rest = curve.zero(valley.state.travel, rising=True) if valley.value < 0 else None
    stress = greatest_stress(model, curve, second_rest.value if second_rest else valley.state.travel)

    units = {name: 1.0 if name == "E2" else solver.depth for name in landmarks}
    details = _curve_details(curve, solver.depth)
    details |= {f"travel/{name}": mark.state.travel for name, mark in landmarks.items()}
    details["solver/newton_iterations"] = leg.iterations
    gradients, estimates = {}, {}
    for name, landmark in landmarks.items():
        if solver.gradients and landmark.terms:
            gradients[name] = _gradient(model, landmark, units[name])
        if solver.error_estimates and landmark.terms:
            shares = (w * _estimator(model).indicators(s.u, s.z) for w, s in landmark.terms)
            indicators = model.gather(units[name] * np.sum(list(shares), axis=0))
            details[f"indicators/{name}"] = indicators
            estimates[name] = float(indicators.sum())
    if solver.error_estimates:
        details["mesh/cell_centres"] = model.gather(model.cell_centres())
    return Results(
        simulator="bistable",
        responses={name: units[name] * mark.value for name, mark in landmarks.items()} | {"S_max": stress},
        gradients=gradients,
        error_estimates=estimates,
        undefined=undefined,
        warnings=_warnings(curve),
        details=details,
    )


# A warm worker keeps its last meshes. They hold nothing that `configure` does not set anew.
@functools.lru_cache(maxsize=2)
def _model(along: int, across: int, degree: int) -> LegModel:
    return LegModel(strip_mesh(MPI.COMM_WORLD, along, across), degree)


@functools.lru_cache(maxsize=2)
def _estimator(model: LegModel) -> Estimator:
    return estimator_for(model)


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


def _gradient(model: LegModel, landmark: Landmark, unit: float) -> dict[str, float]:
    parts = [(weight, model.force_gradient(state.u, state.z)) for weight, state in landmark.terms]
    return {name: unit * sum(w * part[name] for w, part in parts) for name in parts[0][1]}


def _curve_details(curve: Curve, depth: float) -> dict[str, ArrayLike]:
    table: Array = np.array([(s.travel, depth * s.force, depth * s.slope) for s in curve.states])
    return {
        "curve/travel": table[:, 0],
        "curve/force": table[:, 1],
        "curve/slope": table[:, 2],
        "curve/breaks": np.array([before.travel for before, _ in curve.breaks]),
    }


def _warnings(curve: Curve) -> list[str]:
    return [
        f"the leg {'snaps' if curve.is_snap(before, after) else 'buckles'} into another shape at "
        f"a travel of {before.travel:.4g}; the responses may not be smooth near this design"
        for before, after in curve.breaks
    ]
