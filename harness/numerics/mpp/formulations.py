"""The two searches of SAND2006-6286, section 2.3.2.

The index is always that of the lower tail: P(G <= level) = Φ(-index), and the design point lies at
-index times the unit gradient.
"""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.history import length

_PENALTY = 2.0  # any weight above one makes the merit of a Level exact


@dataclass(frozen=True)
class Ria:
    """The reliability index approach (equation 2.47): the point nearest the origin with G = level."""

    level: float

    def on_plane(self, u: Array, value: float, gradient: Array) -> tuple[float, float]:
        """The index and the level, if G were linear."""
        return (value - self.level - float(gradient @ u)) / length(gradient), self.level

    def merit(self, u: Array, value: float, slope: float) -> float:
        """Lower is better, in units of the index."""
        return length(u) + _PENALTY * abs(value - self.level) / slope


@dataclass(frozen=True)
class Pma:
    """The performance measure approach (equation 2.48): the extreme of G at this distance."""

    index: float

    def on_plane(self, u: Array, value: float, gradient: Array) -> tuple[float, float]:
        return self.index, value - float(gradient @ u) - self.index * length(gradient)

    def merit(self, u: Array, value: float, slope: float) -> float:
        """Comparable only between points at the same distance."""
        return float(np.sign(self.index)) * value / slope


type Goal = Ria | Pma


def plane_point(goal: Goal, u: Array, value: float, gradient: Array) -> Array:
    """The design point if G were linear: the step of Hasofer, Lind, Rackwitz and Fiessler."""
    return -goal.on_plane(u, value, gradient)[0] * gradient / length(gradient)
