"""Main effects by least squares, so that a missing run does not unbalance the means.

Elementary effects (Morris, 1991), with the mean of their sizes (Campolongo et al., 2007).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from harness.arrays import Array, Indices


@dataclass(frozen=True)
class Effects:
    means: list[Array]  # for each factor, the response at its levels, averaged over the other factors
    interactions: dict[tuple[int, int], float]  # half the change in one's effect over the other's range
    unexplained: float | None  # the share of the variance that the fit leaves; None if it is saturated


def level_effects(levels: Indices, sizes: Sequence[int], values: Array, *, pairs: bool) -> Effects | None:
    """The fit of a sum of one function of each factor. None if the runs with values do not determine it.

    With `pairs`, the products of every two factors of two levels are fitted as well.
    """
    codings = [np.vstack([-np.ones(size - 1), np.eye(size - 1)]) for size in sizes]  # each sums to zero
    blocks = [coding[column] for coding, column in zip(codings, levels.T, strict=True)]
    twofold = [k for k, size in enumerate(sizes) if size == 2 and pairs]
    couples = [(i, j) for i in twofold for j in twofold if i < j]
    terms = np.column_stack([np.ones(len(levels)), *blocks, *(blocks[i] * blocks[j] for i, j in couples)])
    if (fit := _fit(terms, values)) is None:
        return level_effects(levels, sizes, values, pairs=False) if couples else None
    (mean,), *own, crossed = np.split(fit[0], np.cumsum([1, *(size - 1 for size in sizes)]))
    means = [mean + coding @ part for coding, part in zip(codings, own, strict=True)]
    return Effects(means, dict(zip(couples, (2 * crossed).tolist(), strict=True)), fit[1])


def quadratic_effects(coded: Array, values: Array) -> Effects | None:
    """The fit of a full quadratic. The means are at -1, 0 and 1, with the other factors at 0."""
    size = coded.shape[1]
    couples = list(combinations_with_replacement(range(size), 2))
    terms = np.column_stack([np.ones(len(coded)), coded, *(coded[:, i] * coded[:, j] for i, j in couples)])
    if (fit := _fit(terms, values)) is None:
        return None
    (centre,), slopes, rest = np.split(fit[0], [1, 1 + size])
    second, at = dict(zip(couples, rest.tolist(), strict=True)), np.array([-1.0, 0.0, 1.0])
    means = [centre + slopes[k] * at + second[k, k] * at**2 for k in range(size)]
    return Effects(means, {(i, j): 2 * value for (i, j), value in second.items() if i != j}, fit[1])


def _fit(terms: Array, values: Array) -> tuple[Array, float | None] | None:
    terms, values = terms[~np.isnan(values)], values[~np.isnan(values)]
    if len(values) < terms.shape[1]:
        return None
    offsets = values - values[0]
    coefficients, _, rank, _ = np.linalg.lstsq(terms, offsets)
    if rank < terms.shape[1]:
        return None
    left = float((offsets - terms @ coefficients).var() / (offsets.var() or 1.0))
    coefficients[np.abs(coefficients) < 1e-13 * np.abs(offsets).max()] = 0.0
    coefficients[0] += values[0]
    return np.asarray(coefficients, dtype=float), left if len(values) > rank else None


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
