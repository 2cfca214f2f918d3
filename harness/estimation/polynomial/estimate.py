"""A statistic of a surrogate, with its errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from harness.arrays import Array
from harness.problem.statistics import Statistic


@dataclass(frozen=True)
class SurrogateEstimate:
    """The errors are on the scale of `tolerance`: of the deviation, of an index, or of a variance share."""

    value: float
    interval: tuple[float, float]
    error: float  # of the surrogate: more runs reduce it
    noise: float = 0.0  # of the sample of the surrogate
    lost: float = 0.0  # from the inputs at which the model has no value
    beyond: float = 0.0  # from the inputs at which the surrogate is extrapolated
    lost_share: float = 0.0  # the probability of the inputs without a value
    element_errors: Array | None = field(default=None, repr=False)  # each element's part in `error`


type Readings = Mapping[Statistic, SurrogateEstimate]


def about(value: float, arm: float) -> tuple[float, float]:
    return value - arm, value + arm
