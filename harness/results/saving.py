"""Writing all that a study leaves in its output folder."""

import os
from pathlib import Path

from harness.evaluation.evaluator import ModelEvaluator
from harness.problem.problem import Problem
from harness.results.charts_file import write_charts
from harness.results.evaluations_file import write_evaluations
from harness.results.field_files import write_field_files
from harness.results.report.page import write_report
from harness.results.report.pictures import choose_charts
from harness.results.result import Result
from harness.results.result_file import write_result
from harness.storage import write_whole
from harness.study import Study


def save(study: Study, problem: Problem, result: Result, evaluator: ModelEvaluator, out: Path) -> None:
    """Write every file. `result.json` comes after the data that it vouches for, and before the drawing."""
    history = evaluator.history()
    for name, content in problem.files.items():
        write_whole(out / name, content)
    write_evaluations(history, study.variables, study.responses, result, out)
    write_field_files(result.field_statistics, out)
    write_charts([], out)
    write_result(result, out)
    on_meshes = {*(evaluator.array_locations() if history.curves else ())}
    if study.field_request:
        pairs = zip(study.field_request.statistics, result.field_statistics, strict=True)
        on_meshes.update(*(statistic.quantity.arrays for statistic, estimate in pairs if estimate.location))
    write_charts(choose_charts(study, result, history, problem.charts.values(), on_meshes), out)
    write_report(out, plots=os.environ.get("HARNESS_PLOTS") != "0")
