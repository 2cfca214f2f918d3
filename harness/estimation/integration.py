"""Statistics of a cheap function, such as a formula or a surrogate, from one importance sample."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.estimation.model import quantities_of
from harness.estimation.statistics import Sampled, SampleStatistic, less_likely_side, sample_statistic
from harness.estimation.tails import Tail
from harness.numerics.probability import Nataf
from harness.numerics.probability.discrete import Discrete
from harness.numerics.sampling.density import STREAMS, ImportanceDensity, ImportanceSampler
from harness.numerics.sampling.discrete_tilt import DiscreteAxis
from harness.numerics.sampling.rare_events import DensityTarget, importance_density
from harness.numerics.sampling.weighted import WeightedSample
from harness.problem.formula import Formula
from harness.problem.statistics import Conditional, Moment, Probability, Quantile, Threshold

type CheapFunction = Callable[[Sequence[Formula], Array], Mapping[Formula, Array]]
"""From quantities and u (n, dimension) to their values (n,), as `StandardSpaceModel.values`."""

_PILOT = 256
_MOMENT_TAIL = 1e-3  # in many dimensions, a moment's density is aimed at these two tails as well
RARE_VALUE = 0.15  # a value less likely than this is a slab of u that a grid or a normal density may miss
_MOST_VALUES = 2000  # a discrete variable with more is treated as continuous
_BLOCK = 2**15  # points evaluated at once
_MOST_COORDINATES = 2**25  # that are kept


@dataclass(frozen=True)
class Integration:
    """The statistics, in order, and the sample at points `u` (n, dimension) that gave them."""

    statistics: list[SampleStatistic]
    sample: WeightedSample[Formula]
    u: Array
    spent: str = ""  # the message of a budget that ended the sampling


def rare_values(transform: Nataf) -> dict[int, Array]:
    """Return the probabilities of the discrete variables that have a rare value and a column of u each."""
    return {j: p for j, p in _discrete_masses(transform).items() if transform.cholesky[j, j] == 1}


def discrete_axes(transform: Nataf) -> list[DiscreteAxis]:
    """Return the discrete variables whose probabilities an importance density is to tilt.

    Of several that are correlated, it is the one with the rarest value between two others.
    """
    candidates = [DiscreteAxis(transform.cholesky[j], p) for j, p in _discrete_masses(transform).items()]
    axes: list[DiscreteAxis] = []
    for axis in sorted(candidates, key=lambda axis: axis.masses[1:-1].min(initial=1.0)):
        if all(abs(axis.direction @ other.direction) < 1e-12 for other in axes):
            axes.append(axis)
    return axes


def density_for(
    function: CheapFunction,
    statistics: Sequence[Sampled],
    transform: Nataf,
    rng: np.random.Generator,
    *,
    failure_is_event: bool = False,
    start: ImportanceDensity | None = None,
    extra: Sequence[DensityTarget] = (),
) -> ImportanceDensity:
    """Return one importance density for all of these statistics.

    Args:
        function: gives the quantities.
        statistics: target k of the density is that of the k-th one that is not a plain moment.
        transform: the joint distribution of the random variables.
        rng: the source of all random numbers.
        failure_is_event: a failed run is in the event of a probability.
        start: the density for the same statistics of a similar function.
        extra: further targets, such as the events widened by a surrogate's error.
    """
    quantities, failed = quantities_of(statistics), set[Formula]()

    def watched(wanted: Sequence[Formula], u: Array) -> Mapping[Formula, Array]:
        values = function(wanted, u)
        failed.update(quantity for quantity in wanted if np.isnan(values[quantity]).any())
        return values

    values = watched(quantities, rng.standard_normal((_PILOT, transform.size)))
    pilot = WeightedSample.exact(values, np.full(_PILOT, 1 / _PILOT))
    targets, moments = [], [s for s in statistics if isinstance(s, Moment)]
    for statistic in statistics:
        if isinstance(statistic, Probability):
            targets.append(_target(watched, less_likely_side(statistic, pilot, failure_is_event)[0]))
        elif isinstance(statistic, Quantile | Conditional):
            targets.append(_target(watched, Tail.of(statistic, values)))
    for quantity in quantities_of(moments) if transform.size > 3 else ():
        tails = (Tail(Threshold(quantity, 0.0, below), _MOMENT_TAIL) for below in (True, False))
        targets += [_target(watched, tail, 0.2) for tail in tails]
    targets += extra

    discrete, bulk = discrete_axes(transform), bool(moments)
    if start is not None:
        start = ImportanceDensity(start.defensive, start.targets[: len(targets)])
    density = importance_density(targets, transform.size, rng, discrete=discrete, start=start, bulk=bulk)
    if not failed:
        return density

    # The searches steer clear of failed runs, so the region of those needs one of its own.
    def failing(u: Array) -> Array:
        values = function([quantity for quantity in quantities if quantity in failed], u)
        return np.where(np.isnan(list(values.values())).any(axis=0), -1.0, 1.0)

    region = importance_density(
        [DensityTarget(failing, fraction=0.5)], transform.size, rng, discrete=discrete
    )
    return ImportanceDensity([*density.defensive, *region.defensive], [*density.targets, *region.targets])


def integrate(
    function: CheapFunction,
    statistics: Sequence[Sampled],
    density: ImportanceDensity,
    rng: np.random.Generator,
    *,
    tolerance: float,
    failure_is_event: bool = False,
    min_samples: int = 4096,
    max_samples: float = inf,
) -> Integration:
    """Double an importance sample until every statistic is within a relative `tolerance`.

    It starts with `min_samples` points, a power of two, and ends before it would pass `max_samples` or
    the memory allowed. BudgetSpent from `function` ends it too, and is raised only if there is no sample.
    """
    quantities, sampler = quantities_of(statistics), ImportanceSampler(density, rng)
    most = min(max_samples, _MOST_COORDINATES / (density.dimension + len(quantities) + 4))
    blocks: list[tuple[Array, ...]] = []
    result, wanted = None, min_samples
    while True:
        try:
            for _ in range(max(wanted // _BLOCK, 1)):
                u, ratios, _ = sampler.take(min(wanted, _BLOCK))
                values = function(quantities, u)
                blocks.append((u, ratios, *(values[quantity] for quantity in quantities)))
        except BudgetSpent as spent:
            if result is None:
                raise
            return Integration(result.statistics, result.sample, result.u, str(spent))
        u, ratios, *columns = (np.concatenate(column) for column in zip(*blocks, strict=True))
        blocks, wanted = [(u, ratios, *columns)], len(u)
        values = dict(zip(quantities, columns, strict=True))
        sample = WeightedSample(values, ratios / len(u), np.arange(len(u)) % STREAMS, STREAMS)
        found = [sample_statistic(s, sample, failure_is_event=failure_is_event) for s in statistics]
        # Stopping at the first small error would favour the samples that understate it.
        before = found if result is None else result.statistics
        settled = all(s.within(1.7 * tolerance if result else 0.5 * tolerance) for s in before)
        result = Integration(found, sample, u)
        if (settled and all(s.within(tolerance) for s in found)) or 2 * len(u) > most:
            return result


def _discrete_masses(transform: Nataf) -> dict[int, Array]:
    return {
        j: marginal.masses
        for j, marginal in enumerate(transform.marginals)
        if isinstance(marginal, Discrete)
        and marginal.masses.min() < RARE_VALUE
        and len(marginal.masses) <= _MOST_VALUES
    }


def _target(function: CheapFunction, tail: Tail, fraction: float = 1.0) -> DensityTarget:
    def margin(u: Array) -> Array:
        return tail.margin(function(tail.quantities, u)) - tail.level

    return DensityTarget(margin, tail.probability, fraction)
