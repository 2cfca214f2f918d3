"""Pictures of the mesh error for the report."""

from collections.abc import Iterator, Sequence

import numpy as np

from harness.charts import Bars, Chart, Points
from harness.estimation.mesh_error.messages import MATTERS, Judged
from harness.evaluation.history import EvaluationHistory
from harness.problem.mesh_error import MeshErrorOptions

_MOST_BARS = 25
_MOST_POINTS = 500
_MOST_CHARTS = 3


def shift_chart(judged: Judged, options: MeshErrorOptions) -> Iterator[Chart]:
    shown = [(estimate.name, effect.size) for estimate, effect in judged if np.isfinite(effect.size)]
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
                caption="An error that changes over the runs cannot be judged at the nominal point alone.",
                section="diagnostics",
            )
