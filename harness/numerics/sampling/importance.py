"""Importance sampling from a mixture that adapts to the event, with randomised Sobol points."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil, inf, log2

import numpy as np

from harness.arrays import Array
from harness.numerics.sampling.cross_entropy import MOST_REGIONS, fit_mixture
from harness.numerics.sampling.density import STREAMS, ImportanceSampler
from harness.numerics.sampling.margin_sample import Margin, MarginSample, SamplingStage
from harness.numerics.sampling.mixture import Mixture

_MOST_ADAPTATIONS = 6
_MOST_NUMBERS = 16_000_000  # coordinates held at once
_HEAVY = 25.0  # times the typical weight: a point in a region that the mixture does not serve


@dataclass(frozen=True)
class MixtureStage(SamplingStage):
    mixture: Mixture


def draw_samples(
    margin: Margin, mixture: Mixture, rng: np.random.Generator, first: int
) -> Iterator[MarginSample]:
    """At least `first` points, then up to half as many again each time. A sample holds the one before."""
    sampler = ImportanceSampler(mixture, rng)
    each = 2 ** max(1, ceil(log2(first / STREAMS)))
    parts = []
    while True:
        u, ratios, groups = sampler.take(each * STREAMS)
        parts.append((margin(u), ratios, groups, u))
        values, ratios, groups, u = (np.concatenate(column) for column in zip(*parts, strict=True))
        parts = [(values, ratios, groups, u)]
        yield MarginSample(values, ratios / len(u), groups, STREAMS, u, unseen=min(1.0, 37 / len(u)))
        each = max(1, 2 ** int(log2(len(u) // STREAMS)) // 2)


def importance_stages(
    margin: Margin,
    mixture: Mixture,
    rng: np.random.Generator,
    *,
    tolerance: float = 0.05,
    level: float = 0.0,
    probability: float | None = None,
    regions: int = MOST_REGIONS,
    early: bool = False,
    max_samples: int = 1_000_000,
) -> Iterator[MixtureStage]:
    """Ever better estimates of P(margin <= level) or, given a `probability`, of the level that has it.

    The mixture is refitted, with up to `regions` clusters (0: never), whenever the sample shows that
    another would do much better. An estimate uses only the points drawn after the last fit, so that
    the fit does not bias it. It ends within `tolerance`, or before it would pass `max_samples`.
    With `early`, very small samples are yielded too, for a caller who may have to stop.
    """
    first = max(512, 20 * mixture.dimension)
    history: list[MixtureStage] = []
    spent = 0
    while True:
        before, tried = inf, 0
        for sample in draw_samples(margin, mixture, rng, 2 * STREAMS if early else first):
            size = len(sample.values)
            level = level if probability is None else sample.level(probability)
            # Stopping at the first small error would favour the samples that understate it.
            error = sample.chance(level).error
            stage = MixtureStage(
                sample, level, max(error, 0.75 * before) if before < inf else error, False, mixture
            )
            full = spent + 1.5 * size > max_samples or 1.5 * size * mixture.dimension > _MOST_NUMBERS
            if size < first and not full:
                yield stage
                continue
            # A fit that promised nothing is not tried again until the sample has doubled.
            if (
                regions
                and len(history) < _MOST_ADAPTATIONS
                and not full
                and (size >= 2 * tried or error > before)
            ):
                tried = size
                better = _improve([*history, stage], regions, tolerance, fresh=before == inf)
                if better is not None:
                    yield stage
                    history.append(stage)
                    mixture, spent = better, spent + size
                    break
            converged = stage.error <= tolerance and before < inf
            yield replace(stage, converged=converged)
            if converged or full:
                return
            before = error


def _improve(stages: list[MixtureStage], regions: int, tolerance: float, *, fresh: bool) -> Mixture | None:
    """A mixture fitted to all points so far, if it promises to save more than starting again costs."""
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
    # A fit flatters itself on its own points, by about one unit for each parameter.
    flattery = np.exp(min(float(candidate.centres.size * (pooled @ pooled) / pooled.sum() ** 2), 0.5))
    return candidate if then * flattery < 0.75 * now else None


def _pooled(stages: list[MixtureStage], level: float) -> tuple[Array, Array, Array]:
    """The points at or below `level`, their weights as draws from all mixtures at once, and their values."""
    u = np.vstack([stage.sample.points[stage.sample.values <= level] for stage in stages])
    logs = [np.log(len(stage.sample.values)) + stage.mixture.log_ratio(u) for stage in stages]
    values = np.concatenate([stage.sample.values for stage in stages])
    return u, np.exp(-np.logaddexp.reduce(logs)), values[values <= level]
