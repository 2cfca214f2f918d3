"""Choosing the pictures of a study that has ended."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from harness.charts import Chart, Contours, Raster
from harness.evaluation.history import EvaluationHistory
from harness.methods.registry import method_type
from harness.problem.method import Estimator
from harness.results.formatting import unit_of
from harness.results.report.of_curves import curve_charts
from harness.results.report.of_fields import field_charts
from harness.results.report.of_runs import FinalRuns
from harness.results.report.of_statistics import (
    answers_in,
    distributions,
    importance_factors,
    sobol_indices,
)
from harness.results.result import Result
from harness.study import Study

_LONGEST_DESCRIPTION = 30  # that fits on an axis


def choose_charts(
    study: Study,
    result: Result,
    history: EvaluationHistory,
    shown: Iterable[Chart],
    on_meshes: Collection[str],
) -> list[Chart]:
    """Return the report's charts.

    Args:
        shown: The method's own, which replace any with the same title.
        on_meshes: The arrays that are fields on a mesh, and so make no sense as curves.
    """
    variables = study.variables
    design = variables.start if result.design is None else np.array(list(result.design.values()))
    # Another method's `quantile(x, p)` may be of a posterior, or of a belief, and not of the study's inputs.
    of_inputs = result.design is not None or issubclass(method_type(result.method), Estimator)
    answers = answers_in(result.statistics, study.scope) if of_inputs else []
    runs = FinalRuns(study, history, design)
    if result.design is not None:  # the tables hold the design, and these show how it was found
        shown = [replace(chart, section="diagnostics") for chart in shown]
    own = {chart.title: chart for chart in shown}
    general = [
        *distributions(answers),
        *sobol_indices(answers),
        *field_charts(result.field_statistics),
        *curve_charts(history, variables, design, on_meshes),
        *runs.limit_states(answers),
        *runs.scatters(answers),
        *importance_factors(result),
        *(replace(chart, section="inputs") for chart in variables.charts),
    ]
    charts = [*own.values(), *(chart for chart in general if chart.title not in own)]
    return [_with_labels(chart, result) for chart in charts]


def _with_labels(chart: Chart, result: Result) -> Chart:
    """Return the chart with descriptions and units on its axes and colour bars."""

    def label(text: str) -> str:
        description, unit = result.descriptions.get(text, ""), unit_of(text, result.units)
        shown = f"{description}, {text}" if 0 < len(description) <= _LONGEST_DESCRIPTION else text
        return f"{shown} [{unit}]" if unit else shown

    layers = [
        replace(layer, label=label(layer.label)) if isinstance(layer, Raster | Contours) else layer
        for layer in chart.layers
    ]
    if any(isinstance(layer, Raster) for layer in layers):  # its axes are coordinates, and not variables
        return replace(chart, layers=layers)
    return replace(chart, layers=layers, x_label=label(chart.x_label), y_label=label(chart.y_label))
