"""The extremes of a costly function in many boxes, from a surrogate that is refined where they may lie.

Each extreme lies between the most that the surrogate's band allows and the least that it, or a run,
assures. Runs go where that gap is widest, and runs far from all others then test the band itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from harness.arrays import Array, Mask
from harness.epistemic.cells import Cells
from harness.epistemic.extremes import SIDES, Extreme, Findings, Function, Target
from harness.epistemic.search import QUICK, Minima, minimise_in_boxes
from harness.errors import BudgetSpent
from harness.experiments.designs import full_factorial
from harness.experiments.stand_in import StandIn

_REACH = 3.0  # deviations of the surrogate
_BATCH = 4
_HALF_WIDTH = 1.7  # of the hull, in the surrogate's coordinates
_SAME = 2e-3  # there, a run this near has settled the matter
_TIE = 0.01  # of the tolerance: an extreme this near a level is taken as it is predicted


@dataclass
class Learner:
    function: Function
    targets: Sequence[Target]
    cells: Cells
    rng: np.random.Generator
    tolerance: float  # of each target's range
    max_runs: int
    noise: Callable[[int], float] = lambda target: 0.0  # a gap that the function's own error makes idle

    def __post_init__(self) -> None:
        self._lower, self._upper = self.cells.lower.min(axis=0), self.cells.upper.max(axis=0)
        self.points, self.outputs = np.empty((0, len(self._lower))), np.empty((0, 0))
        self._stand_ins = {k: StandIn() for target in self.targets for k in target.uses}

    def learn(self) -> Findings:
        """Raises BudgetSpent only if the first runs cannot be made."""
        self._run(self._first_points())
        if np.count_nonzero(self._known) <= len(self._lower) + 1:
            nothing = Extreme(*np.full((3, len(self.cells.masses)), np.nan), self.cells.lower)
            return Findings(
                [(nothing, nothing)] * len(self.targets),
                len(self.points),
                np.inf,
                "Too few runs have a value.",
            )
        tested, trouble = False, ""
        while True:
            for k, stand_in in self._stand_ins.items():
                stand_in.fit(self._scaled(self.points[self._known]), self.outputs[self._known, k])
            found = [[self._bracket(target, sign) for sign in SIDES] for target in self.targets]
            needs = [self._need(t, extreme) for t, pair in enumerate(found) for extreme in pair]
            wanted = self._most_needed([extreme for pair in found for extreme in pair], needs)
            if tested and not len(wanted):
                break
            if (room := self.max_runs - len(self.points)) < 1:
                trouble = f"The surrogate needs more than {len(self.points)} points. Raise `max_points`."
                break
            points = (wanted if len(wanted) else self._tests())[:room]
            try:
                self._run(points)
            except BudgetSpent as spent:
                trouble = str(spent)
                break
            tested = (tested or not len(wanted)) and self._were_foreseen(len(points))
        extremes = [
            (self._finish(t, 1, a), self._finish(t, -1, b))
            for t, (a, b) in zip(self.targets, found, strict=True)
        ]
        gaps = [
            (extreme.upper - extreme.lower)[self._matters(target, extreme)].max(initial=0)
            / self._range(target)
            for target, pair in zip(self.targets, extremes, strict=True)
            for extreme in pair
        ]
        return Findings(extremes, len(self.points), float(max(gaps)), trouble)

    @property
    def _known(self) -> Mask:
        return np.asarray(np.isfinite(self.outputs).all(axis=1))

    def _scaled(self, points: Array) -> Array:
        return np.asarray(_HALF_WIDTH * (2 * (points - self._lower) / (self._upper - self._lower) - 1))

    def _within_hull(self, shares: Array) -> Array:
        return np.asarray((1 - shares) * self._lower + shares * self._upper)

    def _first_points(self) -> Array:
        from scipy.stats import qmc

        size = len(self._lower)
        inner = qmc.LatinHypercube(size, optimization="random-cd" if size > 1 else None, rng=self.rng)
        corners = (
            full_factorial([2] * size) if size <= 3 and self.cells.streams is None else np.empty((0, size))
        )
        shares = np.vstack([np.full(size, 0.5), corners, inner.random(3 * size + 2)])
        return self._into_cells(self._within_hull(shares))[: self.max_runs]

    def _into_cells(self, points: Array) -> Array:
        """The model need not work in a gap between the intervals."""
        if self.cells.streams is not None and (self.cells.lower == self.cells.upper).all():
            return points
        moved = [np.clip(point, self.cells.lower, self.cells.upper) for point in points]
        nearest = [
            m[np.abs(self._scaled(m) - self._scaled(p)).sum(axis=1).argmin()]
            for m, p in zip(moved, points, strict=True)
        ]
        return np.array(list({point.tobytes(): point for point in nearest}.values()))

    def _run(self, points: Array) -> None:
        outputs = self.function(points)
        self.outputs = np.vstack([self.outputs, outputs]) if len(self.points) else outputs
        self.points = np.vstack([self.points, points])

    def _bands(self, target: Target, points: Array) -> tuple[Array, Array, Array]:
        bands = np.array([self._stand_ins[k].band(self._scaled(points), _REACH) for k in target.uses])
        low, middle, high = bands.transpose(1, 2, 0)
        return target.least(low, high), target.least(middle, middle), target.least(high, low)

    def _bracket(self, target: Target, sign: float) -> Extreme:
        """`points` are where the band reaches farthest."""
        cells, (outer, inner) = self.cells, (0, 2) if sign > 0 else (2, 0)
        hope = minimise_in_boxes(
            lambda x: sign * self._bands(target, x)[outer], cells.lower, cells.upper, self.rng, QUICK
        )
        seen = self._best_runs(target, sign)[0]
        # With one box, a run can be afforded to confirm the extreme.
        sure = np.minimum(seen, sign * self._bands(target, hope.points)[inner]) if len(seen) > 1 else seen
        ends = np.sort(sign * np.array([np.minimum(hope.values, sure), sure]), axis=0)
        return Extreme(sign * sure, ends[0], ends[1], hope.points)

    def _best_runs(self, target: Target, sign: float) -> tuple[Array, Array]:
        points, values = self.points[self._known], sign * target.value(self.outputs[self._known])
        inside = ((self.cells.lower[:, None] <= points) & (points <= self.cells.upper[:, None])).all(axis=2)
        offered = np.where(inside, values, np.inf)
        return offered.min(axis=1), points[offered.argmin(axis=1)]

    def _predicted(self, target: Target, sign: float) -> Minima:
        return minimise_in_boxes(
            lambda x: sign * self._bands(target, x)[1], self.cells.lower, self.cells.upper, self.rng, QUICK
        )

    def _finish(self, target: Target, sign: float, bracket: Extreme) -> Extreme:
        seen, places = self._best_runs(target, sign)
        if len(seen) == 1:
            return Extreme(sign * seen, bracket.lower, bracket.upper, places)
        found = self._predicted(target, sign)
        run = seen <= found.values + _TIE * self.tolerance * self._range(target)
        values = np.clip(sign * np.where(run, seen, found.values), bracket.lower, bracket.upper)
        return Extreme(values, bracket.lower, bracket.upper, np.where(run[:, None], places, found.points))

    def _range(self, target: Target) -> float:
        values = target.value(self.outputs[self._known])
        return max(float(np.ptp(values)), 1e-4 * float(np.abs(values).max()), 1e-4 * (not values.any()))

    def _matters(self, target: Target, extreme: Extreme) -> Mask:
        if target.levels is None:
            return np.ones(len(extreme.values), dtype=bool)
        levels = np.array(target.levels)[:, None]
        return np.asarray(((extreme.lower <= levels) & (levels <= extreme.upper)).any(axis=0))

    def _need(self, position: int, extreme: Extreme) -> Array:
        """The gap of each box, in units of what is allowed."""
        target = self.targets[position]
        allowed = self.tolerance * self._range(target) * (1 if target.levels is None else _TIE)
        gaps = (extreme.upper - extreme.lower) * self._matters(target, extreme)
        return np.asarray(gaps / max(allowed, self.noise(position)))

    def _most_needed(self, extremes: Sequence[Extreme], needs: Sequence[Array]) -> Array:
        points, need = np.vstack([extreme.points for extreme in extremes]), np.concatenate(needs)
        order = np.argsort(-need, kind="stable")[: np.count_nonzero(need > 1)]
        points, chosen = points[order], []
        points = points[_distances(self._scaled(points), self._scaled(self.points)) > _SAME]
        while len(points) and len(chosen) < _BATCH:
            chosen.append(points[0])
            points = points[_distances(self._scaled(points), self._scaled(points[:1])) > _HALF_WIDTH / 2]
        return np.reshape(chosen, (-1, len(self._lower)))

    def _tests(self) -> Array:
        """Points far from all runs and, with one box, those where the extremes are predicted to be."""
        cells, boxes = self.cells, self.rng.integers(len(self.cells.masses), size=500)
        shares = self.rng.random((len(boxes), len(self._lower)))
        candidates, taken = cells.lower[boxes] + shares * (cells.upper - cells.lower)[boxes], self.points
        for target, sign in product(self.targets, SIDES) if len(cells.masses) == 1 else ():
            best = self._predicted(target, sign).points
            if _distances(self._scaled(best), self._scaled(taken))[0] > 10 * _SAME:
                taken = np.vstack([taken, best])
        for _ in range(_BATCH):
            taken = np.vstack(
                [taken, candidates[_distances(self._scaled(candidates), self._scaled(taken)).argmax()]]
            )
        return taken[len(self.points) :]

    def _were_foreseen(self, count: int) -> bool:
        """By the surrogate as it was before these last runs."""
        for position, target in enumerate(self.targets):
            low, _, high = self._bands(target, self.points[-count:])
            values = target.value(self.outputs[-count:])
            slack = max(self.tolerance * self._range(target) / 2, 2 * self.noise(position))
            if ((values < low - slack) | (values > high + slack)).any():
                return False
        return True


def _distances(points: Array, others: Array) -> Array:
    """From each point to the nearest of the others, along the axis on which they differ most."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(others).query(points, p=np.inf)[0])
