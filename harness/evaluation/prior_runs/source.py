"""The layer that answers from prior runs, and the check that they are of the study's model."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array, Indices
from harness.errors import RunError
from harness.evaluation.digits import Digits
from harness.evaluation.layers import SourceLayer
from harness.evaluation.prior_runs.runs import PriorRuns, value_ranges
from harness.evaluation.scales import scales_at
from harness.evaluation.source import Source, describe_point
from harness.problem.evaluator import Batch, BatchCutShort, joined
from harness.problem.variables import Variables

_COARSEST = 0.25  # of a variable's scale
_CURE = "If the model, its constants or its units have changed, remove these runs from `prior_runs`."


class PriorRunLayer(SourceLayer):
    """Gives the values of prior runs, uncounted, and passes other points on.

    Args:
        columns: The columns on which a response may depend.
        arrays: The names of a batch's arrays.
        reach: For each column, how far a point may be from a row that holds it in rounded form. With None,
            only the very point of a row is answered.
    """

    def __init__(
        self,
        inner: Source,
        runs: PriorRuns,
        columns: Sequence[int],
        arrays: Sequence[str],
        reach: Array | None,
    ) -> None:
        super().__init__(inner)
        self.runs, self._columns, self._arrays = runs, list(columns), arrays
        self._points = runs.points[:, self._columns] + 0.0  # the sum turns -0.0 into 0.0
        self._rows = {point.tobytes(): row for row, point in enumerate(self._points)}
        self._failed = runs.failed
        self._margins = None
        if reach is not None:
            self._margins = np.minimum(runs.point_rounding, reach)[:, self._columns]
            self._margins += 4 * np.spacing(np.abs(self._points))

    def evaluate(self, points: Array) -> Batch:
        rows = self.find_rows(points)
        known, new = np.flatnonzero(rows >= 0), np.flatnonzero(rows < 0)
        if not len(new):
            return self._batch(rows.tolist())
        try:
            batch = self.inner.evaluate(points[new])
        except BatchCutShort as spent:
            raise BatchCutShort(str(spent), int(new[spent.done])) from None
        if not len(known):
            return batch
        return joined([(new.tolist(), batch), (known.tolist(), self._batch(rows[known].tolist()))])

    def find_rows(self, points: Array) -> Indices:
        """Return the row of each point, or -1."""
        asked = points[:, self._columns] + 0.0
        rows = np.full(len(asked), -1, dtype=np.intp)
        # Sifted by one column first, since a formula is asked for millions of points.
        likely = (
            np.isin(asked[:, 0], self._points[:, 0]) if self._columns else np.ones(len(asked), dtype=bool)
        )
        for position in np.flatnonzero(likely):
            rows[position] = self._rows.get(asked[position].tobytes(), -1)
        if self._margins is not None:
            for position in np.flatnonzero(rows < 0):
                offsets = np.abs(self._points - asked[position])
                if len(near := np.flatnonzero((offsets <= self._margins).all(axis=1))):
                    rows[position] = near[np.argmin((offsets[near] / self._margins[near]).max(axis=1))]
        return rows

    def _batch(self, rows: list[int]) -> Batch:
        runs = self.runs
        lacking = np.flatnonzero(np.isnan(runs.values[rows]).any(axis=1) | self._failed[rows]).tolist()
        return Batch(
            runs.values[rows],
            self._failed[rows],
            reasons={k: f"The prior run at {runs.places[rows[k]]} has no value." for k in lacking},
            curves={
                name: [runs.arrays[name][row] if name in runs.arrays else None for row in rows]
                for name in self._arrays
            },
        )


def rounding_reach(variables: Variables) -> Array:
    """Return for each column the coarsest rounding after which a row still stands for its point."""
    return _COARSEST * scales_at(variables, variables.nominal(variables.start)[None]).scale.ravel()


def check_against_model(
    runs: PriorRuns,
    model: Source,
    variables: Sequence[str],
    responses: Sequence[str],
    digits: Sequence[Digits],
) -> None:
    """Run up to two rows again, and raise RunError if the model gives other values there."""
    rows = _rows_to_check(runs)
    batch, tolerance = model.evaluate(runs.points[rows]), runs.tolerance()
    for position, row in enumerate(rows):
        start = f"{runs.places[row]}: this prior run is not of the study's model. At "
        start += describe_point(variables, runs.points[row])
        if batch.failed[position]:
            raise RunError(f"{start}, the model now fails. {_CURE}\n{batch.reasons.get(position, '')}")
        for column, (old, new) in enumerate(zip(runs.values[row], batch.values[position], strict=True)):
            allowed = tolerance[row, column] + digits[column].round_off(np.nan_to_num(new))
            if not np.isnan(old) and not abs(new - old) <= allowed:
                raise RunError(
                    f"{start}, it has {responses[column]} = {old:.8g}, and the model gives {new:.8g}. "
                    f"Rounding explains a difference of {allowed:.1g} at most. {_CURE}"
                )
        for name, arrays in runs.arrays.items():
            before, now = arrays[row], batch.curves[name][position]
            if before is not None and not _is_same_array(before, now):
                raise RunError(f"{start}, the model gives another array {name}. {_CURE}")


def _is_same_array(before: Array, now: Array | None) -> bool:
    if now is None or now.shape != before.shape:
        return False
    return bool(np.allclose(now, before, rtol=0, atol=1e-4 * np.nanmax(np.abs(before)), equal_nan=True))


def _rows_to_check(runs: PriorRuns) -> list[int]:
    """Return the row with the most unusual response, and the first or last, whichever is further from it.

    Models differ most at the extremes, and a table that mixes two models has them at its two ends.
    """
    good = np.flatnonzero(~runs.failed)
    if not len(good):
        return []
    values = np.ma.masked_invalid(runs.values[good])
    ranges = value_ranges(runs.values)
    unusual = (np.abs(values - values.mean(axis=0)) / np.where(ranges > 0, ranges, 1)).filled(0)
    extreme = int(np.argmax(unusual.max(axis=1, initial=0)))
    return sorted({int(good[extreme]), int(good[0 if 2 * extreme >= len(good) else -1])})
