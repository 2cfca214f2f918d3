"""The two formulations of the MPP search, RIA and PMA (SAND2006-6286, section 2.3.2).

The reliability index is always that of the lower tail: P(G <= level) = Φ(-index), and the MPP lies at
-index times the unit gradient.
"""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.history import length

_PENALTY = 2.0  # any weight above one makes RIA's merit function exact


@dataclass(frozen=True)
class Ria:
    """The reliability index approach (equation 2.47): the point nearest the origin with G = level."""

    level: float

    def first_order_pair(self, u: Array, value: float, gradient: Array) -> tuple[float, float]:
        """Return the reliability index and the level for the tangent plane of G at u."""
        return (value - self.level - float(gradient @ u)) / length(gradient), self.level

    def merit(self, u: Array, value: float, gradient_norm: float) -> float:
        """Return the merit function of a point, in units of the reliability index. Lower is better."""
        return length(u) + _PENALTY * abs(value - self.level) / gradient_norm


@dataclass(frozen=True)
class Pma:
    """The performance measure approach (equation 2.48): the extreme of G at this distance."""

    index: float

    def first_order_pair(self, u: Array, value: float, gradient: Array) -> tuple[float, float]:
        """Return the reliability index and the level for the tangent plane of G at u."""
        return self.index, value - float(gradient @ u) - self.index * length(gradient)

    def merit(self, u: Array, value: float, gradient_norm: float) -> float:
        """Return the merit function, which compares only points at one distance. Lower is better."""
        return float(np.sign(self.index)) * value / gradient_norm


type Formulation = Ria | Pma


def hlrf_point(formulation: Formulation, u: Array, value: float, gradient: Array) -> Array:
    """Return the MPP of the tangent plane at u: the Hasofer-Lind-Rackwitz-Fiessler (HL-RF) step."""
    return -formulation.first_order_pair(u, value, gradient)[0] * gradient / length(gradient)
