"""The runs that come before any surrogate."""

from collections.abc import Callable
from math import sqrt

import numpy as np

from harness.arrays import Array
from harness.estimation.active_learning.settings import Settings
from harness.estimation.model import StandardSpaceModel
from harness.estimation.surrogate.inputs import is_table
from harness.estimation.surrogate.study import LEAST_RUNS, StudySurrogate
from harness.numerics.probability.discrete import Discrete, Unordered

_FEW_VALUES = 6
_MOST_FILLED = 8  # times the first runs that are wanted


def initial_size(dimension: int, settings: Settings, *, with_gradients: bool) -> int:
    """Return a number of runs that fits a plane, with some to spare to show that the response is none."""
    spare = settings.spare_runs + 1
    return min(dimension, 3) + 1 + spare if with_gradients else dimension + min(dimension, 10) + spare


def initial_round(lacking: int, wanted: int, slots: int) -> int:
    """Return the size of a round of first runs: those that are lacking, and some more for idle jobs."""
    return max(lacking, min(slots, _MOST_FILLED * wanted), LEAST_RUNS)


def start_coarsest(
    surrogate: StudySurrogate, wanted: int, settings: Settings, points: Callable[[int], Array]
) -> int:
    """Make the first runs of the coarsest of the `fidelities`, if any. Return how many the finest then needs.

    Args:
        surrogate: of the finest fidelity.
        wanted: the number of first runs of a model alone.
        settings: those of the study.
        points: gives so many rows of the evaluator.
    """
    coarsest = surrogate.levels[0]
    if coarsest is surrogate:
        return wanted
    if len(coarsest.training) < wanted:
        coarsest.run(points(2 * wanted))
    return min(wanted, settings.runs_beside_cheaper)


def initial_points(
    model: StandardSpaceModel, count: int, settings: Settings, rng: np.random.Generator
) -> Array:
    """Return the median and points on two shells about it, `count` in all, as (n, dimension) in u.

    Further points run each value of a variable that has only a few twice: a rare one may be unlike the rest.
    """
    transform, size = model.transform, model.dimension
    outer = np.arange(count - 1) < settings.outer_fraction * (count - 1)
    indices = np.where(outer, *settings.shells)
    if size == 1:
        shells = np.linspace(-1, 1, count - 1)[:, None] * (
            settings.shells[0] + 0.1 * rng.random((count - 1, 1))
        )
        shells += 0.3 * rng.random()
    else:
        first = _spread_directions(int(outer.sum()), np.empty((0, size)), rng)
        directions = np.vstack([first, _spread_directions(count - 1 - len(first), first, rng)])
        shells = directions * np.sqrt(indices**2 + size - 2)[:, None]
    points = np.vstack([np.zeros(size), shells])
    for i, marginal in enumerate(transform.marginals):
        if is_table(model.problem.variables.random[i]):
            continue
        if isinstance(marginal, Unordered) or (
            isinstance(marginal, Discrete) and len(marginal.values) <= _FEW_VALUES
        ):
            met = (transform.to_x(points)[:, i] == marginal.values[:, None]).sum(axis=1)
            lacking = np.repeat(marginal.values, np.maximum(2 - met, 0))
            z = 1.5 * rng.standard_normal((len(lacking), size))
            z[:, i] = marginal.to_normal(lacking)
            points = np.vstack([points, np.linalg.solve(transform.cholesky, z.T).T])
    return points


def _spread_directions(count: int, fixed: Array, rng: np.random.Generator) -> Array:
    """Return unit vectors that repel one another, and the `fixed` ones."""
    size = fixed.shape[1]
    points = rng.standard_normal((count, size))
    for step in np.geomspace(0.5, 0.02, 40):
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        others = np.vstack([points, fixed])
        closeness = np.exp(2 * sqrt(size) * (points @ others.T - 1))
        np.fill_diagonal(closeness, 0.0)
        points = points - step * (closeness @ others) / (closeness.sum(axis=1, keepdims=True) + 1e-300)
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))
