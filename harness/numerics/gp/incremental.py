"""A Gaussian process of one output that follows a growing set of runs, with a band for its error."""

import numpy as np

from harness.arrays import Array
from harness.numerics.gp.emulator import Emulator, TrainingData, fit_emulator


class IncrementalGp:
    """An emulator that is refitted as runs are added. Its points are of order one."""

    def __init__(self) -> None:
        self._emulator: Emulator | None = None
        self._inflation = 1.0

    def fit(self, points: Array, values: Array) -> None:
        """Fit all the runs so far: `points` (n, d) and `values` (n,)."""
        self._emulator = fit_emulator(TrainingData([points], values), self._emulator)
        # Where runs that are left out miss by more than the process expects, so will new ones.
        errors, stds = self._emulator.process.leave_one_out()
        self._inflation = max(1.0, float(np.sqrt(np.mean((errors / stds) ** 2))))

    def band(self, points: Array, stds: float, *, rough: bool = False) -> tuple[Array, Array, Array]:
        """Return the prediction less so many standard deviations, the prediction, and that plus as many.

        If `rough`, the standard deviation is only that of the scatter which the process takes for noise.
        """
        assert self._emulator is not None
        mean, std = self._emulator.process.predict(points)
        if rough:
            std = np.full(len(points), np.sqrt(self._emulator.kernel.noise))
        inverse, margin = self._emulator.warp.inverse, stds * self._inflation * std
        return inverse(mean - margin), inverse(mean), inverse(mean + margin)
