"""The design point behind an estimate, where its method has one."""

from dataclasses import dataclass

import numpy as np

from harness.analysis.outcome import Estimate
from harness.arrays import Array


@dataclass(frozen=True)
class Rival:
    """Another design point, with what the statistic would be if it were the only one."""

    u: Array
    value: float
    sensitivity: Array


@dataclass(frozen=True)
class DesignPoint:
    u: Array
    slope: float  # the length of the quantity's gradient in u
    rivals: tuple[Rival, ...]


def design_point_of(estimate: Estimate) -> DesignPoint | None:
    points = estimate.details.get("design_points", ())
    if len(points) != 1:
        return None
    rivals = tuple(
        Rival(np.array(list(rival["u"].values())), rival["value"], np.array(rival["sensitivity"]))
        for rival in points[0].get("rivals", ())
        if rival.get("sensitivity") is not None
    )
    return DesignPoint(np.array(list(points[0]["u"].values())), points[0]["slope"], rivals)
