"""SORM: the principal curvatures at an MPP, and the tail that they correct."""

from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.methods.reliability.limit_states import LimitStates
from harness.methods.reliability.options import CORRECTIONS, UPDATES, ReliabilityOptions
from harness.methods.reliability.tails import CdfPoint, TailQuery, subject
from harness.numerics.mpp import MppResult, Ria, RunHistory, RunRequest
from harness.numerics.mpp.expansions import Taylor
from harness.numerics.mpp.history import length
from harness.numerics.mpp.integration import generalised_index_derivative, principal_curvatures, tangent_axes
from harness.numerics.mpp.noise import curvature_step, hessian_along
from harness.numerics.mpp.search import SearchSteps
from harness.problem.formula import Formula


def curvatures_at(
    point: MppResult,
    quantity: Formula,
    states: LimitStates,
    history: RunHistory,
    options: ReliabilityOptions,
) -> SearchSteps[tuple[Array, float] | None]:
    """Return the principal curvatures and the error that their noise causes in the index, or None."""
    run, problem = history.latest(point.run), states.problem
    gradient = point.gradient if run.gradient is None else run.gradient
    if len(run.u) == 1:
        return np.zeros(0), 0.0
    if update := UPDATES.get(options.hessian):
        run = yield RunRequest(run.u, gradient=True)
        series = Taylor(options.space_of(states.physical), True, update)
        hessian = None if run.gradient is None else series.hessian_in_u(history, run)
    elif (problem.gives_gradients(quantity) and not history.step) or options.hessian == "model":
        hessian = (yield RunRequest(run.u, gradient=True, hessian=True)).hessian
    elif (hessian := run.hessian) is None:
        # Only the tangent plane matters, and wide steps in it are safe from noise that no one has noticed.
        noise = history.noise_of(run) / length(gradient)
        step, axes = curvature_step(noise), tangent_axes(gradient)
        in_tangent_plane = hessian_along(lambda u: states.values(quantity, u), run.u, run.value, axes, step)
        if np.isnan(in_tangent_plane).any():
            return None
        return np.linalg.eigvalsh(in_tangent_plane).astype(float) / length(gradient), len(
            axes
        ) * noise / step**2
    return None if hessian is None else (principal_curvatures(gradient, hessian), 0.0)


def corrected(query: TailQuery, tail: CdfPoint, index: float, options: ReliabilityOptions) -> CdfPoint:
    """Return the tail with its generalised index, whose sensitivity holds the curvatures fixed (2.80)."""
    assert tail.point is not None and tail.curvatures is not None
    index_derivative = generalised_index_derivative(
        tail.point.index, tail.curvatures, CORRECTIONS[options.integration]
    )
    sensitivity, warnings = tail.sensitivity, tail.warnings
    if sensitivity is not None and isinstance(query[1], Ria):
        sensitivity = index_derivative * sensitivity
    if options.hessian in UPDATES:
        warnings += (
            f"the curvatures of {query[0]} come from '{options.hessian}', which sees only the "
            "directions that the search took. For a correction within the tolerance, use 'differences'.",
        )
        tail = replace(tail, converged=tail.converged and not options.has_strict_tolerance)
    return replace(
        tail, index=index, index_derivative=index_derivative, sensitivity=sensitivity, warnings=warnings
    )


def uncorrected(query: TailQuery, tail: CdfPoint, reason: str, options: ReliabilityOptions) -> CdfPoint:
    """Return the first-order tail, marked as not converged because SORM fails for this reason."""
    warning = (
        f"the correction '{options.integration}' is not valid for {subject(query)}: "
        f"{reason}. The value given is first-order. Use 'method: auto'."
    )
    return replace(tail, converged=False, warnings=(*tail.warnings, warning))
