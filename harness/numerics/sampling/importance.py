"""Importance sampling from a mixture that adapts to the event, with randomised Sobol points."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil, inf, log2

import numpy as np

from harness.arrays import Array
from harness.numerics.sampling.cross_entropy import MOST_REGIONS, fit_mixture
from harness.numerics.sampling.density import STREAMS, ImportanceDensity, ImportanceSampler
from harness.numerics.sampling.margin_sample import Margin, MarginSample, SamplingStage
from harness.numerics.sampling.mixture import Mixture

_LEAST_SAMPLES = 512
_MOST_ADAPTATIONS = 6
_MOST_NUMBERS = 16_000_000  # coordinates held at once
_HEAVY = 25.0  # times the typical weight: a point in a region that the mixture does not serve


@dataclass(frozen=True)
class _MixtureStage(SamplingStage):
    """A stage of importance sampling, with the mixture that it was drawn from."""

    mixture: Mixture


def draw_samples(
    margin: Margin, density: Mixture | ImportanceDensity, rng: np.random.Generator, first: int
) -> Iterator[MarginSample]:
    """Yield a growing sample: at least `first` points, then up to half as many again each time."""
    sampler = ImportanceSampler(density, rng)
    each = 2 ** max(1, ceil(log2(first / STREAMS)))
    parts = []
    while True:
        u, ratios, groups = sampler.take(each * STREAMS)
        parts.append((margin(u), ratios, groups, u))
        values, ratios, groups, u = (np.concatenate(column) for column in zip(*parts, strict=True))
        parts = [(values, ratios, groups, u)]
        yield MarginSample(values, ratios / len(u), groups, STREAMS, u)
        each = max(1, 2 ** int(log2(len(u) // STREAMS)) // 2)


def fixed_density_stages(
    margin: Margin,
    density: Mixture | ImportanceDensity,
    rng: np.random.Generator,
    *,
    tolerance: float,
    level: float = 0.0,
    probability: float | None = None,
    max_samples: int = 1_000_000,
) -> Iterator[SamplingStage]:
    """Yield ever better estimates from one density. The arguments are those of `importance_stages`."""
    first, before = max(_LEAST_SAMPLES, 20 * density.dimension), inf
    for sample in draw_samples(margin, density, rng, 2 * STREAMS):
        size, at = len(sample.values), level if probability is None else sample.level(probability)
        found = sample.probability(at)
        # Stopping at the first small error would favour the samples that understate it.
        error = max(found.error, 0.75 * before) if before < inf else found.error
        converged = (size >= first and found.bounded and probability is None) or max(
            error, before * 0.75
        ) <= tolerance
        yield SamplingStage(sample, at, error, converged)
        if converged or 1.5 * size > min(max_samples, _MOST_NUMBERS / density.dimension):
            return
        before = found.error if size >= first else inf


def importance_stages(
    margin: Margin,
    mixture: Mixture,
    rng: np.random.Generator,
    *,
    tolerance: float = 0.05,
    level: float = 0.0,
    probability: float | None = None,
    regions: int = MOST_REGIONS,
    max_samples: int = 1_000_000,
) -> Iterator[SamplingStage]:
    """Yield ever better estimates of P(margin <= level), refitting the mixture where that pays.

    An estimate uses only the points drawn after the last fit, so that the fit does not bias it. The first
    are from very small samples, for a caller who may have to stop.

    Args:
        margin: a function of u (n, dimension).
        mixture: the first density.
        rng: the source of all random numbers.
        tolerance: the relative error at which to end.
        level: of the event.
        probability: in the place of `level`, asks for the level that has this probability.
        regions: the most clusters in a refitted mixture; 0 never refits.
        max_samples: it ends before it would pass this, over all mixtures.
    """
    first = max(_LEAST_SAMPLES, 20 * mixture.dimension)
    history: list[_MixtureStage] = []
    while True:
        left = max_samples - sum(len(stage.sample.values) for stage in history)
        tried, before = 0, inf
        for plain in fixed_density_stages(
            margin, mixture, rng, tolerance=tolerance, level=level, probability=probability, max_samples=left
        ):
            stage = _MixtureStage(plain.sample, plain.level, plain.error, plain.converged, mixture)
            size, found = len(stage.sample.values), stage.sample.probability(stage.level)
            may_refit = regions and len(history) < _MOST_ADAPTATIONS and first <= size <= left / 1.5
            # A fit that promised nothing is not tried again until the sample has doubled.
            if may_refit and not found.plateau and (size >= 2 * tried or found.error > before):
                better = _improve([*history, stage], regions, tolerance, fresh=not tried)
                if better is not None:
                    yield replace(stage, converged=False)
                    history.append(stage)
                    mixture = better
                    break
                tried = size
            before = found.error
            yield stage
        else:
            return


def _improve(stages: list[_MixtureStage], regions: int, tolerance: float, *, fresh: bool) -> Mixture | None:
    """Return a mixture fitted to all points so far, if it promises to save more than starting again costs."""
    last = stages[-1]
    level = last.level
    weights = last.sample.weights[last.sample.values <= level]
    if len(weights) < 20:  # aim at the part of the sample that came nearest
        finite = last.sample.values[np.isfinite(last.sample.values)]
        if not len(finite) or finite.min() == finite.max() > level:
            return None
        level = max(level, float(np.quantile(finite, 0.05)))
        return fit_mixture(*_pooled(stages, level), regions=regions, known=last.mixture.centres)
    heavy = weights.max() > _HEAVY * weights.mean() and weights.max() > 0.1 * tolerance * weights.sum()
    if not heavy and (not fresh or last.error < 1.5 * tolerance):
        return None
    u, pooled, values = _pooled(stages, level)
    candidate = fit_mixture(u, pooled, values, regions=regions, known=last.mixture.centres)
    now, then = (pooled @ np.exp(-mixture.log_ratio(u)) for mixture in (last.mixture, candidate))
    # A fit looks too good on its own points, by about one unit for each parameter.
    optimism = np.exp(min(float(candidate.centres.size * (pooled @ pooled) / pooled.sum() ** 2), 0.5))
    return candidate if then * optimism < 0.75 * now else None


def _pooled(stages: list[_MixtureStage], level: float) -> tuple[Array, Array, Array]:
    """Return the points at or below `level`, their weights as draws from all mixtures, and their values."""
    u = np.vstack([stage.sample.points[stage.sample.values <= level] for stage in stages])
    logs = [np.log(len(stage.sample.values)) + stage.mixture.log_ratio(u) for stage in stages]
    values = np.concatenate([stage.sample.values for stage in stages])
    return u, np.exp(-np.logaddexp.reduce(logs)), values[values <= level]
