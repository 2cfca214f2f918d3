"""The extremes of a costly function in many boxes, from a surrogate that is refined where they may lie.

Runs go where an extreme is least sure. Runs far from all others then test the surrogate's band itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from harness.arrays import Array, Mask
from harness.errors import BudgetSpent
from harness.estimation.epistemic.cells import Cells
from harness.estimation.epistemic.extremes import SIDES, Extreme, Extremes, ExtremeTarget, Function
from harness.estimation.epistemic.landscape import TIE, Landscape
from harness.numerics.doe.designs import full_factorial

_BATCH = 4
_FEW_POINTS = 64  # boxes of no width, which are simply run
# As shares of the hull:
_SAME = 6e-4  # a run this near has settled the matter
_POLL = 0.04
_APART = 0.25  # within a batch


@dataclass
class ExtremeLearner:
    function: Function
    targets: Sequence[ExtremeTarget]
    cells: Cells
    rng: np.random.Generator
    tolerance: float  # of each target's range
    max_runs: int
    noise: Callable[[int], float] = lambda target: 0.0  # a gap that the function's own error makes idle

    def __post_init__(self) -> None:
        self._land = Landscape(self.targets, self.cells, self.rng)
        self._sides = list(product(range(len(self.targets)), SIDES))

    def learn(self) -> Extremes:
        """Raises BudgetSpent only if the first runs cannot be made."""
        cells = self.cells
        if np.array_equal(cells.lower, cells.upper) and len(cells.masses) <= min(self.max_runs, _FEW_POINTS):
            outputs = self.function(cells.lower)
            exact = [
                Extreme(v, v, v, cells.lower) for v in (target.value(outputs) for target in self.targets)
            ]
            return Extremes([(extreme, extreme) for extreme in exact])
        land, points = self._land, self._first_points()
        land.add(points, self.function(points))
        if np.count_nonzero(land.known) <= len(land.lower) + 1:
            nan = np.full(len(self.cells.masses), np.nan)
            nothing = [(Extreme(nan, nan, nan, self.cells.lower),) * 2] * len(self.targets)
            return Extremes(nothing, len(points), 1.0, "Too few runs have a value.")
        tested = False
        while True:
            land.fit()
            found = [land.bracket(self.targets[k], sign) for k, sign in self._sides]
            wanted = self._most_needed(found)
            if tested and not len(wanted):
                return self._findings(found, "")
            if (room := self.max_runs - len(land.points)) < 1:
                return self._findings(
                    found, f"The surrogate needs more than {self.max_runs} points. Raise `max_points`."
                )
            points = (wanted if len(wanted) else self._tests())[:room]
            try:
                land.add(points, self.function(points))
            except BudgetSpent as spent:
                return self._findings(found, str(spent))
            tested = (tested or not len(wanted)) and self._were_foreseen(len(points))

    def _findings(self, found: Sequence[Extreme], trouble: str) -> Extremes:
        land, extremes, errors = self._land, [], []
        for (k, sign), smooth in zip(self._sides, found, strict=True):
            target = self.targets[k]
            # A function that states its own noise accounts for that itself.
            bracket = smooth if self.noise(k) else land.roughened(target, sign, smooth)
            extremes.append(land.finish(target, sign, bracket))
            gap = (bracket.upper - bracket.lower)[target.whole | self._undecided(target, bracket)].max(
                initial=0
            )
            errors.append(float(gap) / land.span(target))
            if not trouble and gap > 2 * self._allowed(k):
                trouble = (
                    f"More runs do not bring the surrogate within {errors[-1]:.1%} of the range: "
                    "the model is rough near an extreme. Raise `tolerance`, or make its output smoother."
                )
        return Extremes(
            list(zip(extremes[::2], extremes[1::2], strict=True)), len(land.points), max(errors), trouble
        )

    def _first_points(self) -> Array:
        from scipy.stats import qmc

        land, cells, size = self._land, self.cells, len(self._land.lower)
        inner = qmc.LatinHypercube(size, optimization="random-cd" if size > 1 else None, rng=self.rng)
        corners = full_factorial([2] * size) if size <= 3 and cells.streams is None else np.empty((0, size))
        shares = np.vstack([np.full(size, 0.5), corners, inner.random(3 * size + 2)])
        distinct = {}
        for point in (1 - shares) * land.lower + shares * land.upper:
            # Into the nearest box: the model need not work in a gap between the intervals.
            moved = np.clip(point, cells.lower, cells.upper)
            nearest = moved[np.abs(land.scaled(moved) - land.scaled(point)).sum(axis=1).argmin()]
            distinct[nearest.tobytes()] = nearest
        return np.array(list(distinct.values()))[: self.max_runs]

    def _allowed(self, position: int) -> float:
        return max(self.tolerance * self._land.span(self.targets[position]), self.noise(position))

    def _undecided(self, target: ExtremeTarget, extreme: Extreme) -> Mask:
        levels, slack = np.array(target.levels)[:, None], TIE * self._land.span(target)
        return np.asarray(((extreme.lower - slack <= levels) & (levels <= extreme.upper + slack)).any(axis=0))

    def _need(self, position: int, sign: float, extreme: Extreme) -> Array:
        """Above one for a box that needs a run. A tie with a level is left to a run to decide."""
        target, gaps = self.targets[position], extreme.upper - extreme.lower
        farthest = extreme.lower if sign > 0 else -extreme.upper
        unconfirmed = self._land.best_runs(target, sign)[0] > farthest + TIE * self._land.span(target)
        deciding = self._undecided(target, extreme) & unconfirmed
        return np.asarray((target.whole | deciding) * gaps / self._allowed(position) + 2 * deciding)

    def _most_needed(self, extremes: Sequence[Extreme]) -> Array:
        need = np.concatenate([self._need(*side, e) for side, e in zip(self._sides, extremes, strict=True)])
        order = np.argsort(-need, kind="stable")[: np.count_nonzero(need > 1)]
        land = self._land
        chosen: list[Array] = []
        points = np.vstack([extreme.points for extreme in extremes])[order]
        points = points[land.distances(points, land.points) > _SAME]
        while len(points) and len(chosen) < _BATCH:
            chosen.append(points[0])
            points = points[land.distances(points, points[:1]) > _APART]
        return np.reshape(chosen, (-1, len(land.lower)))

    def _tests(self) -> Array:
        """Points far from all runs and, with one box, those at and around the predicted extremes."""
        land, cells, boxes = self._land, self.cells, self.rng.integers(len(self.cells.masses), size=500)
        shares = self.rng.random((len(boxes), len(land.lower)))
        candidates, taken = cells.lower[boxes] + shares * (cells.upper - cells.lower)[boxes], land.points
        for k, sign in self._sides if len(cells.masses) == 1 else ():
            best = land.predicted(self.targets[k], sign).points
            if land.distances(best, taken)[0] > 10 * _SAME:
                taken = np.vstack([taken, best])
            # A smooth surrogate rounds off a kink, and is sure of it. An extreme's neighbours tell.
            steps = np.diag(_POLL * (land.upper - land.lower))[
                (best[0] > land.lower) & (best[0] < land.upper)
            ]
            for neighbour in np.clip(best + np.vstack([steps, -steps]), land.lower, land.upper):
                if land.distances(neighbour[None], taken)[0] > _POLL / 2:
                    taken = np.vstack([taken, neighbour])
        for _ in range(_BATCH):
            taken = np.vstack([taken, candidates[land.distances(candidates, taken).argmax()]])
        return taken[len(land.points) :]

    def _were_foreseen(self, count: int) -> bool:
        """By the surrogate as it was before these last runs."""
        land = self._land
        for position, target in enumerate(self.targets):
            low, _, high = land.bands(target, land.points[-count:])
            values = target.value(land.outputs[-count:])
            slack = max(self.tolerance * land.span(target) / 2, 2 * self.noise(position))
            if ((values < low - slack) | (values > high + slack)).any():
                return False
        return True
