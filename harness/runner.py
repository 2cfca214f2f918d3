"""Running a study, or one evaluation of its model."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import partial
from math import isnan
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent, RunError
from harness.evaluation.evaluator import ModelEvaluator
from harness.evaluation.opening import cache_folder, open_evaluator
from harness.events import Caution, Event, Listener, Reporter
from harness.methods.registry import DEFAULT_METHOD
from harness.problem.estimate import FieldEstimate, MethodResult
from harness.problem.method import Method
from harness.problem.problem import Fidelity, Problem
from harness.results.folder import set_aside_result
from harness.results.provenance import describe_inputs, provenance_of
from harness.results.result import Evaluation, Result
from harness.study import Study, load_study
from harness.study.prior_runs import refuse_own_results
from harness.study.study import Source, default_out
from harness.threads import one_thread

type Folder = str | PathLike[str] | None

_FIDELITIES_FOLDER = "fidelities"


def run(
    study: Source,
    *,
    out: Folder = None,
    jobs: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    retry_failed: bool = False,
    on_event: Listener | None = None,
) -> Result:
    """Run or resume a study, and return its result. Check `converged` in that.

    Args:
        study: A YAML file, a folder that has `study.yaml`, or a dict with the same keys.
        out: The folder of the cache and the results: by default `study.out` beside `study.yaml`, and none
            for a dict.
        jobs: How many runs to make at once, in place of `execution.jobs`.
        overrides: Values by a variable's name, or by a dotted path such as "analysis.method".
        retry_failed: Run again the points whose failure is in the cache.
        on_event: Is called with each count of runs, step of the method and warning.

    Raises:
        InputError: The study is wrong. Nothing was launched.
        RunError: The study cannot go on. Finished runs stay in the cache.
    """
    loaded = load_study(study, {**(overrides or {}), **({} if jobs is None else {"execution.jobs": jobs})})
    method = loaded.method()
    cheaper = _CheaperLevels(loaded, output_folder(loaded, out), retry_failed)
    folder = output_folder(loaded, out)
    if folder is not None:
        with loaded.document.locating():
            refuse_own_results(loaded.prior_runs, folder)
        set_aside_result(folder)
    reporter = Reporter(on_event)
    opening = evaluator_for(loaded, folder, reporter, retry_failed)
    with loaded.document.locating(), opening as evaluator, cheaper, one_thread():
        problem = Problem(
            loaded.variables, evaluator, reporter, loaded.seed, fidelities=cheaper.levels(reporter)
        )
        try:
            evaluator.check_prior_runs()
            outcome = method.run(problem)
        except BudgetSpent as spent:
            reporter.warn(str(spent))
            outcome = MethodResult(converged=False)
        design = loaded.variables.start if outcome.design is None else np.array([*outcome.design.values()])
        with evaluator.counting("the mesh error"):
            outcome = _with_mesh_error(outcome, problem, evaluator)
            errors = _errors_at(evaluator, loaded.variables.nominal(design))
        fields = _field_statistics(loaded, problem, evaluator, method, design, outcome)
    outcome = cheaper.with_cost(outcome, evaluator.counts.total)
    warnings = [
        *reporter.warnings,
        *(warning for estimate in outcome.statistics for warning in estimate.warnings),
        *(warning for field in fields for warning in field.warnings),
    ]
    result = Result(
        name=loaded.name,
        method=(loaded.analysis or {}).get("method", DEFAULT_METHOD),
        converged=bool(outcome.converged) and all(field.converged for field in fields),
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
        field_statistics=fields,
        evaluations_for=evaluator.evaluations_for,
        inputs=describe_inputs(loaded.variables, design),
        units=loaded.labels.units,
        descriptions=loaded.labels.descriptions,
    )
    if folder is not None:
        from harness.results.saving import save  # a study with no folder need not load the writers

        save(loaded, problem, result, evaluator, folder)
    return result


def evaluate(study: Source, values: Mapping[str, Any] | None = None, *, out: Folder = None) -> Evaluation:
    """Run the model once, and return its responses. Raises InputError, or RunError if the run fails.

    Args:
        study: As for `run`.
        values: By the name of a variable or a constant. The other variables are nominal.
        out: As for `run`, whose cache this shares.
    """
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
    """Return `out`, or by default the folder beside the study's file. A study given as a dict has none."""
    if out is not None:
        return Path(out)
    return study.document.path and default_out(study.document.path)


