"""The local search strategies, which run a full analysis at each design and end in the trust region."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from harness.arrays import Array
from harness.methods.rbdo.analyses import DesignProgram, search_box
from harness.methods.rbdo.check import MAX_CHECKS, Rejection, check_design
from harness.methods.rbdo.formulation import Goal
from harness.methods.rbdo.history import DesignHistory
from harness.methods.rbdo.search import SearchContext, SearchResult
from harness.methods.rbdo.sora import sora_cycles
from harness.numerics.optimization.discrete import minimize_discrete
from harness.numerics.optimization.feasible_start import find_start
from harness.numerics.optimization.line_search import descend
from harness.numerics.optimization.program import Point
from harness.numerics.optimization.trust_region import (
    OptimizationResult,
    TrustRegionSettings,
    minimize_in_growing_box,
)
from harness.problem.statistics import Probability, Quantile

_RADIUS_AFTER_CHECK = 0.05
_ALMOST_SURE = 2.0  # a reliability index on the wrong side


def search_locally(context: SearchContext, goals: Sequence[Goal], start: Array | None) -> SearchResult:
    """Find a start, descend from it, and check where that ends. This is a `SearchStrategy`."""
    try:
        return _search(context, goals, start)
    except _OnPlateau as plateau:
        return SearchResult(plateau.point, context.history.goals, warnings=(str(plateau),))


class _OnPlateau(Exception):
    def __init__(self, point: Point, goal: Goal) -> None:
        super().__init__(
            f"{goal.expression.name} stays at its limit, as a clipped response does, and so says nothing of "
            f"{goal.asked.expression.name}. Only 'formulation: ria' can constrain that."
        )
        self.point = point


def _record(history: DesignHistory, point: Point) -> None:
    """Add an iterate to the history. Raise _OnPlateau if a level of PMA is flat there, and at its limit."""
    history.record(point)
    margins = point.program.limits.margins(point.values)
    for row, goal in enumerate(history.goals):
        stands_in = isinstance(goal.expression.single, Quantile) and goal.expression != goal.asked.expression
        if stands_in and max(abs(margins[row]), point.row_scales[row]) <= 2 * point.noise[row]:
            raise _OnPlateau(point, goal)


def _search(context: SearchContext, goals: Sequence[Goal], start: Array | None) -> SearchResult:
    options, history, variables = context.options, context.history, context.problem.variables
    settings = TrustRegionSettings(
        options.tolerance, options.first_step, options.surrogate, options.max_iterations
    )
    box = search_box(variables, variables.start if start is None else start)
    design = context.program(goals, box)
    point = _first_point(context, goals, design, start)
    if point is None:
        return SearchResult(None, goals)
    record = partial(_record, history)
    record(point)
    # The other strategies hand over to the trust region, which tests their design and goes on if need be.
    if options.strategy == "bilevel":
        point = descend(point, options.tolerance, options.max_iterations, record)
    elif options.strategy == "sora":
        point = sora_cycles(context, goals, point, settings)

    def solve(point: Point) -> OptimizationResult:
        return minimize_in_growing_box(point, variables.lower, variables.upper, settings, record)

    for _ in range(MAX_CHECKS):
        if box.allowed:
            solution = minimize_discrete(point, box.allowed, solve, settings, record)
        else:
            solution = solve(point)
        point = solution.point
        if solution.status == "infeasible":
            return SearchResult(point, goals)
        if solution.status != "optimal":
            warning = _explain(solution, goals[0], design.failure_reason, options.max_iterations)
            return replace(context.best_so_far(warning), exhausted=solution.status == "iterations")
        if _is_flat_at_worst(goals[0], point):
            warning = (
                f"{goals[0].asked.name} is as bad as can be here, and shows no slope. "
                "Start from a design at which the event can both happen and not happen."
            )
            return SearchResult(point, goals, warnings=(warning,))
        checked = check_design(context, goals, point)
        if not isinstance(checked, Rejection):
            return _with_optimality(checked, solution, history.steps) if checked.optimal else checked

        design = context.program(checked.goals, point.program.box)
        again = design.program.evaluate(point.x)
        if again is None or not again.differentiable:
            warning = f"The final design did not pass its check. {design.failure_reason}"
            return SearchResult(point, goals, warnings=(warning,))
        goals, point = checked.goals, again
        history.begin(goals)
        history.record(point)
        settings = replace(settings, radius=min(settings.radius, _RADIUS_AFTER_CHECK))
    warning = f"The final design failed each of {MAX_CHECKS} checks by a fresh analysis."
    return SearchResult(point, goals, warnings=(warning,))


def _first_point(
    context: SearchContext, goals: Sequence[Goal], design: DesignProgram, given: Array | None
) -> Point | None:
    """Return a start that has values and gradients, or warn and return None."""
    problem, options = context.problem, context.options
    starts, first_tried = [problem.variables.start if given is None else given], design
    if options.feasible_start is not None and given is None:
        problem.reporter.progress(f"looking for a feasible start ({options.feasible_start})")
        first_tried = context.program(goals, design.program.box, sensitivities=False)
        starts = find_start(
            first_tried.program,
            starts[0],
            options.feasible_start,
            options.feasible_start_designs,
            problem.seed,
        )
    for start in starts:
        point = design.program.held_at(start).evaluate(start)
        if point is not None and point.differentiable:
            return point
    reason = (
        first_tried.failure_reason
        or design.failure_reason
        or "A formula of the analysis has no value or slope"
    )
    cure = (
        "Change the bounds" if options.feasible_start else "Move the start, or add 'feasible_start: direct'"
    )
    context.warnings.append(f"The optimisation cannot start: {reason.rstrip('.')}. {cure}.")
    return None


def _is_flat_at_worst(objective: Goal, point: Point) -> bool:
    """Return whether the objective is a probability that has no gradient since it is at its worst."""
    is_probability = isinstance(objective.expression.single, Probability)
    return is_probability and point.values[0] > _ALMOST_SURE and not point.gradients[0].any()


def _with_optimality(result: SearchResult, solution: OptimizationResult, steps: int) -> SearchResult:
    """Add what the gradients say of the optimum to a checked result."""
    objective, decrease = result.goals[0].expression.name, solution.predicted_decrease
    note = (
        f"a local optimum after {steps} steps: the slopes promise "
        f"at most {decrease:.2g} more of {objective} within a tenth of each range"
    )
    box = solution.point.program.box
    if box.allowed:
        discrete = "no nearby combination of the allowed values was found to be better"
        note = f"{note}, and {discrete}" if box.continuous.any() else f"a local optimum: {discrete}"
    warnings = result.warnings
    if solution.nonstationary and result.checked is not None:
        warnings += (
            f"Steps no longer gain, but the slopes promise {decrease:.2g} more of "
            f"{objective}. The design is at a kink, or in a narrow valley that the noise of the "
            "estimates hides and that may lead to a better one. Compare with another 'seed' or start.",
        )
    return replace(result, notes=(note, *result.notes), warnings=warnings)


def _explain(solution: OptimizationResult, objective: Goal, failure_reason: str, max_iterations: int) -> str:
    """Return the warning for a search that did not reach an optimum."""
    decrease, name = solution.predicted_decrease, objective.expression.name
    prediction = f"The slopes still promise {decrease:.2g} of {name}." if np.isfinite(decrease) else ""
    messages = {
        "iterations": f"The optimiser took its {max_iterations} steps. {prediction} Raise "
        "'max_iterations' and run again: the finished runs are reused.",
        "stalled": f"No step improves the design, yet it is not shown to be optimal. {prediction} "
        "A response may be noisy or have a kink here: raise 'tolerance', or print more digits.",
        "blocked": f"The better designs nearby cannot be analysed. {failure_reason} {prediction} "
        "Narrow the bounds, or add a constraint that keeps the design where the model works.",
        "unbounded": "The design keeps improving as a variable grows without limit. "
        "Give that variable `bounds`, or add the constraint that limits it.",
    }
    return " ".join(messages[solution.status].split())
