"""Where runs fail: in a region, or by chance."""

import numpy as np
from scipy import special

from harness.arrays import Array, Mask
from harness.numerics.gp.censoring import fit_gate

_CHANCE_PENALTY = 5.0  # in log likelihood: failures have a cause until they are shown to have none


class Failures:
    def __init__(self, points: Array, failed: Mask) -> None:
        gate, misfit = fit_gate(points, ~failed)
        by_chance = -float(special.betaln(failed.sum() + 1, (~failed).sum() + 1))
        self._gate = gate if misfit < by_chance + _CHANCE_PENALTY else None
        self.by_chance = self._gate is None
        self._usual = max(-float(special.ndtri(failed.mean())), 0.1)

    def safety(self, points: Array, with_std: bool) -> Array:
        """Negative where a run is expected to fail. It is in standard errors only `with_std`."""
        if self._gate is None:
            return np.full(len(points), self._usual)
        if not with_std:
            return 3 * self._gate.mean(points)
        mean, std = self._gate.predict(points)
        return np.asarray(mean / std)
