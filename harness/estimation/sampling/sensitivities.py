"""Derivatives of sampled statistics in the design variables, from the slopes of the samples themselves."""

from math import nan

import numpy as np

from harness.arrays import Array
from harness.estimation.sampling.running_sums import RunningSums
from harness.estimation.tails import Tail
from harness.numerics.sampling.boundary import boundary_of
from harness.problem.statistics import Moment, Probability, Quantile


def tail_slopes(
    statistic: Probability | Quantile, tally: RunningSums, value: float = nan
) -> tuple[float, Array | None]:
    """The tail's smoothed index, and the slopes of that or of the quantile with this `value`."""
    tail, responses = Tail.of(statistic, tally.head), tally.responses
    margins = tail.margin(tally.values)
    failed = np.isnan(margins)
    if failed.all() or (failed.any() and responses.problem.evaluator.failure_is_event):
        return nan, None  # the edge of the region that fails moves too, and has no slopes
    level = tail.sign * value if isinstance(statistic, Quantile) else tail.level
    weights = np.broadcast_to(1 / np.count_nonzero(~failed), margins.shape)
    boundary = boundary_of(margins, weights, level, most=responses.gradient_points(tail.quantities))
    if (
        boundary is None
        or (
            shift := boundary.mean_of(
                tail.gradient(*responses.design_gradients(tail.quantities, tally.points(boundary.rows)))
            )
        )
        is None
    ):
        return nan, None
    return boundary.index, tail.sign * shift if isinstance(statistic, Quantile) else shift / boundary.scale


def moment_slopes(statistic: Moment, tally: RunningSums) -> Array | None:
    """The exact derivative of the sample's own moment, so that an optimiser sees a smooth function."""
    quantity, responses = statistic.quantity, tally.responses
    moments = tally.moments[quantity]
    total = np.zeros(len(responses.design))
    for chunk in tally.plan.chunks():
        values, slopes = (
            part[quantity] for part in responses.design_gradients([quantity], chunk[:, : responses.dimension])
        )
        known = np.isfinite(values)
        if statistic.kind == "mean":
            total += slopes[known].sum(axis=0) / moments.count
        elif moments.std > 0:
            total += (values[known] - moments.mean) @ slopes[known] / (moments.std * (moments.count - 1))
    return total if np.isfinite(total).all() else None
