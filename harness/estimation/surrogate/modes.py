"""A response that is the worst of several failure modes, each with a Gaussian process of its own.

One process takes the kink between two modes for roughness everywhere, and may explain a run of a new mode
away as a local dip. Here such a run starts a mode of its own, which every other run only bounds.
"""

from copy import copy
from dataclasses import dataclass, replace
from math import inf

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.estimation.surrogate.inputs import InputTransforms
from harness.estimation.surrogate.response import ResponsePrediction, ResponseRuns
from harness.estimation.surrogate.scalar import MOST_VALUES, ScalarSurrogate

_NEW_MODE = 4.0  # standard deviations beyond every mode, towards the event
_MOST_MODES = 6
_MODE_PENALTY = 3.0  # in log likelihood, for each further mode
_DECIDED = 25.0  # in log likelihood: a form that trails by this much is dropped
_REGROWTH = 1.5  # of the runs, before one process is tried again
_RELEVANT = 2.0  # standard deviations by which a mode is given the benefit of the doubt


@dataclass(frozen=True)
class WorstPrediction:
    """The greatest of several predictions if `side` is 1, and else the least. It is a `Predicted`."""

    modes: tuple[ResponsePrediction, ...]
    side: int

    def at(self, scores: Array | float) -> Array:
        return np.asarray(self.side * np.max([self.side * mode.at(scores) for mode in self.modes], axis=0))

    def residuals(self, values: Array | float) -> Array:
        return np.asarray(
            self.side * np.min([self.side * mode.residuals(values) for mode in self.modes], axis=0)
        )

    def inflated(self, factor: float) -> "WorstPrediction":
        return replace(self, modes=tuple(mode.inflated(factor) for mode in self.modes))

    def continued(self) -> "WorstPrediction":
        return self

    @property
    def only_bounded(self) -> Array:
        medians, governing = self.at(0.0), self.least_certain
        scores = np.choose(governing, [self.side * mode.residuals(medians) for mode in self.modes])
        return np.where(scores > 0, special.ndtr(scores), 0.0)

    @property
    def least_certain(self) -> Indices:
        """For each point, the mode that could be the worst."""
        return np.asarray(
            np.argmax([self.side * mode.at(self.side * _RELEVANT) for mode in self.modes], axis=0)
        )


class ModeSurrogate:
    """A `ResponseSurrogate` of one process or of the worst of several, whichever the runs make likelier."""

    def __init__(self) -> None:
        self._single = ScalarSurrogate()
        self._modes: list[ScalarSurrogate] = []  # the alternative, while it is in the running
        self._labels: dict[int, int] = {}  # the mode of each row of the training set that has been fitted
        self._side, self._in_modes, self._single_due = 0, False, 0.0
        self._inputs: InputTransforms | None = None

    @property
    def description(self) -> str:
        return f"{len(self._modes)} failure modes" if self._in_modes else self._single.description

    def fit(self, runs: ResponseRuns, *, choose: bool) -> None:
        runs = runs.subset(np.arange(min(len(runs.rows), MOST_VALUES)))
        new = np.flatnonzero([row not in self._labels for row in runs.rows.tolist()])
        if self._labels and len(new) and runs.side and (self._modes or (choose and self._single.is_smooth)):
            self._assign(runs.subset(new), may_add=choose)
        else:
            self._labels.update(dict.fromkeys(runs.rows[new].tolist(), 0))
        cost = self._fit_modes(runs, choose) if self._modes else inf
        if cost == inf or len(runs.rows) >= self._single_due:
            self._single.fit(runs, choose=choose)
            lead = self._single.cost - cost if self._single.is_smooth else -inf
            self._in_modes, self._single_due = lead > 0, _REGROWTH * len(runs.rows) * (lead > _DECIDED)
            if lead < -_DECIDED:
                self._modes, self._labels = [], dict.fromkeys(self._labels, 0)

    def censor(self, points: Array, bound: float, side: int) -> None:
        if not self._in_modes:
            self._single.censor(points, bound, side)

    def predict(self, points: Array, *, with_std: bool = True) -> ResponsePrediction | WorstPrediction:
        if not self._in_modes:
            return self._single.predict(points, with_std=with_std)
        return WorstPrediction(
            tuple(mode.predict(points, with_std=with_std) for mode in self._modes), self._side
        )

    def covariance(self, points: Array) -> tuple[Array, float]:
        if not self._in_modes:
            return self._single.covariance(points)
        governing = WorstPrediction(
            tuple(mode.predict(points) for mode in self._modes), self._side
        ).least_certain
        covariance, noises = np.zeros((len(points), len(points))), []
        for k in np.unique(governing):
            own = np.flatnonzero(governing == k)
            covariance[np.ix_(own, own)], noise = self._modes[k].covariance(points[own])
            noises.append(noise)
        return covariance, min(noises, default=0.0)

    def _assign(self, runs: ResponseRuns, *, may_add: bool) -> None:
        """Give each new run to the mode that predicted it best, or to a new one if it is beyond them all."""
        self._side = side = runs.side
        predictions = [mode.predict(runs.points) for mode in self._modes or [self._single]]
        scores = np.array([side * prediction.residuals(runs.values) for prediction in predictions])
        densities = np.array([prediction.log_density(runs.values) for prediction in predictions])
        labels = np.argmax(densities - special.log_ndtr(scores), axis=0)
        if may_add and len(predictions) < _MOST_MODES:
            # An error that is small beside the distance from the level is no new way to fail.
            medians = side * np.max([side * prediction.at(0.0) for prediction in predictions], axis=0)
            material = np.abs(runs.values - medians) > 0.2 * np.abs(medians - runs.levels[0])
            if (beyond := (scores.min(axis=0) > _NEW_MODE) & material).any():
                self._modes = [*(self._modes or [copy(self._single)]), ScalarSurrogate()]
                labels[beyond] = len(predictions)
        self._labels.update(zip(runs.rows.tolist(), labels.tolist(), strict=True))

    def _fit_modes(self, runs: ResponseRuns, choose: bool) -> float:
        """Fit each mode to its own runs, and bound it by the others. Return the negative log likelihood."""
        labels = np.array([self._labels[row] for row in runs.rows.tolist()])
        cost = _MODE_PENALTY * (len(self._modes) - 1)
        for k, mode in enumerate(self._modes):
            if not (labels == k).any():
                return inf
            cost += mode.fit_mode(runs, labels == k, choose=choose and k > 0)
        return cost
