"""The gradient of a statistic in the design variables, from the gradients at points of a weighted sample."""

from collections.abc import Callable, Mapping
from math import exp, inf, isfinite, nan, pi, sqrt

import numpy as np
from scipy import special

from harness.arrays import Array, Indices, Mask
from harness.estimation.statistics import Sampled, less_likely_side
from harness.estimation.tails import Tail, outcomes
from harness.numerics.sampling.boundary import Boundary, boundary_of, is_atom
from harness.numerics.sampling.weighted import WeightedSample, systematic_resample
from harness.problem.formula import Formula
from harness.problem.statistics import Conditional, Moment, Probability, Quantile

type PointGradients = Callable[[Indices], Mapping[Formula, Array]]
"""From m rows of a sample to the gradients (m, design variables) of each quantity there, at fixed u."""

_BOUNDARY_POINTS = 2000
_MOST_FAILING = 0.01  # of an event's probability: the edge of the region that fails has no gradient


def design_gradient(
    statistic: Sampled,
    sample: WeightedSample[Formula],
    gradients_at: PointGradients,
    *,
    failure_is_event: bool = False,
    max_points: int | None = None,
    first_row: int = 0,
) -> Array | None:
    """Return the gradient (design variables,) of a statistic, or None if the sample does not give it.

    It is None where the response moves in steps, and where failed runs make up part of the event.

    Args:
        statistic: a probability, a reliability index, a quantile or a moment.
        sample: with positive weights, and so before any correction by a control variate.
        gradients_at: is asked only for the rows that matter.
        failure_is_event: a failed run is in the event of a probability.
        max_points: the most rows to ask for: by default 2,000 next to a limit state, and all for a moment.
        first_row: the first row whose gradient can be had, for a probability or a quantile.
    """
    most = max_points or _BOUNDARY_POINTS
    if isinstance(statistic, Probability):
        gradient = _of_probability(statistic, sample, gradients_at, failure_is_event, most, first_row)
    elif isinstance(statistic, Quantile):
        gradient = _of_quantile(statistic, sample, gradients_at, most, first_row)
    else:
        gradient = _of_moment(statistic, sample, gradients_at, max_points)
    return gradient if gradient is not None and np.isfinite(gradient).all() else None


def extrapolated_index(statistic: Probability, sample: WeightedSample[Formula]) -> float:
    """Return the reliability index of an event beyond the sample, or NaN if the margin is flat.

    It goes on in a straight line with the margin, which tells an optimiser how far it has to go.
    """
    tail, complement = less_likely_side(statistic, sample)
    boundary = boundary_of(tail.margin(sample.values), sample.weights, tail.level, most=1)
    return nan if boundary is None else -boundary.index if complement else boundary.index


def _of_probability(
    statistic: Probability,
    sample: WeightedSample[Formula],
    gradients_at: PointGradients,
    failure_is_event: bool,
    most: int,
    first_row: int,
) -> Array | None:
    tail, complement = less_likely_side(statistic, sample, failure_is_event)
    margin = tail.margin(sample.values)
    probability, failing = (float(sample.weights @ rows) for rows in (margin <= tail.level, np.isnan(margin)))
    if failure_is_event and failing > _MOST_FAILING * probability:
        return None
    boundary = boundary_of(
        margin, sample.weights / max(1 - failing, 1e-300), tail.level, most=most, first=first_row
    )
    if boundary is None or (shift := _margin_shift(tail, boundary, sample, gradients_at)) is None:
        return None
    of_index = shift / boundary.scale * (-1 if complement else 1)
    index = -float(special.ndtri(min(probability, 1.0))) if probability > 0 else boundary.index
    return of_index if statistic.as_index else -_normal_density(index) * of_index


def _of_quantile(
    statistic: Quantile,
    sample: WeightedSample[Formula],
    gradients_at: PointGradients,
    most: int,
    first_row: int,
) -> Array | None:
    tail, values = Tail.of(statistic, sample.values), sample.values[statistic.quantity]
    succeeding = 1 - float(sample.weights @ np.isnan(values))
    value = sample.quantile(statistic.quantity, (tail.probability or 0.0) * succeeding, upper=tail.sign < 0)
    if not isfinite(value):
        return None
    if is_atom(values[first_row:], value):  # the quantile moves with the plateau that it lies on
        tied = first_row + np.flatnonzero(values[first_row:] == value)
        picked, weights = systematic_resample(sample.weights[tied], most)
        return np.asarray(weights @ gradients_at(tied[picked])[statistic.quantity])
    boundary = boundary_of(tail.sign * values, sample.weights, tail.sign * value, most=most, first=first_row)
    if boundary is None or (shift := _margin_shift(tail, boundary, sample, gradients_at)) is None:
        return None
    return tail.sign * shift


def _of_moment(
    statistic: Moment | Conditional,
    sample: WeightedSample[Formula],
    gradients_at: PointGradients,
    max_points: int | None,
) -> Array | None:
    """Differentiate the sample's own moment, so that an optimiser sees a smooth function."""
    values = sample.values[statistic.quantity]
    used: Mask = np.isfinite(values)
    if isinstance(statistic, Conditional):
        used &= outcomes(statistic.event, sample.values)[0]
    rows = np.flatnonzero(used)
    if not sample.weights[rows].sum() > 0:
        return None
    moments, weights = sample.moments(statistic.quantity, used), sample.weights[rows]
    if max_points is not None and len(rows) > max_points:
        picked, weights = systematic_resample(weights, max_points)
        rows = rows[picked]
    weights, gradients = weights / weights.sum(), gradients_at(rows)[statistic.quantity]
    if statistic.kind == "mean":
        gradient, residuals = weights @ gradients, values - moments.mean
    else:
        centred = values[rows] - weights @ values[rows]
        gradient = (weights * centred) @ gradients * moments.std / (float(weights @ centred**2) or inf)
        residuals = ((values - moments.mean) ** 2 - moments.std**2) / (2 * moments.std or inf)
    if isinstance(statistic, Moment):
        return np.asarray(gradient)

    # Points also cross the edge of the event, and take their residuals with them.
    tail, mass = Tail.of(statistic, sample.values), float(sample.weights @ used)
    tail, sign = (tail.opposite(), 1) if mass > 0.5 else (tail, -1)
    margin = tail.margin(sample.values)
    boundary = boundary_of(margin, sample.weights, tail.level, most=max_points or _BOUNDARY_POINTS)
    if boundary is None:  # an event of discrete variables, whose edge does not move
        return np.asarray(gradient)
    flux = _margin_shift(tail, boundary, sample, gradients_at, residuals[boundary.rows, None])
    density = _normal_density(boundary.index) / boundary.scale
    return None if flux is None else np.asarray(gradient + sign * density * flux / mass)


def _margin_shift(
    tail: Tail,
    boundary: Boundary,
    sample: WeightedSample[Formula],
    gradients_at: PointGradients,
    factors: Array | float = 1.0,
) -> Array | None:
    """Return the mean on the limit state of the margin's gradient, times `factors` (rows, 1)."""
    values = {quantity: sample.values[quantity][boundary.rows] for quantity in tail.quantities}
    return boundary.mean_of(factors * tail.gradient(values, gradients_at(boundary.rows)))


def _normal_density(index: float) -> float:
    return exp(-0.5 * index**2) / sqrt(2 * pi)
