"""Charts of a surrogate: how it was learnt and, with two variables, what it looks like."""

import numpy as np

from harness.charts import Chart, Contours, Layer, Line, Points
from harness.estimation.active_learning.focus import EventFocus
from harness.estimation.active_learning.learner import Assessment, SurrogateLearner

_GRID = 49


def show_learning(learner: SurrogateLearner, verdict: Assessment) -> None:
    show = learner.runs.problem.show
    if len(learner.history) > 2:
        runs, errors = list(learner.history), [min(max(e, 1e-3), 1e3) for e in learner.history.values()]
        layers = [Line("the surrogate's error", runs, errors), Line("the aim", runs, [1] * len(runs), True)]
        caption = "The surrogate's own estimate of its error, in the statistic that it knows worst."
        show(Chart("Learning the surrogate", layers, "runs", "error over the aim", caption, log_y=True))
    events = [finding.focus for finding in verdict.findings if isinstance(finding.focus, EventFocus)]
    if learner.runs.size == 2 and events:
        show(_limit_state(learner, events[0]))


def _limit_state(learner: SurrogateLearner, focus: EventFocus) -> Chart:
    runs = learner.runs
    axis = np.linspace(-1, 1, _GRID) * (np.abs(runs.u).max() + 0.5)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    margin = focus.margin(learner.surrogate.believe(grid, False)).reshape(_GRID, _GRID)
    inside, outside = focus.integrand(runs.values)[0] > 0, focus.integrand(runs.values)[1] == 0
    side = ("runs in the event", "other runs")[:: -1 if focus.opposite else 1]
    layers: list[Layer] = [Contours("limit state", axis, axis, margin, [0.0])]
    for label, rows in zip((*side, "failed runs"), (inside, outside, ~inside & ~outside), strict=True):
        if rows.any():
            layers.append(Points(label, runs.u[rows, 0], runs.u[rows, 1], prominent=rows is inside))
    first, second = (f"u of {variable.name}" for variable in runs.problem.variables.random)
    caption = f"Where the surrogate puts the edge of {focus.event}, in standard normal space."
    return Chart("The surrogate's limit state", layers, first, second, caption, equal=True)
