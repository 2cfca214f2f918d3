"""What is thought of the quantities at some points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from harness.arrays import Array
from harness.numerics.gp.warps import Warp


@dataclass(frozen=True)
class Belief:
    """Each warped quantity is normal. The arrays are (points, quantities)."""

    warps: Sequence[Warp]
    latent: Array
    std: Array  # zero where it was not asked for
    safety: Array  # how many standard errors from a run that fails; negative if one is expected

    @cached_property
    def values(self) -> Array:
        """NaN where a run is expected to fail."""
        return np.where(self.safety < 0, np.nan, self.unwarped(self.latent))

    def unwarped(self, latent: Array) -> Array:
        return np.stack([warp.inverse(latent[..., q]) for q, warp in enumerate(self.warps)], axis=-1)


class Believer(Protocol):
    def __call__(self, u: Array, with_std: bool, only: Sequence[int] | None = None) -> Belief:
        """With `only`, the other quantities need not be worked out."""
