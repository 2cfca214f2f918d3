"""Where runs fail: beyond a value of a response, in a region of the inputs, or by chance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf, log

import numpy as np
from scipy import special

from harness.arrays import Array, Mask
from harness.estimation.surrogate.inputs import InputTransforms
from harness.estimation.surrogate.response import Predicted, ResponseSurrogate, block_covariance
from harness.numerics.gp.censoring import fit_classifier
from harness.numerics.gp.process import GaussianProcess

_PLAUSIBLE = 2.5  # standard deviations by which a failed run may be predicted short of the successes
_LEAST_SUPPORT = 0.4  # of the failed runs that are still unexplained, for one more breakdown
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

    def margin(self, prediction: Predicted) -> Array:
        return self.side * ((self.last + self.first) / 2 - prediction.continued().at(0.0)) / self.scale


class FailureModel:
    """The probability that a run fails, as Φ(-score).

    A nonlinear solver mostly fails because the load has passed what the structure can bear. Such a run is
    a censored value: the response there lies beyond all that succeeded. Several responses may each have
    such a limit. Failures which that does not explain are classified over the inputs.
    """

    def __init__(
        self,
        points: Array,
        failed: Mask,
        inputs: InputTransforms,
        surrogates: Mapping[str, ResponseSurrogate],
        values: Mapping[str, Array],
    ) -> None:
        """Fit the runs at `points`, the most relevant first, and censor the surrogates that explain them."""
        self._inputs, self._surrogates = inputs, surrogates
        self._breakdowns: list[_Breakdown] = []
        left = np.ones(len(points), dtype=bool)
        for breakdown, explained in _likeliest_breakdowns(points[failed], surrogates, values):
            surrogates[breakdown.response].censor(points[failed][explained], breakdown.last, breakdown.side)
            left[np.flatnonzero(failed)[explained]] = False
            self._breakdowns.append(breakdown)
        self.classifier: GaussianProcess | None = None
        self.by_chance = 0.0
        if failed[left].any():
            self._classify(points[left], failed[left])

    @property
    def description(self) -> str:
        """What the runs have shown of the failures, for the result."""
        parts = ["by chance"] * bool(self.by_chance) + ["in a region of the inputs"] * bool(self.classifier)
        parts += [f"where {b.response} {'>' if b.side > 0 else '<'} {b.last:.4g}" for b in self._breakdowns]
        return f"runs that fail {' and '.join(parts)}"

    @property
    def responses(self) -> list[str]:
        """The responses that `scores` needs."""
        return [breakdown.response for breakdown in self._breakdowns]

    def scores(self, points: Array, responses: Mapping[str, Predicted]) -> Array:
        """Return the standard deviations (N,) by which runs at these points are predicted to succeed."""
        return np.asarray(self._scores_by_cause(points, responses).min(axis=0))

    def margin(self, points: Array, responses: Mapping[str, Predicted]) -> Array:
        """Return a smooth function (N,) that is negative where a run is more likely to fail than not."""
        margin = np.full(len(points), -special.ndtri(self.by_chance))
        if self.classifier is not None:
            margin = self.classifier.mean(self._inputs.apply(0, points))
        for breakdown in self._breakdowns:
            margin = np.minimum(margin, breakdown.margin(responses[breakdown.response]))
        return margin

    def covariance(self, points: Array) -> tuple[Array, float]:
        """Return the covariance (N, N) of the errors in the likeliest cause of a failure, and its noise."""
        responses = {name: self._surrogates[name].predict(points) for name in self.responses}
        causes = [self._region_covariance, *(self._surrogates[name].covariance for name in self.responses)]
        return block_covariance(points, self._scores_by_cause(points, responses).argmin(axis=0), causes)

    def _scores_by_cause(self, points: Array, responses: Mapping[str, Predicted]) -> Array:
        """Return the scores (1 + breakdowns, N): first of the region or of chance."""
        scores = np.full(len(points), -special.ndtri(self.by_chance))
        if self.classifier is not None:
            mean, std = self.classifier.predict(self._inputs.apply(0, points))
            scores = mean / std
        return np.array([scores, *(each.scores(responses[each.response]) for each in self._breakdowns)])

    def _region_covariance(self, points: Array) -> tuple[Array, float]:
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


def _likeliest_breakdowns(
    points: Array, surrogates: Mapping[str, ResponseSurrogate], values: Mapping[str, Array]
) -> list[tuple[_Breakdown, Mask]]:
    """Return the breakdowns that best explain failures at these points, each with those that it explains."""
    candidates = []  # each with the standard deviations by which the failed runs are predicted short of it
    for name, surrogate in surrogates.items():
        prediction = surrogate.predict(points).continued()
        for side in (1, -1) if len(np.unique(values[name])) > 3 else ():
            last = side * float(np.nanmax(side * values[name]))
            breakdown = _Breakdown(name, side, last, last, float(np.nanstd(values[name])))
            candidates.append((breakdown, side * prediction.residuals(last), prediction.at(0.0)))

    chosen, support = [], np.zeros(len(points))
    while candidates:
        gains = [np.maximum(special.ndtr(-short) - support, 0).sum() for _, short, _ in candidates]
        if max(gains) <= _LEAST_SUPPORT * max((1 - support).sum(), 1):
            break
        chosen.append(best := candidates[int(np.argmax(gains))])
        support = np.maximum(support, special.ndtr(-best[1]))
        candidates = [each for each in candidates if each[0].response != best[0].response]

    found, least = [], np.min([np.full(len(points), _PLAUSIBLE), *(each[1] for each in chosen)], axis=0)
    for breakdown, short, median in chosen:
        if (explained := short == least).any():
            side = breakdown.side
            first = side * max(side * breakdown.last, float((side * median[explained]).min()))
            found.append((replace(breakdown, first=first), explained))
    return found
