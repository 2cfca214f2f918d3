"""The design point behind an estimate, where its method has one."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.problem.estimate import Estimate
from harness.problem.statistics import Probability, Quantile, Statistic, Threshold


@dataclass(frozen=True)
class SecondaryMpp:
    """Another design point, with what the statistic would be if it were the only one."""

    u: Array
    value: float
    sensitivity: Array


@dataclass(frozen=True)
class ConstraintMpp:
    u: Array
    rate: float  # of the statistic's change with the index: one for an index, the slope in u for a level
    slope: float  # the length of the quantity's gradient in u
    error: float  # a bound on that of the index
    rivals: tuple[SecondaryMpp, ...]


def design_point_of(statistic: Statistic, estimate: Estimate) -> ConstraintMpp | None:
    """Of a level, or of the index of one threshold."""
    points = estimate.design_points
    event = statistic.event if isinstance(statistic, Probability) else None
    if len(points) != 1:
        return None
    if not (isinstance(event, Threshold) or isinstance(statistic, Quantile)):
        return None
    # The details are those of the lower tail.
    point, sign = points[0], -1 if isinstance(event, Threshold) and not event.below else 1
    rivals = tuple(
        SecondaryMpp(np.array(list(rival.u.values())), sign * rival.value, sign * np.array(rival.sensitivity))
        for rival in point.secondary
        if rival.sensitivity is not None
    )
    u, slope = np.array(list(point.u.values())), point.gradient_norm
    return ConstraintMpp(u, slope if event is None else 1.0, slope, point.error or 0.0, rivals)
