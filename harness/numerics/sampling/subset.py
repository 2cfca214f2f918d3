"""Subset simulation (Au and Beck, 2001) with adaptive conditional sampling (Papaioannou et al., 2015)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import exp, inf, sqrt

import numpy as np

from harness.arrays import Array, Indices
from harness.numerics.sampling.intervals import binomial_estimate
from harness.numerics.sampling.margin_sample import Margin, MarginSample, SamplingStage

FLOOR = 1e-20  # the search for an event ends at this probability
NEGLIGIBLE = 1e-7  # a bound this low answers for an event that was never reached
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
    """One run of `samples` points a level. Yields what is known after each level; the last is the answer.

    It descends until `fraction` of a level is at or below `level` or, given a `probability`, until the level
    with that probability is reached. It also ends at `floor`, and where the margin is flat.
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
        yield replace(sample, unseen=_unseen(sample, values, roots))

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
    """One whole run. Ask it for `.chance()`, or `.level(probability)`."""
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
    """Ever better estimates from independent runs, until within `tolerance` or short of `max_samples`."""
    runs: list[MarginSample] = []
    size = min(samples, max_samples)

    def judged(sample: MarginSample, *, whole: bool) -> SamplingStage:
        at = level if probability is None else sample.level(probability)
        chance = sample.chance(at)
        bounded = chance.upper <= NEGLIGIBLE and (chance.value == 0 or chance.upper <= 100 * floor)
        return SamplingStage(sample, at, chance.error, whole and (chance.error <= tolerance or bounded))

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
        done = stage.sample.group_count
        room = int(max_samples * done / len(stage.sample.values)) - done
        wanted = done * min(1.1 * (stage.error / tolerance) ** 2 - 1, 2.0)
        size = min(max(samples, min(int(wanted), _MOST_NUMBERS // dimension)), room)
        if stage.converged or size < samples:
            return


def pool_runs(runs: Sequence[MarginSample]) -> MarginSample:
    """Independent runs as one sample, each in proportion to its size. It keeps the last one's points."""
    sizes = np.array([run.group_count for run in runs])
    total, offsets = int(sizes.sum()), np.cumsum(sizes) - sizes
    return MarginSample(
        np.concatenate([run.values for run in runs]),
        np.concatenate([run.weights * (run.group_count / total) for run in runs]),
        np.concatenate([run.groups + offset for run, offset in zip(runs, offsets, strict=True)]),
        total,
        runs[-1].points,
        unseen=max(
            min(run.unseen for run in runs), float(np.median([run.unseen for run in runs])) / len(runs)
        ),
    )


def _unseen(sample: MarginSample, values: Array, roots: Indices) -> float:
    deepest = np.arange(len(sample.values)) >= len(sample.values) - len(values)
    independent = len(np.unique(roots))
    return sample.chance_of(deepest).upper * binomial_estimate(0, independent).upper


def _grow_chains(
    margin: Margin,
    seeds: Array,
    seed_values: Array,
    threshold: float,
    count: int,
    step: float,
    rng: np.random.Generator,
) -> tuple[Array, Array, Indices, float]:
    """`count` states of chains that stay below `threshold`, the seed of each, and the tuned step."""
    order = rng.permutation(len(seeds))  # so that chance decides which chains are one state longer
    u, values = seeds[order], seed_values[order]
    states = [(u, values, order)]
    made = len(order)
    while made < count:
        u, values, order = u[: count - made], values[: count - made], order[: count - made]
        # This move leaves the standard normal law as it is, in any dimension.
        moved = sqrt(1 - step**2) * u + step * rng.standard_normal(u.shape)
        moved_values = margin(moved)
        accepted = moved_values < threshold
        u, values = np.where(accepted[:, None], moved, u), np.where(accepted, moved_values, values)
        step = min(1.0, step * exp(2 * (accepted.mean() - _ACCEPTANCE) / sqrt(len(states))))
        states.append((u, values, order))
        made += len(order)
    all_u, all_values, parents = (np.concatenate(column) for column in zip(*states, strict=True))
    return all_u, all_values, parents, step
