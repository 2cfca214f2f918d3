"""A Gaussian process of one output that follows a growing set of runs, with a band for its error."""

import numpy as np

from harness.arrays import Array
from harness.numerics.gp.emulator import Emulator, TrainingData, choose_emulator, fit_emulator, suits

_REGROWTH = 1.3  # of the runs, before the form is chosen afresh


class IncrementalGp:
    """Points are of order one."""

    def __init__(self) -> None:
        self._emulator: Emulator | None = None
        self._chosen_at = 0
        self._doubt = 1.0

    def fit(self, points: Array, values: Array) -> None:
        size = points.shape[1]
        evidence = TrainingData(
            [points], values, np.empty(0, dtype=np.intp), np.empty((0, size)), [np.empty((0, size))]
        )
        last = self._emulator
        if last is None or len(values) >= _REGROWTH * self._chosen_at or not suits(last.warp, evidence):
            self._emulator, self._chosen_at = choose_emulator(evidence, last), len(values)
        else:
            self._emulator = fit_emulator(evidence, 0, last.warp, last.kernel, steps=15)
        # Where runs that are left out miss by more than the process expects, so will new ones.
        errors, deviations = self._emulator.process.left_out_errors()
        self._doubt = max(1.0, float(np.sqrt(np.mean((errors / deviations) ** 2))))

    def band(self, points: Array, reach: float, *, rough: bool = False) -> tuple[Array, Array, Array]:
        """The prediction less `reach` deviations, itself, and plus as many.

        If `rough`, the deviation is only that of the scatter which the process takes for noise.
        """
        assert self._emulator is not None
        mean, deviation = self._emulator.process.predict(points)
        if rough:
            deviation = np.full(len(points), np.sqrt(self._emulator.kernel.noise))
        inverse, margin = self._emulator.warp.inverse, reach * self._doubt * deviation
        return inverse(mean - margin), inverse(mean), inverse(mean + margin)
