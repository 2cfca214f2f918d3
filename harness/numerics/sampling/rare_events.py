"""One importance density for several events of a cheap function, and for all their regions.

For each event: subset simulation follows the margin down to it; Markov chains that start far outside find
the regions which that missed; and cross-entropy refits the mixture to a weighted pilot sample. Where
discrete variables have rare values, the two searches are repeated with those values made common.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.numerics.mpp.solvers import cutting_planes
from harness.numerics.sampling.cross_entropy import MOST_REGIONS, fit_mixture
from harness.numerics.sampling.density import (
    STREAMS,
    DensityPart,
    ImportanceDensity,
    ImportanceSampler,
    about_origin,
    scaled,
)
from harness.numerics.sampling.discrete_tilt import DiscreteAxis, DiscreteTilt
from harness.numerics.sampling.margin_sample import Margin, MarginSample
from harness.numerics.sampling.mixture import (
    Component,
    Mixture,
    mixture_at,
    significant_points,
    squared_norms,
)
from harness.numerics.sampling.region_search import beyond, by_differences, multistart_search
from harness.numerics.sampling.subset import subset_simulation
from harness.numerics.sampling.weighted import effective_size

SMALLEST = 1e-12  # for a rarer event, the density is aimed at the level that has this probability
_COMMON = 0.03  # an event this likely needs no part of its own
_DEFENSIVE = 0.15  # of the draws for the rare events, beside them, about the origin
_PILOT = 2048
_LEAST_HITS = 20  # to fit a mixture to
_EFFICIENT = 0.1  # effective points in the event for each point drawn, at which refitting ends
_STILL_SERVES = 0.02  # the same, below which a warm start is given up
_MOST_REFITS = 4
_UNSERVED = 30.0  # times the event's probability: the weight of a point in a region that was missed
# Searches are repeated with the probabilities of discrete values to each power, if they differ by this ratio.
_POWERS = {0.5: 100.0, 0.0: 3.0}
_FARTHEST = 7.4  # the reliability index beyond which a further region adds nothing
_POINTS_A_VALUE = 8  # of a discrete variable, in the first sample of a search


@dataclass(frozen=True)
class DensityTarget:
    """The event `margin <= 0` or, given a `probability` of at most a half, the lower tail that has it.

    `fraction` is its part of the draws, relative to the other targets.
    """

    margin: Margin
    probability: float | None = None
    fraction: float = 1.0


def importance_density(
    targets: Sequence[DensityTarget],
    dimension: int,
    rng: np.random.Generator,
    *,
    discrete: Sequence[DiscreteAxis] = (),
    start: ImportanceDensity | None = None,
    bulk: bool = False,
) -> ImportanceDensity:
    """Return one density that serves every target. Draw from it with an `ImportanceSampler`.

    Args:
        targets: each on the less likely side of its event.
        dimension: of u.
        rng: the source of all random numbers.
        discrete: the discrete variables that have rare values.
        start: the density for the same list of targets with similar margins. It saves the subset
            simulations where it still serves, and regions that have appeared since are still sought.
        bulk: draw as much about the origin as for one target, as moments need.
    """
    search = _DensitySearch(dimension, rng, discrete)
    warm = start.targets if start is not None and len(start.targets) == len(targets) else [()] * len(targets)
    found = [
        scaled(search.parts_for(target, before), target.fraction)
        for target, before in zip(targets, warm, strict=True)
    ]
    total = _DEFENSIVE * sum(target.fraction for target in targets)
    return ImportanceDensity(scaled(search.defensive, max(total, bulk or not all(found) or not total)), found)


@dataclass(frozen=True)
class _Pilot:
    """The points of a weighted sample that are in a target, or nearest to it."""

    u: Array
    weights: Array
    values: Array
    level: float  # of the target
    reached: bool

    @property
    def efficiency(self) -> float:
        return effective_size(self.weights) / _PILOT if self.reached else 0.0

    @property
    def probability(self) -> float:
        return float(self.weights[self.values <= self.level].sum())


class _DensitySearch:
    def __init__(self, dimension: int, rng: np.random.Generator, discrete: Sequence[DiscreteAxis]) -> None:
        self.dimension, self.rng, self.discrete = dimension, rng, discrete
        # The more the probabilities differ, the more steps it takes to make them equal.
        ratio = max((axis.masses.max() / axis.masses.min() for axis in discrete), default=1.0)
        powers = [power for power, least_ratio in _POWERS.items() if ratio > least_ratio]
        self.tilts = [DiscreteTilt(), *(DiscreteTilt.tempered(discrete, power) for power in powers)]
        origin = about_origin(dimension)
        self.defensive = [DensityPart(0.25 if tilt.axes else 1.0, origin, tilt) for tilt in self.tilts]
        most_values = max((len(axis.masses) for axis in discrete), default=0)
        self.samples = max(1000 + 10 * dimension, _POINTS_A_VALUE * most_values)  # in a level
        self._plain = self._draw([])

    def parts_for(self, target: DensityTarget, start: Sequence[DensityPart]) -> list[DensityPart]:
        """Return the parts of the density for one target; none if it is common or was never reached."""
        if (target.probability or 0) > _COMMON:
            return []
        if target.probability is None and not start:
            u, weights = self._plain
            inside = weights[target.margin(u) <= 0]
            if inside.sum() > _COMMON and effective_size(inside) > _LEAST_HITS:
                return []
        parts = scaled(start, 1.0)
        pilot = self._pilot(target, parts) if parts else None
        if pilot is None or pilot.efficiency < _STILL_SERVES:
            parts = self._descend(target)
            pilot = self._pilot(target, parts)
        parts, pilot = self._refit(target, parts, pilot)
        if missed := self._missed_regions(target, parts, pilot):
            parts = scaled([*parts, *missed, *self._at_design_points(target, pilot)], 1.0)
            parts, pilot = self._refit(target, parts, self._pilot(target, parts))
        return [] if pilot.probability > 2 * _COMMON and pilot.level <= 0 and start else parts

    def _descend(self, target: DensityTarget) -> list[DensityPart]:
        """Fit a mixture to the deepest level of a subset simulation, for each tilt."""
        parts, probability, level = [], target.probability, 0.0
        floor = min(SMALLEST, probability or 1.0) / 3
        for tilt in self.tilts:
            run = subset_simulation(
                _shifted(target.margin, tilt, level),
                self.dimension,
                self.rng,
                samples=self.samples,
                probability=None if tilt.axes else probability,
                floor=floor,
            )
            aim = run.level(probability) if probability and not tilt.axes else max(run.level(SMALLEST), 0.0)
            if not tilt.axes and probability and np.isfinite(aim):
                level = aim
            deepest = run.values[-len(run.points) :]
            if np.count_nonzero(deepest <= aim) < _LEAST_HITS and np.isfinite(deepest).any():
                aim = max(aim, float(np.quantile(deepest[np.isfinite(deepest)], 0.05)))
            if len(run.values) == len(deepest) and not np.mean(deepest <= aim) < 0.9:
                continue  # the margin is flat
            for mixture in (mixture_from(run, aim), _shell(run.points[deepest <= aim])):
                if mixture is not None:
                    parts.append(DensityPart(0.5 if tilt.axes else 1.0, mixture, tilt))
        return scaled(parts, 1.0)

    def _refit(
        self, target: DensityTarget, parts: list[DensityPart], pilot: _Pilot
    ) -> tuple[list[DensityPart], _Pilot]:
        """Refit by cross-entropy while that helps. The earlier parts stay, with fewer of the draws."""
        for _ in range(_MOST_REFITS):
            if pilot.efficiency >= _EFFICIENT or len(pilot.u) < _LEAST_HITS or not pilot.weights.any():
                break
            tilt = DiscreteTilt.fitted(self.discrete, pilot.u, pilot.weights)
            mixture = fit_mixture(tilt.to_v(pilot.u), pilot.weights, pilot.values)
            kept = [part for part in scaled(parts, 0.4) if part.fraction > 0.01]
            trial = scaled([DensityPart(0.6, mixture, tilt), *kept], 1.0)
            after = self._pilot(target, trial)
            # A pilot that has missed part of the event overrates its density, so one loss is not decisive.
            if after.efficiency < pilot.efficiency and after.probability < 1.2 * pilot.probability:
                return (trial, after) if after.efficiency > pilot.efficiency / 2 else (parts, pilot)
            parts, pilot = trial, after
        return parts, pilot

    def _missed_regions(
        self, target: DensityTarget, parts: list[DensityPart], pilot: _Pilot
    ) -> list[DensityPart]:
        """Return parts for the regions that chains from far outside reach, and `parts` do not serve."""
        density, least = self._density(parts), SMALLEST * 1e-3
        missed: list[DensityPart] = []
        for tilt in self.tilts:
            # A region serves the points behind it only if it is there whatever the discrete values are.
            own = [part.mixture.centres for part in parts if not self.discrete]
            known = [centre for centres in own for centre in centres if centre @ centre > 4]
            v = self._chains_from_outside(
                _shifted(target.margin, tilt, pilot.level), known if pilot.reached else []
            )
            # Beyond a plateau, even a region of no probability shows how unlikely the event is.
            if pilot.reached or pilot.probability > least or missed:
                weights = np.exp(-density.log_ratio(tilt.to_u(v)))
                likely = squared_norms(v) < _FARTHEST**2 + self.dimension + 5 * sqrt(2 * self.dimension)
                v = v[likely & (weights > _UNSERVED * max(pilot.probability, least))]
            if len(v) >= 3:
                mixture = fit_mixture(v, np.ones(len(v)), worth=0.25)
                missed.append(DensityPart(0.3 if pilot.reached else 3.0, mixture, tilt))
        return missed

    def _at_design_points(self, target: DensityTarget, pilot: _Pilot) -> list[DensityPart]:
        """Return a part at all the design points, if they are more than clustering can tell apart."""
        if self.discrete or not pilot.reached:
            return []
        points = local_design_points(target.margin, pilot.level, pilot.probability, self.dimension, self.rng)
        return [DensityPart(2.0, mixture_at(points))] if len(points) > 1 else []

    def _chains_from_outside(self, margin: Margin, known: list[Array]) -> Array:
        """Return late states of chains that start where a much wider distribution falls in the event.

        They drift to its likely parts, whatever the margin does outside it. A chain that gets behind
        one of the `known` centres ends there.
        """
        count, dimension = 3 * self.samples, self.dimension
        u = self.rng.uniform(1.0, 5.0, (count, 1)) * self.rng.standard_normal((count, dimension))
        for axis in self.discrete:  # wide scores would give only the first value and the last
            u += np.outer(self.rng.standard_normal(count) - u @ axis.direction, axis.direction)
        u = u[~beyond(u, known, 0.8)]
        u = u[margin(u) <= 0][: self.samples // 4] if len(u) else u
        steps, states = np.full((len(u), 1), 0.5), []
        for _ in range(30 + min(dimension, 90)):
            if not len(u):
                return u
            moved = np.sqrt(1 - steps**2) * u + steps * self.rng.standard_normal(u.shape)
            accepted = (margin(moved) <= 0)[:, None]
            u, steps = np.where(accepted, moved, u), np.clip(steps * np.where(accepted, 1.2, 0.9), 0.02, 0.7)
            active = ~beyond(u, known, 0.8)
            u, steps = u[active], steps[active]
            states.append(u)
        return np.vstack(states[-12::3])

    def _density(self, parts: Sequence[DensityPart]) -> ImportanceDensity:
        return ImportanceDensity(scaled(self.defensive, _DEFENSIVE), [parts])

    def _draw(self, parts: Sequence[DensityPart]) -> tuple[Array, Array]:
        u, ratios, _ = ImportanceSampler(self._density(parts), self.rng).take(_PILOT)
        return u, ratios / _PILOT

    def _pilot(self, target: DensityTarget, parts: Sequence[DensityPart]) -> _Pilot:
        u, weights = self._draw(parts)
        values = target.margin(u)
        values = np.where(np.isnan(values), inf, values)
        sample = MarginSample(values, weights, np.arange(_PILOT) % STREAMS, STREAMS, u)
        level = sample.level(target.probability or SMALLEST)
        if target.probability is None and (level < 0 or sample.probability(level).value > 1e3 * SMALLEST):
            level = 0.0  # the event itself, unless the sample comes down to the smallest probability first
        reached = np.count_nonzero(values <= level) >= _LEAST_HITS and level < inf
        nearest = values <= level if reached else values < np.sort(values)[_PILOT // 20]
        return _Pilot(
            u[nearest], weights[nearest], values[nearest], level if level < inf else 0.0, bool(reached)
        )


def _shifted(margin: Margin, tilt: DiscreteTilt, level: float) -> Margin:
    """Return the margin less `level`, as a function of the tilt's v."""
    level = level if np.isfinite(level) else 0.0
    return lambda v: margin(tilt.to_u(v)) - level


