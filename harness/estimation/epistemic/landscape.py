"""Runs of a costly function, their surrogate, and what the two say of each extreme.

An extreme lies between the farthest that the surrogate's band reaches and the nearest that the band, or a
run, assures.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.arrays import Array, Mask
from harness.estimation.epistemic.cells import Cells
from harness.estimation.epistemic.extremes import Extreme, ExtremeTarget
from harness.numerics.gp.incremental import IncrementalGp
from harness.numerics.optimization.boxes import QUICK, Minima, minimise_in_boxes

HALF_WIDTH = 1.7  # of the hull, in the surrogate's coordinates
TIE = 1e-4  # of the range: what the searches on the surrogate cannot tell apart
_REACH = 3.0  # deviations of the surrogate


class Landscape:
    def __init__(self, targets: Sequence[ExtremeTarget], cells: Cells, rng: np.random.Generator) -> None:
        self.cells, self.rng = cells, rng
        self.lower, self.upper = cells.lower.min(axis=0), cells.upper.max(axis=0)
        self.points, self.outputs = np.empty((0, len(self.lower))), np.empty((0, 0))
        self._stand_ins = {k: IncrementalGp() for target in targets for k in target.uses}

    def add(self, points: Array, outputs: Array) -> None:
        self.outputs = np.vstack([self.outputs, outputs]) if len(self.points) else outputs
        self.points = np.vstack([self.points, points])

    def fit(self) -> None:
        for k, stand_in in self._stand_ins.items():
            stand_in.fit(self.scaled(self.points[self.known]), self.outputs[self.known, k])

    def distances(self, points: Array, others: Array) -> Array:
        """From each point to the nearest of the others, as a share of the side along which it is most."""
        from scipy.spatial import KDTree

        return np.asarray(
            KDTree(self.scaled(others)).query(self.scaled(points), p=np.inf)[0] / (2 * HALF_WIDTH)
        )

    @property
    def known(self) -> Mask:
        return np.asarray(np.isfinite(self.outputs).all(axis=1))

    def scaled(self, points: Array) -> Array:
        return np.asarray(HALF_WIDTH * (2 * (points - self.lower) / (self.upper - self.lower) - 1))

    def bands(
        self, target: ExtremeTarget, points: Array, *, rough: bool = False
    ) -> tuple[Array, Array, Array]:
        bands = np.array(
            [self._stand_ins[k].band(self.scaled(points), _REACH, rough=rough) for k in target.uses]
        )
        low, middle, high = bands.transpose(1, 2, 0)
        return target.least(low, high), target.least(middle, middle), target.least(high, low)

    def bracket(self, target: ExtremeTarget, sign: float) -> Extreme:
        """`points` are where the band reaches farthest."""
        cells, (outer, inner) = self.cells, (0, 2) if sign > 0 else (2, 0)
        hope = minimise_in_boxes(
            lambda x: sign * self.bands(target, x)[outer], cells.lower, cells.upper, self.rng, QUICK
        )
        seen = self.best_runs(target, sign)[0]
        # With one box, a run can be afforded to confirm the extreme.
        sure = np.minimum(seen, sign * self.bands(target, hope.points)[inner]) if len(seen) > 1 else seen
        ends = np.sort(sign * np.array([np.minimum(hope.values, sure), sure]), axis=0)
        return Extreme(sign * sure, ends[0], ends[1], hope.points)

    def roughened(self, target: ExtremeTarget, sign: float, bracket: Extreme) -> Extreme:
        """A model's own ripple, which the surrogate smooths away, may carry an extreme farther."""
        low, middle, high = self.bands(target, bracket.points, rough=True)
        if sign > 0:
            return replace(bracket, lower=bracket.lower + low - middle)
        return replace(bracket, upper=bracket.upper + high - middle)

    def best_runs(self, target: ExtremeTarget, sign: float) -> tuple[Array, Array]:
        points, values = self.points[self.known], sign * target.value(self.outputs[self.known])
        inside = ((self.cells.lower[:, None] <= points) & (points <= self.cells.upper[:, None])).all(axis=2)
        offered = np.where(inside, values, np.inf)
        return offered.min(axis=1), points[offered.argmin(axis=1)]

    def predicted(self, target: ExtremeTarget, sign: float) -> Minima:
        return minimise_in_boxes(
            lambda x: sign * self.bands(target, x)[1], self.cells.lower, self.cells.upper, self.rng, QUICK
        )

    def finish(self, target: ExtremeTarget, sign: float, bracket: Extreme) -> Extreme:
        seen, places = self.best_runs(target, sign)
        if len(seen) == 1:
            slack = TIE * self.span(target)
            return Extreme(
                sign * seen, bracket.lower - slack * (sign > 0), bracket.upper + slack * (sign < 0), places
            )
        found = self.predicted(target, sign)
        run = seen <= found.values + TIE * self.span(target)
        values = np.clip(sign * np.where(run, seen, found.values), bracket.lower, bracket.upper)
        return Extreme(values, bracket.lower, bracket.upper, np.where(run[:, None], places, found.points))

    def span(self, target: ExtremeTarget) -> float:
        values = target.value(self.outputs[self.known])
        return max(float(np.ptp(values)), 1e-4 * float(np.abs(values).max()), 1e-4 * (not values.any()))
