"""Main effects and interactions of a design of experiments, and Morris's elementary effects.

Main effects are fitted by least squares, so that a missing run does not unbalance the means.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from harness.arrays import Array, Indices


@dataclass(frozen=True)
class Effects:
    """The main effects and two-factor interactions of one response."""

    means: list[Array]  # for each factor, the response at its levels, averaged over the other factors
    interactions: dict[tuple[int, int], float]  # half the change in one's effect over the other's range
    unexplained: float | None  # the fraction of the variance; None if the fit is saturated


def level_effects(levels: Indices, sizes: Sequence[int], values: Array, *, pairs: bool) -> Effects | None:
    """Fit an additive model of the factors. Return None if the successful runs do not determine it.

    Args:
        levels: The design (runs, factors).
        sizes: The number of levels of each factor.
        values: The response (runs,), NaN for a failed run.
        pairs: Also fit the interactions between two-level factors.
    """
    codings = [np.vstack([-np.ones(size - 1), np.eye(size - 1)]) for size in sizes]  # each sums to zero
    blocks = [coding[column] for coding, column in zip(codings, levels.T, strict=True)]
    two_level = [k for k, size in enumerate(sizes) if size == 2 and pairs]
    factor_pairs = [(i, j) for i in two_level for j in two_level if i < j]
    terms = np.column_stack(
        [np.ones(len(levels)), *blocks, *(blocks[i] * blocks[j] for i, j in factor_pairs)]
    )
    if (fit := _fit(terms, values)) is None:
        return level_effects(levels, sizes, values, pairs=False) if factor_pairs else None
    (mean,), *own, interactions = np.split(fit[0], np.cumsum([1, *(size - 1 for size in sizes)]))
    means = [mean + coding @ part for coding, part in zip(codings, own, strict=True)]
    return Effects(means, dict(zip(factor_pairs, (2 * interactions).tolist(), strict=True)), fit[1])


def quadratic_effects(coded: Array, values: Array) -> Effects | None:
    """Fit a full quadratic to `values` (runs,) at `coded` (runs, factors), or return None if singular.

    The means are at -1, 0 and 1, with the other factors at 0.
    """
    size = coded.shape[1]
    factor_pairs = list(combinations_with_replacement(range(size), 2))
    terms = np.column_stack(
        [np.ones(len(coded)), coded, *(coded[:, i] * coded[:, j] for i, j in factor_pairs)]
    )
    if (fit := _fit(terms, values)) is None:
        return None
    (centre,), linear, rest = np.split(fit[0], [1, 1 + size])
    second, at = dict(zip(factor_pairs, rest.tolist(), strict=True)), np.array([-1.0, 0.0, 1.0])
    means = [centre + linear[k] * at + second[k, k] * at**2 for k in range(size)]
    return Effects(means, {(i, j): 2 * value for (i, j), value in second.items() if i != j}, fit[1])


def _fit(terms: Array, values: Array) -> tuple[Array, float | None] | None:
    terms, values = terms[~np.isnan(values)], values[~np.isnan(values)]
    if len(values) < terms.shape[1]:
        return None
    offsets = values - values[0]
    coefficients, _, rank, _ = np.linalg.lstsq(terms, offsets)
    if rank < terms.shape[1]:
        return None
    unexplained = float((offsets - terms @ coefficients).var() / (offsets.var() or 1.0))
    coefficients[np.abs(coefficients) < 1e-13 * np.abs(offsets).max()] = 0.0
    coefficients[0] += values[0]
    return np.asarray(coefficients, dtype=float), unexplained if len(values) > rank else None


def trajectories(count: int, groups: Indices, levels: int, rng: np.random.Generator) -> Array:
    """Draw Morris (1991) trajectories in the unit cube, as (count, number of groups + 1, dimension).

    `groups` (dimension,) numbers the group of each coordinate from 0. Each step moves one more group, each of
    its coordinates by half of the even number of `levels`, so that all levels are equally likely. A larger
    count begins with the same trajectories.
    """
    steps = groups.max() + 1
    paths = np.empty((count, steps + 1, len(groups)))
    for path in paths:
        start, order = rng.integers(levels, size=len(groups)), rng.permutation(steps)
        moved = np.arange(steps + 1)[:, None] > order[groups]
        path[:] = np.where(moved, (start + levels // 2) % levels, start) / (levels - 1)
    return paths


def elementary_effects(paths: Array, values: Array, groups: Indices) -> Array:
    """Return the effects (count, number of groups) from `values` (count, number of groups + 1) on `paths`.

    The sign for a group of several coordinates is that of the step in its first.
    """
    steps = np.diff(paths[..., np.unique(groups, return_index=True)[1]], axis=1)
    order = np.abs(steps).argmax(axis=1)
    return np.take_along_axis(np.diff(values, axis=1) / steps.sum(axis=2), order, axis=1)
