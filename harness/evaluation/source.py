"""What the evaluator builds on: a model's own answers, with no differences and no substitutes."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from harness.arrays import Array
from harness.evaluation.history import EvaluationHistory
from harness.problem.evaluator import Batch


class Source(Protocol):
    def evaluate(self, points: Array) -> Batch:
        """Values, error estimates and curves. Raises BatchCutShort or RunError."""

    def derivatives(self, points: Array, wrt: Sequence[int], *, hessians: bool) -> tuple[Array, Array | None]:
        """What the model itself gave at points that have been evaluated, and NaN for the rest."""

    def printed(self, point: Array, response: int) -> Sequence[str]:
        """The numbers behind a response at a point that has been evaluated, as they were printed."""

    def history(self) -> EvaluationHistory: ...


def unknown_derivatives(
    points: int, responses: int, columns: int, hessians: bool
) -> tuple[Array, Array | None]:
    shape = (points, responses, columns)
    return np.full(shape, np.nan), np.full((*shape, columns), np.nan) if hessians else None


def describe_point(names: Sequence[str], point: Sequence[float | str] | Array, most: int = 8) -> str:
    shown = (value if isinstance(value, str) else f"{value:.6g}" for value in point)
    pairs = [f"{name} = {value}" for name, value in zip(names[:most], shown, strict=False)]
    return ", ".join([*pairs, "..."] if len(names) > most else pairs) or "the one point of this study"
