"""Field statistics after an analysis: from its own sample, or from its runs and as few more as will do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from scipy import stats

from harness.arrays import Array
from harness.estimation import failed_runs
from harness.estimation.fields.interpolated import FieldInterpolation, input_columns, runs_at_design
from harness.estimation.fields.placing import ArrayPlaces
from harness.estimation.fields.sampled import ElementEstimates, FieldSample
from harness.estimation.listed import ListedStatistics
from harness.estimation.model import StandardSpaceModel
from harness.estimation.sampling.options import SamplingOptions, plan_of
from harness.evaluation.evaluator import ModelEvaluator
from harness.evaluation.history import EvaluationHistory
from harness.numerics.sampling.schemes import SamplingPlan
from harness.problem.estimate import Estimate, FieldEstimate
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import Sobol
from harness.problem.statistics.fields import FieldRequest, FieldStatistic

type Found = Mapping[FieldStatistic, ElementEstimates]

_FIRST_RUNS = 10  # random ones, which test an interpolant of the runs that a method has chosen
_LEAST_SAMPLE = 30  # for a sample's own errors to be trusted
_GROWTH = 0.5
_MOST_DRAWS = 1 << 14  # of a formula, or of discrete inputs whose runs repeat
_LEAST_PROBABILITY = 1e-3  # a map of smaller ones is held to the same absolute error
_ROUND_OFF = 1e-9


def estimate_fields(
    request: FieldRequest,
    problem: Problem,
    evaluator: ModelEvaluator,
    method: Method[Any],
    design: Array,
    scalars: Sequence[Estimate],
) -> list[FieldEstimate]:
    """Return an estimate of each field statistic at a design, once the study's method has run.

    Args:
        method: If it is plain sampling, the statistics are those of its sample.
        scalars: Its estimates, for their design points.
    """
    model = StandardSpaceModel(problem, design, request.options.max_runs)
    statistics, tolerance = request.statistics, request.options.tolerance
    places = ArrayPlaces(request, evaluator.curves, evaluator.array_locations)
    sample = FieldSample(model, statistics, places)
    if plan := _sample_of(method, problem) or (
        _random_points(model, _MOST_DRAWS) if evaluator.cheap else None
    ):
        sample.add(chunk[:, : model.dimension] for chunk in plan.chunks())
        found: Found = {s: each for s in statistics if (each := sample.estimate(s))}
        shortfall = sample.shortfall
    else:
        points = [list(point.u.values()) for estimate in scalars for point in estimate.design_points]
        centres = np.array([u for u in points if len(u) == model.dimension]).reshape(-1, model.dimension)
        found, shortfall = _refine(model, sample, request, evaluator.history, places, centres)
    estimates = []
    for statistic in statistics:
        obstacle = places.obstacle(statistic)
        own = None if obstacle else found.get(statistic)
        estimate = _judged(problem, statistic, own, None if plan else tolerance, obstacle or shortfall)
        estimates.append(places.placed(statistic, estimate))
    return estimates


def _sample_of(method: Method[Any], problem: Problem) -> SamplingPlan | None:
    if not isinstance(method, ListedStatistics) or not isinstance(method.estimator.options, SamplingOptions):
        return None
    asked = (s for _, expression in method.expressions for s in expression.statistics.values())
    return plan_of(method.estimator.options, problem, 1 + any(isinstance(s, Sobol) for s in asked))


def _random_points(model: StandardSpaceModel, count: int) -> SamplingPlan:
    return SamplingPlan("sobol", count, np.eye(model.dimension), model.seed(20))


def _refine(
    model: StandardSpaceModel,
    sample: FieldSample,
    request: FieldRequest,
    history: Callable[[], EvaluationHistory],
    places: ArrayPlaces,
    centres: Array,
) -> tuple[Found, str]:
    """Add random runs until the interpolant, or those runs as a plain sample, meet the tolerance.

    Returns:
        The better estimate of each statistic, and the limit that was reached, if any.
    """
    problem, before, inputs = model.problem, history(), len(input_columns(model))
    statistics, tolerance = request.statistics, request.options.tolerance
    interpolates = inputs > 0 and not problem.variables.seeds
    u = np.vstack([*_random_points(model, _MOST_DRAWS).chunks()])
    count = max(_FIRST_RUNS, 2 * inputs + _FIRST_RUNS - len(runs_at_design(model, before)))
    interpolated: Found = {}
    fitted_runs = -1
    while True:
        if count := int(min(count, model.max_runs - model.runs_used, len(u) - sample.count)):
            sample.add([u[sample.count : sample.count + count]])
        runs = history()
        if interpolates and model.runs_used > fitted_runs and len(runs_at_design(model, runs)):
            runs = replace(runs, curves=places.aligned(runs.curves))
            interpolation = FieldInterpolation(model, runs, len(before.points), centres)
            interpolated, fitted_runs = interpolation.estimates(statistics), model.runs_used
        found = {}
        for statistic in statistics:
            sampled = (
                sample.estimate(statistic) if sample.count >= _LEAST_SAMPLE or not interpolated else None
            )
            if options := [each for each in (interpolated.get(statistic), sampled) if each]:
                found[statistic] = min(options, key=lambda each: _largest(each.errors))
        possible = [statistic for statistic in statistics if not places.obstacle(statistic)]
        error = max((_relative_error(s, found[s]) if s in found else inf for s in possible), default=0.0)
        problem.reporter.progress(
            f"field statistics after {model.runs_used} more runs: error {error:.2g} (tolerance {tolerance:g})"
        )
        if error <= tolerance and (interpolated or sample.count >= _LEAST_SAMPLE or not possible):
            return found, ""
        if sample.shortfall or not count:
            return found, sample.shortfall or "Raise `field_statistics.max_runs`, or its `tolerance`."
        count = max(_FIRST_RUNS, int(_GROWTH * sample.count))


def _largest(values: Array) -> float:
    return float(np.nanmax(values, initial=0.0))


def _scale(statistic: FieldStatistic, found: ElementEstimates) -> float:
    """Return the error for which the tolerance is one: a standard deviation, or a unit of the index."""
    if statistic.kind == "prob":
        return float(stats.norm.pdf(stats.norm.ppf(np.clip(_largest(found.values), _LEAST_PROBABILITY, 0.5))))
    return max(_largest(found.std), _ROUND_OFF * _largest(np.abs(found.values)), np.finfo(float).tiny)


def _relative_error(statistic: FieldStatistic, found: ElementEstimates) -> float:
    return _largest(found.reducible) / _scale(statistic, found)


def _judged(
    problem: Problem,
    statistic: FieldStatistic,
    found: ElementEstimates | None,
    tolerance: float | None,
    shortfall: str,
) -> FieldEstimate:
    """Return the estimate with its verdict. A sample of fixed size has no `tolerance`."""
    name = statistic.name
    if found is None or np.isnan(found.values).all():
        warning = f"{name} has no value. {shortfall or 'Too few runs gave its array.'}"
        return FieldEstimate(name, np.empty(0), np.empty(0), False, warnings=(warning,))
    error, warnings = _relative_error(statistic, found), []
    converged = not shortfall if tolerance is None else error <= tolerance
    if not converged:
        missed = f": its error is {error:.2g} (tolerance {tolerance:g})" if tolerance else ""
        warnings.append(f"{name} has not converged{missed}. {shortfall}")
    if undefined := np.count_nonzero(np.isnan(found.values)):
        warnings.append(f"{name} has no value at {undefined:,} elements, where it is not always a number.")
    allowed = _largest(found.errors) if tolerance is None else tolerance * _scale(statistic, found)
    found, failures = _with_failures(statistic, found, problem.evaluator.failure_is_event)
    verdict = failures.applied_to(Estimate(name, 0.0, converged, warnings=tuple(warnings)), allowed)
    return FieldEstimate(name, found.values, found.errors, verdict.converged, (found.note,), verdict.warnings)


def _with_failures(
    statistic: FieldStatistic, found: ElementEstimates, failure_is_event: bool
) -> tuple[ElementEstimates, failed_runs.FailedRuns]:
    """Apply the rule of `failed_runs` at each element."""
    failing = found.failure_probability
    if failing <= 0:
        return found, failed_runs.FailedRuns()
    if statistic.kind != "prob":
        (_, widening), _ = failed_runs.moment_with_failures((0.0, 0.0), 1.0, failing, least=-inf)
        _, failures = failed_runs.moment_with_failures((0.0, 0.0), _largest(found.std), failing, least=-inf)
        return replace(found, errors=found.errors + widening * found.std), failures
    if failure_is_event:
        values = failing + (1 - failing) * found.values
        return replace(found, values=values), failed_runs.counted_as_event(failing)
    effect = "The errors cover any values that they may have; the values leave them out."
    return replace(found, errors=found.errors + failing), failed_runs.FailedRuns(failing, failing, effect)
