"""Filling in, by differences, the derivatives that a model has not given."""

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.evaluation.differences.stencils import Axes, first_choices, moved
from harness.evaluation.differences.steps import CENTRAL_FROM, COARSEST, Steps, for_curvature
from harness.evaluation.differences.tuning import Tuner
from harness.evaluation.source import Source

_REVISIONS = 3


class Differencer:
    """Arrays of derivatives are (n, r, k) and (n, r, k, k), with NaN for what is lacking."""

    def __init__(self, source: Source, steps: Steps, tuner: Tuner | None) -> None:
        self._source = source
        self._steps = steps
        self._tuner = tuner

    def first_stencil(self, points: Array, columns: Indices, responses: Mask) -> Array | None:
        """The neighbours that `gradients` will ask for, if that is known before the centres are."""
        if np.isnan(self._steps.shares[responses]).any():
            return None
        everywhere = np.ones((len(points), len(columns)), dtype=bool)
        share = self._steps.share(responses, columns)
        candidates, count = self._steps.candidates(points, columns, share, everywhere)
        chosen = first_choices(~np.isnan(candidates), count)
        rows, ks, _ = np.nonzero(chosen)
        return moved(points, rows, (columns[ks], candidates[chosen]))

    def gradients(self, points: Array, centre: Array, columns: Indices, wanted: Mask) -> Array:
        responses = wanted.any(axis=(0, 2))
        if self._tuner:
            self._tuner.settle_doubt(points, columns, wanted)
        share = self._steps.share(responses, columns)
        for revisions_left in reversed(range(_REVISIONS + 1)):
            axes = self._axes(points, centre, columns, wanted, share)
            if self._tuner and revisions_left:
                self._tuner.revise(axes, wanted)
            used, share = share, self._steps.share(responses, columns)
            if np.array_equal(share, used):
                break
        return np.swapaxes(axes.derivatives()[0], 1, 2)

    def hessians_from_values(
        self, points: Array, centre: Array, columns: Indices, wanted: Mask, *, cheap: bool
    ) -> tuple[Array, Array]:
        """Also the gradients, which this stencil gives at no further cost."""
        along = wanted.any(axis=3)
        if self._tuner:
            self._tuner.settle_doubt(points, columns, along)
        share = for_curvature(self._steps.share(along.any(axis=(0, 2)), columns))
        axes = self._axes(points, centre, columns, along, share, parabola=True)
        first, diagonal = axes.derivatives()
        pairs = np.moveaxis(np.triu(wanted, 1), 1, 3)
        second = axes.mixed(pairs, both_corners=cheap or bool(share.max() >= CENTRAL_FROM))
        second[:, np.arange(len(columns)), np.arange(len(columns))] = diagonal
        return np.swapaxes(first, 1, 2), np.moveaxis(second, 3, 1)

    def hessians_from_gradients(self, points: Array, given: Array, columns: Indices, wanted: Mask) -> Array:
        """Differences of the model's own gradients `given`: one more run for each column."""
        n, r, k = given.shape

        def sample(neighbours: Array) -> Array:
            self._source.evaluate(neighbours)
            return self._source.derivatives(neighbours, columns.tolist(), hessians=False)[0].reshape(
                -1, r * k
            )

        along = np.moveaxis(wanted, 3, 1).reshape(n, k, r * k)
        share = np.minimum(10 * self._steps.share(wanted.any(axis=(0, 2, 3)), columns), COARSEST)
        candidates, count = self._steps.candidates(points, columns, share, along.any(axis=2))
        axes = Axes(sample, points, given.reshape(n, r * k), columns, candidates, along, count)
        one_way = np.moveaxis(axes.derivatives()[0].reshape(n, k, r, k), 1, 3)
        other_way = np.swapaxes(one_way, 2, 3)
        return np.asarray((np.fmin(one_way, other_way) + np.fmax(one_way, other_way)) / 2)

    def _axes(
        self,
        points: Array,
        centre: Array,
        columns: Indices,
        wanted: Mask,
        share: Array,
        parabola: bool = False,
    ) -> Axes:
        candidates, count = self._steps.candidates(points, columns, share, wanted.any(axis=1))
        count = np.maximum(count, 1 + parabola)
        return Axes(self._values, points, centre, columns, candidates, np.swapaxes(wanted, 1, 2), count)

    def _values(self, points: Array) -> Array:
        return self._source.evaluate(points).values
