"""The design point behind an estimate, where its method has one."""

from dataclasses import dataclass

import numpy as np

from harness.analysis.outcome import Estimate
from harness.arrays import Array


@dataclass(frozen=True)
class DesignPoint:
    u: Array
    slope: float  # the length of the quantity's gradient in u


def design_point_of(estimate: Estimate) -> DesignPoint | None:
    points = estimate.details.get("design_points", ())
    if len(points) != 1:
        return None
    return DesignPoint(np.array(list(points[0]["u"].values())), float(points[0]["slope"]))
