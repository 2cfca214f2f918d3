"""A response as a multiple of a cheaper model's, plus a discrepancy (Kennedy and O'Hagan, 2000)."""

from collections.abc import Callable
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

_ALIKE = 0.5  # of the scatter of the logarithm: that of the ratio must be less


def raw_std(prediction: Predicted) -> Array:
    """Return the standard deviation (N,) of a prediction, in the response's own units."""
    continued = prediction.continued()
    return (continued.at(2.0) - continued.at(-2.0)) / 4


class DiscrepancySurrogate:
    """A `ResponseSurrogate` on top of a cheaper model's. One that misleads gets a multiple near zero.

    Where the two responses keep their sign and go together, the discrepancy is the logarithm of their ratio.
    """

    def __init__(self, cheaper: ResponseSurrogate, observed: Callable[[Array], tuple[Array, Array]]) -> None:
        """`observed` gives the cheaper model's response and its gradients at points, or NaN."""
        self._cheaper, self._observed = cheaper, observed
        self._discrepancy, self._multiple, self._is_ratio = ModeSurrogate(), 1.0, False

    @property
    def description(self) -> str:
        return "a cheaper model as its trend"

    def fit(self, runs: ResponseRuns, *, choose: bool) -> None:
        (cheap, cheap_gradients), values = self._observed(runs.points), runs.values
        cheap = np.where(np.isnan(cheap), self._cheaper.predict(runs.points, with_std=False).at(0.0), cheap)
        is_ratio = bool((np.append(cheap, [*values, *runs.levels]) * values[0] > 0).all())
        is_ratio = is_ratio and bool(np.log(values / cheap).std() < _ALIKE * np.log(np.abs(values)).std())
        if is_ratio != self._is_ratio:
            self._discrepancy, self._is_ratio = ModeSurrogate(), is_ratio
        centred = cheap - cheap.mean()
        self._multiple = float(centred @ values / ((centred @ centred) or 1.0))

        def rest(fine: Array, coarse: Array | float) -> Array:
            return np.asarray(np.log(fine / coarse) if is_ratio else fine - self._multiple * coarse)

        gradients = runs.gradients
        if gradients is not None and is_ratio:
            gradients = gradients / values[:, None] - cheap_gradients / cheap[:, None]
        elif gradients is not None:
            gradients = gradients - self._multiple * cheap_gradients
        levels = rest(np.array(runs.levels), float(np.median(cheap))).tolist()
        side = runs.side * (int(np.sign(values[0])) if is_ratio else 1)
        own = replace(
            runs, values=rest(values, cheap), gradients=gradients, levels=levels, only_levels=False, side=side
        )
        self._discrepancy.fit(own, choose=choose)

    def censor(self, points: Array, bound: float, side: int) -> None:
        """A bound on the whole says little of the discrepancy."""

    def predict(self, points: Array, *, with_std: bool = True) -> Predicted:
        return self._predict(points, with_std)[0]

    def own_std(self, points: Array) -> Array:
        """Return the part (N,) of the standard deviation that is due to the discrepancy."""
        return self._predict(points, True)[1]

    def covariance(self, points: Array) -> tuple[Array, float]:
        return self._discrepancy.covariance(points)

    def _predict(self, points: Array, with_std: bool) -> tuple[Predicted, Array]:
        cheap, rest = (part.predict(points, with_std=with_std) for part in (self._cheaper, self._discrepancy))
        factor = np.exp(np.clip(rest.at(0.0), -50, 50)) if self._is_ratio else self._multiple
        mean = factor * cheap.at(0.0) + (0.0 if self._is_ratio else rest.at(0.0))
        own = raw_std(rest) * (np.abs(mean) if self._is_ratio else 1.0)
        return ResponsePrediction(mean, np.hypot(factor * raw_std(cheap), own)), own
