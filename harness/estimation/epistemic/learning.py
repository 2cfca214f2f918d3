"""The extremes of an expensive function in many boxes, by active learning of a Gaussian process.

Runs go where an extreme is least certain. Runs far from all others then validate the confidence band.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from harness.arrays import Array, Mask
from harness.errors import BudgetSpent
from harness.estimation.epistemic.cells import FocalElements
from harness.estimation.epistemic.extremes import SIDES, Extreme, Extremes, ExtremeTarget, Function
from harness.numerics.doe.designs import full_factorial
from harness.numerics.gp.incremental import IncrementalGp
from harness.numerics.optimization.boxes import QUICK, Minima, minimise_in_boxes

HALF_WIDTH = 1.7  # of the hull, the box that holds all the others, in the surrogate's coordinates
TIE = 1e-4  # of the range: what the searches on the surrogate cannot tell apart
_BAND_STDS = 3.0  # the half-width of the confidence band, in standard deviations
_BATCH = 4
_CANDIDATES = 500  # for a validation point
_FEW_POINTS = 64  # boxes of no width, which are simply run
# As fractions of the hull:
_SAME_POINT = 6e-4  # no second run is made this near to one
_POLL_STEP = 0.04
_BATCH_SPACING = 0.25  # within a batch


class ExtremeSurrogate:
    """A training set and its Gaussian processes, with the bounds that they put on each extreme.

    In its methods `sign` is 1 for a minimum and -1 for a maximum.
    """

    def __init__(
        self, targets: Sequence[ExtremeTarget], cells: FocalElements, rng: np.random.Generator
    ) -> None:
        self.cells, self.rng = cells, rng
        self.lower, self.upper = cells.lower.min(axis=0), cells.upper.max(axis=0)
        self.points, self.outputs = np.empty((0, len(self.lower))), np.empty((0, 0))
        self._processes = {k: IncrementalGp() for target in targets for k in target.uses}

    def add(self, points: Array, outputs: Array) -> None:
        """Add runs: `points` (n, d) and their `outputs` (n, k)."""
        self.outputs = np.vstack([self.outputs, outputs]) if len(self.points) else outputs
        self.points = np.vstack([self.points, points])

    def fit(self) -> None:
        """Fit the processes to the runs that succeeded."""
        for k, process in self._processes.items():
            process.fit(self.scaled(self.points[self.succeeded]), self.outputs[self.succeeded, k])

    def distances(self, points: Array, others: Array) -> Array:
        """Return each point's distance to the nearest of `others`, in the maximum norm on the unit hull."""
        from scipy.spatial import KDTree

        return np.asarray(
            KDTree(self.scaled(others)).query(self.scaled(points), p=np.inf)[0] / (2 * HALF_WIDTH)
        )

    @property
    def succeeded(self) -> Mask:
        """Which runs have all their outputs."""
        return np.asarray(np.isfinite(self.outputs).all(axis=1))

    def scaled(self, points: Array) -> Array:
        """Map points (n, d) to the coordinates of the processes."""
        return np.asarray(HALF_WIDTH * (2 * (points - self.lower) / (self.upper - self.lower) - 1))

    def bands(
        self, target: ExtremeTarget, points: Array, *, rough: bool = False
    ) -> tuple[Array, Array, Array]:
        """Return the target's lower confidence bound, prediction and upper bound at `points` (n, d).

        With `rough`, the band is only that of the scatter which the processes take for noise.
        """
        bands = np.array(
            [self._processes[k].band(self.scaled(points), _BAND_STDS, rough=rough) for k in target.uses]
        )
        low, middle, high = bands.transpose(1, 2, 0)
        return target.least(low, high), target.least(middle, middle), target.least(high, low)

    def bracket(self, target: ExtremeTarget, sign: float) -> Extreme:
        """Bound the extreme in each box. Its `points` are where the confidence band reaches farthest.

        It lies between that reach and the best value that a run, or the band, assures.
        """
        cells, (outer, inner) = self.cells, (0, 2) if sign > 0 else (2, 0)
        optimistic = minimise_in_boxes(
            lambda x: sign * self.bands(target, x)[outer], cells.lower, cells.upper, self.rng, QUICK
        )
        observed = self.best_runs(target, sign)[0]
        # With one box, a run can be afforded to confirm the extreme.
        assured = (
            np.minimum(observed, sign * self.bands(target, optimistic.points)[inner])
            if len(observed) > 1
            else observed
        )
        ends = np.sort(sign * np.array([np.minimum(optimistic.values, assured), assured]), axis=0)
        return Extreme(sign * assured, ends[0], ends[1], optimistic.points)

    def with_noise(self, target: ExtremeTarget, sign: float, bracket: Extreme) -> Extreme:
        """Widen a bracket by the model's own noise, which the surrogate smooths away."""
        low, middle, high = self.bands(target, bracket.points, rough=True)
        if sign > 0:
            return replace(bracket, lower=bracket.lower + low - middle)
        return replace(bracket, upper=bracket.upper + high - middle)

    def best_runs(self, target: ExtremeTarget, sign: float) -> tuple[Array, Array]:
        """Return the least of `sign` times the target among the runs in each box (m,), and where (m, d)."""
        points, values = self.points[self.succeeded], sign * target.value(self.outputs[self.succeeded])
        inside = ((self.cells.lower[:, None] <= points) & (points <= self.cells.upper[:, None])).all(axis=2)
        offered = np.where(inside, values, np.inf)
        return offered.min(axis=1), points[offered.argmin(axis=1)]

    def predicted(self, target: ExtremeTarget, sign: float) -> Minima:
        """Minimise `sign` times the predicted target in each box."""
        return minimise_in_boxes(
            lambda x: sign * self.bands(target, x)[1], self.cells.lower, self.cells.upper, self.rng, QUICK
        )

    def best_estimate(self, target: ExtremeTarget, sign: float, bracket: Extreme) -> Extreme:
        """Return the extreme to report: the best run, or the prediction where that is better."""
        observed, locations = self.best_runs(target, sign)
        if len(observed) == 1:
            allowance = TIE * self.response_range(target)
            return Extreme(
                sign * observed,
                bracket.lower - allowance * (sign > 0),
                bracket.upper + allowance * (sign < 0),
                locations,
            )
        found = self.predicted(target, sign)
        run = observed <= found.values + TIE * self.response_range(target)
        values = np.clip(sign * np.where(run, observed, found.values), bracket.lower, bracket.upper)
        return Extreme(values, bracket.lower, bracket.upper, np.where(run[:, None], locations, found.points))

    def response_range(self, target: ExtremeTarget) -> float:
        """Return the range of the target over the runs, never zero."""
        values = target.value(self.outputs[self.succeeded])
        return max(float(np.ptp(values)), 1e-4 * float(np.abs(values).max()), 1e-4 * (not values.any()))


