"""Every run that a study has made, whatever it was made for."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.estimation.model import within_budget
from harness.problem.array_rows import ArrayRows, LazyRows
from harness.problem.evaluator import Batch, Evaluator


class TrainingSet:
    """Rows of the evaluator, with the model's raw responses. A response is NaN where its run failed.

    Attributes:
        points: (n, random and design variables).
        values: (n, responses).
        gradients: (n, responses, variables); NaN but where the model gives them with its values.
    """

    def __init__(self, evaluator: Evaluator, width: int, *, with_gradients: bool) -> None:
        self._evaluator = evaluator
        responses = evaluator.responses
        self.with_gradients = [
            name
            for name in responses
            if with_gradients and evaluator.has_model and evaluator.gives_gradients(name)
        ]
        self.points, self.values = np.empty((0, width)), np.empty((0, len(responses)))
        self.gradients = np.empty((0, len(responses), width))
        self._origins: list[tuple[Batch, int]] = []
        self._rows: dict[bytes, int] = {}

    def __len__(self) -> int:
        return len(self.points)

    def run(self, points: Array, wrt: Sequence[int]) -> Indices:
        """Run the model at as many of the first points as the study's budget allows, and return their rows.

        `wrt` are the columns of the gradients. Raises BudgetSpent if there is no run left.
        """
        batch, _ = within_budget(self._evaluator.evaluate, points)
        points = points[: len(batch.values)]
        new = [k for k, point in enumerate(points) if self._enter(point)]
        gradients = np.full((len(new), *self.gradients.shape[1:]), np.nan)
        if self.with_gradients and new:
            given = self._evaluator.evaluate(points[new], wrt=wrt, responses=self.with_gradients).gradients
            assert given is not None
            gradients[..., wrt] = given
        self._origins += [(batch, k) for k in new]
        self.points = np.vstack([self.points, points[new]])
        self.values = np.vstack([self.values, np.where(np.isfinite(batch.values), batch.values, np.nan)[new]])
        self.gradients = np.concatenate([self.gradients, gradients])
        return np.array([self._rows[point.tobytes()] for point in points], dtype=np.intp)

    def holds(self, points: Array) -> Mask:
        """Return which of these points (N, columns) have been run, to round-off."""
        mixing = np.sqrt(np.arange(2, points.shape[1] + 2)) / (np.abs(self.points).max(axis=0) + 1e-300)
        return np.isin(np.round(points @ mixing, 7), np.round(self.points @ mixing, 7))

    def response(self, name: str) -> Array:
        """Return one response (n,)."""
        return self.values[:, self._evaluator.responses.index(name)]

    def observed_at(self, name: str, points: Array) -> tuple[Array, Array]:
        """Return one response (N,) and its gradients (N, variables) at points, NaN where it has none."""
        rows = np.array([self._rows.get(point.tobytes(), -1) for point in points], dtype=np.intp)
        column, missing = self._evaluator.responses.index(name), rows < 0
        values, gradients = self.values[rows, column], self.gradients[rows, column]
        values[missing], gradients[missing] = np.nan, np.nan
        return values, gradients

    def gradient(self, name: str) -> Array | None:
        """Return the gradients (n, variables) of one response, if the model gives them."""
        return (
            self.gradients[:, self._evaluator.responses.index(name)] if name in self.with_gradients else None
        )

    def array(self, name: str) -> ArrayRows:
        """Return one array response for each run, read on demand."""
        return LazyRows(len(self), lambda row: self._origins[row][0].curves[name][self._origins[row][1]])

    def _enter(self, point: Array) -> bool:
        """Give the point a row, and return whether it is new."""
        count = len(self._rows)
        return self._rows.setdefault(point.tobytes(), count) == count
