"""Filling in, by differences, the derivatives that a model has not given."""

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.evaluation.differences.stencils import AxisStencil, first_choices, moved
from harness.evaluation.differences.steps import CENTRAL_FROM, COARSEST, DifferenceSteps, for_curvature
from harness.evaluation.differences.tuning import StepTuner
from harness.evaluation.source import Source

_REVISIONS = 3


class Differencer:
    """Finite differences of a source, at n `points` where it has the values `centre` (n, r).

    Derivatives in k `columns` are (n, r, k) and (n, r, k, k), NaN where lacking. `wanted` has their shape.
    """

    def __init__(self, source: Source, steps: DifferenceSteps, tuner: StepTuner | None) -> None:
        self._source = source
        self._steps = steps
        self._tuner = tuner

    def first_stencil(self, points: Array, columns: Indices, responses: Mask) -> Array | None:
        """Return the neighbours that `gradients` will ask for, or None if the steps are not yet known."""
        if np.isnan(self._steps.fractions[responses]).any():
            return None
        everywhere = np.ones((len(points), len(columns)), dtype=bool)
        fraction = self._steps.fraction(responses, columns)
        candidates, count = self._steps.candidates(points, columns, fraction, everywhere)
        chosen = first_choices(~np.isnan(candidates), count)
        rows, ks, _ = np.nonzero(chosen)
        return moved(points, rows, (columns[ks], candidates[chosen]))

    def gradients(self, points: Array, centre: Array, columns: Indices, wanted: Mask) -> Array:
        """Return gradients, taking them again while the stencil shows that its steps do not suit."""
        responses = wanted.any(axis=(0, 2))
        if self._tuner:
            self._tuner.resolve_ambiguous_digits(points, columns, wanted)
        fraction = self._steps.fraction(responses, columns)
        for revisions_left in reversed(range(_REVISIONS + 1)):
            axes = self._axes(points, centre, columns, wanted, fraction)
            if self._tuner and revisions_left:
                self._tuner.revise(axes, wanted)
            used, fraction = fraction, self._steps.fraction(responses, columns)
            if np.array_equal(fraction, used):
                break
        return np.swapaxes(axes.derivatives()[0], 1, 2)

    def hessians_from_values(
        self, points: Array, centre: Array, columns: Indices, wanted: Mask, *, cheap: bool
    ) -> tuple[Array, Array]:
        """Return gradients and Hessians from one stencil. A `cheap` model gets two corners a pair."""
        along = wanted.any(axis=3)
        if self._tuner:
            self._tuner.resolve_ambiguous_digits(points, columns, along)
        fraction = for_curvature(self._steps.fraction(along.any(axis=(0, 2)), columns))
        axes = self._axes(points, centre, columns, along, fraction, parabola=True)
        first, diagonal = axes.derivatives()
        pairs = np.moveaxis(np.triu(wanted, 1), 1, 3)
        second = axes.mixed(pairs, both_corners=cheap or bool(fraction.max() >= CENTRAL_FROM))
        second[:, np.arange(len(columns)), np.arange(len(columns))] = diagonal
        return np.swapaxes(first, 1, 2), np.moveaxis(second, 3, 1)

    def hessians_from_gradients(self, points: Array, given: Array, columns: Indices, wanted: Mask) -> Array:
        """Return Hessians from the model's own gradients `given`, at one more run a column."""
        n, r, k = given.shape

        def sample(neighbours: Array) -> Array:
            self._source.evaluate(neighbours)
            return self._source.derivatives(neighbours, columns.tolist(), hessians=False)[0].reshape(
                -1, r * k
            )

        along = np.moveaxis(wanted, 3, 1).reshape(n, k, r * k)
        fraction = np.minimum(10 * self._steps.fraction(wanted.any(axis=(0, 2, 3)), columns), COARSEST)
        candidates, count = self._steps.candidates(points, columns, fraction, along.any(axis=2))
        axes = AxisStencil(sample, points, given.reshape(n, r * k), columns, candidates, along, count)
        one_way = np.moveaxis(axes.derivatives()[0].reshape(n, k, r, k), 1, 3)
        other_way = np.swapaxes(one_way, 2, 3)
        return np.asarray((np.fmin(one_way, other_way) + np.fmax(one_way, other_way)) / 2)

    def _axes(
        self,
        points: Array,
        centre: Array,
        columns: Indices,
        wanted: Mask,
        fraction: Array,
        parabola: bool = False,
    ) -> AxisStencil:
        candidates, count = self._steps.candidates(points, columns, fraction, wanted.any(axis=1))
        count = np.maximum(count, 1 + parabola)
        return AxisStencil(
            self._values, points, centre, columns, candidates, np.swapaxes(wanted, 1, 2), count
        )

    def _values(self, points: Array) -> Array:
        return self._source.evaluate(points).values