def _shell(u: Array) -> Mixture | None:
    """Fit one variance to all variables, if an event needs many to be a little nearer or further out."""
    dimension = u.shape[1]
    if dimension < 10 or not len(u):
        return None
    centre = u.mean(axis=0)
    centre *= np.abs(centre) > 4.5 * np.median(np.abs(centre))  # the rest is the noise of a mean
    variance = float(np.mean((u - centre) ** 2))
    if abs(variance - 1) * sqrt(dimension / 2) < 1.2 or not variance > 0:
        return None
    component = Component(1.0, centre, np.eye(dimension), np.full(dimension, sqrt(variance)))
    return Mixture((component,), centre[None])


def mixture_from(
    run: MarginSample, level: float, regions: int = MOST_REGIONS, known: Array | None = None
) -> Mixture | None:
    """Fit a mixture to the deepest level of a subset simulation; None if that is short of `level`."""
    values = run.values[-len(run.points) :]
    if not (values <= level).any():
        return None
    # What a state of a chain is worth beside an independent point: chains mix slowly in many dimensions.
    worth = 1.0 if len(values) == len(run.values) else min(0.25, 2 / run.points.shape[1])
    # Points just outside the event help to show which way the margin falls.
    near = values <= max(level, np.sort(values)[len(values) // 2]) if worth < 0.25 else values <= level
    weights = np.where(values[near] <= level, 1.0, 0.2)
    return fit_mixture(run.points[near], weights, values[near], regions=regions, worth=worth, known=known)


def local_design_points(
    margin: Margin, level: float, probability: float, dimension: int, rng: np.random.Generator
) -> Array:
    """Return the design points (k, dimension) of `margin <= level` that count beside this probability.

    Subset simulation follows the steepest way down, and loses regions at random. This search does neither.
    """

    def excess(u: Array) -> Array:
        return margin(u) - level

    if not np.isfinite(level) or probability > 0.05 or excess(np.zeros((1, dimension)))[0] <= 0:
        return np.empty((0, dimension))
    index = float(-special.ndtri(max(probability, SMALLEST)))
    linearise = by_differences(excess)
    points = []
    for point in multistart_search(
        excess, lambda start: cutting_planes(linearise, start), dimension, rng, index=index
    ):
        points.append(point)
        if len(points) >= 4 and not len(significant_points(np.array(points[-4:]), probability)):
            break
    return significant_points(np.reshape(points, (-1, dimension)), probability)