@dataclass
class ExtremeLearner:
    """Active learning of the extremes of `targets` in every box, with at most `max_runs` of `function`."""

    function: Function
    targets: Sequence[ExtremeTarget]
    cells: FocalElements
    rng: np.random.Generator
    tolerance: float  # of each target's range
    max_runs: int
    noise: Callable[[int], float] = lambda target: 0.0  # the function's own error, by target

    def __post_init__(self) -> None:
        self._surrogate = ExtremeSurrogate(self.targets, self.cells, self.rng)
        self._sides = list(product(range(len(self.targets)), SIDES))

    def learn(self) -> Extremes:
        """Refine and validate the surrogate until every extreme is within the tolerance, and return them.

        Raises BudgetSpent only if the initial design cannot be run.
        """
        cells = self.cells
        if np.array_equal(cells.lower, cells.upper) and len(cells.masses) <= min(self.max_runs, _FEW_POINTS):
            outputs = self.function(cells.lower)
            exact = [
                Extreme(v, v, v, cells.lower) for v in (target.value(outputs) for target in self.targets)
            ]
            return Extremes([(extreme, extreme) for extreme in exact])
        surrogate, points = self._surrogate, self._initial_design()
        surrogate.add(points, self.function(points))
        if np.count_nonzero(surrogate.succeeded) <= len(surrogate.lower) + 1:
            nan = np.full(len(self.cells.masses), np.nan)
            nothing = [(Extreme(nan, nan, nan, self.cells.lower),) * 2] * len(self.targets)
            return Extremes(nothing, len(points), 1.0, "Too few runs have a value.")
        validated = False
        while True:
            surrogate.fit()
            found = [surrogate.bracket(self.targets[k], sign) for k, sign in self._sides]
            wanted = self._next_points(found)
            if validated and not len(wanted):
                return self._result(found, "")
            if (runs_left := self.max_runs - len(surrogate.points)) < 1:
                return self._result(
                    found, f"The surrogate needs more than {self.max_runs} points. Raise `max_points`."
                )
            points = (wanted if len(wanted) else self._validation_points())[:runs_left]
            try:
                surrogate.add(points, self.function(points))
            except BudgetSpent as spent:
                return self._result(found, str(spent))
            validated = (validated or not len(wanted)) and self._were_predicted(len(points))

    def _result(self, found: Sequence[Extreme], warning: str) -> Extremes:
        surrogate, extremes, errors = self._surrogate, [], []
        for (k, sign), smooth in zip(self._sides, found, strict=True):
            target = self.targets[k]
            # A function that states its own noise accounts for that itself.
            bracket = smooth if self.noise(k) else surrogate.with_noise(target, sign, smooth)
            extremes.append(surrogate.best_estimate(target, sign, bracket))
            gap = (bracket.upper - bracket.lower)[target.needs_value | self._undecided(target, bracket)].max(
                initial=0
            )
            errors.append(float(gap) / surrogate.response_range(target))
            if not warning and gap > 2 * self._allowed_error(k):
                warning = (
                    f"More runs do not bring the surrogate within {errors[-1]:.1%} of the range: "
                    "the model is rough near an extreme. Raise `tolerance`, or make its output smoother."
                )
        return Extremes(
            list(zip(extremes[::2], extremes[1::2], strict=True)), len(surrogate.points), max(errors), warning
        )

    def _initial_design(self) -> Array:
        """Return the centre, the corners if they are few, and a Latin hypercube."""
        from scipy.stats import qmc

        surrogate, cells, size = self._surrogate, self.cells, len(self._surrogate.lower)
        inner = qmc.LatinHypercube(size, optimization="random-cd" if size > 1 else None, rng=self.rng)
        corners = full_factorial([2] * size) if size <= 3 and cells.streams is None else np.empty((0, size))
        fractions = np.vstack([np.full(size, 0.5), corners, inner.random(3 * size + 2)])
        distinct = {}
        for point in (1 - fractions) * surrogate.lower + fractions * surrogate.upper:
            # Into the nearest box: the model need not work in a gap between the intervals.
            moved = np.clip(point, cells.lower, cells.upper)
            nearest = moved[np.abs(surrogate.scaled(moved) - surrogate.scaled(point)).sum(axis=1).argmin()]
            distinct[nearest.tobytes()] = nearest
        return np.array(list(distinct.values()))[: self.max_runs]

    def _allowed_error(self, position: int) -> float:
        return max(
            self.tolerance * self._surrogate.response_range(self.targets[position]), self.noise(position)
        )

    def _undecided(self, target: ExtremeTarget, extreme: Extreme) -> Mask:
        """Return the boxes in which the bracket of an extreme holds one of the target's levels."""
        levels, tie = np.array(target.levels)[:, None], TIE * self._surrogate.response_range(target)
        return np.asarray(((extreme.lower - tie <= levels) & (levels <= extreme.upper + tie)).any(axis=0))

    def _acquisition(self, position: int, sign: float, extreme: Extreme) -> Array:
        """Return a score above one for each box that needs a run. A run decides a tie with a level."""
        target, gaps = self.targets[position], extreme.upper - extreme.lower
        farthest = extreme.lower if sign > 0 else -extreme.upper
        best = self._surrogate.best_runs(target, sign)[0]
        unconfirmed = best > farthest + TIE * self._surrogate.response_range(target)
        deciding = self._undecided(target, extreme) & unconfirmed
        return np.asarray(
            (target.needs_value | deciding) * gaps / self._allowed_error(position) + 2 * deciding
        )

    def _next_points(self, extremes: Sequence[Extreme]) -> Array:
        """Return a batch of the points with the highest acquisition, apart from one another and from runs."""
        acquisition = np.concatenate(
            [self._acquisition(*side, e) for side, e in zip(self._sides, extremes, strict=True)]
        )
        order = np.argsort(-acquisition, kind="stable")[: np.count_nonzero(acquisition > 1)]
        surrogate = self._surrogate
        chosen: list[Array] = []
        points = np.vstack([extreme.points for extreme in extremes])[order]
        points = points[surrogate.distances(points, surrogate.points) > _SAME_POINT]
        while len(points) and len(chosen) < _BATCH:
            chosen.append(points[0])
            points = points[surrogate.distances(points, points[:1]) > _BATCH_SPACING]
        return np.reshape(chosen, (-1, len(surrogate.lower)))

    def _validation_points(self) -> Array:
        """Return points far from all runs and, with one box, points at and around the predicted extremes."""
        surrogate, cells = self._surrogate, self.cells
        boxes = self.rng.integers(len(cells.masses), size=_CANDIDATES)
        fractions = self.rng.random((len(boxes), len(surrogate.lower)))
        candidates = cells.lower[boxes] + fractions * (cells.upper - cells.lower)[boxes]
        taken = surrogate.points
        for k, sign in self._sides if len(cells.masses) == 1 else ():
            best = surrogate.predicted(self.targets[k], sign).points
            if surrogate.distances(best, taken)[0] > 10 * _SAME_POINT:
                taken = np.vstack([taken, best])
            # A smooth surrogate rounds off a kink with confidence: poll around the extreme.
            steps = np.diag(_POLL_STEP * (surrogate.upper - surrogate.lower))[
                (best[0] > surrogate.lower) & (best[0] < surrogate.upper)
            ]
            for neighbour in np.clip(best + np.vstack([steps, -steps]), surrogate.lower, surrogate.upper):
                if surrogate.distances(neighbour[None], taken)[0] > _POLL_STEP / 2:
                    taken = np.vstack([taken, neighbour])
        for _ in range(_BATCH):
            taken = np.vstack([taken, candidates[surrogate.distances(candidates, taken).argmax()]])
        return taken[len(surrogate.points) :]

    def _were_predicted(self, count: int) -> bool:
        """Return whether the last `count` runs lie in the band of the surrogate fitted before them."""
        surrogate = self._surrogate
        for position, target in enumerate(self.targets):
            low, _, high = surrogate.bands(target, surrogate.points[-count:])
            values = target.value(surrogate.outputs[-count:])
            allowance = max(self.tolerance * surrogate.response_range(target) / 2, 2 * self.noise(position))
            if ((values < low - allowance) | (values > high + allowance)).any():
                return False
        return True
