"""The check of a design by `auto` on the same surrogate, whose probes and fresh runs can reject it.

Only the statistics that decide the design are learnt to the tolerance. The others keep the surrogate's value.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from math import inf

import numpy as np

from harness.arrays import Array
from harness.estimation.active_learning.estimator import LearningEstimator
from harness.estimation.active_learning.settings import Settings
from harness.estimation.expressions import estimate_statistics
from harness.estimation.tails import outcomes
from harness.methods.rbdo.analyses import Analysis, seeded_for
from harness.methods.rbdo.check import MAX_CHECKS, STANDARD_ERRORS
from harness.methods.rbdo.formulation import as_index, probability_of
from harness.methods.rbdo.search import SearchContext
from harness.methods.rbdo.surrogate_search.optima import nearby_optimum
from harness.methods.rbdo.surrogate_search.program import MET, LocalProgram
from harness.methods.rbdo.surrogate_search.statistics import FARTHEST_INDEX, LocalTail
from harness.numerics.optimization.program import Point
from harness.problem.estimate import Estimate
from harness.problem.statistics import Probability, Quantile, Statistic, Threshold

_UNCHECKED = "unchecked"  # the route of an estimate
_REFUTED = 10.0  # times the allowed errors, by which a constraint is missed
_STEP = 1e-5  # in the unit cube, for the gradients of a point


class Refuted(Exception):
    """A check has found its design so far from feasible that more runs there would be wasted."""


@dataclass(frozen=True)
class Verdict:
    """The design on the surrogate that has learnt the check's runs, and its analysis."""

    local: LocalProgram
    point: Point | None
    passed: bool
    finished: bool  # no budget or failed runs kept an estimate from converging


def as_point(
    context: SearchContext, local: LocalProgram, estimates: Mapping[Statistic, Estimate] | None = None
) -> Point | None:
    """Return a design as the history and the report take it, with any estimates in place of its values."""
    goals, estimates = local.goals, estimates or {}
    values, arms = _values_and_arms(local, estimates)

    def gradients() -> Array:
        steps = np.where(local.y + _STEP > 1, -_STEP, _STEP)
        found = local.values_at(np.vstack([local.y, local.y + np.diag(steps)]))
        return np.asarray(np.nan_to_num(found[1:] - found[0]).T / (steps * goals.box.jacobian(local.design)))

    accuracy = local.allowed * np.where(goals.nominal, 1.0, MET)
    columns = {(0, statistic): estimate for statistic, estimate in estimates.items()}
    analysis = Analysis(values, gradients, True, accuracy, arms / STANDARD_ERRORS, estimates=columns)
    return context.program(goals.goals, goals.box).program.point(local.design, analysis)


def verify(
    context: SearchContext, local: LocalProgram, bounds: Array, settings: Settings, number: int
) -> Verdict:
    """Analyse a design, and judge whether it is feasible and still as good as the surrogate can tell.

    Args:
        context: That of the search.
        local: The design.
        bounds: (2, n), within which a better one would reject it.
        settings: Those of the estimator.
        number: Of this check, from 1. It gives the random numbers.

    Raises:
        Refuted: Only in the first few checks, and for a design that the surrogate took to be feasible.
    """
    goals, surrogate = local.goals, local.goals.surrogate
    problem, first_row = seeded_for(context.problem, number), len(surrogate.training)
    context.problem.reporter.progress("checking the design on fresh runs")
    listed = [as_index(s) for expression in context.rbdo.listed for s in expression.statistics.values()]
    wanted = [*_decisive(local, settings), *listed]
    estimates: dict[Statistic, Estimate] = {}
    estimator, observer = context.estimators[0], partial(_refute, local, number)
    assert isinstance(estimator, LearningEstimator)
    while wanted:
        with estimator.observed_by(observer):
            estimates |= estimate_statistics(estimator, problem, wanted, local.design)
        surrogate.fit()
        local = LocalProgram(goals, local.design, local)
        needed = [*_decisive(local, settings), *_contradicted(local, first_row)]
        wanted = [statistic for statistic in needed if statistic not in estimates]

    values, arms = _values_and_arms(local, estimates)
    slack = local.row_errors(arms).sum(axis=0)[1:]
    rows = goals.rows(local.design[None], values[None])[0]
    met = local.meets(rows[1:] + slack)
    for k, statistic in enumerate(goals.statistics):
        corrected = statistic in estimates and estimates[statistic].details.get("route") == "corrected"
        if not goals.nominal[k] and (corrected or abs(values[k] - local.values[k]) > arms[k] / 2):
            goals.offsets[statistic] = goals.offsets.get(statistic, 0.0) + values[k] - local.values[k]
    local = LocalProgram(goals, local.design, local)
    best = nearby_optimum(local, bounds)
    if met:
        # What the intervals of the constraints are worth in the objective is no gain.
        worth = local.negligible + local.program.multipliers(local.y, bounds)[:-1] @ slack
        passed = not (best.feasible and local.rows[0] - best.rows[0] > worth)
    else:
        passed = not best.feasible and not local.point(best).violation < 0.9 * local.point(local).violation
    finished = all(estimate.converged for estimate in estimates.values())
    if passed or number > 1:
        estimates |= {s: _unchecked(local, s, settings) for s in goals.statistics if s not in estimates}
    return Verdict(local, as_point(context, local, estimates), passed, finished)


