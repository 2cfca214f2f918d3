"""The shape of one leg, as a map from a reference strip.

The strip is 0 <= s <= 4 along the leg (the joints are at whole numbers) by -1/2 <= t <= 1/2 across.
Any mesh of the strip whose cells do not straddle a joint is a mesh of every leg.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]

SEGMENTS = 4
LENGTHS = ("L1", "L2", "L3", "L4")
ANGLES = ("theta1", "theta2", "theta3", "theta4")
WIDTHS = ("W0", "W1", "W2", "W3", "W4")


@dataclass(frozen=True)
class Leg:
    """Four straight segments, with angles in degrees and vertical widths at the five joints."""

    lengths: tuple[float, ...]
    angles: tuple[float, ...]
    widths: tuple[float, ...]
    width_bias: float

    @property
    def joints(self) -> Array:
        """The centre line's corners, shape (5, 2), from the clamped end at the origin."""
        return np.vstack([np.zeros(2), np.cumsum(self._segments, axis=0)])

    @property
    def etched_widths(self) -> Array:
        return np.array([width + self.width_bias for width in self.widths])

    def place(self, strip: Array) -> Array:
        """Map points (s, t) of the strip to (x, y)."""
        weights = _joint_weights(strip)
        points = weights @ self.joints
        points[:, 1] += strip[:, 1] * (weights @ self.etched_widths)
        return points

    @property
    def outline(self) -> Array:
        """The closed polygon round the leg, shape (11, 2)."""
        joints = np.arange(SEGMENTS + 1.0)
        corners = [*((s, -0.5) for s in joints), *((s, 0.5) for s in joints[::-1]), (0.0, -0.5)]
        return self.place(np.array(corners))

    def pull_back(self, strip: Array, sensitivity: Array) -> dict[str, float]:
        """Turn the derivatives of a quantity in each node's (x, y) into those in the parameters."""
        weights = _joint_weights(strip)
        by_width = weights.T @ (strip[:, 1] * sensitivity[:, 1])
        # A segment carries every joint beyond it.
        by_segment = np.cumsum((weights.T @ sensitivity)[:0:-1], axis=0)[::-1]
        dx, dy = self._segments.T
        by_length = (by_segment[:, 0] * dx + by_segment[:, 1] * dy) / self.lengths
        by_angle = np.radians(by_segment[:, 1] * dx - by_segment[:, 0] * dy)
        values = [*by_length, *by_angle, *by_width, by_width.sum()]
        return dict(zip((*LENGTHS, *ANGLES, *WIDTHS, "dW"), map(float, values), strict=True))

    @property
    def _segments(self) -> Array:
        angles = np.radians(self.angles)
        return np.column_stack([self.lengths * np.cos(angles), self.lengths * np.sin(angles)])


def _joint_weights(strip: Array) -> Array:
    weights: Array = np.maximum(0.0, 1.0 - np.abs(strip[:, :1] - np.arange(SEGMENTS + 1)))
    return weights
