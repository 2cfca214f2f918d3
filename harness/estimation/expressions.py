"""Asking an estimator for statistics, and for expressions of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent, RunError
from harness.estimation.model import quantities_of
from harness.problem.estimate import Basis, Estimate
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Expression, Nominal, Statistic

_MOST_CORNERS = 10


def estimate_statistics(
    estimator: Estimator[Any],
    problem: Problem,
    statistics: Sequence[Statistic],
    design: Array,
    *,
    sensitivities: bool = False,
) -> dict[Statistic, Estimate]:
    """Estimate each distinct statistic once."""
    distinct = list(dict.fromkeys(statistics))
    nominal = [statistic for statistic in distinct if isinstance(statistic, Nominal)]
    others = [statistic for statistic in distinct if not isinstance(statistic, Nominal)]
    found: dict[Statistic, Estimate] = {}
    if nominal:
        try:
            found.update(zip(nominal, _nominal(problem, nominal, design, sensitivities), strict=True))
        except BudgetSpent as spent:
            if sensitivities or problem.evaluator.has_model:
                raise
            # A table that lacks the nominal point may still give the other statistics.
            found |= {s: Estimate(s.name, np.nan, False, warnings=(str(spent),)) for s in nominal}
    if others:
        try:
            if any(not q.names.isdisjoint(problem.evaluator.responses) for q in quantities_of(others)):
                _check_repeatability(problem, design, estimator.takes_stochastic and not sensitivities)
            estimates = estimator.estimate(problem, others, design, sensitivities=sensitivities)
        except BudgetSpent as spent:
            if sensitivities:
                raise  # the optimiser that asks holds the best design so far
            estimates = [Estimate(s.name, np.nan, False, warnings=(str(spent),)) for s in others]
        found.update(zip(others, estimates, strict=True))
    return found


def combine(
    expression: Expression, found: Mapping[Statistic, Estimate], problem: Problem, design: Array
) -> Estimate:
    """Return the estimate of an expression, with its design gradient if its statistics have theirs.

    Its interval spans the values at all combinations of the ends of theirs.
    """
    basis = Basis(expression, {s: found[s] for s in expression.statistics.values()}, design)
    if expression.single is not None:
        return replace(found[expression.single], name=expression.name, basis=basis)
    parts = {name: found[statistic] for name, statistic in expression.statistics.items()}
    names = [variable.name for variable in problem.variables.design]
    values: dict[str, Any] = {**problem.variables.constants, **dict(zip(names, design, strict=True))}
    values |= {name: part.value for name, part in parts.items()}
    value = float(expression.formula.evaluate(values))

    sensitivity = None
    seeds = {name: part.sensitivity for name, part in parts.items() if part.sensitivity is not None}
    if names and len(seeds) == len(parts):
        seeds |= dict(zip(names, np.eye(len(names)), strict=True))
        sensitivity = expression.formula.gradient(values, seeds)

    interval = None
    ranges = {name: part.interval for name, part in parts.items() if part.interval is not None}
    if 0 < len(ranges) <= _MOST_CORNERS and not np.isnan(value):
        corners = np.array(list(product(*ranges.values()))).T
        extremes = np.append(
            expression.formula.evaluate(values | dict(zip(ranges, corners, strict=True))), value
        )
        interval = (float(extremes.min()), float(extremes.max()))
    warnings = tuple(dict.fromkeys(warning for part in parts.values() for warning in part.warnings))
    if np.isnan(value) and not any(np.isnan(part.value) for part in parts.values()):
        given = ", ".join(f"{name} is {part.value:.4g}" for name, part in parts.items())
        warnings += (f"{expression.name} has no value{given and ', since '}{given}.",)
    return Estimate(
        expression.name,
        value,
        converged=not np.isnan(value) and all(part.converged for part in parts.values()),
        interval=interval,
        warnings=warnings,
        sensitivity=sensitivity,
        basis=basis,
    )


def _check_repeatability(problem: Problem, design: Array, takes_stochastic: bool) -> None:
    if (evidence := problem.evaluator.stochastic_evidence(design)) is None:
        return
    cure = "Add the variable `seed: {distribution: seed}`, and if you can, pass it to the model's generator."
    if not takes_stochastic:
        raise RunError(f"this method would take one run for all at the same point. {evidence} {cure}")
    problem.reporter.warn(f"{evidence} So each sample is a run of its own. {cure}")


def _nominal(
    problem: Problem, statistics: Sequence[Nominal], design: Array, sensitivities: bool
) -> list[Estimate]:
    variables = problem.variables
    # How the nominal point moves with the design: (columns, design variables).
    motion = np.zeros((len(variables.names), 0))
    if sensitivities:
        motion = np.vstack([variables.mean_jacobian(design), np.eye(len(design))])
    moving = np.flatnonzero(motion.any(axis=1))
    seen = problem.observe(
        [s.quantity for s in statistics], variables.nominal(design)[None], wrt=moving.tolist()
    )
    estimates = []
    for q, statistic in enumerate(statistics):
        value = float(seen.values[0, q])
        reason = seen.reasons.get(0, "it is not a number at the nominal point")
        estimates.append(
            Estimate(
                statistic.name,
                value,
                converged=not np.isnan(value),
                warnings=(f"{statistic.name} has no value: {reason}",) if np.isnan(value) else (),
                sensitivity=seen.gradients[0, q] @ motion[moving] if sensitivities else None,
            )
        )
    return estimates
