"""Probability boxes: the band in which a quantity's distribution function lies."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import special

from harness.charts import Chart, Layer, Line, Points
from harness.estimation.experiments.table import leave_table
from harness.problem.estimate import Estimate
from harness.problem.problem import Problem
from harness.problem.statistics import Expression, Probability, Quantile, Threshold


def show_probability_boxes(
    problem: Problem, expressions: Sequence[Expression], groups: Sequence[Sequence[Estimate]]
) -> None:
    """From the least and the greatest estimate of each level or quantile that was asked for."""
    edges: defaultdict[str, list[tuple[str, float, float]]] = defaultdict(list)  # side, level, probability
    for expression, group in zip(expressions, groups, strict=True):
        statistic, values = expression.single, np.array([estimate.value for estimate in group])
        if isinstance(statistic, Quantile):
            p = statistic.probability
            edges[str(statistic.quantity)] += [("upper", values.min(), p), ("lower", values.max(), p)]
        elif isinstance(statistic, Probability) and isinstance(event := statistic.event, Threshold):
            chances = special.ndtr(-values) if statistic.as_index else values
            below = chances if event.below else 1 - chances
            edges[str(event.quantity)] += [
                ("upper", event.level, below.max()),
                ("lower", event.level, below.min()),
            ]
    rows = []
    for quantity, marks in edges.items():
        layers: list[Layer] = []
        for side in ("upper", "lower"):
            x, y = np.array(sorted((level, p) for own, level, p in marks if own == side)).T
            layers.append(Line(f"{side} bound", x, y) if len(x) > 1 else Points(f"{side} bound", x, y, True))
            rows += [(quantity, side, level, p) for level, p in zip(x.tolist(), y.tolist(), strict=True)]
        caption = "" if len(groups[0]) == 2 else "At each level, the central 95% of what is believed."
        problem.show(Chart(f"Probability box of {quantity}", layers, "z", f"P({quantity} <= z)", caption))
    if rows:
        columns = zip(("quantity", "bound", "level", "probability"), zip(*rows, strict=True), strict=True)
        leave_table(problem, "bounds.csv", dict(columns))
