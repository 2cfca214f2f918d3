"""The model's runs at one design, as a table of outputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.errors import BudgetSpent
from harness.estimation.polynomial.coordinates import Coordinates
from harness.problem.evaluator import Batch
from harness.problem.formula import Formula
from harness.problem.problem import Problem

_MOST_POINTS_A_RUN = 10  # points that differ only where the model does not look cost no run


def nearest(among: Array, points: Array, stds: Array) -> Indices:
    from scipy.spatial import KDTree

    return np.asarray(KDTree(among / stds).query(np.nan_to_num(points / stds).clip(-1e100, 1e100))[1])


class PolynomialTrainingSet:
    """The columns of `values` are the scalar responses, the `formulas`, and then the points of the curves."""

    def __init__(
        self,
        problem: Problem,
        design: Array,
        coordinates: Coordinates,
        most: int,
        quantities: Sequence[Formula],
        formulas: Sequence[Formula],
        curves: Sequence[str],
    ) -> None:
        self.problem, self.design, self.coordinates, self.most = problem, design, coordinates, most
        self.responses, self.formulas = problem.evaluator.responses, tuple(formulas)
        self.t = np.empty((0, coordinates.size))
        self.values = np.empty((0, len(self.responses) + len(formulas)))
        self.curves: dict[str, range] = {}  # the columns of each, from its first successful run
        self.ragged: set[str] = set()  # curves whose length varies
        self.fits_curves, self._unseen = bool(curves), list(curves)
        self._asked = self.columns_in(quantities)
        self._rows: dict[bytes, int] = {}
        self._before = problem.evaluator.counts.total

    @property
    def count(self) -> int:
        return self.problem.evaluator.counts.total - self._before

    @property
    def left(self) -> float:
        own = min(self.most - self.count, _MOST_POINTS_A_RUN * self.most - len(self.t))
        return min(own, self.problem.evaluator.runs_left)

    @property
    def blocks(self) -> list[range]:
        """The columns of each output."""
        scalars = len(self.responses) + len(self.formulas)
        return [*(range(j, j + 1) for j in range(scalars)), *self.curves.values()]

    @property
    def needed(self) -> list[int]:
        """The columns whose errors decide where to run next."""
        curves = [j for name, block in self.curves.items() if name not in self.ragged for j in block]
        return [*self._asked, *curves]

    def spent(self) -> BudgetSpent:
        if self.problem.evaluator.runs_left <= self.most - self.count:
            return BudgetSpent("The next step needs more runs than `execution.budget` leaves. Raise it.")
        return BudgetSpent(f"The next step needs more than the {self.most:,} runs of `max_runs`. Raise it.")

    def unknown(self, t: Array) -> Mask:
        """The first row of each point that has not been run."""
        first: dict[bytes, int] = {}
        for row, label in enumerate(_labels(t)):
            if label not in self._rows:
                first.setdefault(label, row)
        return np.isin(np.arange(len(t)), list(first.values()))

    def run(self, t: Array) -> Indices:
        """The rows of these points, the new ones run as one batch. It is all of them, or BudgetSpent."""
        if len(new := t[self.unknown(t)]):
            if len(new) > self.left:
                raise self.spent()
            points = self.problem.variables.points(self.coordinates.to_x(new), self.design)
            values = self._outputs(points, self.problem.evaluator.evaluate(points))
            self._rows.update(zip(_labels(new), range(len(self.t), len(self.t) + len(new)), strict=True))
            self.t, self.values = np.vstack([self.t, new]), np.vstack([self.values, values])
        return np.array([self._rows[label] for label in _labels(t)], dtype=np.intp)

    def column_of(self, quantity: Formula) -> int | None:
        if quantity in self.formulas:
            return len(self.responses) + self.formulas.index(quantity)
        bare = quantity.node.kind == "name" and quantity.node.label in self.responses
        return self.responses.index(quantity.node.label) if bare else None

    def columns_in(self, quantities: Sequence[Formula]) -> list[int]:
        return [j for j, name in enumerate(self.responses) if any(name in q.names for q in quantities)]

    def named(self, points: Array, columns: Sequence[int], values: Array) -> Mapping[str, Any]:
        """All that a formula may name."""
        responses = {self.responses[j]: values[:, k] for k, j in enumerate(columns)}
        return self.problem.variables.by_name(points) | responses

    def undefined(self, t: Array, columns: Sequence[int]) -> Mask:
        """Where the nearest run has no value in one of these columns."""
        failed = np.isnan(self.values[:, columns]).any(axis=1)
        if not failed.any():
            return np.zeros(len(t), dtype=bool)
        return np.asarray(failed[nearest(self.t, t, self.coordinates.stds)])

    def filled(self, values: Array) -> Array:
        """`values`, one row for each run, with each gap taken from the nearest run that has a value."""
        gaps, values = np.isnan(values), values.copy()
        patterns: dict[bytes, list[int]] = {}
        for j in np.flatnonzero(gaps.any(axis=0)).tolist():
            patterns.setdefault(gaps[:, j].tobytes(), []).append(j)
        for columns in patterns.values():
            bad, good = np.flatnonzero(gaps[:, columns[0]]), np.flatnonzero(~gaps[:, columns[0]])
            sources = good[nearest(self.t[good], self.t[bad], self.coordinates.stds)] if len(good) else None
            values[np.ix_(bad, columns)] = 0.0 if sources is None else values[np.ix_(sources, columns)]
        return values

    def _outputs(self, points: Array, batch: Batch) -> Array:
        for name in list(self._unseen):
            if (first := next((c for c in batch.curves[name] if c is not None and len(c)), None)) is not None:
                self._unseen.remove(name)
                self.curves[name] = range(self.values.shape[1], self.values.shape[1] + len(first))
                self.values = np.hstack([self.values, np.full((len(self.t), len(first)), np.nan)])
        values = np.full((len(points), self.values.shape[1]), np.nan)
        values[:, : len(self.responses)] = batch.values
        named = self.named(points, range(len(self.responses)), batch.values)
        for j, formula in enumerate(self.formulas, len(self.responses)):
            values[:, j] = formula.evaluate(named)
        for name, columns in self.curves.items():
            for row, curve in enumerate(batch.curves[name]):
                if curve is not None and len(curve) == len(columns):
                    values[row, columns] = curve
                elif curve is not None:
                    self.ragged.add(name)
        return np.where(np.isfinite(values), values, np.nan)


def _labels(t: Array) -> list[bytes]:
    return [row.tobytes() for row in t + 0.0]
