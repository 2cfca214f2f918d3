"""The surrogate on an importance sample at one design: the statistics, and where they are uncertain."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import ceil, log2

import numpy as np

from harness.arrays import Array
from harness.estimation.active_learning.settings import Settings
from harness.estimation.active_learning.targets import (
    EventTarget,
    Uncertainty,
    scaled_tail,
    target_for,
)
from harness.estimation.integration import density_for
from harness.estimation.model import Values, quantities_of
from harness.estimation.statistics import NEGLIGIBLE, Sampled
from harness.estimation.surrogate.prediction import Prediction
from harness.estimation.surrogate.study import StudySurrogate
from harness.numerics.sampling.density import STREAMS, ImportanceDensity, ImportanceSampler
from harness.numerics.sampling.rare_events import DensityTarget
from harness.numerics.sampling.weighted import WeightedSample, effective_size
from harness.problem.formula import Formula

_LEAST_EFFECTIVE = 0.01  # of a sample, in an event: with fewer effective points its density is stale


class Posterior:
    """One fit of the surrogate at the points `u` of an importance sample.

    Attributes:
        prediction: with the standard deviations that recent runs have borne out, unless `median_only`.
        sample: of the median of the quantities.
    """

    def __init__(
        self,
        surrogate: StudySurrogate,
        statistics: Sequence[Sampled],
        u: Array,
        weights: Array,
        points: Array,
        *,
        median_only: bool = False,
    ) -> None:
        self.u, self.weights, self.points = u, weights, points
        quantities = quantities_of(statistics)
        self.prediction = (surrogate.predict_median if median_only else surrogate.predict)(points, quantities)
        values = surrogate.outcome(self.prediction, quantities)
        self.sample = WeightedSample(values, weights, np.arange(len(u)) % STREAMS, STREAMS)
        failure_is_event = surrogate.problem.evaluator.failure_is_event
        self.targets = [target_for(statistic, self.sample, failure_is_event) for statistic in statistics]

    @cached_property
    def uncertainties(self) -> list[Uncertainty]:
        """For each target."""
        return [target.uncertainty(self.prediction) for target in self.targets]

    def bounds(self, factors: Mapping[str, float] | float = 1.0) -> Array:
        """Return the surrogate's 95% errors (targets, 2), with its standard deviations times `factors`."""
        return np.array([found.bound @ self.weights for found in self.inflated(factors)])

    def inflated(self, factors: Mapping[str, float] | float) -> list[Uncertainty]:
        """Return each target's uncertainty with the standard deviations times `factors`."""
        if factors == 1.0:
            return self.uncertainties
        prediction = self.prediction.inflated(factors)
        return [target.uncertainty(prediction) for target in self.targets]

    @property
    def well_sampled(self) -> bool:
        """Whether the sample's density suits each event, and what may yet turn out to belong to it."""
        for target, found in zip(self.targets, self.uncertainties, strict=True):
            masses = self.weights * found.mean[1]
            relevant = isinstance(target, EventTarget) and masses.sum() > NEGLIGIBLE / 10
            if relevant and effective_size(masses) < _LEAST_EFFECTIVE * len(self.u):
                return False
        return True


