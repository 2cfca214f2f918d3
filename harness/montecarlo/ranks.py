"""Quantiles of an unweighted sample, with intervals from order statistics that hold for any law."""

from bisect import bisect_left
from math import ceil, inf, log

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.montecarlo.intervals import TAIL


def sample_quantile(ordered: Array, probability: float) -> float:
    """Interpolated so as to be median-unbiased (Hyndman and Fan's definition 8)."""
    place = float(np.clip((len(ordered) + 1 / 3) * probability - 2 / 3, 0, len(ordered) - 1))
    low, high = float(ordered[int(place)]), float(ordered[ceil(place)])
    return low if low == high else low + (place - int(place)) * (high - low)


def quantile_interval(ordered: Array, probability: float, failed: int = 0) -> tuple[float, float]:
    """The `failed` values that are missing may lie on either side. An end beyond the sample is infinite."""
    count = len(ordered) + failed

    def at_most(below: int) -> float:
        return float(special.betainc(count - below, below + 1, 1 - probability))

    def value(rank: int) -> float:
        return -inf if rank < 0 else inf if rank >= len(ordered) else float(ordered[rank])

    lower, upper = (bisect_left(range(count), share, key=at_most) for share in (TAIL, 1 - TAIL))
    return value(lower - 1 - failed), value(upper)


def samples_to_resolve(tail: float) -> int:
    """The least sample in which a quantile with this tail beyond it has an interval."""
    return ceil(log(TAIL) / float(np.log1p(-max(tail, 1e-300))))