def evaluator_for(
    study: Study, out: Path | None, reporter: Reporter, retry_failed: bool = False
) -> AbstractContextManager[ModelEvaluator]:
    """Return the context that opens the study's evaluator, and report the warnings about its inputs."""
    for warning in study.warnings:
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


class _CheaperLevels(ExitStack):
    """The evaluators of a study's cheaper fidelities. Each opens on first use, and closes with this stack."""

    def __init__(self, study: Study, out: Path | None, retry_failed: bool) -> None:
        super().__init__()
        self._study, self._out, self._retry_failed = study, out, retry_failed
        self._studies = study.cheaper_studies
        self._costs = [level.cost / study.fidelities[-1].cost for level in study.fidelities]
        self._evaluators: dict[int, ModelEvaluator] = {}

    def levels(self, reporter: Reporter) -> tuple[Fidelity, ...]:
        """Return `Problem.fidelities`. Their warnings go to `reporter`."""
        return tuple(
            Fidelity(level.label, self._costs[k], partial(self._open, k, reporter))
            for k, level in enumerate(self._study.fidelities[:-1])
        )

    def with_cost(self, outcome: MethodResult, finest_runs: int) -> MethodResult:
        """Add the runs at each level, and their cost in finest runs, to a result's notes and details."""
        if not self._studies:
            return outcome
        cheaper = [
            self._evaluators[k].counts.total if k in self._evaluators else 0
            for k in range(len(self._studies))
        ]
        levels = list(zip(self._study.fidelities, self._costs, [*cheaper, finest_runs], strict=True))
        cost = sum(fraction * runs for _, fraction, runs in levels)
        counts = "; ".join(f"{runs:,} with {level.label}" for level, _, runs in levels)
        note = f"the cost is {cost:,.1f} finest runs: {counts}"
        if not any(cheaper):
            note = f"no cheaper level of `fidelities` was used: all runs are with {levels[-1][0].label}"
        entries = [{"set": level.set, "cost": fraction, "runs": runs} for level, fraction, runs in levels]
        details = {**outcome.details, "cost_in_finest_runs": cost, "fidelities": entries}
        return replace(outcome, notes=(*outcome.notes, note), details=details)

    def _open(self, k: int, reporter: Reporter) -> Problem:
        study, label = self._studies[k], self._study.fidelities[k].label

        def pass_on(event: Event) -> None:
            if isinstance(event, Caution):
                reporter.warn(f"With {label}: {event.message}")

        # It shares the cache, but has a folder of its own for its status, its runs and its cluster jobs.
        cache, budget = cache_folder(study.execution, study.folder, self._out), study.execution.budget
        budget = budget.model_copy(update={"runs": budget.runs and round(budget.runs / self._costs[k])})
        execution = study.execution.model_copy(update={"cache": cache and str(cache), "budget": budget})
        out = self._out and self._out / _FIDELITIES_FOLDER / str(k)
        study = replace(study, execution=execution)
        study.scope.reductions.update(self._study.scope.reductions)
        self._evaluators[k] = self.enter_context(
            evaluator_for(study, out, Reporter(pass_on), self._retry_failed)
        )
        return Problem(study.variables, self._evaluators[k], reporter, study.seed)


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


def _field_statistics(
    study: Study,
    problem: Problem,
    evaluator: ModelEvaluator,
    method: Method[Any],
    design: Array,
    outcome: MethodResult,
) -> tuple[FieldEstimate, ...]:
    if study.field_request is None:
        return ()
    from harness.estimation.fields.estimator import estimate_fields  # it loads much of SciPy

    with evaluator.counting("the field statistics"):
        return tuple(
            estimate_fields(study.field_request, problem, evaluator, method, design, outcome.statistics)
        )


def _errors_at(evaluator: ModelEvaluator, point: Array) -> dict[str, float]:
    if not evaluator.gives_error_estimates:
        return {}
    try:
        errors = zip(evaluator.responses, evaluator.error_estimates(point[None])[0].tolist(), strict=True)
    except BudgetSpent:
        return {}
    return {name: error for name, error in errors if not isnan(error)}
