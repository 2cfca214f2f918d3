"""Interpolation between scattered runs, and a sample of the normal density round a limit state."""

from collections.abc import Callable

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.numerics.sampling.streams import SobolStreams

type Function = Callable[[Array], Array]  # points (m, n) to values (m,)

_STEP = 0.25  # wide, so that the jump of a discrete variable does not pass for a steep slope
_ITERATIONS = 12
_LONGEST_MOVE = 2.0
_FARTHER = 1.5  # than the nearest design point; one beyond that holds too little of the probability
_SAME = 0.3


def thinned(sites: Array, gap: float) -> list[int]:
    """The rows, in order, that lie at least `gap` from every earlier one that is kept."""
    from scipy.spatial.distance import cdist  # late, as most studies need only a design point

    near, kept = cdist(sites, sites) < gap, []
    taken = np.zeros(len(sites), dtype=bool)
    for row in range(len(sites)):
        if not taken[row]:
            kept.append(row)
            taken |= near[row]
    return kept


def spread_out(sites: Array, count: int) -> list[int]:
    """The first row, and then each time the one farthest from those chosen."""
    chosen: list[int] = []
    distance = np.full(len(sites), np.inf)
    while len(chosen) < count and distance.max(initial=0.0) > 0:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(sites - sites[chosen[-1]], axis=1))
    return chosen


def directions(sites: Array, least_spread: float) -> Array:
    """Orthonormal rows: the directions in which the sites are spread by so much at least."""
    _, stds, axes = np.linalg.svd(sites - sites.mean(axis=0), full_matrices=False)
    return np.asarray(axes[stds > least_spread])


def interpolant(sites: Array, values: Array, least_spread: float) -> Function:
    """A cubic spline that is exact for a linear function, and constant where the sites tell nothing."""
    from scipy.interpolate import RBFInterpolator

    axes = directions(sites, least_spread)
    kept = thinned(sites @ axes.T, least_spread) if len(axes) else []
    if len(kept) <= len(axes):
        return lambda points: np.full(len(points), values.mean())
    spline = RBFInterpolator(sites[kept] @ axes.T, values[kept], kernel="cubic", degree=1, smoothing=1e-9)
    return lambda points: np.asarray(spline(points @ axes.T))


def design_points(margin: Function, starts: Array) -> Array:
    """The nearest zeros of `margin` that the Hasofer-Lind iteration finds from these starts."""
    u, size = starts.copy(), starts.shape[1]
    stencil = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    for iteration in range(_ITERATIONS):
        values = margin((u[:, None] + stencil).reshape(-1, size)).reshape(len(u), -1)
        gradient = np.nan_to_num((values[:, 1 : size + 1] - values[:, size + 1 :]) / (2 * _STEP))
        slope = np.maximum(np.linalg.norm(gradient, axis=1), np.finfo(float).tiny)
        normal, gap = (
            gradient / slope[:, None],
            np.clip(np.nan_to_num(values[:, 0]), -50 * slope, 50 * slope) / slope,
        )
        move = ((normal * u).sum(axis=1) - gap)[:, None] * normal - u
        damping = 1.0 if iteration < 3 else 0.5  # the plain iteration cycles round a corner
        u += damping * move / np.maximum(1.0, np.linalg.norm(move, axis=1) / _LONGEST_MOVE)[:, None]
    distance = np.linalg.norm(u, axis=1) + np.abs(gap)
    order = np.argsort(distance)
    order = order[distance[order] < distance.min() + _FARTHER]
    return np.asarray(u[order][thinned(u[order], _SAME)])


def level_of(values: Array, weights: Array, chances: Array | float) -> Array:
    """The levels below which a weighted sample has these chances."""
    order = np.argsort(values)
    return np.asarray(np.interp(chances, np.cumsum(weights[order]), values[order]))


def sample_round(centres: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Points from unit normals at the centres, and weights that turn sums into standard normal means."""
    each = count // len(centres)
    cube = SobolStreams(centres.shape[1], len(centres), rng).take(each)
    u = special.ndtri(cube[0]) + centres[cube[1]]
    log_ratio = special.logsumexp(u @ centres.T - (centres**2).sum(axis=1) / 2, axis=1)
    return u, np.exp(-log_ratio) / each
