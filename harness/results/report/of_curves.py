"""The curves that a model returns, before and after a design or across its runs.

Curves `NAME_x` and `NAME_y` are one shape. Among other curves of one length, the first is the
abscissa if it is monotone.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from harness.arrays import Array
from harness.charts import Chart, Layer, Line
from harness.evaluation.history import EvaluationHistory
from harness.problem.variables import Variables

type Curves = Mapping[str, Sequence[Array | None]]

_MOST_VERTICES = 400
_MOST_CHARTS = 6
_OTHER_RUNS = 8


def curve_charts(history: EvaluationHistory, variables: Variables, design: Array) -> Iterator[Chart]:
    complete = [
        row
        for row in range(len(history.points) if history.curves else 0)
        if all(curves[row] is not None for curves in history.curves.values())
    ]
    if not complete:
        return
    rows = _rows_to_show(history.points, np.array(complete), variables, design)
    for x_name, y_name in _pairs(history.curves, rows[0][1])[:_MOST_CHARTS]:
        layers: list[Layer] = []
        is_shape = x_name is not None and _shape_of(x_name) == y_name
        for label, row in rows:
            y = np.asarray(history.curves[y_name][row])
            x = np.arange(1.0, len(y) + 1) if x_name is None else np.asarray(history.curves[x_name][row])
            if len(x) == len(y) and not (is_shape and label == "other runs"):
                stride = 1 + len(x) // _MOST_VERTICES
                layers.append(Line(label, x[::stride], y[::stride], dashed=label == "start"))
        title = y_name.removesuffix("_y") if is_shape else y_name
        title += f" against {x_name}" if x_name and not is_shape else ""
        yield Chart(title, layers[::-1] if len(rows) > 2 else layers, x_name or "position", y_name)


def _rows_to_show(
    points: Array, rows: np.ndarray, variables: Variables, design: Array
) -> list[tuple[str, int]]:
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


def _pairs(curves: Curves, row: int) -> list[tuple[str | None, str]]:
    shapes = [(name, other) for name in curves if (other := _shape_of(name)) in curves and other]
    by_length: dict[int, list[str]] = {}
    for name, each in curves.items():
        if not any(name in shape for shape in shapes):
            by_length.setdefault(len(np.asarray(each[row])), []).append(name)
    pairs: list[tuple[str | None, str]] = []
    for first, *rest in by_length.values():
        steps = np.diff(np.asarray(curves[first][row]))
        is_abscissa = rest and ((steps >= 0).all() or (steps <= 0).all())
        pairs += (
            [(first, name) for name in rest] if is_abscissa else [(None, name) for name in (first, *rest)]
        )
    return [*pairs, *shapes]


def _shape_of(name: str) -> str | None:
    return f"{name.removesuffix('_x')}_y" if name.endswith("_x") else None
