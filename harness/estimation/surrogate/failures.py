"""Where runs fail: beyond a value of a response, in a region of the inputs, or by chance."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, log

import numpy as np
from scipy import special

from harness.arrays import Array, Mask
from harness.estimation.surrogate.inputs import InputTransforms
from harness.estimation.surrogate.response import Predicted, ResponseSurrogate
from harness.numerics.gp.censoring import fit_classifier
from harness.numerics.gp.process import GaussianProcess

_PLAUSIBLE = 2.5  # standard deviations by which a failed run may be predicted short of the successes
_CLASSIFIED_RUNS = 300
_LEAST_BY_CHANCE = 5  # failed runs; fewer cannot show that no region holds them


@dataclass(frozen=True)
class _Breakdown:
    """The solver gives up where a response passes a value that lies between `last` and `first`."""

    response: str
    side: int  # 1 if that is above the successes
    last: float  # the most extreme value of a run that succeeded
    first: float  # the least extreme prediction for a run that failed
    scale: float  # the standard deviation of the successes

    def scores(self, prediction: Predicted) -> Array:
        last, first = prediction.residuals(self.last), prediction.residuals(self.first)
        return np.asarray(self.side * (last + first) / 2 / np.hypot(1, (first - last) / 4))


class FailureModel:
    """The probability that a run fails, as Φ(-score).

    A nonlinear solver mostly fails because the load has passed what the structure can bear. Such a run is
    a censored value: the response there lies beyond all that succeeded. Failures which that does not
    explain are classified over the inputs.
    """

    def __init__(
        self,
        points: Array,
        failed: Mask,
        inputs: InputTransforms,
        surrogates: Mapping[str, ResponseSurrogate],
        values: Mapping[str, Array],
    ) -> None:
        """Fit the runs at `points`, the most relevant first, and censor the surrogate that explains them."""
        self._inputs = inputs
        self._breakdown, explained = _likeliest_breakdown(points[failed], surrogates, values)
        if self._breakdown is not None:
            breakdown = self._breakdown
            surrogates[breakdown.response].censor(points[failed][explained], breakdown.last, breakdown.side)
        self.classifier: GaussianProcess | None = None
        self.by_chance = 0.0
        left = np.ones(len(points), dtype=bool)
        left[np.flatnonzero(failed)[explained]] = False
        if failed[left].any():
            self._classify(points[left], failed[left])

    @property
    def description(self) -> str:
        """What the runs have shown of the failures, for the result."""
        parts = ["by chance"] * bool(self.by_chance) + ["in a region of the inputs"] * bool(self.classifier)
        if breakdown := self._breakdown:
            parts.append(
                f"where {breakdown.response} {'>' if breakdown.side > 0 else '<'} {breakdown.last:.4g}"
            )
        return f"runs that fail {' and '.join(parts)}"

    @property
    def responses(self) -> list[str]:
        """The responses that `scores` needs."""
        return [self._breakdown.response] if self._breakdown else []

    def scores(self, points: Array, responses: Mapping[str, Predicted]) -> Array:
        """Return the standard deviations (N,) by which runs at these points are predicted to succeed."""
        scores = np.full(len(points), -special.ndtri(self.by_chance))
        if self.classifier is not None:
            mean, std = self.classifier.predict(self._inputs.apply(0, points))
            scores = mean / std
        if self._breakdown is not None:
            scores = np.minimum(scores, self._breakdown.scores(responses[self._breakdown.response]))
        return scores

    def margin(self, points: Array, responses: Mapping[str, Predicted]) -> Array:
        """Return a smooth function (N,) that is negative where a run is more likely to fail than not."""
        margin = np.full(len(points), -special.ndtri(self.by_chance))
        if self.classifier is not None:
            margin = self.classifier.mean(self._inputs.apply(0, points))
        if breakdown := self._breakdown:
            edge, median = (
                (breakdown.last + breakdown.first) / 2,
                responses[breakdown.response].continued().at(0.0),
            )
            margin = np.minimum(margin, breakdown.side * (edge - median) / breakdown.scale)
        return margin

    def covariance(self, points: Array) -> tuple[Array, float]:
        """Return the covariance (N, N) of the classifier's errors, and the variance left to chance."""
        if self.classifier is None:
            return np.zeros((len(points), len(points))), 1.0
        return self.classifier.covariance(self._inputs.apply(0, points)), 0.0

    def _classify(self, points: Array, failed: Mask) -> None:
        rate, some = float(failed.mean()), slice(_CLASSIFIED_RUNS)
        rows = np.union1d(np.arange(len(points))[some], np.flatnonzero(failed)[: _CLASSIFIED_RUNS // 10])
        classifier, cost = fit_classifier(self._inputs.apply(0, points[rows]), ~failed[rows])
        by_chance = -float(np.where(failed[rows], log(rate), log(max(1 - rate, 1e-300))).sum())
        if cost == inf or (failed.sum() >= _LEAST_BY_CHANCE and by_chance < cost):
            self.by_chance = rate
        else:
            self.classifier = classifier


def _likeliest_breakdown(
    points: Array, surrogates: Mapping[str, ResponseSurrogate], values: Mapping[str, Array]
) -> tuple[_Breakdown | None, Mask]:
    """Return the response and the side that best explain failures at these points, and which they explain."""
    best, explained, most = None, np.zeros(len(points), dtype=bool), 0.4 * len(points)
    for name, surrogate in surrogates.items():
        prediction = surrogate.predict(points)
        for side in (1, -1) if len(np.unique(values[name])) > 3 else ():
            last = side * float(np.nanmax(side * values[name]))
            short = side * prediction.continued().residuals(last)
            if (support := float(special.ndtr(-short).sum())) > most:
                explained, most = short < _PLAUSIBLE, support
                first = side * max(
                    side * last, float((side * prediction.continued().at(0.0)[explained]).min())
                )
                best = _Breakdown(name, side, last, first, float(np.nanstd(values[name])))
    return best, explained
