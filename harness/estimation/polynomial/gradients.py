"""The gradients of a surrogate's statistics in the design variables."""

from dataclasses import replace
from functools import partial

import numpy as np

from harness.arrays import Array, Indices
from harness.estimation.gradients import design_gradient
from harness.estimation.model import Values
from harness.estimation.polynomial.fit import Approximation
from harness.estimation.polynomial.stage import RefinementStage
from harness.problem.statistics import Conditional, Moment, Probability, Quantile, Statistic

_STEP = 1e-7  # of a design variable's scale, for finite differences of the surrogate


def design_gradients(stage: RefinementStage) -> dict[Statistic, Array | None]:
    """Return the gradient (design variables,) of each statistic but the Sobol indices.

    A design variable that moves a distribution costs no run. One that the model reads costs a gradient at
    each run, and those gradients are fitted as the values were.
    """
    at_rows = partial(_point_gradients, stage, _fitted_derivatives(stage))
    counts_failures = stage.runs.problem.evaluator.failure_is_event
    gradients: dict[Statistic, Array | None] = {}
    for statistic in stage.statistics:
        if isinstance(statistic, Moment | Probability | Quantile | Conditional):
            tested = statistic
            if isinstance(tested, Probability | Conditional):
                tested = replace(tested, event=stage.on_surrogate(tested.event))
            with np.errstate(all="ignore"):
                gradients[statistic] = design_gradient(
                    tested, stage.succeeding, at_rows, failure_is_event=counts_failures
                )
    return gradients


def _fitted_derivatives(stage: RefinementStage) -> list[Approximation | None]:
    """Return a fit of the responses' derivatives in each design variable, or None where they are zero."""
    runs, variables = stage.runs, stage.runs.problem.variables
    columns, first = runs.columns_in(stage.quantities), len(variables.random)
    gradients = runs.problem.evaluator.evaluate(
        variables.points(runs.x, runs.model.design),
        wrt=range(first, first + len(variables.design)),
        responses=[runs.responses[j] for j in columns],
    ).gradients
    assert gradients is not None and stage.fit.refit is not None
    return [
        stage.fit.refit(table) if np.nan_to_num(table).any() else None
        for table in np.moveaxis(gradients[:, columns], 2, 0)
    ]


def _point_gradients(
    stage: RefinementStage, derivatives: list[Approximation | None], rows: Indices
) -> Values:
    """Return the gradient (rows, design variables) of each quantity at rows of the sample, at fixed u."""
    runs, variables, design = stage.runs, stage.runs.problem.variables, stage.runs.model.design
    columns, x = runs.columns_in(stage.quantities), stage.sample.x[rows]
    jacobian = variables.design_jacobian(stage.sample.u[rows], design)

    def quantities_at(x: Array, design: Array, added: Array | float) -> Array:
        responses = stage.fit.model(runs.coordinates.from_x(x), columns) + added
        return np.array([*runs.apply(stage.quantities, x, responses, design).values()])

    here, changes = quantities_at(x, design, 0.0), []
    for j, (derivative, step) in enumerate(
        zip(derivatives, _STEP * variables.design_scales_at(design), strict=True)
    ):
        added = 0.0 if derivative is None else step * derivative(stage.sample.t[rows], range(len(columns)))
        there = quantities_at(x + step * jacobian[..., j], design + step * np.eye(len(design))[j], added)
        changes.append(np.nan_to_num((there - here) / step))
    return dict(zip(stage.quantities, np.stack(changes, axis=-1), strict=True))
