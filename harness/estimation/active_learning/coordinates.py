"""Coordinates in which a response may be simple. A product of lognormals is so in z, and their sum in x."""

import numpy as np

from harness.arrays import Array
from harness.numerics.probability import Nataf
from harness.numerics.probability.discrete import Unordered

_FARTHEST = 1e4


class InputTransforms:
    """Each variable is either its normal score z, or itself, centred and scaled to resemble z.

    A discrete variable is always itself. A categorical one has a coordinate for each of its labels.
    """

    def __init__(self, transform: Nataf) -> None:
        self._transform = transform
        marginals = transform.marginals
        far_below, below, centre, above, far_above = np.column_stack(
            [marginal.from_normal(np.array([-3.0, -1.0, 0.0, 1.0, 3.0])) for marginal in marginals]
        )
        discrete = np.array([marginal.discrete for marginal in marginals])
        usual = np.where(discrete, np.maximum(far_above - far_below, transform.stds) / 4, (above - below) / 2)
        self._centre, self._scale = centre, np.where(usual > 0, usual, 1.0)
        bent = np.abs(far_above - centre - 3 * self._scale) + np.abs(centre - far_below - 3 * self._scale)
        curved = bent > 1e-3 * self._scale
        bounded = np.array([np.isfinite(marginal.support).all() for marginal in marginals])
        masks = (curved | discrete, (curved & bounded) | discrete, discrete)
        self._physical = [
            list(mask) for mask in dict.fromkeys(tuple(np.flatnonzero(m).tolist()) for m in masks)
        ]
        self._labels = {i: m.values for i, m in enumerate(marginals) if isinstance(m, Unordered)}

    def __len__(self) -> int:
        return len(self._physical)

    def coordinates(self, chart: int, u: Array) -> Array:
        result, flags = self._scores(u), []
        for i in self._physical[chart]:
            x = self._transform.marginals[i].from_normal(result[:, i])
            result[:, i] = np.clip((x - self._centre[i]) / self._scale[i], -_FARTHEST, _FARTHEST)
            if i in self._labels:
                flags.append(2.0 * (x[:, None] == self._labels[i]))
        return np.hstack([np.delete(result, list(self._labels), axis=1), *flags]) if flags else result

    def stretch(self, chart: int, u: Array) -> Array:
        """The derivative of each variable in its coordinate. Gradients are for continuous variables alone."""
        result = self._scores(u)
        for i, marginal in enumerate(self._transform.marginals if len(u) else ()):
            result[:, i] = self._scale[i] if i in self._physical[chart] else marginal.slope(result[:, i])
        return result

    def _scores(self, u: Array) -> Array:
        return u.copy() if self._transform.independent else u @ self._transform.cholesky.T
