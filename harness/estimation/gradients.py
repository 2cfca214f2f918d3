"""The gradient of a statistic in the design variables, from the gradients at points of a weighted sample."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import inf, nan

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.estimation.statistics import Sampled, less_likely_side
from harness.estimation.tails import Tail, outcomes
from harness.numerics.sampling.boundary import SampledMargin, boundary_of, normal_density
from harness.numerics.sampling.weighted import WeightedSample, systematic_resample
from harness.problem.formula import Formula
from harness.problem.statistics import Conditional, Moment, Probability

type PointGradients = Callable[[Indices], Mapping[Formula, Array]]
"""From m rows of a sample to the gradients (m, design variables) of each quantity there, at fixed u."""

_BOUNDARY_POINTS = 2000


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
        sample: of the quantities.
        gradients_at: is asked only for the rows that matter.
        failure_is_event: a failed run is in the event of a probability.
        max_points: the most rows to ask for: by default 2,000 next to a limit state, and all for a moment.
        first_row: the first row whose gradient can be had, for a probability or a quantile.
    """
    if isinstance(statistic, Moment | Conditional):
        gradient = _of_moment(statistic, sample, gradients_at, max_points)
    elif isinstance(statistic, Probability):
        tail, complement = less_likely_side(statistic, sample, failure_is_event)
        margin = _margin(tail, sample, gradients_at, max_points, first_row)
        failed = np.isnan(margin.values)
        if failure_is_event:  # whichever side is sampled, the edge of the failed runs is part of its edge
            margin = replace(margin, values=np.where(failed, -inf, margin.values))
        else:
            margin = replace(margin, weights=sample.weights / max(1 - float(sample.weights @ failed), 1e-300))
        gradient = margin.probability_gradient(tail.level, as_index=statistic.as_index, complement=complement)
    else:
        tail = Tail.of(statistic, sample.values)
        margin = _margin(tail, sample, gradients_at, max_points, first_row)
        probability = (tail.probability or 0.0) * (1 - float(sample.weights @ np.isnan(margin.values)))
        value = sample.quantile(statistic.quantity, probability, upper=tail.sign < 0)
        gradient = margin.quantile_gradient(tail.sign * value)
        gradient = None if gradient is None else tail.sign * gradient
    return gradient if gradient is not None and np.isfinite(gradient).all() else None


def extrapolated_index(statistic: Probability, sample: WeightedSample[Formula]) -> float:
    """Return the reliability index of an event beyond the sample, or NaN if the margin is flat.

    It goes on in a straight line with the margin, which tells an optimiser how far it has to go.
    """
    tail, complement = less_likely_side(statistic, sample)
    boundary = boundary_of(tail.margin(sample.values), sample.weights, tail.level, most=1)
    return nan if boundary is None else -boundary.index if complement else boundary.index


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
    margin = _margin(tail, sample, gradients_at, max_points)
    if (boundary := margin.boundary(tail.level)) is None:  # an event of discrete variables does not move
        return np.asarray(gradient)
    near = residuals[boundary.rows]
    if not np.isfinite(near).all():
        return None
    on_edge = near - np.polyfit(boundary.offsets, near, 1)[0] * boundary.offsets
    flux = boundary.mean_of(on_edge[:, None] * margin.gradients_at(boundary.rows))
    density = normal_density(boundary.index) / boundary.scale
    return None if flux is None else np.asarray(gradient + sign * density * flux / mass)


def _margin(
    tail: Tail,
    sample: WeightedSample[Formula],
    gradients_at: PointGradients,
    max_points: int | None,
    first_row: int = 0,
) -> SampledMargin:
    def margin_gradients(rows: Indices) -> Array:
        values = {quantity: sample.values[quantity][rows] for quantity in tail.quantities}
        return tail.gradient(values, gradients_at(rows))

    values = tail.margin(sample.values)
    return SampledMargin(values, sample.weights, margin_gradients, max_points or _BOUNDARY_POINTS, first_row)
