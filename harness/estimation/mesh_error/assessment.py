"""Giving a method's outcome the effect of the mesh error. The method itself knows nothing of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent, RunError
from harness.estimation.expressions import combine
from harness.estimation.mesh_error import messages
from harness.estimation.mesh_error.charts import error_charts, shift_chart
from harness.estimation.mesh_error.effects import Effect, effect_on
from harness.estimation.mesh_error.interpolation import RunsMade
from harness.estimation.mesh_error.shifts import Shift, Shifter
from harness.evaluation.evaluator import ModelEvaluator
from harness.evaluation.mesh_error.extrapolated import Extrapolated
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.problem import Problem
from harness.problem.statistics import Statistic


def assess_mesh_error(outcome: MethodResult, problem: Problem, evaluator: ModelEvaluator) -> MethodResult:
    """The outcome with each statistic's shift. It warns and draws through `problem`."""
    if not evaluator.gives_error_estimates:
        return outcome
    options = evaluator.mesh_error
    assessment = _Assessment(problem, evaluator)
    effects: dict[int, Effect] = {}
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
    judged = [(outcome.statistics[position], effect) for position, effect in effects.items()]
    is_whole = bool(outcome.statistics) and not assessment.passed_over
    responses = [name for name in evaluator.responses if name in assessment.responses or not is_whole]
    errors = np.nan * history.values if history.error_estimates is None else history.error_estimates
    known = {
        name for name, column in zip(evaluator.responses, errors.T, strict=True) if np.isfinite(column).any()
    }
    if not known and not options.model_fields_set:
        return outcome  # a script that might have given estimates has not
    unestimated = sorted(assessment.unestimated if is_whole else {*responses} - known)
    extrapolated = evaluator.estimates if isinstance(evaluator.estimates, Extrapolated) else None
    for warning in (
        *messages.of_effects(judged, outcome.constraints, options),
        *messages.of_unestimated(unestimated, options, extrapolated),
        *messages.of_runs(history, evaluator.responses, responses, options, by_size=not is_whole),
    ):
        problem.reporter.warn(warning)
    for chart in (*shift_chart(judged, options), *error_charts(history, evaluator.responses, responses)):
        problem.show(chart)

    details: dict[str, Any] = {"treatment": options.treatment}
    if extrapolated:
        details |= {"orders": extrapolated.orders, "observed_orders": extrapolated.observed}
    return replace(
        outcome,
        statistics=tuple(
            messages.with_effect(estimate, effects[position], options) if position in effects else estimate
            for position, estimate in enumerate(outcome.statistics)
        ),
        notes=(*outcome.notes, *messages.notes(options, extrapolated, responses, unestimated)),
        details={**outcome.details, "mesh_error": details},
    )


class _Assessment:
    def __init__(self, problem: Problem, evaluator: ModelEvaluator) -> None:
        self._problem, self._evaluator = problem, evaluator
        self._shifters: dict[bytes, Shifter] = {}  # by design
        self._shifts: list[Shift] = []
        self.responses: set[str] = set()  # that the statistics are about
        self.unestimated: set[str] = set()
        self.passed_over = False  # some statistic has got no shift

    def effect(self, estimate: Estimate) -> Effect | None:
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
        if isinstance(self._evaluator.estimates, Extrapolated) and self._shifts:
            telling_most = max(self._shifts, key=lambda shift: abs(shift.change) / (shift.unit or 1.0))
            if telling_most.point is not None:
                self._evaluator.estimates.check_order(telling_most.point, sorted(self.responses))

    def _shifts_of(self, parts: Mapping[Statistic, Estimate], design: Array) -> dict[Statistic, Shift] | None:
        shifter, shifts = self._shifter(design), {}
        for statistic, part in parts.items():
            responses = self._responses_of(statistic)
            unestimated = {name for name in responses if not shifter.runs.has_estimate(name)}
            self.responses.update(responses)
            self.unestimated |= unestimated
            if len(unestimated) < len(responses):
                shift = shifter.shift(statistic, part, responses)
                if shift is None or np.isnan(shift.change):
                    return None
                shifts[statistic] = shift
        self._shifts += shifts.values()
        return shifts

    def _responses_of(self, statistic: Statistic) -> Sequence[str]:
        names = {name for quantity in statistic.quantities for name in quantity.names}
        return [name for name in self._evaluator.responses if name in names]

    def _shifter(self, design: Array) -> Shifter:
        if (key := design.tobytes()) not in self._shifters:
            variables, options = self._problem.variables, self._evaluator.mesh_error
            self._shifters[key] = Shifter(
                RunsMade(self._evaluator, variables, design),
                variables.names[: len(variables.random)],
                share=-1.0 if options.corrects else 1.0,
                doubt=options.uncertainty if options.treatment == "interval" else 0.0,
                seed=self._problem.seed,
            )
        return self._shifters[key]
