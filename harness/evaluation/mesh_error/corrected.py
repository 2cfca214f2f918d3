"""Responses with their estimated errors added (SAND2006-6286, section 2.2.7), and gradients to match."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.evaluation.digits import Digits
from harness.evaluation.history import EvaluationHistory
from harness.evaluation.layers import ErrorEstimateLayer, SourceLayer
from harness.events import Reporter
from harness.problem.adapter import Adapter
from harness.problem.evaluator import Batch
from harness.problem.mesh_error import RATIO

_FEWEST_PRINTED = 3  # digits; an estimate with fewer is taken for a round number
_WATCHED = 20  # estimates of a batch, which are enough to show their format


class CorrectionLayer(SourceLayer):
    """Adds the estimated errors to the values; the `error_estimates` that come out are what was added.

    Under `treatment: random` the estimate is first multiplied by the variable in the column `ratio`.
    """

    def __init__(
        self,
        inner: ErrorEstimateLayer,
        adapter: Adapter[Any],
        responses: Sequence[str],
        digits: Sequence[Digits],
        reporter: Reporter,
    ) -> None:
        super().__init__(inner)
        self._estimates, self._responses, self._reporter = inner, responses, reporter
        self._extrapolated = adapter.mesh_error.richardson is not None
        self.ratio = (
            adapter.variables.names.index(RATIO) if adapter.mesh_error.treatment == "random" else None
        )
        # By response: its estimate came without a gradient when last seen, or is expected to.
        lacking = (
            frozenset() if self._extrapolated else adapter.with_error_estimates - adapter.with_error_gradients
        )
        self.differenced = np.array([name in lacking for name in self._responses])
        self._seen_with, self._seen_without = np.zeros((2, len(self._responses)), dtype=bool)
        self._digits, self._own_digits = digits, [Digits() for _ in digits]

    def evaluate(self, points: Array) -> Batch:
        batch = self.inner.evaluate(points)
        errors = np.nan * batch.values if batch.error_estimates is None else batch.error_estimates
        known = np.isfinite(errors)
        self._seen_with |= known.any(axis=0)
        self._seen_without |= (~known & ~np.isnan(batch.values)).any(axis=0)
        for column in np.flatnonzero(self._seen_with & self._seen_without).tolist():
            self._reporter.warn(
                f"Some runs gave {self._responses[column]} without an estimate of its error. Those values "
                "are not corrected, and the others are."
            )
        if not self._extrapolated:
            self._observe_digits(errors[:_WATCHED])
        added = self._added(points, errors)
        return replace(batch, values=batch.values + np.nan_to_num(added), error_estimates=added)

    def derivatives(self, points: Array, wrt: Sequence[int], *, hessians: bool) -> tuple[Array, Array | None]:
        first, second = self.inner.derivatives(points, wrt, hessians=hessians)
        errors = self._estimates.estimates(points)
        known = np.isfinite(errors)
        slopes = self._estimates.error_gradients(points, wrt)
        if not self._extrapolated:
            self.differenced = (np.isnan(slopes).all(axis=2) & known).any(axis=0)
        first = first + np.where(known[..., None], self._added(points, slopes), 0.0)
        if self.ratio is not None and self.ratio in wrt:
            first[..., list(wrt).index(self.ratio)] = np.where(known, errors, 0.0)
        if second is not None:
            second[known] = np.nan
        return first, second

    def history(self) -> EvaluationHistory:
        history = self.inner.history()
        if history.error_estimates is None:
            return history
        added = self._added(history.points, history.error_estimates)
        return replace(history, values=history.values + np.nan_to_num(added), error_estimates=added)

    def _added(self, points: Array, errors: Array) -> Array:
        errors = np.where(np.isfinite(errors), errors, np.nan)
        return errors if self.ratio is None else (errors.T * points[:, self.ratio]).T

    def _observe_digits(self, errors: Array) -> None:
        """Learn the digits of the estimates, which are often few, for the finite-difference steps."""
        for digits, own, column in zip(self._digits, self._own_digits, errors.T, strict=True):
            for error in column[np.isfinite(column)].tolist():
                own.observe(error, ())
            was_printed, own.confirmed = own.confirmed, _FEWEST_PRINTED <= own.digits < 12
            if own.confirmed:
                digits.hidden_unit = max(digits.hidden_unit, 2 * own.round_off(own.magnitude))
            elif was_printed:  # they were round numbers after all
                digits.hidden_unit = 0.0