class SurrogateIntegrator:
    """Follows a changing surrogate with an importance density for some statistics at one design."""

    def __init__(
        self,
        surrogate: StudySurrogate,
        statistics: Sequence[Sampled],
        design: Array,
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        self.surrogate, self.statistics, self.design = surrogate, statistics, design
        self._settings, self._rng = settings, rng
        self.transform = surrogate.problem.variables.transform(design)
        self.density: ImportanceDensity | None = None
        self._found_at = 0  # the number of runs when the density was last sought
        self._working: tuple[Array, Array, Array] | None = None
        self._last: Posterior | None = None

    def points(self, u: Array) -> Array:
        """Return the evaluator's rows for points that are only predicted, and never run."""
        return self.surrogate.problem.variables.points(
            self.transform.to_x_quickly(u, always=True), self.design
        )

    def predict(self, u: Array) -> Prediction:
        """Return the surrogate's prediction at points u (n, dimension)."""
        return self.surrogate.predict(self.points(u), quantities_of(self.statistics))

    def median(self, quantities: Sequence[Formula], u: Array) -> Values:
        """Return the median of the quantities, continued beyond plateaus so that a search can follow it."""
        return self.surrogate.median(quantities, u, self.design)

    def working(self, *, search: bool = False) -> Posterior:
        """Return the present fit on a small sample. With `search`, seek a new density in any case."""
        grown = len(self.surrogate.training) >= self._settings.refit_growth * self._found_at
        if self._working is not None and not (search or grown):
            self._last = Posterior(self.surrogate, self.statistics, *self._working)
            if self._last.well_sampled:
                return self._last
        self._find_density()
        self._working = self._draw(self._settings.working_sample)
        self._last = Posterior(self.surrogate, self.statistics, *self._working)
        return self._last

    def redraw(self) -> None:
        """Replace the working sample. Once runs have been chosen from it, it understates the error."""
        self._working = self._draw(self._settings.working_sample)

    def fresh(self, size: int) -> Posterior:
        """Return the present fit on a new sample of at least this size, for random runs to be drawn from."""
        self.redraw()
        size = max(self._settings.working_sample, 2 ** ceil(log2(size)))
        return Posterior(self.surrogate, self.statistics, *self._draw(size))

    def precise(self) -> Posterior:
        """Return the median alone on a sample that is large enough for its error to be of little account."""
        settings, posterior = self._settings, self._last
        aim, size = settings.sampling_error * settings.tolerance, 0
        while True:
            assert posterior is not None
            coarse = [target.found for target in posterior.targets if not target.found.within(aim)]
            excess = max(
                (min(found.error / (aim * found.scale), 1e3) for found in coarse if found.scale), default=1.0
            )
            if size and (excess <= 1.2 or size >= settings.largest_sample):
                return posterior
            wanted = max(len(posterior.u) * excess**1.7, 2 * size, 4 * settings.working_sample)
            if wanted > settings.largest_sample / 2 and self._found_at < len(self.surrogate.training):
                self._find_density()
            size = min(2 ** ceil(log2(wanted)), settings.largest_sample, max(8 * size, 2**16))
            posterior = Posterior(self.surrogate, self.statistics, *self._draw(size), median_only=True)

    def _draw(self, count: int) -> tuple[Array, Array, Array]:
        assert self.density is not None
        u, ratios, _ = ImportanceSampler(self.density, self._rng).take(count)
        return u, ratios / count, self.points(u)

    def _find_density(self) -> None:
        """Aim at the median's events, at the rarest widened by the surrogate's error, and at failed runs."""
        events = [t for t in self._last.targets if isinstance(t, EventTarget)] if self._last else []
        events = [target for target in events if np.isfinite(target.event.thresholds[0].level)]
        extra = [self._widened(target) for target in sorted(events, key=lambda t: t.probability)[:2]]
        if self.surrogate.failures is not None and not self.surrogate.failures.by_chance:
            extra.append(
                DensityTarget(lambda u: self.surrogate.predict_median(self.points(u), []).success, None, 0.5)
            )
        self.density = density_for(
            self.median, self.statistics, self.transform, self._rng, start=self.density, extra=extra
        )
        self._found_at = len(self.surrogate.training) if self._last else 0

    def _widened(self, target: EventTarget) -> DensityTarget:
        tail, widening = scaled_tail(target), self._settings.widening

        def margin(u: Array) -> Array:
            prediction = self.predict(u).continued()
            sides = [
                {q: prediction.off_by(q, stds) for q in tail.quantities} for stds in (widening, -widening)
            ]
            return np.asarray(np.fmin(*map(tail.margin, sides)) - tail.level)

        return DensityTarget(margin, fraction=0.5)
