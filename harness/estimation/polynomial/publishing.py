"""What a fit leaves beside the result: the saved surrogate, the moments of curves, and charts."""

from collections.abc import Sequence

import numpy as np

from harness.charts import Band, Chart, Line
from harness.estimation.polynomial.stage import RefinementStage
from harness.estimation.polynomial.storage import FILE_NAME, surrogate_bytes
from harness.estimation.polynomial.surrogate import Surrogate, SurrogateOutput, inputs_of
from harness.numerics.chaos.expansion import ChaosExpansion
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant
from harness.problem.formula import Formula
from harness.problem.statistics import Probability, Threshold
from harness.spreadsheet import csv_text

_MOST_CHARTS = 4  # of one kind
_MOST_VERTICES = 500
_BINS = 80
_TAIL_LEFT_OUT = 2e-4  # of a density's chart, on each side
_MEANINGLESS = 100  # an error that only says that the fit has next to no variance yet


def publish(stage: RefinementStage, method: str, history: Sequence[tuple[int, float]]) -> None:
    """Add the files and charts of the last stage to its problem.

    Args:
        method: the name that the saved surrogate carries.
        history: the runs and the estimated error of each stage.
    """
    problem = stage.runs.problem
    if not stage.runs.model.transform.conditional:  # the file's maps are of one variable each
        problem.files[FILE_NAME] = surrogate_bytes(_surrogate(stage, method))
    for grid in stage.runs.grids.values():
        if warning := grid.warning():
            problem.reporter.warn(warning)
    if stage.fitted_curves:
        _publish_curves(stage)
    for quantity in stage.quantities[:_MOST_CHARTS]:
        _show_distribution(stage, quantity)
    for chart in stage.fit.charts():
        problem.show(chart)
    if len(steps := [(count, error) for count, error in history if 0 < error < _MEANINGLESS]) > 1:
        counts, errors = np.array(steps).T
        tolerance = Line("tolerance", counts[[0, -1]], [stage.tolerance] * 2, dashed=True)
        layers = [Line("estimated error", counts, errors), tolerance]
        problem.show(
            Chart(
                "Convergence of the surrogate",
                layers,
                "runs",
                "error",
                log_x=True,
                log_y=True,
                section="diagnostics",
            )
        )


def _surrogate(stage: RefinementStage, method: str) -> Surrogate:
    runs, model = stage.runs, stage.fit.model
    assert isinstance(model, ChaosExpansion | PiecewiseInterpolant)
    variables, coordinates = runs.problem.variables, runs.coordinates
    blocks = {name: range(j, j + 1) for j, name in enumerate(runs.responses)} | stage.fitted_curves
    outputs = {
        name: SurrogateOutput(
            columns,
            name in runs.grids,
            stage.relative(stage.fit.residual, columns),
            np.isnan(runs.values[:, columns]).any(axis=1),
        )
        for name, columns in blocks.items()
    }
    design = dict(zip((v.name for v in variables.design), runs.model.design.tolist(), strict=True))
    return Surrogate(
        method,
        inputs_of(variables, coordinates),
        np.linalg.inv(coordinates.transform.cholesky).astype(float),
        variables.constants | design,
        outputs,
        model,
        runs.t if any(output.failed.any() for output in outputs.values()) else runs.t[:0],
        coordinates.stds,
    )


def _publish_curves(stage: RefinementStage) -> None:
    problem, rows = stage.runs.problem, []
    interpolation = stage.runs.interpolation_errors[: len(stage.scales)]
    table = np.column_stack([*stage.fit.model.moments, *(stage.moment_errors + interpolation)])
    for position, (name, columns) in enumerate(stage.fitted_curves.items()):
        grid = stage.runs.grids[name]
        points = grid.points[grid.reached]
        places = points.tolist() if grid.abscissa else [""] * len(points)
        rows += [(name, k, *table[j].tolist(), grid.abscissa or "", places[k]) for k, j in enumerate(columns)]
        if (
            error := stage.relative(stage.moment_errors, columns)
        ) > stage.tolerance and not stage.fit.accepted:
            problem.reporter.warn(
                f"The moments of the curve {name} are known only to {error:.2g} standard deviations."
            )
        if (error := stage.relative(interpolation, columns)) > stage.tolerance:
            problem.reporter.warn(
                f"The runs give {name} at different values of {grid.abscissa}, and interpolation is off by "
                f"about {error:.2g} standard deviations. Have the model write more points."
            )
        if position < _MOST_CHARTS and name != grid.abscissa:
            shown = slice(None, None, 1 + len(columns) // _MOST_VERTICES)
            x, (mean, std) = points[shown], table[columns][shown, :2].T
            layers = (Band("one standard deviation", x, mean - std, mean + std), Line("mean", x, mean))
            title = f"Mean and standard deviation of {name}"
            problem.show(Chart(title, layers, grid.abscissa or "point of the curve", name))
    header = ["curve", "point", "mean", "std", "mean_error", "std_error", "against", "at"]
    problem.files["curves.csv"] = csv_text(header, rows).encode()


def _show_distribution(stage: RefinementStage, quantity: Formula) -> None:
    sample, show = stage.succeeding, stage.runs.problem.show
    known = ~np.isnan(sample.values[quantity])
    values, weights = sample.values[quantity][known], sample.weights[known]
    lower, upper = (
        sample.quantile(quantity, _TAIL_LEFT_OUT * weights.sum(), upper=up) for up in (False, True)
    )
    if not len(values) or not 1e-9 * abs(upper) < upper - lower < np.inf:
        return
    edges = np.linspace(lower - 0.03 * (upper - lower), upper + 0.03 * (upper - lower), _BINS + 1)
    masses = np.histogram(values, edges, weights=weights)[0]
    density = Line("surrogate", edges, np.append(masses / np.diff(edges), 0.0), steps=True)
    show(Chart(f"Density of {quantity}", [density], str(quantity), "density"))
    events = (s.event for s in stage.statistics if isinstance(s, Probability))
    if len(sides := [e.below for e in events if isinstance(e, Threshold) and e.quantity == quantity]) > 1:
        below = weights[values < edges[0]].sum() + np.append(0.0, np.cumsum(masses))
        line = Line("surrogate", edges, below if sides[0] else weights.sum() - below)
        title = f"Probability that {quantity} is {'at most' if sides[0] else 'above'} a level"
        show(Chart(title, [line], f"level of {quantity}", "probability"))
