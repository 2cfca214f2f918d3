"""Signs, in the runs already made, that one design point does not tell the whole probability."""

import numpy as np

from harness.design_points.convergence import DesignPoint
from harness.design_points.evidence import Evidence, length
from harness.design_points.rivals import LEAST_INDEX

_STRONG = 1.5  # a factor on the probability
_NEGLIGIBLE = 1.0  # a region this much farther out adds little


def second_region(evidence: Evidence, point: DesignPoint) -> str | None:
    """What suggests another failure region, if anything does."""
    if abs(point.index) < LEAST_INDEX:
        return None
    if point.rivals:
        return "the search found another design point that is nearly as likely"
    if point.suspicion:
        return point.suspicion
    side, slope, reach = np.sign(point.index), length(point.gradient), abs(point.index)
    outward = point.u / reach
    for sample in evidence.current:
        distance, ahead = length(sample.u), float(sample.u @ outward)
        beyond = side * (point.level - sample.value) > 0
        if beyond and distance < reach + _NEGLIGIBLE and ahead < 0.6 * reach:
            return "a run far from the design point lies beyond the level too"
        central = distance < reach / 4 and sample.gradient is not None
        if central and sample.gradient is not None and -side * sample.gradient @ outward < 0.01 * slope:
            # A response that only grows steeper, like an exponential, keeps its direction.
            turned = -side * sample.gradient @ outward < 0.5 * length(sample.gradient)
            if turned or length(sample.gradient) < 1e-3 * abs(sample.value - point.level) / reach:
                return "the response is flat, or falls another way, at the means"
    return None


def curvature_factor(point: DesignPoint) -> float | None:
    """Breitung's factor from the interpolated curvatures, if it is far from one."""
    if point.stiffness is None or abs(point.index) < LEAST_INDEX:
        return None
    factor = float(np.exp(-0.5 * np.log(np.maximum(point.stiffness, 0.05)).sum()))
    return None if 1 / _STRONG < factor < _STRONG else factor
