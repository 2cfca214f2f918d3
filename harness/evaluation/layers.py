"""The model's answers as a study's `mesh_error:` section wants them: layers between source and evaluator."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from harness.arrays import Array
from harness.evaluation.history import EvaluationHistory
from harness.evaluation.run_source import RunSource
from harness.evaluation.source import Source
from harness.problem.evaluator import Batch


class SourceLayer:
    """A source that passes everything on. A subclass overrides what it changes."""

    def __init__(self, inner: Source) -> None:
        self.inner = inner

    def evaluate(self, points: Array) -> Batch:
        return self.inner.evaluate(points)

    def derivatives(self, points: Array, wrt: Sequence[int], *, hessians: bool) -> tuple[Array, Array | None]:
        return self.inner.derivatives(points, wrt, hessians=hessians)

    def printed(self, point: Array, response: int) -> Sequence[str]:
        return self.inner.printed(point, response)

    def history(self) -> EvaluationHistory:
        return self.inner.history()


class ErrorEstimateLayer(SourceLayer):
    """A layer that also gives discretisation errors; by default those of the model itself."""

    def estimates(self, points: Array) -> Array:
        """Return the errors (n, r), NaN where there is none. This may cost further runs."""
        batch = self.evaluate(points)
        return np.full_like(batch.values, np.nan) if batch.error_estimates is None else batch.error_estimates

    def error_gradients(self, points: Array, wrt: Sequence[int]) -> Array:
        """Return the errors' gradients (n, r, k) at evaluated points; NaN for what must be differenced."""
        assert isinstance(self.inner, RunSource)
        return self.inner.error_gradients(points, wrt)

    def around(self, centres: Array) -> AbstractContextManager[None]:
        """Return a context in which every other point is a finite-difference neighbour of one of these."""
        return nullcontext()
