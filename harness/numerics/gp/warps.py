"""Increasing maps of a response, which tame a heavy tail (Snelson, Rasmussen and Ghahramani, 2004)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness.arrays import Array

_FARTHEST = 200.0  # keeps sinh, and its square, finite
_SHARPNESS = 100.0  # of a logarithm: the distance of its pole from the data, over its width


@dataclass(frozen=True)
class Warp:
    """(asinh((y - centre) / width) - offset) / scale, or without the asinh if `linear`.

    With its centre beside the data and a small width, it is a logarithm that has no forbidden side.
    """

    centre: float = 0.0
    width: float = 1.0
    linear: bool = True
    offset: float = 0.0
    scale: float = 1.0

    def forward(self, y: Array | float) -> Array:
        """Return the latent value that the process models, for a value of the response."""
        t = (np.asarray(y) - self.centre) / self.width
        return np.asarray(((t if self.linear else np.arcsinh(t)) - self.offset) / self.scale)

    def inverse(self, latent: Array) -> Array:
        """Return the value of the response for a latent value."""
        t = latent * self.scale + self.offset
        return self.centre + self.width * (t if self.linear else np.sinh(np.clip(t, -_FARTHEST, _FARTHEST)))

    def derivative(self, y: Array) -> Array:
        """Return the derivative of `forward`."""
        width = np.full(len(y), self.width) if self.linear else np.hypot(y - self.centre, self.width)
        return np.asarray(1 / (width * self.scale))

    def standardised(self, y: Array) -> "Warp":
        """Return the same warp, scaled to give these values a mean of 0 and a standard deviation of 1."""
        latent = replace(self, offset=0.0, scale=1.0).forward(y)
        return replace(self, offset=float(latent.mean()), scale=float(latent.std()) or 1.0)


def linear_warp(y: Array) -> Warp:
    """Return the warp that only standardises these values."""
    return Warp(float(np.median(y)), float(np.ptp(y)) or 1e-6 * abs(float(y[0])) or 1e-6).standardised(y)


def logarithm(y: Array, levels: Sequence[float], side: int, gap: float) -> Warp:
    """Return a logarithm whose pole lies `gap` beyond all values and levels: above them if `side` is 1."""
    end = side * max(side * np.append(y, levels))
    return Warp(end + side * gap, gap / _SHARPNESS, linear=False).standardised(y)


def two_sided_warps(y: Array, levels: Sequence[float]) -> list[Warp]:
    """Return warps that compress both tails: about the median, and about the first level that matters."""
    warps = []
    for centre in (float(np.median(y)), *levels[:1]):
        if spread := float(np.median(np.abs(y - centre))):
            warps += [Warp(centre, spread * k, linear=False).standardised(y) for k in (1.0, 4.0)]
    return warps
