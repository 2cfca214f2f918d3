"""Fitting a mixture to weighted points of an event, by least cross-entropy."""

from math import sqrt

import numpy as np

from harness.arrays import Array
from harness.numerics.sampling.mixture import Component, Mixture, axes_along, defensive_mixture, squared_norms
from harness.numerics.sampling.weighted import systematic_resample

MOST_REGIONS = 16
_MOST_POINTS = 1500
_LEAST_GAIN = 0.02  # in mean log-likelihood, for one more region
_NARROW_FRACTION = 0.6


def fit_mixture(
    u: Array,
    weights: Array,
    values: Array | None = None,
    *,
    regions: int = MOST_REGIONS,
    worth: float = 1.0,
    known: Array | None = None,
) -> Mixture:
    """Return a normal mixture fitted to weighted points of an event.

    Args:
        u: (n, dimension).
        weights: (n,).
        values: the margin (n,) at the points. It sharpens the centres, most of all in many dimensions.
        regions: the most clusters.
        worth: the effective sample size of one point: under 1 for states of Markov chains.
        known: centres that move only as far as the points justify, and stay even if no point is near.
    """
    dimension = u.shape[1]
    rows, weights = np.arange(len(u)), _temper(weights / weights.sum(), dimension)
    if len(u) > (most_points := max(_MOST_POINTS, 40 * dimension)):
        rows, weights = systematic_resample(weights, most_points)
    u = u[rows]
    known = np.empty((0, dimension)) if known is None else known
    most = min(regions, len(known) + max(2, len(u) // (6 * dimension)))
    centres, membership = _cluster(u, weights, worth / float(weights @ weights), most, known)
    membership = np.maximum(membership, 1e-100)
    normals: list[Array | None] = [None] * len(centres)
    if values is not None:
        normals = [_normal(u[belongs > 0.5], values[rows][belongs > 0.5]) for belongs in membership.T]
    clusters: list[tuple[Array, Array | None, Array]] = []
    for centre, normal, belongs in zip(centres, normals, membership.T, strict=True):
        local = weights * belongs
        noise = dimension * (local @ local) / (worth * local.sum() ** 2)
        if normal is not None and centre @ centre - (centre @ normal) ** 2 < 3 * noise:
            centre = (centre @ normal) * normal  # the rest of it is no more than the noise of a mean
        twin = next((known for known in clusters if np.linalg.norm(known[0] - centre) < 0.7), None)
        if twin is None:
            clusters.append((centre, normal, local))
        else:
            twin[2][:] += local

    clusters.sort(key=lambda cluster: -cluster[2].sum())
    components = []
    for centre, normal, local in clusters:
        mass = float(local.sum())
        fraction, local = 0.7 * mass + 0.3 / len(clusters), local / mass
        count = worth * min(1 / float(local @ local), mass / float(weights @ weights) * 4)
        axes, stds = _shape(u - centre, local, centre, normal, count)
        # A density narrower than the normal one can have unbounded weights, so it never goes alone.
        if stds.min() < 1:
            components.append(Component(fraction * _NARROW_FRACTION, centre, axes, stds))
            fraction *= 1 - _NARROW_FRACTION
        components.append(Component(fraction, centre, axes, np.maximum(stds, 1.0)))
    return defensive_mixture(
        components, np.array([cluster[0] for cluster in clusters]), float(weights @ squared_norms(u))
    )


def _temper(weights: Array, dimension: int) -> Array:
    """Flatten weights so uneven that a fit to them would be mostly noise."""
    while 1 / (weights @ weights) < min(2 * dimension, np.count_nonzero(weights) / 4):
        weights = weights**0.8 / (weights**0.8).sum()
    return weights


def _normal(u: Array, values: Array) -> Array | None:
    """Return the unit normal of the plane that fits the margin at these points, if one does."""
    values, rows = np.unique(values, return_index=True)  # chains repeat their states
    freedom = len(values) - u.shape[1] - 1
    if freedom < max(10, u.shape[1] / 2) or not np.abs(values).max() < 1e100:
        return None
    offsets, values = u[rows] - u[rows].mean(axis=0), values - values.mean()
    gradient = np.linalg.lstsq(offsets.T @ offsets, offsets.T @ values)[0]
    unexplained = np.sum((values - offsets @ gradient) ** 2) / freedom
    return gradient / np.linalg.norm(gradient) if unexplained < 0.3 * values.var() else None


def _cluster(u: Array, weights: Array, count: float, regions: int, known: Array) -> tuple[Array, Array]:
    """Return centres of unit normals, added while each gains more than noise, and the memberships."""
    anchor = u.shape[1] / count  # a known centre counts for as many points as there are dimensions
    centres, membership, fits = _maximise_likelihood(
        u, weights, known if len(known) else (weights @ u)[None], known, anchor
    )
    least_gain = max(_LEAST_GAIN, 2 * (u.shape[1] + 1) / count)
    while len(centres) < regions:
        starts = _starts(u, weights, centres, membership, fits)
        trials = [_maximise_likelihood(u, weights, start, known, anchor) for start in starts]
        best = max(trials, key=lambda trial: float(weights @ trial[2]))
        if weights @ (best[2] - fits) < least_gain or len(best[0]) <= len(centres):
            break
        centres, membership, fits = best
    return centres, membership


def _starts(u: Array, weights: Array, centres: Array, membership: Array, fits: Array) -> list[Array]:
    """Return two starts with one more centre: at the worst-fitted point, and splitting the widest."""
    worst = u[np.argmax(np.log(weights + 1e-300) - fits)]
    reach = sqrt(max(float(weights @ squared_norms(u)) - u.shape[1] + 1, 1.0))
    worst = worst * min(1.0, 1.5 * reach / max(float(np.linalg.norm(worst)), 1e-12))
    scatter = [
        (weights * belongs) @ (squared_norms(u - c) - len(c))
        for c, belongs in zip(centres, membership.T, strict=True)
    ]
    widest = int(np.argmax(scatter))
    local, offsets = weights * membership[:, widest] + 1e-300, u - centres[widest]
    variances, directions = np.linalg.eigh((offsets.T * (local / local.sum())) @ offsets)
    shift = sqrt(max(variances[-1], 0.0)) * directions[:, -1]
    split = np.vstack([centres, centres[widest] - shift])
    split[widest] += shift
    return [np.vstack([centres, worst]), split]


def _maximise_likelihood(
    u: Array, weights: Array, centres: Array, known: Array, anchor: float
) -> tuple[Array, Array, Array]:
    """Return the centres, the memberships and the log-likelihood ratios, by expectation-maximisation."""
    fractions = np.full(len(centres), 1 / len(centres))
    before = -np.inf
    for _ in range(25):
        logs = centres @ u.T + (np.log(fractions + 1e-6) - 0.5 * squared_norms(centres))[:, None]
        top = logs.max(axis=0)
        membership = np.exp(np.maximum(logs - top, -100.0))
        totals = membership.sum(axis=0)
        fits = top + np.log(totals)
        membership /= totals
        fractions = membership @ weights
        anchors = anchor * (np.arange(len(fractions)) < len(known))
        alive = fractions + anchors > 1e-9
        membership, fractions, anchors = membership[alive], fractions[alive], anchors[alive]
        sums = (membership * weights) @ u
        sums[: len(known)] += anchor * known
        centres = sums / (fractions + anchors)[:, None]
        if weights @ fits - before < 2e-3:
            break
        before = weights @ fits
    return centres, membership.T, fits


def _shape(
    offsets: Array, weights: Array, centre: Array, normal: Array | None, count: float
) -> tuple[Array, Array]:
    """Return a cluster's axes and standard deviations, which are 1 unless `count` points can tell."""
    dimension = len(centre)
    covariance = (offsets.T * weights) @ offsets
    if normal is None and count > 4 * dimension:
        least, directions = np.linalg.eigh(covariance)
        normal = directions[:, 0] if least[0] < 0.05 else None
    axes, variances = axes_along((centre if normal is None else normal)[None]), np.ones(dimension)
    if count < 12:
        return axes, variances
    variances[0] = axes[:, 0] @ covariance @ axes[:, 0]
    if dimension > 1:
        across, turn = np.linalg.eigh(axes[:, 1:].T @ covariance @ axes[:, 1:])
        # Eigenvalues within the Marchenko-Pastur range are noise about their mean.
        noise = sqrt((dimension + 1) / count)
        plain = (across < (1 + noise) ** 2) & (across > max(1 - noise, 0.0) ** 2 - 1e-9)
        bulk = float(across.mean())
        if dimension > 10 and bulk > 1 + 3 * sqrt(2 / (count * dimension)) and plain.mean() > 0.5:
            plain |= (across < bulk * (1 + noise) ** 2) & (across > 1)
        if plain.any():
            bulk = float(across[plain].mean())
            across[plain] = bulk if bulk > 1 + 2 * sqrt(2 / (count * plain.sum())) else 1.0
        order = np.argsort(-np.abs(np.log(np.maximum(across, 1e-12))), kind="stable")
        axes[:, 1:], variances[1:] = axes[:, 1:] @ turn[:, order], across[order]
    widened = np.where(variances < 1, np.minimum(1.5 * variances, 1.0), variances)
    return axes, np.sqrt(np.maximum(widened, 1e-6))
