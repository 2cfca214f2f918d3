"""Coordinates in which a response may be simple. A product of lognormals is so in z, and their sum in x."""

import numpy as np

from harness.arrays import Array
from harness.probability import Nataf

_FARTHEST = 1e4


class Charts:
    """Each variable is either its normal score z, or itself, centred and scaled to resemble z."""

    def __init__(self, transform: Nataf) -> None:
        self._transform = transform
        marginals = transform.marginals
        far_below, below, centre, above, far_above = np.column_stack(
            [marginal.from_normal(np.array([-3.0, -1.0, 0.0, 1.0, 3.0])) for marginal in marginals]
        )
        self._centre, self._scale = centre, np.where(above > below, (above - below) / 2, 1.0)
        bent = np.abs(far_above - centre - 3 * self._scale) + np.abs(centre - far_below - 3 * self._scale)
        curved = bent > 1e-3 * self._scale
        bounded = np.array([np.isfinite(marginal.support).all() for marginal in marginals])
        masks = dict.fromkeys(tuple(np.flatnonzero(m)) for m in (curved, curved & bounded, curved & False))
        self._physical = [list(mask) for mask in masks]

    def __len__(self) -> int:
        return len(self._physical)

    def coordinates(self, chart: int, u: Array) -> Array:
        result = self._scores(u)
        for i in self._physical[chart]:
            x = self._transform.marginals[i].from_normal(result[:, i])
            result[:, i] = np.clip((x - self._centre[i]) / self._scale[i], -_FARTHEST, _FARTHEST)
        return result

    def stretch(self, chart: int, u: Array) -> Array:
        """The derivative of each variable in its coordinate."""
        result = self._scores(u)
        for i, marginal in enumerate(self._transform.marginals):
            result[:, i] = self._scale[i] if i in self._physical[chart] else marginal.slope(result[:, i])
        return result

    def _scores(self, u: Array) -> Array:
        return u.copy() if self._transform.independent else u @ self._transform.cholesky.T
