"""Choosing the pictures of a study that has ended."""

from collections.abc import Iterable

import numpy as np

from harness.charts import Chart
from harness.evaluation.history import EvaluationHistory
from harness.methods.registry import method_type
from harness.problem.method import Estimator
from harness.results.report.of_curves import curve_charts
from harness.results.report.of_runs import Scene
from harness.results.report.of_statistics import (
    answers_in,
    distributions,
    importance_factors,
    variance_shares,
)
from harness.results.result import Result
from harness.study import Study


def choose_charts(
    study: Study, result: Result, history: EvaluationHistory, shown: Iterable[Chart]
) -> list[Chart]:
    """`shown` are the method's own, which take the place of any other with the same title."""
    variables = study.variables
    design = variables.start if result.design is None else np.array(list(result.design.values()))
    # Another method's `quantile(x, p)` may be of a posterior, or of a belief, and not of the study's inputs.
    of_inputs = result.design is not None or issubclass(method_type(result.method), Estimator)
    answers = answers_in(result.statistics, study.scope) if of_inputs else []
    scene = Scene(study, history, design)
    own = {chart.title: chart for chart in shown}
    general = [
        *distributions(answers),
        *variance_shares(answers),
        *curve_charts(history, variables, design),
        *scene.limit_states(answers),
        *scene.scatters(answers),
        *importance_factors(answers),
    ]
    return [*own.values(), *(chart for chart in general if chart.title not in own)]
