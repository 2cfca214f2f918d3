"""Increasing maps of a response, which tame a heavy tail (Snelson, Rasmussen and Ghahramani, 2004)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness.arrays import Array

_FARTHEST = 200.0  # keeps sinh, and its square, finite


@dataclass(frozen=True)
class Warp:
    """(asinh((y - centre) / width) - offset) / scale, or without the asinh if not `bent`.

    With its centre beside the data and a small width, it is a logarithm that has no forbidden side.
    """

    centre: float = 0.0
    width: float = 1.0
    bent: bool = False
    offset: float = 0.0
    scale: float = 1.0

    def forward(self, y: Array | float) -> Array:
        t = (np.asarray(y) - self.centre) / self.width
        return np.asarray(((np.arcsinh(t) if self.bent else t) - self.offset) / self.scale)

    def inverse(self, latent: Array) -> Array:
        t = latent * self.scale + self.offset
        return self.centre + self.width * (np.sinh(np.clip(t, -_FARTHEST, _FARTHEST)) if self.bent else t)

    def slope(self, y: Array) -> Array:
        stretch = np.hypot(y - self.centre, self.width) if self.bent else np.full(len(y), self.width)
        return np.asarray(1 / (stretch * self.scale))

    def standardised(self, y: Array) -> "Warp":
        latent = replace(self, offset=0.0, scale=1.0).forward(y)
        return replace(self, offset=float(latent.mean()), scale=float(latent.std()) or 1.0)


def straight_warp(y: Array) -> Warp:
    return Warp(float(np.median(y)), float(np.ptp(y)) or 1e-6 * abs(float(y[0])) or 1e-6).standardised(y)


def bent_warps(y: Array, levels: Sequence[float] = ()) -> list[Warp]:
    """Candidates. None puts a logarithm's pole between the data and a level that matters."""
    middle = float(np.median(y))
    spread = float(np.median(np.abs(y - middle)))
    if spread == 0 or len(np.unique(y)) < 0.8 * len(y):  # the likelihood of ties has no bound
        return []
    low, high = min([y.min(), *levels]), max([y.max(), *levels])
    warps = [Warp(middle, spread * factor, True) for factor in (1.0, 4.0)]
    for end, side in ((low, -1), (high, 1)):
        reach = abs(middle - end) or spread
        gaps = reach * np.geomspace(0.02, 5, 10)
        warps += [Warp(end + side * gap, gap / 100, True) for gap in gaps]
    if low > 0 or high < 0:
        warps.append(Warp(0.0, min(abs(low), abs(high)) * 1e-6, True))
    return [warp.standardised(y) for warp in warps]
