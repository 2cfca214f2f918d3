"""Looking for a way to fail that the surrogate has no reason to suspect.

A second failure mode may leave no trace where the first one governs. Its region is taken to hold a
half-space of u or, like a resonance, a band of an input or of a ratio of a few. Such a region could hide as
long as no run lies in it. Probes go where they rule out the most: far out, where one point is in many.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np
from scipy import special

from harness.arrays import Array, Indices, Mask
from harness.estimation.active_learning.posterior import SurrogateIntegrator
from harness.estimation.active_learning.settings import Settings
from harness.estimation.active_learning.targets import EventTarget, scaled_tail
from harness.estimation.statistics import NEGLIGIBLE, Sampled
from harness.estimation.surrogate.prediction import Prediction
from harness.numerics.sampling.mixture import squared_norms

_REGIONS, _CANDIDATES = 1500, 600
_BANDS = 0.3  # of the regions
_LEAST_INDEX = 1.5
_BEYOND = 0.5  # the depth of a probe in a region
_SAFE_SCORE = 1.0  # standard deviations by which a probe must be predicted outside the event


@dataclass(frozen=True)
class Coverage:
    """Of the regions with at least this probability, the fraction in which no run lies."""

    probability: float
    open_fraction: float


class Probes:
    """A random set of half-spaces and bands, and the runs that would rule them out."""

    def __init__(self, integrator: SurrogateIntegrator, settings: Settings, rng: np.random.Generator) -> None:
        self._integrator, self._settings, self._rng = integrator, settings, rng
        size = integrator.transform.size
        self._is_band = np.arange(_REGIONS) < _BANDS * _REGIONS * (settings.band_width > 0)
        # A mode mostly depends on a few of the inputs, or on a sum of many.
        involved = rng.choice([1, 2, 3, max(size // 2, 1), size], _REGIONS)
        involved[self._is_band] = rng.choice([1, 1, 2, 3], self._is_band.sum())
        normals = rng.standard_normal((_REGIONS, size))
        normals *= rng.random(normals.shape).argsort(axis=1) < involved[:, None]
        self._normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        self._left_open: dict[Sampled, float] = {}  # by the last plan, which could do no better
        # With few inputs a probe can afford to lie near the axis of a region that narrows outwards.
        self._curvatures = np.where(self._is_band, 0.0, settings.curvature / max(size - 1, 1) ** 2)
        self._depths = np.where(self._is_band, rng.uniform(0.4, 1.0, _REGIONS), 1.0)

    def plan(self, target: EventTarget, safe: Array, most: int) -> tuple[Array, Coverage]:
        """Return up to `most` probes (n, dimension), and the coverage without them.

        Args:
            target: the event whose other regions are sought.
            safe: (m, dimension), the runs that lie outside the event.
            most: the most probes.
        """
        settings = self._settings
        fraction = settings.hidden_fraction / self._integrator.surrogate.mode_count
        least = max(fraction * target.probability, NEGLIGIBLE)
        index = max(-float(special.ndtri(least)), _LEAST_INDEX)
        lower = index * self._depths
        upper = np.where(self._is_band, lower + settings.band_width, inf)

        def inside(u: Array, regions: Indices) -> Mask:
            along = u @ self._normals[regions].T
            depth = along - self._curvatures[regions] / 2 * (squared_norms(u)[:, None] - along**2)
            return np.asarray((depth >= lower[regions]) & (depth <= upper[regions]))

        # A region that the surrogate already counts in the event, or in which runs fail, hides nothing.
        deep = (lower + _BEYOND)[:, None] * self._normals
        regions = np.flatnonzero(self._predicted_safe(target, deep, 0.0))
        total = max(len(regions), _REGIONS / 10)
        regions = regions[~inside(safe, regions).any(axis=0)]
        coverage = Coverage(float(special.ndtr(-index)), len(regions) / total)
        chosen: list[Array] = []
        if most > 0 and coverage.open_fraction > settings.open_fraction + self._left_open.get(
            target.statistic, 0.0
        ):
            candidates = self._candidates(deep[regions], index)
            candidates = candidates[self._predicted_safe(target, candidates, _SAFE_SCORE)]
            within = inside(candidates, regions)
            while len(within) and within.shape[1] > settings.open_fraction * total / 2 and len(chosen) < most:
                best = int(np.argmax(within.sum(axis=1)))
                if within[best].sum() < settings.least_gain * total:
                    break
                chosen.append(candidates[best])
                within = within[:, ~within[best]]
            self._left_open[target.statistic] = max(within.shape[1] / total - settings.open_fraction / 2, 0.0)
        return np.reshape(chosen, (len(chosen), self._normals.shape[1])), coverage

    def _candidates(self, deep: Array, index: float) -> Array:
        """Return sums of points of a few open regions, no further out than a model can be expected to run."""
        size = deep.shape[1]
        counts = self._rng.integers(1, min(size, 12) + 1, _CANDIDATES)
        picked = deep[self._rng.integers(len(deep), size=(_CANDIDATES, counts.max()))]
        points = (picked * (np.arange(counts.max()) < counts[:, None])[..., None]).sum(axis=1)
        points *= self._rng.uniform(1.0, 1.3, (_CANDIDATES, 1))
        points += 0.3 * self._rng.standard_normal(points.shape)
        radius = index * max(1.35, 0.75 * sqrt(min(size, 12))) + _BEYOND
        points *= np.minimum(1, radius / np.linalg.norm(points, axis=1, keepdims=True))
        return np.asarray(np.clip(points, -index - 3 * _BEYOND, index + 3 * _BEYOND))

    def _predicted_safe(self, target: EventTarget, u: Array, score: float) -> Mask:
        prediction = self._integrator.predict(u)
        return np.asarray((prediction.scores(target.event) > score) & (prediction.success > 0))


def surprising(
    integrator: SurrogateIntegrator,
    events: Sequence[EventTarget],
    before: Prediction,
    rows: Indices,
    settings: Settings,
) -> Mask:
    """Return which `rows` of the training set lie much nearer to an event than was predicted `before`."""
    found, score = np.zeros(len(rows), dtype=bool), settings.surprise_score
    for target in events:
        tail, observed = scaled_tail(target), integrator.surrogate.observed(target.statistic.quantities, rows)
        found |= (target.uncertainty(before).mean[1] < special.ndtr(-score)) & (
            target.integrand(observed)[0] > 0
        )
        sides = [{q: before.off_by(q, stds) for q in tail.quantities} for stds in (0, score, -score)]
        at_median = integrator.median(tail.quantities, np.zeros((1, integrator.transform.size)))
        actual, usual, predicted, *extremes = (
            tail.margin(each) - tail.level for each in (observed, at_median, *sides)
        )
        limit = np.fmin(
            np.fmin(*extremes), predicted - settings.surprise_margin * np.maximum(usual, predicted)
        )
        found |= (predicted > 0) & (actual < limit)
    return found


def follow_up(u: Array, count: int, index: float, rng: np.random.Generator) -> Array:
    """Return runs (count, dimension) that show which way a surprise at u reaches towards the likely inputs.

    Half of them keep u in a random half of the inputs, and so tell which matter. The others lie on the way
    to the median, about as far out as the reliability `index`.
    """
    kept = rng.random(((count + 3) // 4, len(u))).argsort(axis=1) % 2 == 0
    halves = np.vstack([kept, ~kept]) * u if len(u) > 2 else np.empty((0, len(u)))
    nearest = min(index / (np.linalg.norm(u) or 1.0), 0.7)
    ray = np.linspace(nearest, 1, count - len(halves), endpoint=False)[:, None] * u
    return np.asarray(np.vstack([halves, ray]) + 0.3 * rng.standard_normal((count, len(u))))
