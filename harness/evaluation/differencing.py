"""Filling in, by differences, the derivatives that a model has not given."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array, Mask
from harness.evaluation.digits import Digits
from harness.evaluation.source import Source
from harness.evaluation.stencils import Axes, Indices, first_choices, moved
from harness.evaluation.steps import CENTRAL_FROM, COARSEST, Steps, for_curvature, rounded
from harness.events import Reporter

_ENOUGH_UNITS = 150  # of the last printed digit, that a stencil should move a response by
_AIMED_UNITS = 1000
_FAR_TOO_LONG = 30
_REVISIONS = 3


class Differencer:
    """Arrays of derivatives are (n, r, k) and (n, r, k, k), with NaN for what is lacking."""

    def __init__(
        self,
        source: Source,
        steps: Steps,
        digits: Sequence[Digits],
        responses: Sequence[str],
        names: Sequence[str],
        reporter: Reporter,
    ) -> None:
        self._source = source
        self._steps = steps
        self._digits = digits
        self._responses = responses
        self._names = names
        self._reporter = reporter
        self._flat = np.zeros((len(responses), len(names)), dtype=bool)  # even over the longest step
        self._probed = False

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
        self._settle_doubt(points, columns, wanted)
        axes = self._axes(points, centre, columns, wanted, self._steps.share(responses, columns))
        for _ in range(_REVISIONS if self._steps.adaptive else 0):
            before = self._steps.share(responses, columns)
            self._revise(axes, points, centre, columns, wanted)
            share = self._steps.share(responses, columns)
            if np.array_equal(share, before):
                break
            axes = self._axes(points, centre, columns, wanted, share)
        return np.swapaxes(axes.derivatives()[0], 1, 2)

    def hessians_from_values(
        self, points: Array, centre: Array, columns: Indices, wanted: Mask, *, cheap: bool
    ) -> tuple[Array, Array]:
        """Also the gradients, which this stencil gives at no further cost."""
        along = wanted.any(axis=3)
        self._settle_doubt(points, columns, along)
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

    def _settle_doubt(self, points: Array, columns: Indices, wanted: Mask) -> None:
        """Find out whether `0.5` was one digit or sixteen, before a whole stencil is paid for."""
        doubtful = [r for r in np.flatnonzero(wanted.any(axis=(0, 2))).tolist() if self._digits[r].in_doubt]
        if not doubtful or self._probed or not self._steps.adaptive:
            return
        self._probed = True
        row = int(np.argmax(wanted[:, doubtful[0]].any(axis=1)))
        point, columns = points[row : row + 1], columns[wanted[row, doubtful[0]]]
        # First a point of the stencil that full precision calls for, and then a long move of everything.
        for some, share in ((columns[:1], self._steps.finest), (columns, 1e-2)):
            needed = np.ones((1, len(some)), dtype=bool)
            candidates = self._steps.candidates(point, some, np.full(len(some), rounded(share)), needed)[0][0]
            _, ks, choices = np.nonzero(first_choices(~np.isnan(candidates[None]), needed.astype(np.intp)))
            probe = point.copy()
            probe[0, some[ks]] = candidates[ks, choices]
            self._values(probe)
            if not any(self._digits[r].in_doubt for r in doubtful):
                break

    def _revise(self, axes: Axes, points: Array, centre: Array, columns: Indices, wanted: Mask) -> None:
        steps = self._steps
        used = steps.share(wanted.any(axis=(0, 2)), columns)
        for response in map(int, np.flatnonzero(wanted.any(axis=(0, 2)))):
            if not self._digits[response].is_text:
                continue
            units = self._units(axes, points, columns, response)
            for group in (0, 1):
                asked = wanted[:, response] & (steps.group(columns) == group)
                asked &= ~np.isnan(units) & ~self._flat[response, columns]
                if not asked.any():
                    continue
                share, change = float(used[asked.any(axis=0)][0]), float(units[asked].max())
                if change == 0:
                    share, change = COARSEST, self._longest_change(points, centre, columns, asked, response)
                if change == 0:
                    self._declare_flat(response, columns[asked.any(axis=0)])
                    continue
                suited = rounded(min(max(share * _AIMED_UNITS / change, steps.finest), COARSEST))
                own = steps.from_digits(response)
                if change < _ENOUGH_UNITS or units[asked].max() == 0:
                    steps.shares[response, group] = max(suited, steps.shares[response, group])
                elif steps.shares[response, group] >= _FAR_TOO_LONG * max(own, suited):
                    steps.shares[response, group] = max(own, suited)
                if share >= COARSEST and change < _ENOUGH_UNITS / 5:
                    self._reporter.warn(
                        f"{self._responses[response]} changes only in its last printed digits, so that its "
                        "gradient is rough. Have the code print more digits."
                    )

    def _longest_change(
        self, points: Array, centre: Array, columns: Indices, asked: Mask, response: int
    ) -> float:
        """Tells a response that does not depend on these columns from one whose digits hide that it does."""
        wanted = np.zeros((len(points), len(self._responses), len(columns)), dtype=bool)
        row = int(np.argmax(asked.any(axis=1)))
        wanted[row, response] = asked[row]
        candidates, _ = self._steps.candidates(
            points, columns, np.full(len(columns), COARSEST), wanted.any(axis=1)
        )
        one_each = np.ones(asked.shape, dtype=np.intp)
        axes = Axes(self._values, points, centre, columns, candidates, np.swapaxes(wanted, 1, 2), one_each)
        return float(np.nan_to_num(self._units(axes, points, columns, response)).max())

    def _declare_flat(self, response: int, columns: Indices) -> None:
        self._flat[response, columns] = True
        digits = self._digits[response]
        if digits.resolution > 1e-5:  # with more digits than that, it is flat indeed
            self._reporter.warn(
                f"{self._responses[response]}, as printed, does not change with "
                f"{', '.join(self._names[column] for column in columns)}: its derivatives are zero. "
                "If it does depend on them, have the code print more digits."
            )

    def _units(self, axes: Axes, points: Array, columns: Indices, response: int) -> Array:
        """(n, k): how far the stencil has moved the response, in units of its last digit."""
        units = np.full(axes.candidates.shape[:2], np.nan)
        rows, ks, choices = np.nonzero(~np.isnan(axes.found[..., response]))
        neighbours = moved(points, rows, (columns[ks], axes.candidates[rows, ks, choices]))
        for row, k, neighbour in zip(rows, ks, neighbours, strict=True):
            before, after = (self._source.printed(point, response) for point in (points[row], neighbour))
            units[row, k] = np.fmax(units[row, k], self._digits[response].units_between(before, after))
        return units
