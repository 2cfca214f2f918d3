"""The notes, warnings and charts about mesh error, and the rules for when it matters."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf, isnan
from typing import Any

import numpy as np

from harness.charts import Bars, Chart, Points
from harness.estimation.mesh_error.shifts import MeshErrorEffect
from harness.evaluation.history import EvaluationHistory
from harness.evaluation.mesh_error.extrapolated import RichardsonLayer
from harness.problem.estimate import ConstraintValue, Estimate
from harness.problem.mesh_error import RATIO, MeshErrorOptions

# In standard deviations. The first changes a probability of 1e-3 by a sixth.
MATTERS = 0.05
_TOO_LARGE_TO_TRUST = 1.0
_TOLERANCE_SLACK = 1.05  # a stencil's neighbour cannot adapt
_CURE = "Refine the mesh, or correct for it with `mesh_error: {treatment: correct}`."
_MOST_BARS, _MOST_POINTS, _MOST_CHARTS = 25, 500, 3

type EstimatesWithEffects = Sequence[tuple[Estimate, MeshErrorEffect]]


def with_effect(estimate: Estimate, effect: MeshErrorEffect, options: MeshErrorOptions) -> Estimate:
    """Return the estimate with a note and details. `shift` there is corrected minus uncorrected."""
    before, after = (effect.other, estimate.value) if options.corrects else (estimate.value, effect.other)
    shift = 0.0 if after == before else after - before
    found: dict[str, Any] = {"shift": shift, "uncorrected": before, "corrected": after}
    found |= {"matters": abs(effect.size) > MATTERS, "rough": effect.is_rough}
    about = "roughly " * bool(effect.is_rough and shift)
    note = f"mesh error would move it by {about}{shift:+.2g}, to {after:.4g}"
    if options.corrects:
        note = f"includes {about}{shift:+.2g} for mesh error"
    if options.treatment == "interval":
        found["bounds"] = effect.bounds
        note += "; from {:.4g} to {:.4g} over its interval".format(*effect.bounds)
    return replace(estimate, notes=(*estimate.notes, note), details={**estimate.details, "mesh_error": found})


def warnings_of_effects(
    effects: EstimatesWithEffects, constraints: Sequence[ConstraintValue], options: MeshErrorOptions
) -> Iterator[str]:
    """Yield warnings of shifts that matter, and of active constraints that the errors may break."""
    limit = _TOO_LARGE_TO_TRUST if options.corrects else MATTERS
    large = sorted(
        (pair for pair in effects if abs(pair[1].size) > limit), key=lambda pair: -abs(pair[1].size)
    )
    moves = [f"{e.name} {'is' if options.corrects else 'from'} {e.value:.4g}" for e, _ in large]
    more = f", and {len(large) - 3} more" if len(large) > 3 else ""
    if large and options.corrects:
        listed = ", ".join(
            f"{move} for {x.other:.4g}" for move, (_, x) in zip(moves[:3], large, strict=False)
        )
        yield (
            f"The correction for mesh error is over a standard deviation: {listed}{more}. The estimate is "
            "itself in error on so coarse a mesh. Check on a finer one, with `harness verify`."
        )
    elif large:
        listed = ", ".join(f"{move} to {x.other:.4g}" for move, (_, x) in zip(moves[:3], large, strict=False))
        yield f"The mesh error matters: it would move {listed}{more}. {_CURE}"
    for estimate, effect in effects if options.treatment == "interval" else ():
        for constraint in constraints:
            if constraint.active and constraint.value == estimate.value and effect.width > MATTERS:
                yield (
                    f"'{constraint.name}' is met for the estimated mesh error, but not over its whole "
                    f"interval: {estimate.name} may be from {effect.bounds[0]:.4g} to {effect.bounds[1]:.4g}"
                    ". Tighten the constraint by as much, or refine the mesh."
                )


def warnings_of_unestimated(
    names: Sequence[str], options: MeshErrorOptions, extrapolated: RichardsonLayer | None
) -> Iterator[str]:
    """Yield a warning for each of these responses that needs an error estimate, and has none."""
    for name in names:
        if extrapolated:
            yield (
                f"{name} does not converge steadily on the meshes of {extrapolated.meshes}, so its error is "
                "not known. Refine the mesh; a value at a singularity never converges."
            )
        elif options.corrects or options.tolerance:
            yield f"The model gives no error estimate for {name}, so it is neither corrected nor controlled."


def warnings_of_runs(
    history: EvaluationHistory,
    columns: Sequence[str],
    responses: Sequence[str],
    options: MeshErrorOptions,
    *,
    by_size: bool,
) -> Iterator[str]:
    """Yield warnings of large errors in the runs of `responses`, which are among the history's `columns`.

    With `by_size`, for a result that has no shift, an error is compared with the scatter of the runs.
    """
    if history.error_estimates is None:
        return
    for name in responses:
        values, errors = (
            table[:, columns.index(name)] for table in (history.values, history.error_estimates)
        )
        values, errors = values[np.isfinite(values)], np.abs(errors[np.isfinite(errors)])
        if not len(errors) or not len(values):
            continue
        if options.tolerance and (over := np.count_nonzero(errors > _TOLERANCE_SLACK * options.tolerance)):
            yield (
                f"The estimated error of {name} is above the tolerance of {options.tolerance:g} in {over} of "
                f"{len(errors)} runs, and up to {errors.max():.3g}. Let the model refine further."
            )
        scatter = float(values.std()) or 0.2 * abs(float(values[0]))
        if by_size and not options.corrects and (typical := float(np.median(errors))) > MATTERS * scatter:
            yield (
                f"The mesh error may matter: that of {name} is about {typical:.2g}, where the runs have a "
                f"mean of {values.mean():.4g} and a standard deviation of {values.std():.2g}. {_CURE}"
            )


def notes(
    options: MeshErrorOptions,
    extrapolated: RichardsonLayer | None,
    responses: Sequence[str],
    unestimated: Sequence[str],
) -> Iterator[str]:
    """Yield the summary's notes on how the mesh error was treated."""
    if unestimated and not extrapolated:
        yield f"The model gives no estimate of the mesh error of {', '.join(unestimated)}."
    if options.tolerance:
        yield f"The model refines its mesh to an error of {options.tolerance:g}."
    if options.treatment == "random":
        yield f"The responses include their estimated errors, times {RATIO} (1 ± {options.uncertainty:g})."
    elif options.corrects:
        yield "The responses include their estimated errors."
    if extrapolated and extrapolated.orders:
        orders = ", ".join(f"{name} {_order(extrapolated, name)}" for name in responses)
        yield f"Richardson extrapolation over {extrapolated.meshes}: {orders}."


