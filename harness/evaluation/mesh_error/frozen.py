"""Keeping an adapted mesh from one run to the next, where a change of mesh would mislead.

A neighbour in a difference stencil that adapted for itself might end on another mesh, and the jump
in the error would pass for a derivative (SAND2006-6286, Figure 3.34). So it gets its centre's mesh.
Such jumps between the steps of a search keep that from converging too. So once a method has asked
for a gradient, a new point is first run on the mesh of the nearest point that has adapted.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.evaluation.history import EvaluationHistory
from harness.evaluation.layers import ErrorEstimateLayer
from harness.evaluation.run_source import RunSource
from harness.evaluation.scales import scales_at
from harness.events import Reporter
from harness.execution.lookup import AdaptedMesh, frozen_name
from harness.problem.adapter import Adapter
from harness.problem.evaluator import Batch, BatchCutShort, joined

# With no tolerance to check a reused mesh by, its errors may grow so much from those where it was adapted.
_GROWTH = 2.0
# With no estimates either, it is reused only this far, in the variables' scales.
_NEAR = 0.5


@dataclass(frozen=True, eq=False)
class _AdaptedPoint:
    """A point that has adapted, the model on its mesh, and the errors that this may have elsewhere."""

    point: Array
    source: RunSource
    limits: Array


class FrozenMeshLayer(ErrorEstimateLayer):
    """Runs points on the mesh that a nearby point has adapted, where that is accurate enough."""

    def __init__(
        self, source: RunSource, adapter: Adapter[Any], used: Sequence[int], reporter: Reporter
    ) -> None:
        super().__init__(source)
        self._source, self._used, self._reporter = source, list(used), reporter
        self._name, self._tolerance = adapter.adapted_mesh or "", adapter.mesh_error.tolerance
        self._variables = adapter.variables
        self._centres: Array | None = None
        self._frozen: dict[AdaptedMesh, RunSource] = {}
        self._adapted: dict[bytes, _AdaptedPoint] = {}  # by label
        self._reusing: dict[bytes, RunSource] = {}
        self._refused: list[bytes] = []  # their first run, on a reused mesh, missed the tolerance

    @contextmanager
    def around(self, centres: Array) -> Iterator[None]:
        self._centres = centres
        try:
            yield
        finally:
            self._centres = None

    def evaluate(self, points: Array) -> Batch:
        if not len(points) or (self._centres is None and not self._adapted):
            return self._source.evaluate(points)
        try:
            self._run_new_points(points if self._centres is None else self._centres)
            groups = _grouped([self._source_for(point) for point in points])
            return joined([(rows, source.evaluate(points[rows])) for source, rows in groups.items()])
        except BatchCutShort as spent:
            raise BatchCutShort(str(spent)) from None  # its count was of another order

    def derivatives(self, points: Array, wrt: Sequence[int], *, hessians: bool) -> tuple[Array, Array | None]:
        parts = [self._source_for(point).derivatives(point[None], wrt, hessians=hessians) for point in points]
        first, second = zip(*parts or [self._source.derivatives(points, wrt, hessians=hessians)], strict=True)
        return np.concatenate(first), np.concatenate(second) if hessians else None

    def error_gradients(self, points: Array, wrt: Sequence[int]) -> Array:
        rows = [self._source_for(point).error_gradients(point[None], wrt) for point in points]
        return np.concatenate(rows) if rows else self._source.error_gradients(points, wrt)

    def printed(self, point: Array, response: int) -> Sequence[str]:
        return self._source_for(point).printed(point, response)

    def history(self) -> EvaluationHistory:
        history = self._source.history()
        labels = [self._label(point) for point in history.points] if self._refused else []
        return history.without([labels.index(label) for label in self._refused if label in labels])

    def _run_new_points(self, points: Array) -> None:
        """Run the new points, each on a reused mesh that proves good enough or else on its own."""
        new = {self._label(p): p for p in points if self._label(p) not in self._reusing}
        pending = np.array([p for p in new.values() if not self._source.has_run(p)]).reshape(
            -1, points.shape[1]
        )
        for adapted, rows in _grouped([self._nearest_adapted(point) for point in pending]).items():
            if adapted is None:
                continue
            batch = adapted.source.evaluate(pending[rows])
            refused = batch.failed | (_sizes_of_errors(batch) > adapted.limits).any(axis=1)
            for label, is_refused in zip(map(self._label, pending[rows]), refused, strict=True):
                if is_refused:
                    self._refused.append(label)
                else:
                    self._reusing[label] = adapted.source
                    del new[label]
        if own := {label: point for label, point in new.items() if label not in self._adapted}:
            batch = self._source.evaluate(np.array([*own.values()]))
            for row, (label, point) in enumerate(own.items()):
                if not batch.failed[row]:
                    limits = np.asarray(self._tolerance or _GROWTH * _sizes_of_errors(batch)[row])
                    self._adapted[label] = _AdaptedPoint(point.copy(), self._on_mesh_of(point), limits)

    def _nearest_adapted(self, point: Array) -> _AdaptedPoint | None:
        candidates = [adapted for adapted in self._adapted.values() if adapted.source is not self._source]
        if not candidates:
            return None
        offsets = (np.array([adapted.point for adapted in candidates]) - point) / scales_at(
            self._variables, point[None]
        ).scale
        distances = np.linalg.norm(offsets[:, self._used], axis=1)
        nearest = candidates[int(distances.argmin())]
        return nearest if np.isfinite(nearest.limits).any() or distances.min() < _NEAR else None

    def _source_for(self, point: Array) -> RunSource:
        """Return the model on a point's mesh. A neighbour has that of the centre that differs least."""
        label = self._label(point)
        if self._centres is not None:
            offsets = np.abs(self._centres - point)[:, self._used]
            centre = int(np.lexsort((offsets.sum(axis=1), np.count_nonzero(offsets, axis=1)))[0])
            label = self._label(self._centres[centre])
            if offsets[centre].any() and label in self._adapted:
                return self._adapted[label].source
        return self._reusing.get(label, self._source)

    def _on_mesh_of(self, point: Array) -> RunSource:
        mesh = self._source.adapted_mesh(point)
        if mesh is None:
            self._reporter.warn(
                f"A run left no {self._name}, so the neighbours of its difference stencil adapt their own "
                "meshes, and its gradient may be wrong. Check `mesh_error.reuse`."
            )
            return self._source
        if mesh not in self._frozen:
            self._frozen[mesh] = self._source.varied({frozen_name(self._name): mesh}, in_history=True)
        return self._frozen[mesh]

    def _label(self, point: Array) -> bytes:
        return bytes((point[self._used] + 0.0).tobytes())


def _sizes_of_errors(batch: Batch) -> Array:
    return np.nan * batch.values if batch.error_estimates is None else np.abs(batch.error_estimates)


def _grouped[T](keys: Sequence[T]) -> dict[T, list[int]]:
    groups: dict[T, list[int]] = {}
    for row, key in enumerate(keys):
        groups.setdefault(key, []).append(row)
    return groups
