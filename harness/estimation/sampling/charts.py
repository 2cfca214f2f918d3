"""Pictures of a sample."""

import numpy as np

from harness.arrays import Array
from harness.charts import Chart, Line
from harness.estimation.model import Values
from harness.problem.problem import Problem

_LEAST_VALUES = 20
_MOST_CHARTS = 6
_MARKS = 300


def density_line(label: str, values: Array) -> Line:
    """Return a histogram of all but the outermost values, which would squeeze the rest into one bin."""
    lower, upper = np.quantile(values, [0.001, 0.999], method="nearest")
    bins = int(np.clip(2 * len(values) ** (1 / 3), 5, 60))
    counts, edges = np.histogram(
        values, bins, (lower, upper) if upper - lower > 1e-12 * abs(upper) else (lower - 1, upper + 1)
    )
    heights = counts / (len(values) * np.diff(edges))
    return Line(label, np.append(edges[0], edges), [0.0, *heights, 0.0], steps=True)


def show_sample(problem: Problem, sample: Values) -> None:
    """Put the distribution function and the density of the first few quantities in the report."""
    for quantity, values in [entry for entry in sample.items() if entry[0].node.kind != "choice"][
        :_MOST_CHARTS
    ]:
        ordered, name = np.sort(values[~np.isnan(values)]), str(quantity)
        if len(ordered) < _LEAST_VALUES or not 1e-9 * np.abs(ordered).max() < np.ptp(ordered) < 1e150:
            continue
        caption = f"From {len(ordered):,} samples."
        ranks = np.unique(np.linspace(0, len(ordered) - 1, _MARKS).round().astype(int))
        distribution = Line(
            "sample", ordered[ranks], (ranks + 1) / len(ordered), steps=len(ordered) <= _MARKS
        )
        problem.show(
            Chart(f"Distribution of {name}", [distribution], name, "probability of at most this", caption)
        )
        problem.show(Chart(f"Density of {name}", [density_line("sample", ordered)], name, "density", caption))
