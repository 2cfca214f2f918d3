"""The picture of the elements."""

import numpy as np

from harness.charts import Boxes, Chart, Points
from harness.estimation.polynomial.runs import FitRuns
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant

_MOST_SHOWN = 1500


def element_charts(runs: FitRuns, model: PiecewiseInterpolant) -> list[Chart]:
    """In the plane of the two axes that were cut most often, through the medians of the others."""
    partition, coordinates = model.partition, runs.coordinates
    cuts = np.bincount(partition.axes, minlength=coordinates.size)
    axes = np.sort(np.argsort(-cuts, kind="stable")[:2])
    medians = coordinates.from_u(np.zeros((1, coordinates.size)))
    through = (partition.lower < medians) & (medians <= partition.upper)
    through[:, axes] = True
    shown = np.flatnonzero(through.all(axis=1))
    count, shown = len(shown), shown[:_MOST_SHOWN]  # the earliest, which are the largest
    labels = []
    for i in axes:
        name = runs.problem.variables.names[i]
        label = f"ln {name}" if coordinates.logarithmic[i] else name
        labels.append(f"standard normal of {name}" if coordinates.normal[i] else label)
    lower, upper = partition.lower[shown][:, axes], partition.upper[shown][:, axes]
    if coordinates.size == 1:
        widths = Points("elements", (lower + upper)[:, 0] / 2, (upper - lower)[:, 0])
        return [Chart("Collocation elements", [widths], labels[0], "width", log_y=True)]
    caption = "The elements are smallest where a response jumps or bends."
    if coordinates.size > 2:
        caption += " This is a section through the medians of the other inputs."
    if count > len(shown):
        caption += f" The first {len(shown):,} of {count:,} are shown."
    return [Chart("Collocation elements", [Boxes("elements", lower, upper)], labels[0], labels[1], caption)]
