"""What a fit leaves beside the result: the surrogate, the moments of curves, and pictures."""

from collections.abc import Sequence

import numpy as np

from harness.charts import Band, Chart, Line
from harness.estimation.polynomial.maps import inputs_of
from harness.estimation.polynomial.stage import RefinementStage
from harness.estimation.polynomial.storage import FILE_NAME, surrogate_bytes
from harness.estimation.polynomial.surrogate import Output, Surrogate
from harness.numerics.chaos.expansion import ChaosExpansion
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant
from harness.problem.formula import Formula
from harness.problem.statistics import Probability, Threshold
from harness.spreadsheet import csv_text

_MOST_CHARTS = 4  # of one kind
_BINS = 80
_MEANINGLESS = 100  # an error that only says that the fit has next to no variance yet


def publish(stage: RefinementStage, method: str, history: Sequence[tuple[int, float]]) -> None:
    problem, runs = stage.runs.problem, stage.runs
    problem.files[FILE_NAME] = surrogate_bytes(_surrogate(stage, method))
    for name in sorted(runs.ragged):
        problem.reporter.warn(f"The curve {name} was not fitted, since its length differs between runs.")
    if curves := {name: block for name, block in runs.curves.items() if name not in runs.ragged}:
        _publish_curves(stage, curves)
    for quantity in stage.quantities[:_MOST_CHARTS]:
        _show_distribution(stage, quantity)
    for chart in stage.fit.charts():
        problem.show(chart)
    if len(steps := [(count, error) for count, error in history if 0 < error < _MEANINGLESS]) > 1:
        counts, errors = np.array(steps).T
        aim = Line("tolerance", counts[[0, -1]], [stage.tolerance] * 2, dashed=True)
        layers = [Line("estimated error", counts, errors), aim]
        problem.show(Chart("Convergence of the surrogate", layers, "runs", "error", log_x=True, log_y=True))


def _surrogate(stage: RefinementStage, method: str) -> Surrogate:
    runs, model = stage.runs, stage.fit.model
    assert isinstance(model, ChaosExpansion | PiecewiseInterpolant)
    variables, coordinates = runs.problem.variables, runs.coordinates
    blocks = {name: range(j, j + 1) for j, name in enumerate(runs.responses)} | runs.curves
    with np.errstate(over="ignore"):
        errors = stage.fit.residual / stage.units
    failed = {name: np.isnan(runs.values[:, block]).any(axis=1) for name, block in blocks.items()}
    outputs = {
        name: Output(block, name in runs.curves, float(errors[block].max()), failed[name])
        for name, block in blocks.items()
        if name not in runs.ragged and block.stop <= len(errors)
    }
    design = dict(zip((variable.name for variable in variables.design), runs.design.tolist(), strict=True))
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


def _publish_curves(stage: RefinementStage, curves: dict[str, range]) -> None:
    problem = stage.runs.problem
    table = np.column_stack([*stage.fit.model.moments, *stage.moment_errors])
    rows = [(name, k, *table[j].tolist()) for name, block in curves.items() for k, j in enumerate(block)]
    header = ["curve", "point", "mean", "std", "mean_error", "std_error"]
    problem.files["curves.csv"] = csv_text(header, rows).encode()
    for position, (name, block) in enumerate(curves.items()):
        if (error := stage.relative_error(block)) > stage.tolerance and not stage.fit.accepted:
            problem.reporter.warn(
                f"The moments of the curve {name} are known only to {error:.2g} of its deviation."
            )
        if position < _MOST_CHARTS:
            points = np.arange(len(block), dtype=float)[:: 1 + len(block) // 500]
            mean, std = table[block][:: 1 + len(block) // 500, :2].T
            band, line = Band("one deviation", points, mean - std, mean + std), Line("mean", points, mean)
            problem.show(Chart(f"Mean and deviation of {name}", [band, line], "point of the curve", name))


def _show_distribution(stage: RefinementStage, quantity: Formula) -> None:
    own = stage.outcomes()[0]
    kept = ~stage.undefined(own, [quantity])
    values, weights = own.values[quantity][kept], own.sample.weights[kept]
    if not len(values):
        return
    tail = own.sample.of(np.where(kept, own.values[quantity], np.inf))
    lower, upper = (tail.level(share * weights.sum()) for share in (2e-4, 1 - 2e-4))
    if not 1e-9 * abs(upper) < upper - lower < np.inf:
        return
    edges = np.linspace(lower - 0.03 * (upper - lower), upper + 0.03 * (upper - lower), _BINS + 1)
    masses = np.histogram(values, edges, weights=weights)[0]
    density = Line("surrogate", edges, np.append(masses / np.diff(edges), 0.0), steps=True)
    stage.runs.problem.show(Chart(f"Density of {quantity}", [density], str(quantity), "density"))
    events = (s.event for s in stage.statistics if isinstance(s, Probability))
    if len(sides := [e.below for e in events if isinstance(e, Threshold) and e.quantity == quantity]) > 1:
        below = weights[values < edges[0]].sum() + np.append(0.0, np.cumsum(masses))
        line = Line("surrogate", edges, below if sides[0] else weights.sum() - below)
        title = f"Probability that {quantity} is {'at most' if sides[0] else 'above'} a level"
        stage.runs.problem.show(Chart(title, [line], f"level of {quantity}", "probability"))
