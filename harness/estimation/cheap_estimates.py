"""What a formula or a surrogate adds to an estimate at no run: its design point and its design gradient."""

from collections.abc import Callable
from dataclasses import replace
from math import isfinite

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.estimation.gradients import PointGradients, design_gradient, extrapolated_index
from harness.estimation.integration import CheapFunction
from harness.estimation.model import StandardSpaceModel, Values
from harness.estimation.statistics import NEGLIGIBLE, Sampled, less_likely_side
from harness.estimation.tails import Tail
from harness.numerics.mpp.cheap import LocalMpp, find_mpp
from harness.numerics.mpp.formulations import Pma, Ria
from harness.numerics.sampling.mixture import squared_norms
from harness.numerics.sampling.weighted import WeightedSample
from harness.problem.estimate import DesignPoint, Estimate, SecondaryDesignPoint
from harness.problem.formula import Formula
from harness.problem.statistics import Probability, Quantile, Threshold
from harness.problem.variables import Variables

_MOST_REGIONS = 4
_LEAST_REGION = 0.05  # of the event's probability, to be named
_GRADIENT_POINTS = 2**15
_DESIGN_STEP = 1e-3  # of a design variable's scale


def with_design_point(
    estimate: Estimate,
    statistic: Sampled,
    function: CheapFunction,
    sample: WeightedSample[Formula],
    u: Array,
    model: StandardSpaceModel,
) -> Estimate:
    """Return the estimate with its most probable points, and with what FORM would say where that differs.

    Args:
        estimate: of the statistic.
        statistic: only a probability, a reliability index or a quantile has such points.
        function: gives the quantities.
        sample: of that function, at the points `u`. The searches start from it.
        u: (n, dimension).
        model: names the variables. It is not run.
    """
    if not isinstance(statistic, Probability | Quantile) or model.problem.variables.discrete:
        return estimate
    if isinstance(statistic, Probability):
        tail, opposite = less_likely_side(statistic, sample)
        level = tail.level
    else:
        tail, opposite = Tail.of(statistic, sample.values), False
        level = tail.sign * estimate.value

    def margin(points: Array) -> Array:
        return tail.margin(function(tail.quantities, points))

    inside = tail.margin(sample.values) <= level
    points = _local_mpps(margin, level, u[inside], sample.weights[inside]) if isfinite(level) else []
    if not points:
        return estimate
    estimate = replace(estimate, design_points=(_design_point(points, tail, model),))
    if not isinstance(tail.event, Threshold):
        return estimate
    if isinstance(statistic, Probability):
        index = -points[0].index if opposite else points[0].index
        first = index if statistic.as_index else float(special.ndtr(-index))
    elif found := find_mpp(margin, points[0].u, Pma(abs(statistic.index))):
        first = tail.sign * found[0].level
    else:
        return estimate
    value, (lower, upper) = estimate.value, estimate.interval or (first, first)
    differs = not 2 * lower - value <= first <= 2 * upper - value and abs(first - value) > 0.01 * abs(value)
    notes = (f"a first-order method would say {first:.4g}",) * differs
    return replace(
        estimate, notes=(*estimate.notes, *notes), details={**estimate.details, "first_order": first}
    )


def with_sensitivity(
    estimate: Estimate,
    statistic: Sampled,
    sample: WeightedSample[Formula],
    gradients_at: PointGradients,
    failure_is_event: bool,
) -> Estimate:
    """Return the estimate with its design gradient, from the arguments of `design_gradient`."""
    gradient = design_gradient(
        statistic, sample, gradients_at, failure_is_event=failure_is_event, max_points=_GRADIENT_POINTS
    )
    return replace(estimate, sensitivity=gradient)


def with_extrapolated_index(
    estimate: Estimate, statistic: Sampled, sample: WeightedSample[Formula]
) -> Estimate:
    """Return the estimate with a finite index, where the sample has no point in the event."""
    if not (isinstance(statistic, Probability) and statistic.as_index and np.isinf(estimate.value)):
        return estimate
    index = extrapolated_index(statistic, sample)
    if not estimate.interval or not estimate.interval[0] <= index <= estimate.interval[1]:
        return estimate
    note = f"the smaller probability is below {NEGLIGIBLE:g}; the value is an extrapolation"
    return replace(estimate, value=index, notes=(*estimate.notes, *(note,) * estimate.converged))


def design_differences(values_at: Callable[[Array], Values], variables: Variables, design: Array) -> Values:
    """Return the gradients (n, design variables) of a cheap function, by central differences."""
    columns = []
    for j, step in enumerate(_DESIGN_STEP * variables.design_scales_at(design)):
        above, below = design.copy(), design.copy()
        above[j], below[j] = (
            min(design[j] + step, variables.upper[j]),
            max(design[j] - step, variables.lower[j]),
        )
        high, low = values_at(above), values_at(below)
        columns.append({q: (high[q] - low[q]) / ((above[j] - below[j]) or 1.0) for q in high})
    return {q: np.column_stack([column[q] for column in columns]) for q in columns[0]}


def _local_mpps(margin: Callable[[Array], Array], level: float, u: Array, weights: Array) -> list[LocalMpp]:
    """Search from the event's point nearest the origin, and again among those that lie behind no MPP yet."""
    points: list[LocalMpp] = []
    least = max(_LEAST_REGION * weights.sum(), NEGLIGIBLE / 100)
    for _ in range(_MOST_REGIONS):
        if weights.sum() < least:
            break
        start = u[np.argmin(squared_norms(u))]
        found = [point for point in find_mpp(margin, start, Ria(level), corners=True) if point.converged]
        end = found[0].u if found else start
        points += [point for point in found if all(np.linalg.norm(point.u - p.u) > 0.5 for p in points)]
        apart = (u @ end < 0.6 * end @ end) & (u != start).any(axis=1)
        u, weights = u[apart], weights[apart]
    return sorted(points, key=lambda point: point.index)


def _design_point(points: list[LocalMpp], tail: Tail, model: StandardSpaceModel) -> DesignPoint:
    transform, variables, main = model.transform, model.problem.variables, points[0]

    def named(values: Array) -> dict[str, float]:
        return dict(zip(variables.names, values.tolist(), strict=False))

    # At a corner the gradient belongs to one face, but the point's direction to all of them.
    factors = [
        variables.importance_factors(p.u if p.index > 0.1 else p.gradient, model.design) for p in points
    ]
    masses = special.ndtr(-np.array([point.index for point in points]))
    single = isinstance(tail.event, Threshold)
    return DesignPoint(
        x=named(transform.to_x(main.u)),
        u=named(main.u),
        index=main.index,
        gradient_norm=float(np.linalg.norm(main.gradient)),
        limit_state=str(tail.quantities[0] if single else tail.event),
        level=tail.sign * main.level,
        importance={
            name: float(np.average([f[name] for f in factors], weights=masses)) for name in factors[0]
        },
        secondary=tuple(
            SecondaryDesignPoint(named(transform.to_x(p.u)), named(p.u), p.index) for p in points[1:]
        ),
    )
