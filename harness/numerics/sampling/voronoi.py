"""Centroidal Voronoi samples: each point is the centre of mass of the cell that is nearest to it."""

import numpy as np

from harness.arrays import Array

MOST_POINTS = 5000
_SWEEPS = 30


def centroidal_voronoi(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """Return points by Lloyd's iteration, in the unit cube with its opposite faces joined.

    In a plain cube the points draw back from the faces, which cuts off the tails of every variable.
    Here each point is exactly uniform, so that averages have no bias.
    """
    from scipy.spatial import KDTree

    points = rng.random((count, dimension))
    # A search for neighbours slows down with the dimension, and the cells gain less.
    probes = count * int(np.clip(3e6 / (count * min(count, 2**dimension) * dimension), 2, 40))
    for sweep in range(_SWEEPS):
        probe = rng.random((probes, dimension))
        owners = KDTree(points, boxsize=1.0).query(probe)[1]
        offsets = (probe - points[owners] + 0.5) % 1 - 0.5
        sums = np.column_stack([np.bincount(owners, column, count) for column in offsets.T])
        inertia = 1 + 2 * sweep * count / probes  # damps the noise of few probes
        points = (points + sums / (np.bincount(owners, minlength=count)[:, None] + inertia)) % 1 % 1
    return points
