"""What the evaluator builds on: a model's own answers, with no differences and no substitutes."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from harness.arrays import Array
from harness.evaluation.history import EvaluationHistory
from harness.problem.evaluator import Batch


class Source(Protocol):
    """A model's values at rows of points. Layers wrap one source in another."""

    def evaluate(self, points: Array) -> Batch:
        """Return values, error estimates and arrays. Raises BatchCutShort or RunError."""

    def derivatives(self, points: Array, wrt: Sequence[int], *, hessians: bool) -> tuple[Array, Array | None]:
        """Return the gradients and Hessians that the model gave at evaluated points; NaN for the rest."""

    def printed(self, point: Array, response: int) -> Sequence[str]:
        """Return the numbers behind a response at an evaluated point, as they were printed."""

    def history(self) -> EvaluationHistory: ...


def unknown_derivatives(
    points: int, responses: int, columns: int, hessians: bool
) -> tuple[Array, Array | None]:
    """Return gradients, and on request Hessians, of these sizes, all NaN."""
    shape = (points, responses, columns)
    return np.full(shape, np.nan), np.full((*shape, columns), np.nan) if hessians else None


def describe_point(names: Sequence[str], point: Sequence[float | str] | Array, most: int = 8) -> str:
    """Return the first `most` values as text, such as "a = 1, b = 2"."""
    shown = (value if isinstance(value, str) else f"{value:.6g}" for value in point)
    pairs = [f"{name} = {value}" for name, value in zip(names[:most], shown, strict=False)]
    return ", ".join([*pairs, "..."] if len(names) > most else pairs) or "the one point of this study"
