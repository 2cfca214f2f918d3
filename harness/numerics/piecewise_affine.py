"""Regression on a few planes, by alternating least squares (Magnani and Boyd, 2009)."""

import numpy as np

from harness.arrays import Array, Indices

_STARTS, _STEPS = 8, 12
_CLEARLY = 0.7  # of the error of one plane: several must do better than luck
_EXACT = 1e-3
_RIDGE = 1e-4  # keeps a plane with few points determined


def fit_max_affine(
    points: Array, values: Array, most: int, rng: np.random.Generator
) -> tuple[Indices, float]:
    """Fit the greatest of up to `most` planes, and choose their number by generalised cross-validation.

    Args:
        points: (n, d), of order one.
        values: (n,).
        most: the most planes.
        rng: for the starts.

    Returns:
        The plane of each point, numbered from zero, and the expected error at a new point.
    """
    count, size = points.shape
    padded = np.column_stack([np.ones(count), points])
    labels, misfit = _alternate(padded, values, np.zeros((1, count), dtype=np.intp), 1)
    plane = labels, _error(misfit, size + 1)
    best, worse = plane, 0
    for planes in range(2, min(most, count // (size + 2)) + 1):
        # Each start gives a new plane the side of a point that is fitted too low, or splits the points anew.
        seeds = points[rng.choice(count, _STARTS, p=_chances(misfit))] - points.mean(axis=0)
        along = seeds @ points.T
        starts = np.where(
            along > np.quantile(along, 1 - 1 / planes, axis=1, keepdims=True), planes - 1, labels
        )
        starts[-2:] = np.argmax(rng.standard_normal((2, planes, size)) @ points.T, axis=1)
        labels, misfit = _alternate(padded, values, starts, planes)
        error = _error(misfit, planes * (size + 1))
        worse = 0 if error < 0.97 * best[1] else worse + 1
        best = min(best, (labels, error), key=lambda fit: fit[1]) if worse == 0 else best
        if worse > 2 or error < _EXACT:
            break
    best = best if best[1] < _CLEARLY * plane[1] else plane
    return np.unique(best[0], return_inverse=True)[1], best[1]


def fit_two_planes(points: Array, values: Array) -> tuple[Indices, float]:
    """Fit each value by the nearer of two planes, as on the sides of a jump. Returns as `fit_max_affine`."""
    padded = np.column_stack([np.ones(len(points)), points])
    _, misfit = _alternate(padded, values, np.zeros((1, len(points)), dtype=np.intp), 1)
    cuts = [each > np.quantile(each, q) for each in (misfit, values) for q in (0.15, 0.5, 0.85)]
    labels, misfit = _alternate(padded, values, np.array(cuts, dtype=np.intp), 2, nearest=True)
    # The choice of the nearer plane flatters the fit.
    return labels, 3 * _error(misfit, 2 * padded.shape[1])


def _alternate(
    padded: Array, values: Array, labels: Indices, planes: int, *, nearest: bool = False
) -> tuple[Indices, Array]:
    """Refit and relabel from each start (starts, n). Return the best labels, and their residuals."""
    best = labels[0], np.full(len(values), np.inf)
    for _ in range(_STEPS + padded.shape[1] // 2):
        weighted = (labels[:, None] == np.arange(planes)[:, None])[..., None, :] * padded.T
        normal = weighted @ padded + _RIDGE * np.eye(padded.shape[1])
        heights = np.linalg.solve(normal, (weighted @ values)[..., None])[..., 0] @ padded.T
        relabelled = (-np.abs(heights - values) if nearest else heights).argmax(axis=1)
        residuals = values - np.take_along_axis(heights, relabelled[:, None], axis=1)[:, 0]
        winner = np.abs(residuals).sum(axis=1).argmin()
        best = min(best, (relabelled[winner], residuals[winner]), key=lambda fit: np.abs(fit[1]).sum())
        if not len(labels := relabelled[(relabelled != labels).any(axis=1)]):
            break
    return best


def _error(residuals: Array, parameters: int) -> float:
    return float(np.abs(residuals).mean() / max(1 - parameters / len(residuals), 0.05))


def _chances(residuals: Array) -> Array:
    squares = np.maximum(residuals, 0) ** 2 + 1e-300
    return np.asarray(squares / squares.sum())
