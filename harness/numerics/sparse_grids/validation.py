"""The guard against an element that only looks flat: every other run in it, or on its boundary, tests it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array, Mask
from harness.numerics.sparse_grids.domain import Domain
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant

_ORDINARY = 2.0  # the fall of a normal's log density at two deviations


@dataclass(frozen=True)
class ValidationErrors:
    worst: Array  # (elements, outputs): the greatest error at a run
    likely: Array  # the same, less so far as the run is unlikely or in a corner
    along: (
        Array  # (elements, axes): the relative errors, each laid to the axes in which its run is off centre
    )
    mixed: Mask  # (elements,): some of its runs failed, and some did not


def validation_errors(
    interpolant: PiecewiseInterpolant,
    domain: Domain,
    middles: Array,
    t: Array,
    failed: Mask,
    importance: Array,
) -> ValidationErrors:
    """`t` are the points of the interpolant's `values`. `importance` turns errors into relative ones."""
    partition = interpolant.partition
    rows, elements = partition.touching(t)
    inside = ~domain.outside(t)[rows]
    rows, elements = rows[inside], elements[inside]
    columns: Sequence[int] = range(interpolant.values.shape[1])
    errors = np.abs(interpolant.values[rows] - interpolant.at(elements, t[rows], columns))
    errors[failed[rows]] = 0.0
    # Axis by axis, since in many dimensions an ordinary point is far less likely than the middle.
    ratios = _log_densities(domain, t)[rows] - _log_densities(domain, middles)[elements]
    rarity = np.minimum(ratios + _ORDINARY, 0.0).sum(axis=1)

    x = t[rows] - middles[elements]
    reach = np.maximum(x / (partition.lower - middles)[elements], x / (partition.upper - middles)[elements])
    faces = np.count_nonzero(reach > 0.99, axis=1)  # a run in a corner speaks for little of the element
    discounted = errors * (np.exp(rarity / 2) / 2.0 ** np.maximum(faces - 1, 0))[:, None]
    differs = failed[rows] != failed[interpolant.nodes[elements, 0]]
    relative = np.maximum((discounted * importance).max(axis=1), differs)

    count = len(middles)
    worst, likely = np.zeros((2, count, len(columns)))
    along = np.zeros(middles.shape)
    np.maximum.at(worst, elements, errors)
    np.maximum.at(likely, elements, discounted)
    np.maximum.at(along, elements, relative[:, None] * reach)
    return ValidationErrors(worst, likely, along, np.bincount(elements, differs, count) > 0)


def _log_densities(domain: Domain, t: Array) -> Array:
    logs = [law.log_density(column) for law, column in zip(domain.laws, t.T, strict=True)]
    return np.asarray(np.clip(logs, -100, 100).T)
