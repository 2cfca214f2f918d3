"""A statistic of the surrogate at one design, and a smooth continuation of it to other designs.

The value comes from a sample that is the same at each design. The continuation evaluates the surrogate at a
few points of that sample alone, which stay fixed in standard normal space. It is exact to first order.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import ceil, exp, log2, pi, sqrt

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.estimation.integration import discrete_axes
from harness.estimation.surrogate.prediction import Prediction
from harness.estimation.surrogate.study import StudySurrogate
from harness.estimation.tails import Tail
from harness.numerics.probability.marginals import ScipyMarginal
from harness.numerics.sampling.density import ImportanceDensity
from harness.numerics.sampling.intervals import NORMAL_FACTOR
from harness.numerics.sampling.rare_events import DensityTarget, importance_density
from harness.numerics.sampling.streams import SobolStreams
from harness.numerics.sampling.weighted import effective_size, systematic_resample
from harness.problem.statistics import Moment, Nominal, Probability, Quantile, Statistic

FARTHEST_INDEX = 6.0  # beyond it, an index that no limit holds is extrapolated
_SAMPLE = 2**11
_PILOT = 128
_TAIL_POINTS, _MOMENT_POINTS = 32, 64
_BAND = 0.15  # in the reliability index: points this near stand for the limit state
_SAMPLING_ERROR = 0.12  # of the tolerance: the standard error of a large sample, were it a random one
_LARGE_SAMPLES = (13, 17)  # their least and greatest size, as powers of two
_STALE = 0.3  # of the effective points that a sample had in its tail at first
_BLOCK = 2**13  # points predicted at once


class FlatResponse(Exception):
    """The surrogate has no slope in the random variables where a statistic needs one."""


@dataclass(frozen=True)
class Site:
    """The surrogate at one design, and the relative `tolerance` of its statistics."""

    surrogate: StudySurrogate
    design: Array
    tolerance: float
    rng: np.random.Generator

    def points(self, u: Array) -> Array:
        """Return the evaluator's rows at points u (n, dimension)."""
        variables = self.surrogate.problem.variables
        transform = variables.transform(self.design)
        # A table of a quantile function pays only if it serves every design.
        pairs = zip(variables.random, transform.marginals, strict=True)
        tables = not any(variable.depends_on and isinstance(law, ScipyMarginal) for variable, law in pairs)
        return variables.points(transform.to_x_quickly(u, always=tables), self.design)


class LocalStatistic(ABC):
    """One statistic about the design of a site. A probability is given as its reliability index.

    Attributes:
        value: At that design.
        allowed: The error that the tolerance allows in it.
        u: (k, dimension), the fixed points. A nominal value has none, and takes the nominal point.
        weights: Of those points; they sum to one.
        corrected_at: The design of the last `measure_sampling_error`, if any.
    """

    value: float
    allowed: float
    u: Array
    weights: Array

    def __init__(self, statistic: Statistic, site: Site, previous: "LocalStatistic | None" = None) -> None:
        self.statistic, self._site = statistic, site
        self.corrected_at: Array | None = previous.corrected_at if previous else None
        self._bias: float = previous._bias if previous else 0.0

    def measure_sampling_error(self) -> None:
        """Measure the sample's error against a large one, for the successors of this object to remove."""
        self.corrected_at = self._site.design

    @abstractmethod
    def outcomes(self, prediction: Prediction, stds: float = 0.0) -> Array:
        """Return what the statistic is of at each point, with the surrogate off by so many deviations."""

    @abstractmethod
    def continued(self, outcomes: Array) -> Array:
        """Return the statistic (m,) at m designs, from the outcomes (m, k) at its points there."""

    def predict(self, points: Array) -> Prediction:
        """Return the prediction, with its errors, of what the statistic needs at rows of the evaluator."""
        return self._site.surrogate.predict(points, self.statistic.quantities)

    def errors(self, prediction: Prediction) -> Array:
        """Return the surrogate's 95% error at each point, in the statistic's units."""
        high, low = (self.outcomes(prediction, side * NORMAL_FACTOR) for side in (1, -1))
        return np.asarray(np.nan_to_num(np.abs(high - low) / 2, nan=np.inf))