def _refute(local: LocalProgram, number: int, found: Mapping[Statistic, float]) -> None:
    if number > MAX_CHECKS or not local.feasible:
        return
    goals = local.goals
    values = np.array([found.get(s, value) for s, value in zip(goals.statistics, local.values, strict=True)])
    with np.errstate(all="ignore"):
        margins = goals.rows(local.design[None], values[None])[0, 1:]
    slack = local.row_errors(_REFUTED * local.allowed).sum(axis=0)[1:]
    if ((margins < -slack) & (slack > 0)).any():
        raise Refuted


def _values_and_arms(local: LocalProgram, estimates: Mapping[Statistic, Estimate]) -> tuple[Array, Array]:
    """Return the statistics, with the half-widths of the intervals of those that have been checked."""
    values, arms = local.values.copy(), np.zeros(len(local.values))
    for k, statistic in enumerate(local.goals.statistics):
        estimate = estimates.get(statistic)
        if (
            estimate is not None
            and estimate.details.get("route") != _UNCHECKED
            and np.isfinite(estimate.value)
        ):
            ends = np.abs(np.subtract(estimate.interval or estimate.value, estimate.value))
            values[k], arms[k] = estimate.value, min(float(ends.max()), 2 * local.allowed[k])
    return values, arms


def _decisive(local: LocalProgram, settings: Settings) -> list[Statistic]:
    """Return the statistics to check. One is a tail if any is, so that other ways to fail are sought."""
    goals = local.goals
    decisive = local.decisive(settings.distrust) | goals.nominal
    chosen = [s for s, wanted in zip(goals.statistics, decisive, strict=True) if wanted]
    tails = [part for part in local.parts if isinstance(part, LocalTail)]
    if not tails or any(part.statistic in chosen for part in tails):
        return chosen
    nearest = min(tails, key=lambda part: abs(part.index - part.anchor))
    statistic = nearest.statistic
    if isinstance(statistic, Probability) and isinstance(statistic.event, Threshold):
        # Its level at the required index takes fewer runs than a probability that may be next to none.
        event, index = statistic.event, nearest.anchor if statistic.event.below else -nearest.anchor
        return [
            *chosen,
            Quantile(f"level({event.quantity}, {index:.6g})", event.quantity, probability_of(index), index),
        ]
    return [*chosen, statistic]


def _contradicted(local: LocalProgram, first_row: int) -> list[Statistic]:
    """Return the probabilities in whose event one of the latest runs lies, nearer than their index."""
    surrogate, transform = (
        local.goals.surrogate,
        local.goals.surrogate.problem.variables.transform(local.design),
    )
    rows = np.arange(first_row, len(surrogate.training))
    with np.errstate(all="ignore"):
        distances = np.linalg.norm(transform.to_u(surrogate.training.points[rows, : transform.size]), axis=1)
    found: list[Statistic] = []
    for part in local.parts:
        if isinstance(part, LocalTail) and isinstance(statistic := part.statistic, Probability):
            event = statistic.event if part.anchor > 0 else statistic.event.opposite()
            inside = outcomes(event, surrogate.observed(statistic.quantities, rows))[0]
            found += [statistic] * bool((distances[inside] < abs(part.index)).any())
    return found


def _unchecked(local: LocalProgram, statistic: Statistic, settings: Settings) -> Estimate:
    """Return the surrogate's estimate of a statistic that clears its limits, with a wide interval."""
    k = local.goals.statistics.index(statistic)
    part, value, error = local.parts[k], float(local.values[k]), float(local.errors[k] + local.allowed[k])
    interval = value - settings.distrust * error, value + settings.distrust * error
    if isinstance(part, LocalTail) and isinstance(statistic, Probability):
        own = LocalTail(statistic, local.site, (-FARTHEST_INDEX, FARTHEST_INDEX), part)
        errors = own.errors(own.predict(local.site.points(own.u)))
        value, arm = own.value, settings.distrust * float(errors @ own.weights + own.allowed)
        lower = -inf if value < -FARTHEST_INDEX else min(value, FARTHEST_INDEX) - arm
        upper = inf if value > FARTHEST_INDEX else max(value, -FARTHEST_INDEX) + arm
        # The level at the required index is better known, and shows on which side of that the index lies.
        lower = max(lower, part.anchor) if interval[0] > part.anchor else lower
        interval = lower, min(upper, part.anchor) if interval[1] < part.anchor else upper
    note = "from the surrogate alone: it is so far from its limit that no runs were spent on it"
    return Estimate(statistic.name, value, False, interval, notes=(note,), details={"route": _UNCHECKED})
