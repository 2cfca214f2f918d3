"""Latin hypercubes that grow: a sample of 2N points begins with the sample of N."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from harness.arrays import Array

_LEAST_CORRELATED = 25  # fewer points cannot be paired to a correlation


def latin_hypercube(
    count: int, cholesky: Array, seed: Sequence[int], grown_from: Sequence[int] = ()
) -> Array:
    """Return points in the unit cube, one in each of `count` strata of every column.

    Their normal scores are paired to the correlation `cholesky @ cholesky.T`. The sample begins with
    those of the rising sizes `grown_from`. A size that is no multiple of the one before cannot fill
    its strata, so its new points form a hypercube of their own.
    """
    dimension = len(cholesky)
    least = 1 if np.array_equal(cholesky, np.eye(dimension)) else max(_LEAST_CORRELATED, 2 * dimension)
    cube, latin = np.empty((0, dimension)), True
    for size in (*grown_from, count):
        latin = latin and size % max(len(cube), 1) == 0
        stages = [size]
        while (
            latin
            and stages[0] % (2 * max(len(cube), 1)) == 0
            and stages[0] // 2 - len(cube) >= least * (stages[0] // 2 > len(cube))
        ):
            stages.insert(0, stages[0] // 2)
        for stage in stages:
            if stage > len(cube):
                rng = np.random.default_rng([*seed, stage])
                taken = cube if latin else cube[:0]
                added = _in_empty_strata(taken, len(taken) + stage - len(cube), rng)
                cube = np.vstack([cube, pair(added, cholesky, rng)])
    return cube


def pair(columns: Array, cholesky: Array, rng: np.random.Generator) -> Array:
    """Reorder ascending columns by the ranks of scores with exactly this correlation (Iman and Conover)."""
    count, dimension = columns.shape
    scores = rng.standard_normal((count, dimension))
    if count > dimension + 1:
        # Scores that are a hypercube themselves lose least when their ranks are copied.
        grid = special.ndtri((np.arange(count) + 0.5) / count)
        scores = grid[np.argsort(scores, axis=0)] + 0.01 * scores
        scores -= scores.mean(axis=0)
        variances, axes = np.linalg.eigh(scores.T @ scores)
        scores = scores @ (axes / np.sqrt(variances)) @ axes.T
    paired = np.empty_like(columns)
    np.put_along_axis(paired, np.argsort(scores @ cholesky.T, axis=0), columns, axis=0)
    return paired


def _in_empty_strata(cube: Array, strata: int, rng: np.random.Generator) -> Array:
    """Return, ascending in each column, a random place in every stratum that `cube` leaves empty."""
    empty = np.ones((cube.shape[1], strata), dtype=bool)
    np.put_along_axis(empty, np.minimum(cube.T * strata, strata - 1).astype(np.intp), False, axis=1)
    cells = np.nonzero(empty)[1].reshape(len(empty), -1).T
    return np.asarray((cells + rng.uniform(1e-9, 1 - 1e-9, cells.shape)) / strata)
