"""Validation of each element with the other runs inside it, since it may look flat at its own nodes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array, Mask
from harness.numerics.sparse_grids.domain import Domain
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant

_TYPICAL_LOG_DROP = 2.0  # the fall of a normal's log density at two standard deviations


@dataclass(frozen=True)
class ValidationErrors:
    """An interpolant's errors at the runs within each element, boundaries included."""

    worst: Array  # (elements, outputs): the greatest error at a run
    weighted: Array  # the same, discounted for a run that is improbable or in a corner
    along: Array  # (elements, axes): relative errors, attributed to the axes in which a run is off centre
    mixed: Mask  # (elements,): some of its runs failed, and some did not


def validation_errors(
    interpolant: PiecewiseInterpolant,
    domain: Domain,
    centres: Array,
    t: Array,
    failed: Mask,
    importance: Array,
) -> ValidationErrors:
    """Compare the interpolant with every run, element by element.

    Args:
        centres: Of the elements (elements, axes).
        t: The points (runs, axes) of the interpolant's `values`.
        failed: Which of those runs failed.
        importance: For each output, the factor that makes its errors relative.
    """
    partition = interpolant.partition
    rows, elements = partition.touching(t)
    inside = ~domain.outside(t)[rows]
    rows, elements = rows[inside], elements[inside]
    columns: Sequence[int] = range(interpolant.values.shape[1])
    errors = np.abs(interpolant.values[rows] - interpolant.at(elements, t[rows], columns))
    errors[failed[rows]] = 0.0
    # Axis by axis, since in many dimensions an ordinary point is far less likely than the centre.
    ratios = _log_densities(domain, t)[rows] - _log_densities(domain, centres)[elements]
    rarity = np.minimum(ratios + _TYPICAL_LOG_DROP, 0.0).sum(axis=1)

    x = t[rows] - centres[elements]
    offsets = np.maximum(x / (partition.lower - centres)[elements], x / (partition.upper - centres)[elements])
    faces = np.count_nonzero(offsets > 0.99, axis=1)  # a run in a corner represents little of the element
    discounted = errors * (np.exp(rarity / 2) / 2.0 ** np.maximum(faces - 1, 0))[:, None]
    differs = failed[rows] != failed[interpolant.nodes[elements, 0]]
    relative = np.maximum((discounted * importance).max(axis=1), differs)

    count = len(centres)
    worst, weighted = np.zeros((2, count, len(columns)))
    along = np.zeros(centres.shape)
    np.maximum.at(worst, elements, errors)
    np.maximum.at(weighted, elements, discounted)
    np.maximum.at(along, elements, relative[:, None] * offsets)
    return ValidationErrors(worst, weighted, along, np.bincount(elements, differs, count) > 0)


def _log_densities(domain: Domain, t: Array) -> Array:
    logs = [marginal.log_density(column) for marginal, column in zip(domain.marginals, t.T, strict=True)]
    return np.asarray(np.clip(logs, -100, 100).T)
