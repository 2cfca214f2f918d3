"""Running a study, or one evaluation of its model."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from math import isnan
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent, RunError
from harness.evaluation.evaluator import ModelEvaluator
from harness.evaluation.opening import open_evaluator
from harness.events import Listener, Reporter
from harness.methods.registry import DEFAULT_METHOD
from harness.problem.estimate import MethodResult
from harness.problem.problem import Problem
from harness.results.folder import set_aside_result
from harness.results.provenance import provenance_of
from harness.results.result import Evaluation, Result
from harness.study import Study, load_study
from harness.study.prior_runs import refuse_own_results
from harness.study.study import Source, default_out
from harness.threads import one_thread

type Folder = str | PathLike[str] | None


def run(
    study: Source,
    *,
    out: Folder = None,
    jobs: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    retry_failed: bool = False,
    on_event: Listener | None = None,
) -> Result:
    """Run or resume a study, given as a file or as a dict with the same keys.

    The cache and `result.json` go to `out`: by default `study.out` beside `study.yaml`, and nowhere
    for a dict. `overrides` maps variables' names, or dotted paths such as "analysis.method", to
    values. Raises InputError before any launch, or RunError. Check `converged` in what comes back.
    """
    loaded = load_study(study, {**(overrides or {}), **({} if jobs is None else {"execution.jobs": jobs})})
    method = loaded.method()
    folder = output_folder(loaded, out)
    if folder is not None:
        with loaded.document.locating():
            refuse_own_results(loaded.prior_runs, folder)
        set_aside_result(folder)
    reporter = Reporter(on_event)
    opening = evaluator_for(loaded, folder, reporter, retry_failed)
    with loaded.document.locating(), opening as evaluator, one_thread():
        problem = Problem(loaded.variables, evaluator, reporter, loaded.seed)
        try:
            evaluator.check_prior_runs()
            outcome = method.run(problem)
        except BudgetSpent as spent:
            reporter.warn(str(spent))
            outcome = MethodResult(converged=False)
        outcome = _with_mesh_error(outcome, problem, evaluator)
        design = loaded.variables.start if outcome.design is None else np.array([*outcome.design.values()])
        errors = _errors_at(evaluator, loaded.variables.nominal(design))
    warnings = [
        *reporter.warnings,
        *(warning for estimate in outcome.statistics for warning in estimate.warnings),
    ]
    result = Result(
        name=loaded.name,
        method=(loaded.analysis or {}).get("method", DEFAULT_METHOD),
        converged=bool(outcome.converged),
        statistics=outcome.statistics,
        design=outcome.design,
        objective=outcome.objective,
        constraints=outcome.constraints,
        error_estimates=errors,
        evaluations=evaluator.counts,
        warnings=tuple(dict.fromkeys(warnings)),
        notes=(*outcome.notes, *loaded.variables.notes),
        details={**outcome.details, **loaded.variables.details},
        provenance=provenance_of(loaded),
        execution=evaluator.slot_use,
    )
    if folder is not None:
        from harness.results.saving import save  # a study with no folder need not load the writers

        save(loaded, problem, result, evaluator.history(), folder)
    return result


def evaluate(study: Source, values: Mapping[str, Any] | None = None, *, out: Folder = None) -> Evaluation:
    """Run the model once, at the nominal point but for `values`. It shares the cache of `run`."""
    values = dict(values or {})
    loaded = load_study(study)
    columns = {name: values.pop(name) for name in loaded.variables.names if name in values}
    if values:
        loaded = load_study(study, values)
    loaded = replace(loaded, prior_runs=())  # this asks the model itself
    point = _point(loaded, columns)
    reporter = Reporter()
    with loaded.document.locating(), evaluator_for(loaded, output_folder(loaded, out), reporter) as evaluator:
        batch = evaluator.evaluate(point[None])
        errors = {} if batch.failed[0] else _errors_at(evaluator, point)
    if batch.failed[0]:
        raise RunError(f"the evaluation failed: {batch.reasons.get(0, 'it gave no value')}")
    if 0 in batch.reasons:
        reporter.warn(batch.reasons[0])
    if evaluator.mesh_error.corrects:
        reporter.warn("The responses include their estimated errors.")
    responses = dict(zip(evaluator.responses, batch.values[0].tolist(), strict=True))
    responses |= {name: array for name in evaluator.curves if (array := batch.curves[name][0]) is not None}
    variables = loaded.variables.values_at(dict(zip(loaded.variables.names, point.tolist(), strict=True)))
    return Evaluation(variables, responses, errors, tuple(reporter.warnings))


def output_folder(study: Study, out: Folder) -> Path | None:
    if out is not None:
        return Path(out)
    return study.document.path and default_out(study.document.path)


def evaluator_for(
    study: Study, out: Path | None, reporter: Reporter, retry_failed: bool = False
) -> AbstractContextManager[ModelEvaluator]:
    for warning in (*study.variables.warnings, *study.adapter.warnings):
        reporter.warn(warning)
    return open_evaluator(
        study.adapter,
        study.variables,
        study.execution,
        folder=study.folder,
        out=out,
        reporter=reporter,
        retry_failed=retry_failed,
        definition=study.document.data,
        reductions=study.scope.reductions,
        prior_runs=study.prior_runs,
    )


def _point(study: Study, columns: Mapping[str, Any]) -> Array:
    variables = study.variables
    columns = {name: variables.code(name, value) for name, value in columns.items()}
    with study.document.locating():
        nominal = variables.nominal(
            np.array([columns.get(v.name, v.start) for v in variables.design], dtype=float)
        )
    return np.array(
        [columns.get(name, x) for name, x in zip(variables.names, nominal, strict=True)], dtype=float
    )


def _with_mesh_error(outcome: MethodResult, problem: Problem, evaluator: ModelEvaluator) -> MethodResult:
    if not evaluator.gives_error_estimates:
        return outcome
    from harness.estimation.mesh_error.assessment import assess_mesh_error  # it loads much of SciPy

    return assess_mesh_error(outcome, problem, evaluator)


def _errors_at(evaluator: ModelEvaluator, point: Array) -> dict[str, float]:
    if not evaluator.gives_error_estimates:
        return {}
    try:
        errors = zip(evaluator.responses, evaluator.error_estimates(point[None])[0].tolist(), strict=True)
    except BudgetSpent:
        return {}
    return {name: error for name, error in errors if not isnan(error)}
