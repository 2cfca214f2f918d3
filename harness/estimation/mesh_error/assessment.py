"""Adds the effect of the mesh error to a method's result. The method itself knows nothing of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent, RunError
from harness.estimation.expressions import combine
from harness.estimation.mesh_error import reporting
from harness.estimation.mesh_error.interpolation import RunInterpolator
from harness.estimation.mesh_error.shifts import MeshErrorEffect, Shift, ShiftEstimator, effect_on
from harness.evaluation.evaluator import ModelEvaluator
from harness.evaluation.mesh_error.extrapolated import RichardsonLayer
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.problem import Problem
from harness.problem.statistics import Statistic


def assess_mesh_error(outcome: MethodResult, problem: Problem, evaluator: ModelEvaluator) -> MethodResult:
    """Return the method's `outcome` with each statistic's shift, and add warnings and charts to `problem`."""
    if not evaluator.gives_error_estimates:
        return outcome
    options = evaluator.mesh_error
    assessment = _Assessment(problem, evaluator)
    effects: dict[int, MeshErrorEffect] = {}
    try:
        start = problem.variables.start if outcome.design is None else np.array([*outcome.design.values()])
        evaluator.error_estimates(problem.variables.nominal(start)[None])
        for position, estimate in enumerate(outcome.statistics):
            if effect := assessment.effect(estimate):
                effects[position] = effect
        assessment.check_order()
    except BudgetSpent:
        problem.reporter.warn("The budget ended before the effect of the mesh error was found.")
    except RunError as error:  # the method's answer stands all the same
        problem.reporter.warn(f"The effect of the mesh error was not found: {error}")

    history = evaluator.estimates.history()
    with_effects = [(outcome.statistics[position], effect) for position, effect in effects.items()]
    all_shifted = bool(outcome.statistics) and not assessment.passed_over
    responses = [name for name in evaluator.responses if name in assessment.responses or not all_shifted]
    errors = np.nan * history.values if history.error_estimates is None else history.error_estimates
    known = {
        name for name, column in zip(evaluator.responses, errors.T, strict=True) if np.isfinite(column).any()
    }
    if not known and not options.model_fields_set:
        return outcome  # a script that might have given estimates has not
    unestimated = sorted(assessment.unestimated if all_shifted else {*responses} - known)
    extrapolated = evaluator.estimates if isinstance(evaluator.estimates, RichardsonLayer) else None
    for warning in (
        *reporting.warnings_of_effects(with_effects, outcome.constraints, options),
        *reporting.warnings_of_unestimated(unestimated, options, extrapolated),
        *reporting.warnings_of_runs(
            history, evaluator.responses, responses, options, by_size=not all_shifted
        ),
    ):
        problem.reporter.warn(warning)
    for chart in (
        *reporting.shift_chart(with_effects, options),
        *reporting.error_charts(history, evaluator.responses, responses),
    ):
        problem.show(chart)

    details: dict[str, Any] = {"treatment": options.treatment}
    if extrapolated:
        details |= {"orders": extrapolated.orders, "observed_orders": extrapolated.observed}
    return replace(
        outcome,
        statistics=tuple(
            reporting.with_effect(estimate, effects[position], options) if position in effects else estimate
            for position, estimate in enumerate(outcome.statistics)
        ),
        notes=(*outcome.notes, *reporting.notes(options, extrapolated, responses, unestimated)),
        details={**outcome.details, "mesh_error": details},
    )


class _Assessment:
    """Finds the effects one estimate after another, and keeps track of what they covered."""

    def __init__(self, problem: Problem, evaluator: ModelEvaluator) -> None:
        self._problem, self._evaluator = problem, evaluator
        self._estimators: dict[bytes, ShiftEstimator] = {}  # by design
        self._shifts: list[Shift] = []
        self.responses: set[str] = set()  # that the statistics are about
        self.unestimated: set[str] = set()
        self.passed_over = False  # some statistic has got no shift

    def effect(self, estimate: Estimate) -> MeshErrorEffect | None:
        """Return the effect on an estimate, or None if it has no error or there is no rule for it."""
        basis, problem = estimate.basis, self._problem
        # A method may have made another value, such as a bound, out of an estimate that had a basis.
        if (
            basis is None
            or combine(basis.expression, basis.parts, problem, basis.design).value != estimate.value
        ):
            self.passed_over |= not np.isnan(estimate.value)
            return None
        try:
            with np.errstate(all="ignore"):
                shifts = self._shifts_of(basis.parts, basis.design)
        except np.linalg.LinAlgError:  # the runs lie so that they cannot be interpolated
            shifts = None
        self.passed_over |= shifts is None
        return effect_on(basis, shifts, problem) if shifts else None

    def check_order(self) -> None:
        """Under Richardson extrapolation, observe the order of convergence where the shift is largest."""
        if isinstance(self._evaluator.estimates, RichardsonLayer) and self._shifts:
            largest = max(self._shifts, key=lambda shift: abs(shift.change) / (shift.scale or 1.0))
            if largest.point is not None:
                self._evaluator.estimates.check_order(largest.point, sorted(self.responses))

    def _shifts_of(self, parts: Mapping[Statistic, Estimate], design: Array) -> dict[Statistic, Shift] | None:
        estimator, shifts = self._estimator(design), {}
        for statistic, part in parts.items():
            responses = self._responses_of(statistic)
            unestimated = {name for name in responses if not estimator.runs.has_estimate(name)}
            self.responses.update(responses)
            self.unestimated |= unestimated
            if len(unestimated) < len(responses):
                shift = estimator.shift(statistic, part, responses)
                if shift is None or np.isnan(shift.change):
                    return None
                shifts[statistic] = shift
        self._shifts += shifts.values()
        return shifts

    def _responses_of(self, statistic: Statistic) -> Sequence[str]:
        names = {name for quantity in statistic.quantities for name in quantity.names}
        return [name for name in self._evaluator.responses if name in names]

    def _estimator(self, design: Array) -> ShiftEstimator:
        if (key := design.tobytes()) not in self._estimators:
            variables, options = self._problem.variables, self._evaluator.mesh_error
            self._estimators[key] = ShiftEstimator(
                RunInterpolator(self._evaluator, variables, design),
                variables.names[: len(variables.random)],
                factor=-1.0 if options.corrects else 1.0,
                uncertainty=options.uncertainty if options.treatment == "interval" else 0.0,
                seed=self._problem.seed,
            )
        return self._estimators[key]
