"""Quadrature weights and clusters for scattered points, such as the nodes of a graded mesh."""

import numpy as np

from harness.arrays import Array, Indices

_NEIGHBOURS = 48  # enough to look across cells that are twenty times as long as they are wide
_NEW_DIRECTION = 0.5  # the sine of the least angle to the directions found so far
_CHUNK = 8192  # points


def quadrature_weights(points: Array) -> Array:
    """Return the fraction of the length, area or volume that each of the distinct points (n, d) stands for.

    On a straight line this is the trapezoidal rule. Elsewhere it is the size of the cell that a point spans
    with its nearest neighbours, which needs no connectivity and holds on a curved shell too.
    """
    from scipy.spatial import KDTree

    if len(points) == 1:
        return np.ones(1)
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        spacings = np.pad(np.diff(points[order, 0]), 1)
        sizes = (spacings[1:] + spacings[:-1])[np.argsort(order)]
        return np.asarray(sizes / sizes.sum())
    tree, ranks = KDTree(points), list(range(2, min(_NEIGHBOURS + 1, len(points)) + 1))
    chunks = (points[start : start + _CHUNK] for start in range(0, len(points), _CHUNK))
    sides = np.vstack([_cell_sides(points[tree.query(chunk, ranks)[1]] - chunk[:, None]) for chunk in chunks])
    dimension = int(np.median(np.count_nonzero(sides, axis=1)))
    sizes = np.where(sides > 0, sides, sides[:, :1])[:, :dimension].prod(axis=1)
    return np.asarray(sizes / sizes.sum())


def _cell_sides(offsets: Array) -> Array:
    """Return the sides (n, d) of each cell, from the offsets (n, k, d) of the neighbours, nearest first.

    A side is zero where no neighbour lies in a further direction.
    """
    distances, rows = np.linalg.norm(offsets, axis=2), np.arange(len(offsets))
    sides = np.zeros((len(offsets), offsets.shape[2]))
    for axis in range(offsets.shape[2]):
        heights = np.linalg.norm(offsets, axis=2)
        heights[heights <= _NEW_DIRECTION * distances] = 0
        nearest = np.argmax(heights > 0, axis=1)
        sides[:, axis] = heights[rows, nearest]
        direction = offsets[rows, nearest] / np.where(sides[:, axis] > 0, sides[:, axis], np.inf)[:, None]
        offsets = offsets - np.einsum("nkd,nd->nk", offsets, direction)[..., None] * direction[:, None]
    return sides


def cluster_centres(points: Array, weights: Array, levels: int) -> tuple[Array, Array]:
    """Return the centroids and weights of up to 2**levels compact clusters of about equal weight."""
    clusters: list[Indices] = [np.arange(len(points))]
    for _ in range(levels):
        clusters = [half for cluster in clusters for half in _bisect(points, weights, cluster) if len(half)]
    totals = np.array([weights[cluster].sum() for cluster in clusters])
    moments = np.array([weights[cluster] @ points[cluster] for cluster in clusters])
    return moments / totals[:, None], totals


def _bisect(points: Array, weights: Array, cluster: Indices) -> list[Indices]:
    """Split a cluster across its longest side, at the weighted median."""
    own = points[cluster]
    ordered = cluster[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
    cumulative = np.cumsum(weights[ordered])
    return np.split(ordered, [np.abs(cumulative - cumulative[-1] / 2).argmin() + 1])
