"""One density for importance sampling that serves every target, and every region of each."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from math import sqrt

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.estimation.active_learning.belief import Believer
from harness.estimation.active_learning.focus import EventFocus
from harness.estimation.active_learning.tally import SurrogateTally
from harness.estimation.active_learning.targets import FLOOR, ChanceTarget, LevelTarget, MomentTarget, Target
from harness.numerics.sampling.cross_entropy import fit_mixture
from harness.numerics.sampling.density import STREAMS
from harness.numerics.sampling.margin_sample import Margin
from harness.numerics.sampling.mixture import Component, Mixture, squared_norms
from harness.numerics.sampling.rare_events import mixture_from
from harness.numerics.sampling.streams import SobolStreams
from harness.numerics.sampling.subset import subset_simulation
from harness.problem.statistics import Quantile

_REACH = 2.0  # standard errors by which a region is widened, to hold what the surrogate may have wrong
_COMMON = 0.03  # an event this likely needs no aiming
_PILOT = 2048
_MOMENT_TAIL = 1e-3


class Sampler:
    """Randomised Sobol points from a mixture, in multiples of STREAMS."""

    def __init__(self, mixture: Mixture, rng: np.random.Generator) -> None:
        self.mixture = mixture
        self._streams = SobolStreams(mixture.dimension + 1, STREAMS, rng)

    def take(self, count: int) -> tuple[Array, Array]:
        """The points, and the normal density over the mixture's at each."""
        cube, _ = self._streams.take(count // STREAMS)
        u = self.mixture.draw(cube[:, 1], special.ndtri(np.delete(cube, 1, axis=1)))
        return u, np.exp(-self.mixture.log_ratio(u))


def blend(parts: Sequence[tuple[float, Mixture]]) -> Mixture:
    total = sum(share for share, _ in parts)
    components = [replace(c, share=c.share * share / total) for share, part in parts for c in part.components]
    return Mixture(tuple(components), np.vstack([part.centres for _, part in parts]))


def about_origin(size: int) -> Mixture:
    """The inputs' own law, and two wider ones."""
    shares_and_excess = ((0.6, 0.0), (0.25, 4.0), (0.15, 16.0))
    components = (
        Component(share, np.zeros(size), np.eye(size), np.full(size, sqrt(1 + excess / size)))
        for share, excess in shares_and_excess
    )
    return Mixture(tuple(components), np.empty((0, size)))


def _shell(u: Array) -> Mixture | None:
    """For an event that needs many variables to be all a little nearer to their medians, or all further."""
    size, centre = u.shape[1], u.mean(axis=0)
    centre *= np.abs(centre) > 4.5 * np.median(np.abs(centre))  # the rest is the noise of a mean
    variance = float(np.mean((u - centre) ** 2))
    if size < 10 or abs(variance - 1) * sqrt(size / 2) < 1.2 or not variance > 0:
        return None
    return Mixture((Component(1.0, centre, np.eye(size), np.full(size, sqrt(variance))),), centre[None])


class Aim:
    """`effort` is the size of a level of subset simulation. `doubtful` says that beliefs may be wrong."""

    def __init__(self, believe: Believer, size: int, rng: np.random.Generator, effort: int) -> None:
        self.believe, self.size, self.rng, self.effort = believe, size, rng, effort
        self.parts: list[tuple[float, Mixture]] = []
        self.unreached: dict[Target, float] = {}  # a bound, where a flat margin ended the search early
        self._aimed: set[Hashable] = set()
        self._common = False
        self._draw_pilot()

    @property
    def mixture(self) -> Mixture:
        total = sum(share for share, _ in self.parts)
        return blend(
            [(1.0 if self._common else max(0.15 * total, 1e-3), about_origin(self.size)), *self.parts]
        )

    def at(self, targets: Sequence[Target], *, doubtful: bool) -> "Aim":
        for target in targets:
            if isinstance(target, MomentTarget):
                self._common = True
                index = -float(special.ndtri(_MOMENT_TAIL))
                for side in (1, -1) if self.size > 3 else ():
                    tail = Quantile("", target.quantity, float(special.ndtr(-side * index)), side * index)
                    self._at_event(LevelTarget(tail, target.columns), 0.2, doubtful=False)
            else:
                self._at_event(target, 1.0, doubtful=doubtful)
        return self

    def _at_event(self, target: Target, share: float, *, doubtful: bool) -> None:
        values, weights = self._pilot
        if isinstance(target, ChanceTarget):
            focus = target.side(values, weights)
        else:
            assert isinstance(target, LevelTarget)
            level = SurrogateTally(values, weights).level(
                target.column, target.probability, upper=target.upper
            )
            focus = target.beyond(level if np.isfinite(level) else 0.0)
        inside = weights * focus.integrand(values)[0]
        kind = tuple((t.quantity, t.below != focus.opposite) for t in focus.event.thresholds)
        mass, served = float(inside.sum()), inside.sum() ** 2 > 0.02 * _PILOT * (inside @ inside)
        if served and mass > _COMMON:
            self._common = True
            return
        if served and kind in self._aimed and len(kind) == 1:
            return
        self._aimed.add(kind)
        p = target.probability if isinstance(target, LevelTarget) else None
        level, mass = self._add_regions(self._margin(focus, 0.0), share, p, target)
        if isinstance(target, LevelTarget) and np.isfinite(level):
            warp = self.believe(np.zeros((1, self.size)), False).warps[target.column]
            latent = warp.forward(focus.event.thresholds[0].level) + (-level if target.upper else level)
            focus = target.beyond(float(warp.inverse(latent)))
        if doubtful and self._in_doubt(focus):
            self._add_regions(self._margin(focus, _REACH), 0.5 * share, None, None, unless_below=1.5 * mass)
        self._draw_pilot()

    def _in_doubt(self, focus: EventFocus) -> bool:
        """False where even the wide parts of the pilot leave next to nothing for doubt to add."""
        belief = self.believe(self._pilot_points, True, focus.used)
        return bool(np.mean((focus.margin(belief, _REACH) <= 0) & (focus.margin(belief) > 0)) > 0.003)

    def _margin(self, focus: EventFocus, reach: float) -> Margin:
        return lambda u: focus.margin(self.believe(u, reach > 0, focus.used), reach)

    def _add_regions(
        self, margin: Margin, share: float, p: float | None, target: Target | None, unless_below: float = 0.0
    ) -> tuple[float, float]:
        """Gives the level of the margin that was aimed at, and its probability."""
        floor = min(FLOOR, p or 1.0) / 3
        run = subset_simulation(margin, self.size, self.rng, samples=self.effort, probability=p, floor=floor)
        level = max(run.level(FLOOR), 0.0) if p is None else run.level(p)
        deepest = run.values[-len(run.points) :]
        if (deepest <= level).sum() < 20 and np.isfinite(deepest).any():
            level = max(level, float(np.nanquantile(deepest, 0.05)))
        mass = run.chance(level).value
        found = mixture_from(run, level) if mass > unless_below else None
        if found is not None:
            self.parts.append((share, found))
            if (shell := _shell(run.points[deepest <= level])) is not None:
                self.parts.append((share, shell))
        flat = p is None and level > 0 and mass > 1e3 * FLOOR
        if flat:
            level, mass = 0.0, FLOOR
        scouts = self._scout(lambda u: margin(u) - level)
        missed = scouts[np.exp(-self.mixture.log_ratio(scouts)) > 30 * mass]
        if len(missed) >= 3:
            self.parts.append(
                (share if flat else 0.3 * share, fit_mixture(missed, np.ones(len(missed)), worth=0.25))
            )
        elif flat and target is not None and not len(scouts):
            self.unreached[target] = run.unseen
        return level, mass

    def _scout(self, margin: Margin) -> Array:
        """Subset simulation follows the steepest way down. These points come in from far outside instead.

        They start wherever a much wider law falls in the event, and drift to its likely part.
        """
        spreads = self.rng.uniform(1.2, 5.0, (2 * self.effort, 1))
        u = spreads * self.rng.standard_normal((2 * self.effort, self.size))
        u = u[margin(u) <= 0][: self.effort // 4]
        steps = np.full((len(u), 1), 0.5)
        states = [u[:0]]
        for _ in range(30 + min(self.size, 90) if len(u) else 0):
            moved = np.sqrt(1 - steps**2) * u + steps * self.rng.standard_normal(u.shape)
            accepted = (margin(moved) <= 0)[:, None]
            u, steps = np.where(accepted, moved, u), np.clip(steps * np.where(accepted, 1.2, 0.9), 0.02, 0.7)
            states.append(u)
        found = np.vstack(states[-12::3])
        return found[squared_norms(found) < 55 + self.size + 5 * sqrt(2 * self.size)]

    def _draw_pilot(self) -> None:
        u, ratios = Sampler(self.mixture, self.rng).take(_PILOT)
        self._pilot_points = u
        self._pilot = self.believe(u, False).values, ratios / _PILOT