class LocalNominal(LocalStatistic):
    """A nominal value. Where the nominal point has been run, it is that run's."""

    statistic: Nominal

    def __init__(self, statistic: Nominal, site: Site, accuracy: float) -> None:
        super().__init__(statistic, site)
        surrogate, quantities = site.surrogate, statistic.quantities
        point = surrogate.problem.variables.nominal(site.design)[None]
        self.u, self.weights = np.empty((0, len(surrogate.problem.variables.random))), np.ones(1)
        self.value = predicted = float(self.outcomes(surrogate.predict_median(point, quantities))[0])
        if len(rows := np.flatnonzero((surrogate.training.points == point).all(axis=1))):
            observed = float(surrogate.observed(quantities, rows)[statistic.quantity][0])
            self.value = predicted if np.isnan(observed) else observed
        seen = surrogate.observed(quantities, np.flatnonzero(surrogate.succeeded()))[statistic.quantity]
        spread = float(np.median(np.abs(np.nan_to_num(seen - self.value))))
        self._offset = self.value - predicted
        self.allowed = accuracy * float(np.clip(abs(self.value), 0.1 * spread, spread))

    def outcomes(self, prediction: Prediction, stds: float = 0.0) -> Array:
        return _quantity(prediction, self.statistic, stds)

    def continued(self, outcomes: Array) -> Array:
        return outcomes[:, 0] + self._offset


