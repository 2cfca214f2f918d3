"""Error estimates for a model that has none, from the same points on coarser meshes."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf, isnan, nan
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import RunError
from harness.evaluation.digits import Digits
from harness.evaluation.history import EvaluationHistory
from harness.evaluation.layers import ErrorEstimateLayer
from harness.evaluation.mesh_error.richardson import MeshSequence, observed_order, weight
from harness.evaluation.source import Source
from harness.events import Reporter
from harness.problem.adapter import Adapter
from harness.problem.evaluator import Batch

_USUAL_ORDER = 2.0
_ROUND_OFFS = 4.0  # a change between meshes below so many says nothing of the order
_NOISE = 1e-12


class RichardsonLayer(ErrorEstimateLayer):
    """Estimates errors by Richardson extrapolation.

    The order is observed once, at a nominal point, so that the estimate is smooth in the inputs.
    `sources` are the model on each of the meshes. Unless the values are to be corrected, the
    coarser ones run only the points whose `estimates` are asked for.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        meshes: MeshSequence,
        adapter: Adapter[Any],
        responses: Sequence[str],
        digits: Sequence[Digits],
        reporter: Reporter,
    ) -> None:
        super().__init__(sources[0])
        assert adapter.mesh_error.richardson
        self.meshes = meshes
        self.orders: dict[str, float] = {}  # as used; NaN for a response that does not converge
        self.observed: dict[str, float] = {}  # infinite where the meshes give the same
        self._sources, self._adapter, self._digits, self._reporter = sources, adapter, digits, reporter
        self._responses = responses
        self._given = adapter.mesh_error.richardson.order
        self._weights: Array | None = None

    def evaluate(self, points: Array) -> Batch:
        if not self._adapter.mesh_error.corrects:
            return replace(self.inner.evaluate(points), error_estimates=None)
        return self._with_estimates(points)

    def estimates(self, points: Array) -> Array:
        errors = self._with_estimates(points).error_estimates
        assert errors is not None
        return errors

    def error_gradients(self, points: Array, wrt: Sequence[int]) -> Array:
        assert self._weights is not None
        fine, coarse = (source.derivatives(points, wrt, hessians=False)[0] for source in self._sources[:2])
        return self._weights[:, None] * (fine - coarse)

    def history(self) -> EvaluationHistory:
        fine, coarse = (source.history() for source in self._sources[:2])
        errors = np.full_like(fine.values, nan)
        if self._weights is not None:
            row_of = {point.tobytes(): row for row, point in enumerate(coarse.points)}
            rows = np.array([row_of.get(point.tobytes(), -1) for point in fine.points], dtype=np.intp)
            errors[rows >= 0] = self._weights * (fine.values[rows >= 0] - coarse.values[rows[rows >= 0]])
        return replace(fine, error_estimates=errors)

    def check_order(self, point: Array, responses: Sequence[str]) -> None:
        """Warn if the order at a point that decides a statistic would give another estimate."""
        if len(self._sources) < 3 or not self.orders:
            return
        for name, order in self._orders_at(point).items():
            if name not in responses or order == inf or isnan(self.orders[name]):
                continue
            ratio = weight(self.meshes.sizes, order) / weight(self.meshes.sizes, self.orders[name])
            if not 0.7 < ratio < 1.4:
                there = "does not converge" if isnan(order) else f"converges at order {order:.2g}"
                self._reporter.warn(
                    f"The error of {name} is estimated with order {self.orders[name]:.2g}, but where the "
                    f"statistics are decided it {there} ({self.meshes}). Do not rely on it: refine the mesh."
                )

    def _with_estimates(self, points: Array) -> Batch:
        batch = self.inner.evaluate(points)
        if not len(points):
            return replace(batch, error_estimates=batch.values)
        weights = self._observe_orders(points[0]) if self._weights is None else self._weights
        coarse = self._sources[1].evaluate(points).values
        return replace(batch, error_estimates=weights * (batch.values - coarse))

    def _observe_orders(self, point: Array) -> Array:
        variables = self._adapter.variables
        if len(self._sources) == 3:
            self.observed = self._orders_at(variables.nominal(point[len(variables.random) :]))
        for name in self._responses:
            order = self.observed.get(name, inf)
            self.orders[name] = self._given or (_USUAL_ORDER if order == inf else order)
        self._weights = np.array([weight(self.meshes.sizes, order) for order in self.orders.values()])
        return self._weights

    def _orders_at(self, point: Array) -> dict[str, float]:
        batches = [source.evaluate(point[None]) for source in self._sources]
        for setting, batch in zip(self.meshes.settings[1:], batches[1:], strict=True):
            if batch.failed[0] and not batches[0].failed[0] and not self.orders and not self._given:
                raise RunError(
                    f"the model fails with {self.meshes.parameter} = {setting:g}, so no order can be "
                    f"observed. List finer meshes under `mesh_error.richardson.coarser`. {batch.reasons[0]}"
                )
        orders = {}
        for column, name in enumerate(self._responses):
            values = [float(batch.values[0, column]) for batch in batches]
            noise = max(_ROUND_OFFS * self._digits[column].round_off(values[0]), _NOISE * abs(values[0]))
            is_settled = abs(values[1] - values[0]) <= noise
            orders[name] = inf if is_settled else observed_order(self.meshes.sizes, values)
        return orders
