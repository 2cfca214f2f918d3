"""The runs that come before any surrogate."""

from math import sqrt

import numpy as np

from harness.arrays import Array
from harness.estimation.active_learning.runs import TrainingRuns
from harness.numerics.probability.discrete import Discrete, Unordered

_OUTER, _INNER = 4.0, 2.0  # the indices at which the two shells lie


def first_points(runs: TrainingRuns, rng: np.random.Generator) -> Array:
    """Every value of a variable that has only a few is run twice: a rare one may be unlike the rest."""
    points = _shells(runs.size, rng, sloped=len(runs.sloped) == len(runs.quantities))
    transform = runs.transform
    for i, marginal in enumerate(transform.marginals):
        if isinstance(marginal, Unordered) or (isinstance(marginal, Discrete) and len(marginal.values) <= 6):
            met = (transform.to_x(points)[:, i] == marginal.values[:, None]).sum(axis=1)
            lacking = np.repeat(marginal.values, np.maximum(2 - met, 0))
            z = 1.5 * rng.standard_normal((len(lacking), runs.size))
            z[:, i] = marginal.to_normal(lacking)
            points = np.vstack([points, np.linalg.solve(transform.cholesky, z.T).T])
    return points


def _shells(size: int, rng: np.random.Generator, *, sloped: bool) -> Array:
    """The median, and two shells about it: enough for a plane, and some to spare to show that it is none."""
    if size == 1:
        return np.asarray(
            np.array([[0.0], [-_OUTER], [_OUTER], [-_INNER], [_INNER]])
            + np.append(0, rng.normal(0, 0.2, 4))[:, None]
        )
    count = min(size, 3) + 4 if sloped else size + min(size, 10) + 3
    indices = np.where(np.arange(count) < 0.7 * count, _OUTER, _INNER)
    outer = spread_directions(int((indices == _OUTER).sum()), size, rng)
    directions = np.vstack([outer, spread_directions(count - len(outer), size, rng, away_from=outer)])
    return np.vstack([np.zeros(size), directions * np.sqrt(indices**2 + max(size - 2, 0))[:, None]])


def spread_directions(
    count: int, size: int, rng: np.random.Generator, away_from: Array | None = None
) -> Array:
    """Unit vectors that repel one another, and those of `away_from`."""
    points = rng.standard_normal((count, size))
    for step in np.geomspace(0.5, 0.02, 40):
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        others = points if away_from is None else np.vstack([points, away_from])
        closeness = np.exp(2 * sqrt(size) * (points @ others.T - 1))
        np.fill_diagonal(closeness, 0.0)
        points = points - step * (closeness @ others) / (closeness.sum(axis=1, keepdims=True) + 1e-300)
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def make_first_runs(runs: TrainingRuns, points: Array, rng: np.random.Generator) -> None:
    """Where runs fail, others from the inputs' own law take their place, within reason."""
    if len(points):
        runs.keep(points)
    for _ in range(4):
        lacking = int(0.8 * len(points)) - int((~np.isnan(runs.values)).sum(axis=0).min())
        if lacking <= 0:
            return
        runs.keep(rng.standard_normal((2 * lacking, runs.size)))