class LocalMoment(LocalStatistic):
    """A mean or a standard deviation."""

    statistic: Moment

    def __init__(self, statistic: Moment, site: Site, previous: LocalStatistic | None) -> None:
        super().__init__(statistic, site, previous)
        u, values = self._sample(_SAMPLE)
        self.u, self.weights = u[:_MOMENT_POINTS], np.full(_MOMENT_POINTS, 1 / _MOMENT_POINTS)
        self.value, std = float(self._moment(values)) - self._bias, float(values.std())
        self._offset = self.value - float(self._moment(values[:_MOMENT_POINTS]))
        self.allowed = site.tolerance * min(max(abs(self.value), 0.1 * float(np.abs(values).mean())), std)

    def outcomes(self, prediction: Prediction, stds: float = 0.0) -> Array:
        return _quantity(prediction, self.statistic, stds)

    def continued(self, outcomes: Array) -> Array:
        return self._moment(outcomes) + self._offset

    def measure_sampling_error(self) -> None:
        super().measure_sampling_error()
        self._bias += self.value - float(self._moment(self._sample(16 * _SAMPLE)[1]))

    def _sample(self, size: int) -> tuple[Array, Array]:
        site, u = self._site, _normal_sample(self._site, size // 2)
        return u, self.outcomes(site.surrogate.predict_median(site.points(u), self.statistic.quantities))

    def _moment(self, values: Array) -> Array:
        return np.asarray(values.mean(axis=-1) if self.statistic.kind == "mean" else values.std(axis=-1))


class LocalTail(LocalStatistic):
    """A reliability index or a quantile, from the level of the margin that has a given index (PMA).

    That level has a slope however safe or unsafe the design, and its tail hardly moves in u. The index is
    the required one, or else the design's own. To other designs it is continued as by line sampling: if the
    margin rises by Δ at a point of that level, the index there rises by Δ over the slope of the level.
    """

    statistic: Probability | Quantile

    def __init__(
        self,
        statistic: Probability | Quantile,
        site: Site,
        indices: tuple[float, float],
        previous: "LocalTail | None",
    ) -> None:
        """`indices` is the range in which the index matters. `previous` lends its sample."""
        super().__init__(statistic, site, previous)
        surrogate = site.surrogate
        self._density: ImportanceDensity | None = previous._density if previous else None
        self._sample: tuple[Array, Array] | None = previous._sample if previous else None
        self._stale_below: float = previous._stale_below if previous else 0.0
        self._flipped: bool = previous._flipped if previous else False
        pilot = surrogate.predict_median(site.points(_normal_sample(site, _PILOT // 2)), statistic.quantities)
        self._tail = Tail.of(statistic, {q: pilot.continued().at(q) for q in statistic.quantities})
        self._per_success = 0.0  # the margin's scatter over that of the failure model's margin
        failures, is_probability = surrogate.failures, isinstance(statistic, Probability)
        if is_probability and surrogate.problem.evaluator.failure_is_event and failures:
            scatter = float(np.nanstd(self._margin(pilot))) * (not failures.by_chance)
            self._per_success = scatter / max(float(pilot.success.std()), 0.05)

        if isinstance(statistic, Quantile):
            indices = (abs(statistic.index),) * 2
        index = previous.index if previous else -float(special.ndtri(np.mean(self._margin(pilot) <= 0)))
        for _ in range(4):
            self._integrate(float(np.clip(index, *indices)))
            index = self.anchor + self._level / self._slope
            if abs(np.clip(index, *indices) - self.anchor) < _BAND / 3:
                break
        self.index: float = index
        anchor = abs(self.anchor)
        allowed = site.tolerance * float(special.ndtr(-anchor)) * sqrt(2 * pi) * exp(anchor**2 / 2)
        self._unit = 1.0 if is_probability else self._slope
        self.value, self.allowed = float(self.continued(self._outcomes[None])[0]), allowed * self._unit

    def outcomes(self, prediction: Prediction, stds: float = 0.0) -> Array:
        return self._margin(prediction, stds) / self._slope

    def continued(self, outcomes: Array) -> Array:
        side = -1 if self._flipped else 1
        logs = special.log_ndtr(-side * (self.anchor + outcomes - self._outcomes))
        most = logs.max(axis=1)
        index = -side * special.ndtri_exp(most + np.log(np.exp(logs - most[:, None]) @ self.weights) - 1e-15)
        if isinstance(self.statistic, Probability):
            return np.asarray(index + self._level / self._slope)
        return np.asarray(self._tail.sign * (self._level + self._slope * (index - self.anchor)))

    def errors(self, prediction: Prediction) -> Array:
        errors = super().errors(prediction)
        if self._per_success:  # where it is uncertain whether a run fails, the limit state is as well
            errors = errors + special.ndtr(-np.abs(prediction.success)) * self._failure_governs(prediction)
        return errors * self._unit

    def measure_sampling_error(self) -> None:
        super().measure_sampling_error()
        assert self._sample is not None
        density = self._new_density()  # which seeks other regions of the tail as well
        effective = self._ranked(*_importance_sample(density, _SAMPLE, self._site.rng)).effective / _SAMPLE
        power = ceil(log2(1 / (max(effective, 1e-3) * (_SAMPLING_ERROR * self._site.tolerance) ** 2)))
        size = 2 ** int(np.clip(power - 1, *_LARGE_SAMPLES))  # a Sobol sequence does twice as well, at least
        level = self._ranked(*_importance_sample(density, size, self._site.rng)).level(0.0)
        self._bias = (self._ranked(*self._sample).level(0.0) - level) / self._slope

    def _failure_governs(self, prediction: Prediction) -> Array:
        return np.asarray(self._margin(prediction, failures=False) > _BAND * self._slope, dtype=float)

    def _margin(self, prediction: Prediction, stds: float = 0.0, *, failures: bool = True) -> Array:
        """Return the margin, negative in the event. The sign of `success` is that of a median's."""
        continued, tail = prediction.continued(), self._tail
        values = {q: continued.off_by(q, stds) if stds else continued.at(q) for q in tail.quantities}
        if any(np.isnan(column).any() for column in values.values()):
            values = {q: np.where(np.isnan(y), prediction.at(q), y) for q, y in values.items()}
        margin = tail.margin(values) - tail.level
        if self._per_success and failures and not stds:
            return np.minimum(margin, self._per_success * prediction.success)
        return margin

    def _margin_at(self, u: Array) -> Array:
        site = self._site
        margin = self._margin(site.surrogate.predict_median(site.points(u), self._tail.quantities))
        return np.where(np.isnan(margin), np.inf, -margin if self._flipped else margin)

    def _new_density(self) -> ImportanceDensity:
        site = self._site
        transform = site.surrogate.problem.variables.transform(site.design)
        targets = [DensityTarget(self._margin_at, float(special.ndtr(-abs(self.anchor))))]
        axes = discrete_axes(transform)
        return importance_density(targets, transform.size, site.rng, discrete=axes, start=self._density)

    def _ranked(self, u: Array, ratios: Array) -> "_RankedSample":
        margins = np.concatenate([self._margin_at(u[k : k + _BLOCK]) for k in range(0, len(u), _BLOCK)])
        order = np.argsort(margins)
        weights = ratios[order] / len(u)
        indices = -special.ndtri(np.clip(np.cumsum(weights) - weights / 2, 1e-300, 1 - 1e-12))
        return _RankedSample(u[order], weights, margins[order], indices - abs(self.anchor))

    def _integrate(self, anchor: float) -> None:
        """Find the level with this index, its slope in the index, and points that stand for it."""
        if self._flipped != (anchor < 0):
            self._flipped, self._density, self._sample = anchor < 0, None, None
        self.anchor, side = anchor, -1 if anchor < 0 else 1
        ranked = self._ranked(*self._sample) if self._sample else None
        if ranked is None or ranked.effective < self._stale_below:
            self._density, self._bias, self.corrected_at = self._new_density(), 0.0, None
            self._sample = _importance_sample(self._density, _SAMPLE, self._site.rng)
            ranked = self._ranked(*self._sample)
            self._stale_below = _STALE * ranked.effective
        self._slope = (ranked.level(-2 * _BAND) - ranked.level(2 * _BAND)) / (4 * _BAND)
        self._level = side * (ranked.level(0.0) - self._bias * self._slope)
        if not 1e-12 * abs(self._level) < self._slope < np.inf:
            raise FlatResponse
        # Even in the index on both sides of the level, which the density of the sample is not.
        distances = ranked.distances
        band = (
            np.log(ranked.weights + 1e-300) + ((distances + abs(anchor)) ** 2 - (distances / _BAND) ** 2) / 2
        )
        band = np.where(np.abs(distances) <= max(3 * _BAND, np.abs(distances).min()), band, -np.inf)
        self.u, self.weights = _representatives(ranked.u, np.exp(band - band.max()))
        self._outcomes = side * self._margin_at(self.u) / self._slope


@dataclass(frozen=True)
class _RankedSample:
    """A sample by rising margin. `distances` are the indices of those margins, less the required one."""

    u: Array
    weights: Array
    margins: Array
    distances: Array

    @property
    def effective(self) -> float:
        """The effective number of points in the tail."""
        return effective_size(self.weights[self.distances >= 0])

    def level(self, distance: float) -> float:
        """Return the margin at this distance."""
        return float(np.interp(distance, self.distances[::-1], self.margins[::-1]))


def _quantity(prediction: Prediction, statistic: Nominal | Moment, stds: float) -> Array:
    return prediction.off_by(statistic.quantity, stds) if stds else prediction.at(statistic.quantity)


def _normal_sample(site: Site, pairs: int) -> Array:
    """Return antithetic pairs of standard normal points, the same at each call."""
    problem = site.surrogate.problem
    streams = SobolStreams(len(problem.variables.random), 1, np.random.default_rng(problem.seed % 2**64))
    u = special.ndtri(streams.take(pairs)[0])
    return np.stack([u, -u], axis=1).reshape(2 * pairs, -1)


def _importance_sample(
    density: ImportanceDensity, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return points and their density ratios. One Sobol sequence gives no interval, but the least error."""
    cube, _ = SobolStreams(density.dimension + 1, 1, rng).take(size)
    u = density.draw(cube[:, 1], special.ndtri(np.delete(cube, 1, axis=1)))
    return u, np.exp(-density.log_ratio(u))


def _representatives(u: Array, weights: Array) -> tuple[Array, Array]:
    """Return a few of the weighted points, stratified along their principal axis, with their weights."""
    u, weights = u[weights > 0], weights[weights > 0] / weights.sum()
    centred = u - weights @ u
    order = np.argsort(centred @ np.linalg.eigh(centred.T * weights @ centred)[1][:, -1])
    rows, fractions = systematic_resample(weights[order], _TAIL_POINTS)
    chosen = centred[order[rows]]
    # With the mean of all, they give the design gradient of a bilinear margin exactly.
    return chosen - fractions @ chosen + weights @ u, fractions
