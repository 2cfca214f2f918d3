"""Which elements to split, and along which axes."""

from dataclasses import dataclass, replace

import numpy as np

from harness.arrays import Array, Mask
from harness.estimation.polynomial.runs import FitRuns
from harness.numerics.sparse_grids.domain import Domain
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant
from harness.numerics.sparse_grids.smolyak import GridInterpolant
from harness.numerics.sparse_grids.validation import validation_errors

_NARROWEST = 1e-9  # of the box
_MOST_AXES = 2  # at once: all n of them would make 2^n elements


@dataclass(frozen=True)
class Indicators:
    errors: Array  # (elements, outputs): how far off a value may be
    likely: Array  # the same, where the element's probability is
    shares: Array  # what that can do to the mean or the deviation
    scores: Array  # (elements,)
    along: Mask  # (elements, axes)


def published(
    model: GridInterpolant, domain: Domain, middles: Array, runs: FitRuns, ratio: float
) -> Indicators:
    """Equations 52 and 54, for the output with the greatest surplus. Other runs bear only on the errors."""
    columns = runs.needed or [0]
    surpluses = model.last_surplus[:, columns]
    sizes = model.roughness[np.arange(len(middles)), :, np.array(columns)[surpluses.argmax(axis=1)]] ** 2
    along = (sizes >= ratio * sizes.max(axis=1, keepdims=True)) & (model.partition.widths > _NARROWEST)
    scores = model.probabilities * surpluses.max(axis=1)
    return replace(
        guarded(model, domain, middles, runs, ratio), scores=scores * along.any(axis=1), along=along
    )


def guarded(
    model: PiecewiseInterpolant, domain: Domain, middles: Array, runs: FitRuns, ratio: float
) -> Indicators:
    """From the surpluses and from every other run in an element, relative to the outputs' deviations."""
    mean, std = model.moments
    units = np.maximum(std, 1e-3 * model.values.std(axis=0)) + 1e-12 * np.abs(mean) + 1e-300
    for block in runs.curves.values():
        units[block] = units[block].max()
    importance = np.isin(np.arange(len(units)), runs.needed) / units
    failed = np.isnan(runs.values[:, runs.needed]).any(axis=1)
    seen = validation_errors(model, domain, middles, runs.t, failed, importance)

    roughness, alive = model.roughness, (seen.mixed | ~failed[model.nodes[:, 0]])[:, None]
    own = model.last_surplus if isinstance(model, GridInterpolant) else roughness.max(axis=1)
    errors = np.where(alive, np.maximum(np.maximum(own, seen.worst), 10 * units * seen.mixed[:, None]), 0.0)
    likely = np.where(alive, np.maximum(np.maximum(own, seen.likely), units * seen.mixed[:, None]), 0.0)
    remote = np.maximum(np.abs(model.local_moments[0] - mean) / units, 1.0)
    shares = model.probabilities[:, None] * likely * remote

    # Another run's error is laid to the axes along which the outputs are seen to vary, here or elsewhere.
    variation = _variation(model, importance, failed)
    here = variation / (variation.max(axis=1, keepdims=True) + 1e-300)
    elsewhere = variation.max(axis=0) > 1e-9
    blame = seen.along * np.maximum(np.sqrt(here), np.where(elsewhere, 0.5, 0.2))
    widths = model.partition.widths
    sizes = np.maximum((roughness * importance).max(axis=2), blame) ** 2 * widths * (widths > _NARROWEST)
    ranks = np.argsort(np.argsort(-sizes, axis=1, kind="stable"), axis=1)
    along = (sizes >= ratio * sizes.max(axis=1, keepdims=True)) & (sizes > 0) & (ranks < _MOST_AXES)
    return Indicators(errors, likely, shares, (shares * importance).max(axis=1) * along.any(axis=1), along)


def _variation(model: PiecewiseInterpolant, importance: Array, failed: Mask) -> Array:
    """The greatest relative change from an element's middle along each axis, as (elements, axes)."""
    changes = (np.abs(model.values[model.nodes] - model.values[model.nodes[:, :1]]) * importance).max(axis=2)
    changes = np.maximum(changes, failed[model.nodes] != failed[model.nodes[:, :1]])
    return np.column_stack([changes[:, nodes].max(axis=1) for nodes in model.axis_nodes])