def _order(extrapolated: RichardsonLayer, name: str) -> str:
    observed, used = extrapolated.observed.get(name), extrapolated.orders[name]
    if observed is None:
        return f"is given order {used:.3g}"
    seen = "does not converge" if isnan(observed) else f"has the observed order {observed:.3g}"
    seen = "does not change at the nominal point" if observed == inf else seen
    return seen if used == observed or isnan(used) else f"{seen} ({used:.3g} is used)"


def shift_chart(effects: EstimatesWithEffects, options: MeshErrorOptions) -> Iterator[Chart]:
    """Yield a chart of the shifts, if any is finite."""
    shown = [(estimate.name, effect.size) for estimate, effect in effects if np.isfinite(effect.size)]
    if shown := shown[:_MOST_BARS]:
        sign, label = (-1, "included") if options.corrects else (1, "not included")
        yield Chart(
            "Shift from the mesh error",
            [Bars(label, [name for name, _ in shown], [sign * size for _, size in shown])],
            x_label="standard deviations",
            caption=f"Corrected minus uncorrected, {label} in the result. A probability is shown by its "
            f"index, and a nominal value in fifths of itself. A shift matters from {MATTERS:g}.",
            section="diagnostics",
        )


def error_charts(
    history: EvaluationHistory, columns: Sequence[str], responses: Sequence[str]
) -> Iterator[Chart]:
    """Yield charts of the first responses' estimated errors against their values."""
    if history.error_estimates is None:
        return
    for name in responses[:_MOST_CHARTS]:
        values, errors = (
            table[:, columns.index(name)] for table in (history.values, history.error_estimates)
        )
        rows = np.flatnonzero(np.isfinite(values + errors))
        if len(rows := rows[:: 1 + len(rows) // _MOST_POINTS]) > 1:
            yield Chart(
                f"Mesh error of {name}",
                [Points("runs", values[rows], errors[rows])],
                x_label=name,
                y_label="estimated error, exact minus computed",
                caption="An error that changes over the runs cannot be effects at the nominal point alone.",
                section="diagnostics",
            )
