"""A response that is the worst of several failure modes, or jumps between two, each a Gaussian process.

One process takes the kink between two modes for roughness everywhere, and may explain a run of a new mode
away as a local dip. Here such a run starts a mode of its own, which every other run only bounds. Modes that
were mixed from the start are told apart by a fit of several planes.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from math import inf

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.estimation.surrogate.inputs import InputTransforms
from harness.estimation.surrogate.response import (
    Predicted,
    ResponsePrediction,
    ResponseRuns,
    block_covariance,
    interval_score,
)
from harness.estimation.surrogate.scalar import MOST_VALUES, ScalarSurrogate
from harness.numerics.gp.censoring import fit_classifier
from harness.numerics.gp.process import GaussianProcess
from harness.numerics.piecewise_affine import fit_max_affine, fit_two_planes

_NEW_MODE = 4.0  # standard deviations beyond every mode, towards the event
_MATERIAL = 0.2  # and of the distance from the level
_MOST_MODES = 12
_SMOOTH = 3e-3  # of the response's standard deviation: with so small an error there is no kink to find
_RIVAL = 1.3  # times the error of one process: planes that do worse show no modes
_RELABELLINGS = 2
_FEW = 30  # runs of a mode: one that moves may then change its form
_CLASSIFIED_RUNS = 250
_STAY = 2.0  # in log likelihood, for a run to change its mode
_MODE_PENALTY = 3.0  # in log likelihood, for each further mode
_DECIDED = 15.0  # in log likelihood: a form that trails by this much is dropped
_REGROWTH = 1.4  # of the runs, before they are split anew
# Modes from a fit of planes are dropped if one process predicts so many rounds in a row so much better.
_TRIAL_ROUNDS, _OUTPREDICTED = 4, 10.0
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


@dataclass(frozen=True)
class JumpPrediction:
    """The second of two predictions where `gate` is positive, and else the first. It is a `Predicted`."""

    modes: tuple[ResponsePrediction, ...]
    gate: Array  # (N,), in standard deviations

    def at(self, scores: Array | float) -> Array:
        first, second = (mode.at(scores) for mode in self.modes)
        return np.asarray(np.where(self.gate + scores * np.sign(second - first) > 0, second, first))

    def residuals(self, values: Array | float) -> Array:
        first, second = (mode.residuals(values) for mode in self.modes)
        expected, other = np.where(self.gate > 0, [second, first], [first, second])
        jumped = np.sign(expected) * np.hypot(other, self.gate)
        return np.asarray(np.where(np.abs(expected) < np.abs(jumped), expected, jumped))

    def inflated(self, factor: float) -> "JumpPrediction":
        return JumpPrediction(tuple(mode.inflated(factor) for mode in self.modes), self.gate / factor)

    def continued(self) -> "JumpPrediction":
        return self

    @property
    def only_bounded(self) -> Array:
        return np.zeros(len(self.gate))

    @property
    def least_certain(self) -> Indices:
        """For each point, its mode, or 2 where it is the side of the jump that is uncertain."""
        return np.asarray(np.where(np.abs(self.gate) < _RELEVANT + 1, 2, self.gate > 0))


@dataclass
class _Modes:
    """A surrogate for each mode, and the mode of each row of the training set."""

    surrogates: list[ScalarSurrogate]
    labels: dict[int, int]
    side: int  # 1 if the response is the greatest of the modes, -1 the least, and 0 if it jumps between two
    cost: float = inf  # the negative log likelihood of the last fit
    from_surprise: bool = False  # a mode began with a run that no other explained
    _gate: tuple[GaussianProcess, InputTransforms] | None = None  # the classifier of a jump

    def predict(self, points: Array, *, with_std: bool = True) -> WorstPrediction | JumpPrediction:
        modes = tuple(each.predict(points, with_std=with_std) for each in self.surrogates)
        if self._gate is None:
            return WorstPrediction(modes, self.side)
        classifier, coordinates = self._gate[0], self._gate[1].apply(0, points)
        mean, std = classifier.predict(coordinates) if with_std else (classifier.mean(coordinates), 1.0)
        return JumpPrediction(modes, mean / std)

    def covariance(self, points: Array) -> tuple[Array, float]:
        covariances = [*(each.covariance for each in self.surrogates), self._gate_covariance]
        return block_covariance(points, self.predict(points).least_certain, covariances)

    def _gate_covariance(self, points: Array) -> tuple[Array, float]:
        assert self._gate is not None
        return self._gate[0].covariance(self._gate[1].apply(0, points)), 0.0

    def assign(self, runs: ResponseRuns, *, may_add: bool) -> None:
        """Give each new run to the mode that predicted it best, or to a new one if it is beyond them all."""
        prediction = self.predict(runs.points)
        labels = self._likeliest(prediction.modes, runs.values)
        if may_add and runs.side == self.side != 0 and len(self.surrogates) < _MOST_MODES:
            # An error that is small beside the distance from the level is no new way to fail.
            median = prediction.at(0.0)
            material = np.abs(runs.values - median) > _MATERIAL * np.abs(median - runs.levels[0])
            if (beyond := material & (self.side * prediction.residuals(runs.values) > _NEW_MODE)).any():
                labels[beyond] = len(self.surrogates)
                self.surrogates.append(ScalarSurrogate())
                self.from_surprise = True
        self.labels.update(zip(runs.rows.tolist(), labels.tolist(), strict=True))

    def fit(self, runs: ResponseRuns, *, choose: bool) -> None:
        """Fit each mode to its runs, bounded by the others, and move runs that another explains better."""
        labels = np.array([self.labels.get(row, 0) for row in runs.rows.tolist()])
        changed, costs = np.ones(len(self.surrogates), dtype=bool), np.zeros(len(self.surrogates))
        for step in range(_RELABELLINGS + 1):
            for k in np.flatnonzero(changed):
                own = labels == k
                again = choose and step == 0 and k == len(self.surrogates) - 1
                costs[k] = (
                    self.surrogates[k].fit_mode(
                        runs, own, self.side, choose=again or (step > 0 and own.sum() < _FEW)
                    )
                    if own.any()
                    else 0
                )
            present = np.unique(labels)
            if step == _RELABELLINGS or len(present) < 2:
                break
            held_out = [self.surrogates[k].left_out(runs, labels == k) for k in present]
            better = present[self._likeliest(held_out, runs.values, stay=np.searchsorted(present, labels))]
            changed = np.isin(np.arange(len(costs)), [*better[better != labels], *labels[better != labels]])
            if not changed.any():
                break
            labels = better
        self.surrogates = [self.surrogates[k] for k in present]
        self.labels = dict(zip(runs.rows.tolist(), np.searchsorted(present, labels).tolist(), strict=True))
        self.cost = costs.sum() + _MODE_PENALTY * (len(present) - 1) if len(present) > 1 else inf
        if len(present) == 2 and self.side == 0:
            rows = slice(_CLASSIFIED_RUNS)
            classifier, cost = fit_classifier(
                runs.inputs.apply(0, runs.points[rows]), labels[rows] == present[1]
            )
            self._gate, self.cost = (classifier, runs.inputs), self.cost + cost
        elif len(present) == 2 and self.cost == inf:  # neither bounds the other
            self.side = 0
            self.fit(runs, choose=False)

    def as_kink(self, runs: ResponseRuns) -> "_Modes":
        """Return a jump as the greater or the lesser of its two modes if that is likelier, and else itself.

        Runs place a jump only by bisection, but two modes that meet show where they do.
        """
        if self.side != 0 or len(self.surrogates) != 2:
            return self
        labels = np.array([self.labels[row] for row in runs.rows.tolist()])
        others = np.choose(
            1 - labels, [each.predict(runs.points).residuals(runs.values) for each in self.surrogates]
        )
        forms = [self]
        for side in (side for side in (1, -1) if (side * others > -_NEW_MODE).all()):
            forms.append(_Modes(list(map(copy, self.surrogates)), self.labels, side, inf, self.from_surprise))
            forms[-1].fit(runs, choose=False)
        return min(forms, key=lambda form: form.cost)

    def is_exact(self, runs: ResponseRuns) -> bool:
        """Return whether each mode predicts nearly all of its runs from the others, to within round-off."""
        labels = np.array([self.labels[row] for row in runs.rows.tolist()])
        errors = [
            np.abs(each.left_out(runs, labels == k).at(0.0) - runs.values)[labels == k]
            for k, each in enumerate(self.surrogates)
        ]
        return bool(np.quantile(np.concatenate(errors), 0.8) < _SMOOTH * runs.values.std())

    def _likeliest(
        self, modes: Sequence[ResponsePrediction], values: Array, stay: Indices | None = None
    ) -> Indices:
        """Return the mode that most likely gave each value, while the others fell short of it."""
        logs = np.array(
            [m.log_density(values) - special.log_ndtr(self.side * m.residuals(values)) for m in modes]
        )
        if stay is not None:
            logs[stay, np.arange(len(values))] += _STAY
        return np.asarray(np.argmax(np.nan_to_num(logs, nan=-inf), axis=0))


class ModeSurrogate:
    """A `ResponseSurrogate` of one process or of the worst of several, whichever the runs make likelier."""

    def __init__(self) -> None:
        self._single = ScalarSurrogate()
        self._modes: _Modes | None = None  # the alternative, while it is in the running
        self._in_modes = False
        self._fitted = np.empty(0, dtype=np.intp)  # rows of the training set
        self._single_due = self._split_due = 0.0  # numbers of runs
        self._may_jump = True  # until a jump has been outpredicted: its likelihood would only mislead again
        self._lost_rounds = 0  # in a row, in which the one process outpredicted the modes

    @property
    def description(self) -> str:
        if (modes := self._chosen) is None:
            return self._single.description
        return f"{len(modes.surrogates)} modes" if modes.side else "a jump"

    @property
    def mode_count(self) -> int:
        return len(modes.surrogates) if (modes := self._chosen) else 1

    def fit(self, runs: ResponseRuns, *, choose: bool) -> None:
        runs = runs.subset(np.arange(min(len(runs.rows), MOST_VALUES)))
        new = runs.subset(np.flatnonzero(~np.isin(runs.rows, self._fitted)))
        count = int(runs.rows.max()) + 1  # of all runs, since those in a trust region's fit do not grow
        if self._modes is not None and self._is_outpredicted(new):
            self._may_jump = self._may_jump and self._modes.side != 0
            self._modes, self._in_modes, self._lost_rounds = None, False, 0
            self._split_due = _REGROWTH**2 * count
        if choose and runs.side and len(self._fitted) and self._single.is_smooth and not self._in_modes:
            self._modes = _Modes([copy(self._single)], dict.fromkeys(self._fitted.tolist(), 0), runs.side)
        if self._modes is not None:
            self._modes.assign(new, may_add=choose)
            self._modes.fit(runs, choose=choose)
            self._modes = self._modes.as_kink(runs)
        self._fitted, split = runs.rows, count >= self._split_due
        if self._modes is None or self._modes.cost == inf or count >= self._single_due or split:
            self._single.fit(runs, choose=choose)
            if split and self._single.is_smooth:
                self._split_due = _REGROWTH * count
                self._modes = min(
                    self._modes, self._split(runs), key=lambda modes: modes.cost if modes else inf
                )
            lead = self._single.cost - self._modes.cost if self._modes and self._single.is_smooth else -inf
            self._in_modes, self._single_due = lead > 0, inf if lead > _DECIDED else 0
            self._modes = self._modes if lead > -_DECIDED else None

    def censor(self, points: Array, bound: float, side: int) -> None:
        if not self._in_modes:
            self._single.censor(points, bound, side)

    def predict(self, points: Array, *, with_std: bool = True) -> Predicted:
        return (self._chosen or self._single).predict(points, with_std=with_std)

    def covariance(self, points: Array) -> tuple[Array, float]:
        return (self._chosen or self._single).covariance(points)

    @property
    def _chosen(self) -> _Modes | None:
        return self._modes if self._in_modes else None

    def _is_outpredicted(self, new: ResponseRuns) -> bool:
        """Score the last fits on these runs, and return whether the modes have proved to be an artefact.

        Runs that happen to lie in a plane, as those at one design may, make a likely mode. The other modes
        are then never met again, and stay uncertain however many runs are made. So does the place of a
        jump that is really a bend.
        """
        if (modes := self._chosen) is None or modes.from_surprise:
            self._lost_rounds = 0
        elif len(new.rows):
            own, other = (
                interval_score(each.predict(new.points), new.values) for each in (modes, self._single)
            )
            lost = np.log((own + 1e-300) / (other + 1e-300)).mean() > np.log(_OUTPREDICTED)
            self._lost_rounds = self._lost_rounds + 1 if lost else 0
        return self._lost_rounds >= _TRIAL_ROUNDS

    def _split(self, runs: ResponseRuns) -> _Modes | None:
        """Return modes that start from the best fit of a few planes, if that rivals the one process."""
        coordinates, values, error = self._single.latent_fit(runs)
        if error < _SMOOTH or (self._modes and self._in_modes and self._modes.is_exact(runs)):
            return None
        rng = np.random.default_rng(len(values))
        fits = [(*fit_max_affine(coordinates, side * values, _MOST_MODES, rng), side) for side in (1, -1)]
        if self._may_jump:
            fits.append((*fit_two_planes(coordinates, values), 0))
        labels, of_planes, side = min(fits, key=lambda fit: fit[1])
        if np.ptp(labels) == 0 or of_planes > _RIVAL * error:
            return None
        surrogates = [ScalarSurrogate() for _ in range(labels.max() + 1)]
        modes = _Modes(surrogates, dict(zip(runs.rows.tolist(), labels.tolist(), strict=True)), side)
        modes.fit(runs, choose=False)
        modes = modes.as_kink(runs)
        return modes if modes.side or self._may_jump else None
