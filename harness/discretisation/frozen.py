"""Difference stencils on their centre's adapted mesh.

A neighbour that adapted for itself might end on another mesh, and the jump in the error would pass
for a derivative (SAND2006-6286, Figure 3.34).
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from harness.arrays import Array
from harness.discretisation.layers import Estimates
from harness.evaluation.interface import Batch, joined
from harness.evaluation.recall import Mesh, frozen_name
from harness.evaluation.runs import RunSource
from harness.events import Reporter


class FrozenStencils(Estimates):
    def __init__(self, source: RunSource, name: str, used: Sequence[int], reporter: Reporter) -> None:
        super().__init__(source)
        self._source, self._name, self._used, self._reporter = source, name, list(used), reporter
        self._centres: Array | None = None
        self._frozen: dict[Mesh, RunSource] = {}
        self._of_centre: dict[int, RunSource] = {}

    @contextmanager
    def around(self, centres: Array) -> Iterator[None]:
        self._centres, self._of_centre = centres, {}
        try:
            yield
        finally:
            self._centres = None

    def evaluate(self, points: Array) -> Batch:
        if self._centres is None or not len(points):
            return self._source.evaluate(points)
        self._source.evaluate(self._centres)
        return joined(
            [(rows, source.evaluate(points[rows])) for source, rows in self._groups(points).items()]
        )

    def derivatives(self, points: Array, wrt: Sequence[int], *, hessians: bool) -> tuple[Array, Array | None]:
        if hessians or not len(points):  # only centres are asked for those
            return self._source.derivatives(points, wrt, hessians=hessians)
        rows = [self._home(point).derivatives(point[None], wrt, hessians=False)[0] for point in points]
        return np.concatenate(rows), None

    def error_gradients(self, points: Array, wrt: Sequence[int]) -> Array:
        rows = [self._home(point).error_gradients(point[None], wrt) for point in points]
        return np.concatenate(rows) if rows else self._source.error_gradients(points, wrt)

    def printed(self, point: Array, response: int) -> Sequence[str]:
        return self._home(point).printed(point, response)

    def _groups(self, points: Array) -> dict[RunSource, list[int]]:
        groups: dict[RunSource, list[int]] = {}
        for row, point in enumerate(points):
            groups.setdefault(self._home(point), []).append(row)
        return groups

    def _home(self, point: Array) -> RunSource:
        """A neighbour's centre is the one that it has the most coordinates of, and then the nearest."""
        if self._centres is None:
            return self._source
        offsets = np.abs(self._centres - point)[:, self._used]
        centre = int(np.lexsort((offsets.sum(axis=1), np.count_nonzero(offsets, axis=1)))[0])
        if not offsets[centre].any():
            return self._source
        if centre not in self._of_centre:
            self._of_centre[centre] = self._on_mesh_of(self._centres[centre])
        return self._of_centre[centre]

    def _on_mesh_of(self, centre: Array) -> RunSource:
        mesh = self._source.adapted_mesh(centre)
        if mesh is None:
            if not self._source.evaluate(centre[None]).failed[0]:
                self._reporter.warn(
                    f"A run left no {self._name}, so the neighbours of its difference stencil adapt their "
                    "own meshes, and its gradient may be wrong. Check `mesh_error.reuse`."
                )
            return self._source
        if mesh not in self._frozen:
            self._frozen[mesh] = self._source.varied({frozen_name(self._name): mesh}, in_history=True)
        return self._frozen[mesh]
