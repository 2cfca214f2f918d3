"""A response as a multiple of a cheaper model's, plus a discrepancy (Kennedy and O'Hagan, 2000)."""

from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.estimation.surrogate.modes import ModeSurrogate
from harness.estimation.surrogate.response import (
    Predicted,
    ResponsePrediction,
    ResponseRuns,
    ResponseSurrogate,
)


def raw_std(prediction: Predicted) -> Array:
    """Return the standard deviation (N,) of a prediction, in the response's own units."""
    continued = prediction.continued()
    return (continued.at(2.0) - continued.at(-2.0)) / 4


class DiscrepancySurrogate:
    """A `ResponseSurrogate` on top of a cheaper model's. One that misleads gets a multiple near zero."""

    def __init__(self, cheaper: ResponseSurrogate) -> None:
        self._cheaper, self.discrepancy, self._multiple = cheaper, ModeSurrogate(), 1.0

    @property
    def description(self) -> str:
        return "a cheaper model as its trend"

    def fit(self, runs: ResponseRuns, *, choose: bool) -> None:
        cheap = self._cheaper.predict(runs.points, with_std=False).at(0.0)
        centred = cheap - cheap.mean()
        self._multiple = float(centred @ runs.values / ((centred @ centred) or 1.0))
        levels = [level - self._multiple * float(np.median(cheap)) for level in runs.levels]
        rest = runs.values - self._multiple * cheap
        self.discrepancy.fit(
            replace(runs, values=rest, gradients=None, levels=levels, only_levels=False), choose=choose
        )

    def censor(self, points: Array, bound: float, side: int) -> None:
        """A bound on the sum says little of the discrepancy."""

    def predict(self, points: Array, *, with_std: bool = True) -> Predicted:
        cheap, rest = (part.predict(points, with_std=with_std) for part in (self._cheaper, self.discrepancy))
        std = np.hypot(self._multiple * raw_std(cheap), raw_std(rest)) if with_std else np.zeros(len(points))
        return ResponsePrediction(self._multiple * cheap.at(0.0) + rest.at(0.0), std)

    def covariance(self, points: Array) -> tuple[Array, float]:
        return self.discrepancy.covariance(points)
