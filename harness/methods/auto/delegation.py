"""What `auto` leaves to the sampling methods."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from harness.analysis.outcome import Estimate
from harness.analysis.problem import Problem
from harness.analysis.registry import build_estimator
from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.methods.egra.runs import Runs
from harness.statistics import Scope, Sobol, Statistic

_LEAST_BASE, _MOST_BASE = 64, 2**16
_LEAST_RUNS = 1000


def variance_shares(
    problem: Problem, scope: Scope, shares: Sequence[Sobol], design: Array, tolerance: float, left: float
) -> list[Estimate]:
    """Double the sample until every share is known to `tolerance`, as a share of the whole variance."""
    cost = len(problem.variables.random) + 2
    base = 4096 if problem.evaluator.cheap and 4096 * cost <= left else _LEAST_BASE
    estimates = [Estimate(share.name, np.nan, False) for share in shares]
    with suppress(BudgetSpent):
        while base * cost <= left and base <= _MOST_BASE:
            estimator = build_estimator({"method": "sampling", "scheme": "sobol", "samples": base}, scope)
            found = estimator.estimate(problem, shares, design)
            if any(np.isnan(estimate.value) for estimate in found) and base > _LEAST_BASE:
                break
            estimates = found
            if all(_arm(estimate) <= tolerance for estimate in estimates) and base > _LEAST_BASE:
                return estimates
            base *= 2
    cure = "Its interval is wider than `tolerance`. Allow more runs, with `max_runs` or `execution.budget`."
    return [replace(e, converged=False, warnings=(f"{e.name} is not converged. {cure}",)) for e in estimates]


def sample_instead(
    runs: Runs, scope: Scope, statistics: Sequence[Statistic], estimates: list[Estimate], tolerance: float
) -> list[Estimate]:
    """Spend the remaining runs on subset simulation, for the estimates that no surrogate could settle."""
    estimator = build_estimator({"method": "subset"}, scope)
    rows = [
        k for k, e in enumerate(estimates) if not e.converged and estimator.refusal(statistics[k]) is None
    ]
    result = list(estimates)
    for position, k in enumerate(rows):
        if (share := runs.left / (len(rows) - position)) < _LEAST_RUNS:
            continue
        options = {"method": "subset", "tolerance": tolerance, "max_samples": int(min(share, 1e6))}
        with suppress(BudgetSpent):
            (found,) = build_estimator(options, scope).estimate(runs.problem, [statistics[k]], runs.design)
            if not np.isnan(found.value):
                note = "no surrogate held up, so that the model itself was sampled"
                result[k] = replace(found, notes=(note, *found.notes), details={"route": "subset"})
    return result


def _arm(estimate: Estimate) -> float:
    return (
        np.inf if estimate.interval is None else max(abs(end - estimate.value) for end in estimate.interval)
    )
