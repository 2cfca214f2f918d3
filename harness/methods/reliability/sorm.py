"""The curvatures at a design point, and the tail that they correct."""

from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.methods.reliability.limit_states import LimitStates
from harness.methods.reliability.options import CORRECTIONS, UPDATES, ReliabilityOptions
from harness.methods.reliability.tails import CdfPoint, Question, subject
from harness.numerics.mpp import MppResult, Ria, RunHistory, RunRequest
from harness.numerics.mpp.expansions import Taylor
from harness.numerics.mpp.history import length
from harness.numerics.mpp.integration import generalised_slope, principal_curvatures, tangent_axes
from harness.numerics.mpp.noise import curvature_step, hessian_along
from harness.numerics.mpp.search import Steps
from harness.problem.formula import Formula


def curvatures_at(
    point: MppResult,
    quantity: Formula,
    states: LimitStates,
    evidence: RunHistory,
    options: ReliabilityOptions,
) -> Steps[tuple[Array, float] | None]:
    """The principal curvatures, and the error that noise in them may cause in the index."""
    sample, problem = evidence.latest(point.sample), states.problem
    gradient = point.gradient if sample.gradient is None else sample.gradient
    if len(sample.u) == 1:
        return np.zeros(0), 0.0
    if update := UPDATES.get(options.hessian):
        sample = yield RunRequest(sample.u, gradient=True)
        series = Taylor(options.space_of(states.physical), True, update)
        hessian = None if sample.gradient is None else series.hessian_in_u(evidence, sample)
    elif (problem.gives_gradients(quantity) and not evidence.step) or options.hessian == "model":
        hessian = (yield RunRequest(sample.u, gradient=True, hessian=True)).hessian
    elif (hessian := sample.hessian) is None:
        # Only the tangent plane matters, and wide steps in it are safe from noise that no one has noticed.
        noise = evidence.noise_of(sample) / length(gradient)
        step, axes = curvature_step(noise), tangent_axes(gradient)
        bends = hessian_along(lambda u: states.values(quantity, u), sample.u, sample.value, axes, step)
        if np.isnan(bends).any():
            return None
        return np.linalg.eigvalsh(bends).astype(float) / length(gradient), len(axes) * noise / step**2
    return None if hessian is None else (principal_curvatures(gradient, hessian), 0.0)


def corrected(question: Question, tail: CdfPoint, index: float, options: ReliabilityOptions) -> CdfPoint:
    """With the generalised index, whose sensitivity neglects the change of the curvatures (equation 2.80)."""
    assert tail.point is not None and tail.curvatures is not None
    stretch = generalised_slope(tail.point.index, tail.curvatures, CORRECTIONS[options.integration])
    sensitivity, warnings = tail.sensitivity, tail.warnings
    if sensitivity is not None and isinstance(question[1], Ria):
        sensitivity = stretch * sensitivity
    if options.hessian in UPDATES:
        warnings += (
            f"the curvatures of {question[0]} come from '{options.hessian}', which sees only the "
            "directions that the search took. For a correction within the tolerance, use 'differences'.",
        )
        tail = replace(tail, converged=tail.converged and not options.insists_on_tolerance)
    return replace(tail, index=index, stretch=stretch, sensitivity=sensitivity, warnings=warnings)


def uncorrected(question: Question, tail: CdfPoint, reason: str, options: ReliabilityOptions) -> CdfPoint:
    warning = (
        f"the correction '{options.integration}' is not valid for {subject(question)}: "
        f"{reason}. The value given is first-order. Use 'method: auto'."
    )
    return replace(tail, converged=False, warnings=(*tail.warnings, warning))
