"""The curves that a model returns, before and after a design or across its runs.

Curves `NAME_x` and `NAME_y` are one shape. Any other is drawn against its abscissa, if it has one.
"""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from harness.arrays import Array, Indices
from harness.charts import Chart, Layer, Line
from harness.estimation.curves import abscissa_of, first_runs
from harness.evaluation.history import EvaluationHistory
from harness.problem.array_rows import ArrayRows, select_rows
from harness.problem.variables import Variables

_MOST_VERTICES = 400
_MOST_CHARTS = 6
_OTHER_RUNS = 8


def curve_charts(
    history: EvaluationHistory, variables: Variables, design: Array, on_meshes: Collection[str]
) -> Iterator[Chart]:
    """Yield each curve at the nominal point and in a few other runs. Those `on_meshes` are no curves."""
    curves = {name: arrays for name, arrays in history.curves.items() if name not in on_meshes}
    complete = [
        row
        for row in range(len(history.points) if curves else 0)
        if all(arrays[row] is not None for arrays in curves.values())
    ]
    if not complete:
        return
    rows = _rows_to_show(history.points, np.array(complete), variables, design)
    shown = {name: select_rows(arrays, [row for _, row in rows]) for name, arrays in curves.items()}
    for x_name, y_name in _pairs(shown)[:_MOST_CHARTS]:
        layers: list[Layer] = []
        is_shape = x_name is not None and _shape_of(x_name) == y_name
        for label, row in rows:
            y = np.asarray(curves[y_name][row])
            x = np.arange(1.0, len(y) + 1) if x_name is None else np.asarray(curves[x_name][row])
            if len(x) == len(y) and not (is_shape and label == "other runs"):
                stride = 1 + len(x) // _MOST_VERTICES
                layers.append(Line(label, x[::stride], y[::stride], dashed=label == "start"))
        title = y_name.removesuffix("_y") if is_shape else y_name
        title += f" against {x_name}" if x_name and not is_shape else ""
        yield Chart(
            title, layers[::-1] if len(rows) > 2 else layers, x_name or "element", y_name, section="model"
        )


def _rows_to_show(points: Array, rows: Indices, variables: Variables, design: Array) -> list[tuple[str, int]]:
    scale = np.concatenate([variables.transform(design).stds, variables.design_scales])

    def nearest(label: str, at: Array) -> tuple[str, int]:
        distances = np.abs((points[rows] - variables.nominal(at)) / scale).sum(axis=1)
        closest = int(np.argmin(distances))
        return label if distances[closest] < 1e-9 else f"{label} (the nearest run)", int(rows[closest])

    if not np.array_equal(design, variables.start):
        return [nearest("final design", design), nearest("start", variables.start)]
    nominal = nearest("nominal", design)
    others = np.unique(rows[np.linspace(0, len(rows) - 1, _OTHER_RUNS).astype(int)]).tolist()
    return [nominal, *(("other runs", row) for row in others if row != nominal[1])]


def _pairs(curves: Mapping[str, ArrayRows]) -> list[tuple[str | None, str]]:
    """Return the abscissa, or None, and the ordinate of each chart."""
    shapes = [(name, other) for name in curves if (other := _shape_of(name)) in curves and other]
    rest = {name: arrays for name, arrays in curves.items() if not any(name in shape for shape in shapes)}
    pairs = [(abscissa_of(name, runs), name) for name in rest if (runs := first_runs(rest, name))]
    return [*((x, y) for x, y in pairs if x != y), *shapes]


def _shape_of(name: str) -> str | None:
    return f"{name.removesuffix('_x')}_y" if name.endswith("_x") else None
