"""The layer that turns a model's arrays into the numbers that the analysis asks for, as further responses."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import RunError
from harness.evaluation.digits import Digits, as_printed, parse_printed
from harness.evaluation.history import EvaluationHistory
from harness.evaluation.layers import ErrorEstimateLayer
from harness.evaluation.source import describe_point
from harness.problem.adapter import Adapter, VectorAdapter
from harness.problem.array_rows import ArrayRows, array_blocks
from harness.problem.evaluator import Batch
from harness.problem.formula import Formula, ShapeMismatch

_FULL_PRECISION = 12  # digits; an array with so many has not been rounded by printing
_WATCHED = 20  # runs of a batch, which are enough to show how an array was printed
_MOST_REASONS = 1000  # that are worded in full; half of a million rows may be undefined


class ReductionLayer(ErrorEstimateLayer):
    """Appends a column for each of `reductions` to all that the model's responses have.

    A reduction may use variables that the model does not, so it is computed for each point and not
    for each run. Its derivatives are left to finite differences.

    Args:
        used: The columns of the variables that the model uses.
        digits: Of the model's responses and then of the reductions, which this layer fills in.
    """

    def __init__(
        self,
        inner: ErrorEstimateLayer,
        adapter: Adapter[Any],
        reductions: Mapping[str, Formula],
        used: Sequence[int],
        digits: Sequence[Digits],
    ) -> None:
        super().__init__(inner)
        self._estimates, self._adapter, self._reductions = inner, adapter, reductions
        self._used = list(used)
        self._digits = digits[len(adapter.responses) :]
        self._array_digits = dict.fromkeys((name for f in reductions.values() for name in f.arrays), 0)
        self._has_fitted: set[str] = set()  # the reductions whose arrays have had the right lengths

    def evaluate(self, points: Array) -> Batch:
        batch = self.inner.evaluate(points)
        values, errors, mismatches = self._reduce(points, batch.values, batch.error_estimates, batch.curves)
        reduced = values[:, len(self._adapter.responses) :]
        if not isinstance(self._adapter, VectorAdapter):
            self._observe_digits(batch.curves, reduced[:_WATCHED])
        reasons = batch.reasons
        if len(rows := np.flatnonzero(np.isnan(reduced).any(axis=1) & ~batch.failed)):
            reasons = dict(reasons)
            for count, row in enumerate(rows.tolist()):
                name = list(self._reductions)[int(np.argmax(np.isnan(reduced[row])))]
                reason = mismatches.get(row, f"{name} has no finite value.")
                if count < _MOST_REASONS:
                    reason = f"At {describe_point(self._adapter.variables.names, points[row])}: {reason}"
                reasons.setdefault(row, reason)
        return replace(batch, values=values, error_estimates=errors, reasons=reasons)

    def derivatives(self, points: Array, wrt: Sequence[int], *, hessians: bool) -> tuple[Array, Array | None]:
        first, second = self.inner.derivatives(points, wrt, hessians=hessians)
        unused = ~np.isin(wrt, self._used)
        first[..., unused] = 0.0
        if second is not None:
            second[..., unused] = second[..., unused, :] = 0.0
        return self._padded(first), None if second is None else self._padded(second)

    def error_gradients(self, points: Array, wrt: Sequence[int]) -> Array:
        return self._padded(self._estimates.error_gradients(points, wrt))

    def around(self, centres: Array) -> AbstractContextManager[None]:
        return self._estimates.around(centres)

    def printed(self, point: Array, response: int) -> Sequence[str]:
        if response < len(self._adapter.responses):
            return self.inner.printed(point, response)
        value = float(self.evaluate(point[None]).values[0, response])
        formula = list(self._reductions.values())[response - len(self._adapter.responses)]
        return self._as_printed(formula, value) or as_printed(value)

    def history(self) -> EvaluationHistory:
        history = self.inner.history()
        values, errors, _ = self._reduce(
            history.points, history.values, history.error_estimates, history.curves, strict=False
        )
        return replace(history, values=values, error_estimates=errors)

    def _reduce(
        self,
        points: Array,
        values: Array,
        errors: Array | None,
        arrays: Mapping[str, ArrayRows],
        *,
        strict: bool = True,
    ) -> tuple[Array, Array | None, dict[int, str]]:
        """Return values and error estimates with the new columns, and by row why arrays did not fit.

        With `strict`, a formula that has never fitted the arrays is the study's mistake, and ends it.
        """
        responses = self._adapter.responses
        values, errors = self._padded(values), None if errors is None else self._padded(errors)
        mismatches: dict[int, str] = {}
        for column, (name, formula) in enumerate(self._reductions.items(), len(responses)):
            mismatch = None
            for rows, block in array_blocks(arrays, sorted(formula.arrays & arrays.keys())):
                known = self._adapter.variables.by_name(points[rows]) | block
                known |= {response: values[rows, j] for j, response in enumerate(responses)}
                try:
                    value = formula.evaluate(known)
                except ShapeMismatch as error:
                    mismatch = str(error)
                    mismatches |= dict.fromkeys(rows.tolist(), mismatch)
                    continue
                self._has_fitted.add(name)
                values[rows, column] = np.where(np.isfinite(value), value, np.nan)
                if errors is not None:  # an array has no estimate, but a scalar response in the formula may
                    exact = {
                        response: known[response] + np.nan_to_num(errors[rows, j])
                        for j, response in enumerate(responses)
                        if response in formula.names and np.isfinite(errors[rows, j]).any()
                    }
                    errors[rows, column] = formula.evaluate(known | exact) - value if exact else np.nan
            if strict and mismatch and name not in self._has_fitted:
                raise RunError(f"the formula does not fit the model's arrays: {mismatch}")
        return values, errors, mismatches

    def _padded(self, by_response: Array) -> Array:
        shape = (len(by_response), len(self._reductions), *by_response.shape[2:])
        return np.concatenate([by_response, np.full(shape, np.nan)], axis=1)

    def _observe_digits(self, arrays: Mapping[str, ArrayRows], reduced: Array) -> None:
        """Learn the digits of the arrays, and so of the reductions, for the finite-difference steps."""
        for name in self._array_digits.keys() & arrays.keys():
            for array in arrays[name][:_WATCHED] if self._array_digits[name] < _FULL_PRECISION else ():
                if array is not None and len(finite := np.abs(array[np.isfinite(array)])):
                    some = [float(finite.max()), *finite[:: 1 + len(finite) // 4].tolist()]
                    numbers = [parse_printed(as_printed(x)[0].removesuffix(".0")) for x in some]
                    self._array_digits[name] = max(
                        self._array_digits[name], *(n.digits for n in numbers if n)
                    )
        for formula, digits, column in zip(self._reductions.values(), self._digits, reduced.T, strict=True):
            for value in column[~np.isnan(column)].tolist():
                digits.observe(value, self._as_printed(formula, value))

    def _as_printed(self, formula: Formula, value: float) -> tuple[str, ...]:
        """Return the value with no more digits than its arrays have; nothing if they have all."""
        digits = max(self._array_digits[name] for name in formula.arrays)
        return (f"{value:.{digits}g}",) if 0 < digits < _FULL_PRECISION else ()
