"""From the digits of the responses to those of the formulas that a study makes of them."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.problem.formula import Formula
from harness.problem.problem import Problem


def round_off_of(problem: Problem, quantities: Sequence[Formula], points: Array) -> Array:
    """(points, quantities): what the printed digits leave uncertain, at points that have been run."""
    evaluator = problem.evaluator
    names = [name for name in evaluator.responses if any(name in q.names for q in quantities)]
    if evaluator.cheap or not names:
        return np.zeros((len(points), len(quantities)))
    printed = evaluator.evaluate(points).values[:, [evaluator.responses.index(name) for name in names]]
    errors = np.array([list(map(evaluator.round_off, names, row)) for row in np.nan_to_num(printed)])
    values = problem.variables.by_name(points) | dict(zip(names, printed.T, strict=True))
    seeds = {name: errors * axis for name, axis in zip(names, np.eye(len(names)), strict=True)}
    spreads = [np.abs(quantity.gradient(values, seeds)).sum(axis=-1) for quantity in quantities]
    table: Array = np.column_stack([np.broadcast_to(spread, len(points)) for spread in spreads])
    return np.where(np.isfinite(table), table, 0.0)
