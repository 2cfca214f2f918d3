"""Elementary effects (Morris, 1991), with the mean of their sizes (Campolongo et al., 2007)."""

import numpy as np

from harness.arrays import Array


def trajectories(count: int, dimension: int, levels: int, rng: np.random.Generator) -> Array:
    """(count, dimension + 1, dimension) in the unit cube. A larger count begins with the same ones.

    Each step moves one more coordinate by half of the even number of `levels`, so that all are as likely.
    """
    paths = np.empty((count, dimension + 1, dimension))
    for path in paths:
        start, turn = rng.integers(levels, size=dimension), rng.permutation(dimension)
        moved = np.arange(dimension + 1)[:, None] > turn
        path[:] = np.where(moved, (start + levels // 2) % levels, start) / (levels - 1)
    return paths


def elementary_effects(paths: Array, values: Array) -> Array:
    """(count, dimension): the change of `values` (count, dimension + 1) for a unit of each coordinate."""
    steps = np.diff(paths, axis=1)
    turn = np.abs(steps).argmax(axis=1)
    return np.take_along_axis(np.diff(values, axis=1) / steps.sum(axis=2), turn, axis=1)
