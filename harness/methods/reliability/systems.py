"""The probability of an event, from the tails of its thresholds."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.methods.reliability.tails import CdfPoint, TailQuery
from harness.numerics.mpp import Ria
from harness.numerics.mpp.integration import series_index
from harness.problem.statistics import Event, Threshold

_CERTAIN = 1e6  # the index of an event that cannot happen


@dataclass(frozen=True, eq=False)
class EventIndex:
    """The generalised reliability index of an event."""

    index: float
    weights: Mapping[TailQuery, float]  # the derivatives of the index in those of the tails
    note: str | None = None


def query_of(threshold: Threshold) -> TailQuery:
    """Return the RIA query for a threshold."""
    return threshold.quantity, Ria(threshold.level)


def is_answerable(event: Event) -> bool:
    """Return whether the event is bands of one quantity, or a series system of thresholds."""
    return _is_of_one_quantity(event) or _is_union(event)


def event_index(event: Event, tails: Mapping[TailQuery, CdfPoint]) -> EventIndex:
    """Combine the tails of the thresholds of an answerable event."""
    if isinstance(event, Threshold):
        sign = 1.0 if event.below else -1.0
        return EventIndex(sign * tails[query_of(event)].index, {query_of(event): sign})
    if any(np.isnan(tails[query_of(threshold)].index) for threshold in event.thresholds):
        return EventIndex(np.nan, {})
    return _bands(event, tails) if _is_of_one_quantity(event) else _union(event, tails)


def _is_of_one_quantity(event: Event) -> bool:
    return len({threshold.quantity for threshold in event.thresholds}) == 1


def _is_union(event: Event) -> bool:
    return isinstance(event, Threshold) or (not event.all and all(map(_is_union, event.parts)))


def _bands(event: Event, tails: Mapping[TailQuery, CdfPoint]) -> EventIndex:
    """Sum the bands between the quantity's levels that lie in the event."""
    quantity = event.thresholds[0].quantity
    levels = sorted({threshold.level for threshold in event.thresholds})
    middles = np.array([-np.inf, *((a + b) / 2 for a, b in pairwise(levels)), np.inf])
    inside = event.happens({quantity: middles})
    if inside.all() or not inside.any():
        return EventIndex(-_CERTAIN if inside.all() else _CERTAIN, {})
    indices = np.array([tails[quantity, Ria(level)].index for level in levels])
    if (np.diff(indices) > 0).any():
        return EventIndex(np.nan, {}, "the probabilities of its levels are out of order")
    masses = np.array([_log_mass(*pair) for pair in pairwise([-np.inf, *-indices, np.inf])])
    log_in, log_out = special.logsumexp(masses[inside]), special.logsumexp(masses[~inside])
    index = float(-special.ndtri_exp(log_in) if log_in < log_out else special.ndtri_exp(log_out))
    index = float(np.clip(index, -_CERTAIN, _CERTAIN))
    signs = -np.diff(inside.astype(float))
    weights = signs * np.exp(np.minimum((index**2 - indices**2) / 2, 100))
    return EventIndex(index, {(quantity, Ria(z)): float(w) for z, w in zip(levels, weights, strict=True)})


def _log_mass(lower: float, upper: float) -> float:
    """Return log(Φ(upper) - Φ(lower)), from the nearer tail."""
    if lower > 0:
        lower, upper = -upper, -lower
    small, large = special.log_ndtr(lower), special.log_ndtr(upper)
    return float(large + np.log(-np.expm1(small - large))) if small < large else -np.inf


def _union(event: Event, tails: Mapping[TailQuery, CdfPoint]) -> EventIndex:
    signs: dict[tuple[TailQuery, bool], float] = {
        (query_of(threshold), threshold.below): 1.0 if threshold.below else -1.0
        for threshold in event.thresholds
    }
    indices: Array = np.array([sign * tails[query].index for (query, _), sign in signs.items()])
    normals = np.array([-sign * np.asarray(tails[query].normal) for (query, _), sign in signs.items()])
    index, derivatives = series_index(indices, normals)
    weights = dict.fromkeys((query for query, _ in signs), 0.0)
    for ((query, _), sign), derivative in zip(signs.items(), derivatives, strict=True):
        weights[query] += sign * float(derivative)
    return EventIndex(index, weights, "the union of the tangent planes at the design points")
