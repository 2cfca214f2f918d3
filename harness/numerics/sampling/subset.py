"""Subset simulation (Au and Beck, 2001) with adaptive conditional sampling (Papaioannou et al., 2015)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import exp, inf, sqrt

import numpy as np

from harness.arrays import Array, Indices
from harness.numerics.sampling.intervals import binomial_estimate
from harness.numerics.sampling.margin_sample import Margin, MarginSample, SamplingStage

FLOOR = 1e-20  # the search for an event ends at this probability
_ACCEPTANCE = 0.44
_MOST_NUMBERS = 4_000_000  # coordinates in one level


def subset_levels(
    margin: Margin,
    dimension: int,
    rng: np.random.Generator,
    *,
    samples: int = 1000,
    fraction: float = 0.1,
    level: float = 0.0,
    probability: float | None = None,
    floor: float = FLOOR,
) -> Iterator[MarginSample]:
    """Yield the sample of one run after each of its levels. It also ends where the margin is flat.

    Args:
        margin: a function of u (n, dimension).
        dimension: of u.
        rng: the source of all random numbers.
        samples: the points in a level.
        fraction: of a level's points, that seed the next.
        level: the run ends when those seeds are at or below it.
        probability: in the place of `level`, the probability at which to end.
        floor: the probability at which to give up.
    """
    u = rng.standard_normal((samples, dimension))
    values = margin(u)
    roots = np.arange(samples)
    mass, step = 1.0, 0.6
    passed: list[tuple[Array, Array, Indices]] = []
    rank = max(1, round(fraction * samples))
    while True:
        weights = np.full(samples, mass / samples)
        columns = zip(*passed, (values, weights, roots), strict=True)
        all_values, all_weights, all_roots = (np.concatenate(column) for column in columns)
        sample = MarginSample(all_values, all_weights, all_roots, samples, u)
        yield replace(sample, unseen=_bound_below(sample, values, roots))

        ordered = np.where(np.isnan(values), inf, values)
        threshold = np.partition(ordered, rank)[rank]
        if threshold == ordered.min() < ordered.max():  # a plateau at the bottom: keep all of it
            threshold = ordered[ordered > threshold].min()
        kept = ordered < threshold
        below = mass * kept.mean()
        reached = ordered[kept].max(initial=-inf) <= level if probability is None else below <= probability
        if reached or mass <= floor or not kept.any():
            return
        passed.append((values[~kept], weights[~kept], roots[~kept]))
        u, values, parents, step = _grow_chains(margin, u[kept], values[kept], threshold, samples, step, rng)
        roots, mass = roots[kept][parents], below


def subset_simulation(
    margin: Margin,
    dimension: int,
    rng: np.random.Generator,
    *,
    samples: int = 1000,
    probability: float | None = None,
    floor: float = FLOOR,
) -> MarginSample:
    """Return the sample of one whole run. The arguments are those of `subset_levels`."""
    for sample in subset_levels(
        margin, dimension, rng, samples=samples, probability=probability, floor=floor
    ):
        last = sample
    return last


def subset_stages(
    margin: Margin,
    dimension: int,
    rng: np.random.Generator,
    *,
    tolerance: float = 0.1,
    level: float = 0.0,
    probability: float | None = None,
    samples: int = 1000,
    fraction: float = 0.1,
    floor: float = FLOOR,
    max_samples: int = 1_000_000,
) -> Iterator[SamplingStage]:
    """Yield the pooled sample after each independent run, and after each level of the first.

    It ends within a relative `tolerance`, or before it would pass `max_samples`. The other arguments are
    those of `subset_levels`.
    """
    runs: list[MarginSample] = []
    size = min(samples, max_samples)

    def judged(sample: MarginSample, *, whole: bool) -> SamplingStage:
        at = level if probability is None else sample.level(probability)
        found = sample.probability(at)
        bounded = found.bounded or found.upper <= 100 * floor
        return SamplingStage(sample, at, found.error, whole and (found.error <= tolerance or bounded))

    while True:
        for run in subset_levels(
            margin,
            dimension,
            rng,
            samples=size,
            fraction=fraction,
            level=level,
            probability=probability,
            floor=floor,
        ):
            if not runs:
                yield judged(run, whole=False)
                if len(run.values) + size > max_samples:
                    return
        runs.append(run)
        stage = judged(pool_runs(runs), whole=True)
        yield stage
        if stage.converged:
            return
        done = stage.sample.group_count
        affordable = int(max_samples * done / len(stage.sample.values)) - done
        wanted = done * min(1.1 * (stage.error / tolerance) ** 2 - 1, 2.0)
        size = min(max(samples, min(int(wanted), _MOST_NUMBERS // dimension)), affordable)
        if size < samples:
            return


def is_stalled(stage: SamplingStage, *, quantile: bool) -> bool:
    """Return whether the deepest level is on a plateau short of its aim, where chains have no way down.

    A quantile may be the plateau's value only because the sample has seen too little beyond it.
    """
    deepest = stage.sample.values[-len(stage.sample.points) :]
    low = np.sort(deepest)[len(deepest) // 100]
    on_plateau = np.isfinite(low) and np.mean(deepest == low) > 0.5
    return bool(on_plateau and (low >= stage.level if quantile else low > stage.level))


def pool_runs(runs: Sequence[MarginSample]) -> MarginSample:
    """Return independent runs as one sample, with the last one's points. Each counts as its size."""
    sizes = np.array([run.group_count for run in runs])
    bounds = [run.unseen for run in runs]
    total, offsets = int(sizes.sum()), np.cumsum(sizes) - sizes
    return MarginSample(
        np.concatenate([run.values for run in runs]),
        np.concatenate([run.weights * (run.group_count / total) for run in runs]),
        np.concatenate([run.groups + offset for run, offset in zip(runs, offsets, strict=True)]),
        total,
        runs[-1].points,
        unseen=max(min(bounds), float(np.median(bounds)) / len(runs)),
    )


def _bound_below(sample: MarginSample, values: Array, roots: Indices) -> float:
    """Bound the probability below the deepest level, whose points are independent only across roots."""
    deepest = np.arange(len(sample.values)) >= len(sample.values) - len(values)
    independent = len(np.unique(roots))
    return sample.weighted.probability(deepest).upper * binomial_estimate(0, independent).upper


def _grow_chains(
    margin: Margin,
    seeds: Array,
    seed_values: Array,
    threshold: float,
    count: int,
    step: float,
    rng: np.random.Generator,
) -> tuple[Array, Array, Indices, float]:
    """Return `count` states of chains that stay below `threshold`, the seed of each, and the tuned step."""
    order = rng.permutation(len(seeds))  # so that random chains are the longer ones
    u, values = seeds[order], seed_values[order]
    states = [(u, values, order)]
    made = len(order)
    while made < count:
        u, values, order = u[: count - made], values[: count - made], order[: count - made]
        # This move leaves the standard normal distribution as it is, in any dimension.
        moved = sqrt(1 - step**2) * u + step * rng.standard_normal(u.shape)
        moved_values = margin(moved)
        accepted = moved_values < threshold
        u, values = np.where(accepted[:, None], moved, u), np.where(accepted, moved_values, values)
        step = min(1.0, step * exp(2 * (accepted.mean() - _ACCEPTANCE) / sqrt(len(states))))
        states.append((u, values, order))
        made += len(order)
    all_u, all_values, parents = (np.concatenate(column) for column in zip(*states, strict=True))
    return all_u, all_values, parents, step
