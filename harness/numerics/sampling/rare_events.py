"""The probability of any event, or the level with a given probability, from no knowledge of where it is."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.numerics.sampling.cross_entropy import MOST_REGIONS, fit_mixture
from harness.numerics.sampling.importance import importance_stages
from harness.numerics.sampling.intervals import ProbabilityEstimate
from harness.numerics.sampling.mixture import Mixture, mixture_at, weighty
from harness.numerics.sampling.region_search import by_differences, nearest_point, scout
from harness.numerics.sampling.subset import FLOOR, subset_simulation
from harness.numerics.sampling.weighted import Margin, WeightedSample


@dataclass(frozen=True)
class RareEvent:
    """If `chance.complement`, the sample and the mixture are of the opposite event, with margin negated."""

    chance: ProbabilityEstimate
    level: float
    converged: bool
    sample: WeightedSample
    mixture: Mixture | None  # None where the event was never reached: `chance.upper` then bounds it


def negated(margin: Margin) -> Margin:
    """The margin of the opposite event."""

    def opposite(u: Array) -> Array:
        values = -margin(u)
        return np.where(values == 0, np.finfo(float).tiny, np.where(np.isnan(values), -np.inf, values))

    return opposite


def mixture_from(
    run: WeightedSample, level: float, regions: int = MOST_REGIONS, known: Array | None = None
) -> Mixture | None:
    """A first mixture, from the deepest level of a subset simulation; None if that is short of `level`."""
    values = run.values[-len(run.points) :]
    if not (values <= level).any():
        return None
    # What a state of a chain is worth beside an independent point: chains mix slowly in many dimensions.
    worth = 1.0 if len(values) == len(run.values) else min(0.25, 2 / run.points.shape[1])
    # Points just outside the event help to show which way the margin falls.
    near = values <= max(level, np.sort(values)[len(values) // 2]) if worth < 0.25 else values <= level
    weights = np.where(values[near] <= level, 1.0, 0.2)
    return fit_mixture(run.points[near], weights, values[near], regions=regions, worth=worth, known=known)


def scouted_points(margin: Margin, level: float, run: WeightedSample, rng: np.random.Generator) -> Array:
    """Subset simulation follows the steepest way down, and loses regions by chance. Scouts do neither."""

    def excess(u: Array) -> Array:
        return margin(u) - level

    dimension, seen = run.points.shape[1], run.chance(level).value
    if not np.isfinite(level) or seen > 0.05 or excess(np.zeros((1, dimension)))[0] <= 0:
        return np.empty((0, dimension))
    index = float(-special.ndtri(max(seen, 1e-12)))
    linearise = by_differences(excess)
    points = []
    for point in scout(excess, lambda start: nearest_point(linearise, start), dimension, rng, index=index):
        points.append(point)
        if len(points) >= 4 and not len(weighty(np.array(points[-4:]), seen)):
            break
    return weighty(np.reshape(points, (-1, dimension)), seen)


def rare_event(
    margin: Margin,
    dimension: int,
    rng: np.random.Generator,
    *,
    tolerance: float = 0.02,
    probability: float | None = None,
    start: RareEvent | None = None,
    explore: int = 1000,
    max_samples: int = 200_000,
    floor: float = FLOOR,
) -> RareEvent:
    """P(margin <= 0) or, given a `probability` of at most a half, the level that has it.

    Subset simulation with `explore` points a level and scouts find the regions, and multimodal adaptive
    importance sampling measures them. `start`, the answer for a similar margin, replaces the search.
    """
    if start is not None and start.mixture is not None:
        complement, mixture = start.chance.complement, start.mixture
    else:
        complement = probability is None and bool(
            np.mean(margin(rng.standard_normal((64, dimension))) <= 0) > 0.6
        )
        aimed = negated(margin) if complement else margin
        run = subset_simulation(
            aimed, dimension, rng, samples=max(explore, 40 * dimension), probability=probability, floor=floor
        )
        level = 0.0 if probability is None else run.level(probability)
        points = scouted_points(aimed, level, run, rng)
        found = mixture_from(run, level, known=points) or (mixture_at(points) if len(points) else None)
        if found is None:
            return RareEvent(
                run.chance(level).opposite() if complement else run.chance(level), level, False, run, None
            )
        mixture = found
    aimed = negated(margin) if complement else margin
    for stage in importance_stages(
        aimed, mixture, rng, tolerance=tolerance, probability=probability, max_samples=max_samples
    ):
        last = stage
    chance = last.sample.chance(last.level)
    if start is not None and (chance.value == 0 or chance.value > 0.8):  # the event has moved too far
        return rare_event(
            margin,
            dimension,
            rng,
            tolerance=tolerance,
            probability=probability,
            explore=explore,
            max_samples=max_samples,
            floor=floor,
        )
    return RareEvent(
        chance.opposite() if complement else chance, last.level, last.converged, last.sample, last.mixture
    )
