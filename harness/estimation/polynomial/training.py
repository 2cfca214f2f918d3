"""The training set of a polynomial surrogate: the model's runs at one design, as a table of outputs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.errors import BudgetSpent
from harness.estimation.curves import CurveGrid
from harness.estimation.model import StandardSpaceModel, Values
from harness.estimation.polynomial.coordinates import Coordinates
from harness.estimation.polynomial.samples import normal_points
from harness.problem.evaluator import Batch
from harness.problem.formula import Formula

_MOST_POINTS_A_RUN = 10  # points that differ only where the model does not look cost no run
_LEAST_RUNS_A_VALUE = 4  # with each rare value of a discrete variable
_RARE_VALUE_FRACTION = 1 / 3  # of a larger training set, for all rare values together


def nearest(among: Array, points: Array, stds: Array) -> Indices:
    """Return the row of `among` that is nearest to each of `points`, with the axes scaled by `stds`."""
    from scipy.spatial import KDTree

    return np.asarray(KDTree(among / stds).query(np.nan_to_num(points / stds).clip(-1e100, 1e100))[1])


class PolynomialTrainingSet:
    """The runs so far: their coordinates `t`, their random variables `x`, and their `values`.

    The columns of `values` are the scalar responses, the `formulas`, and then the points of the curves.
    A value is NaN where the run failed.

    Args:
        quantities: those that the statistics are about.
        formulas: quantities that get a column, and so a fit, of their own.
        curves: the array responses to fit.
        against: the abscissae that the user has named, by curve.
        longest: the most points of a curve; a longer one is left out, with a warning.
    """

    def __init__(
        self,
        model: StandardSpaceModel,
        coordinates: Coordinates,
        quantities: Sequence[Formula],
        formulas: Sequence[Formula],
        curves: Sequence[str],
        against: Mapping[str, str | None],
        longest: float = np.inf,
    ) -> None:
        self.model, self.problem, self.coordinates = model, model.problem, coordinates
        self.responses, self.formulas = self.problem.evaluator.responses, tuple(formulas)
        self.t, self.x = np.empty((0, coordinates.size)), np.empty((0, coordinates.size))
        self.values = np.empty((0, len(self.responses) + len(formulas)))
        self.blocks = [range(j, j + 1) for j in range(self.values.shape[1])]  # the columns of each output
        self.grids: dict[str, CurveGrid] = {}
        self.fits_curves = bool(curves)
        self.prior_count = 0  # the first rows, which are from the study's `prior_runs`
        self._curves, self._against, self._longest = curves, against, longest
        self._first_columns: dict[str, int] = {}
        self._squared_interpolation_errors = np.zeros(self.values.shape[1])
        self._asked = self.columns_in(quantities)
        self._rows: dict[bytes, int] = {}

    @property
    def runs_left(self) -> float:
        """How many more points may be run."""
        return min(
            self.model.runs_left, _MOST_POINTS_A_RUN * self.model.max_runs - len(self.t) + self.prior_count
        )

    @property
    def curves(self) -> dict[str, range]:
        """The columns of each fitted curve, as far as all runs reach."""
        return {
            name: range(first + reached.start, first + reached.stop)
            for name, first in self._first_columns.items()
            if (reached := self.grids[name].reached)
        }

    @property
    def has_all_curves(self) -> bool:
        """Whether some run has given each of the curves to fit."""
        return len(self.grids) == len(self._curves)

    @property
    def needed(self) -> list[int]:
        """The columns whose errors decide where to run next."""
        return [*self._asked, *(j for columns in self.curves.values() for j in columns)]

    @property
    def interpolation_errors(self) -> Array:
        """By column, the root-mean-square error of putting the runs' curves on their grid."""
        return np.sqrt(self._squared_interpolation_errors / len(self.t))

    def limit_reached(self) -> BudgetSpent:
        """Return the error for a step that needs more than `runs_left`, naming the limit that binds."""
        if self.problem.evaluator.runs_left <= self.model.runs_left:
            return BudgetSpent("The next step needs more runs than `execution.budget` leaves. Raise it.")
        return BudgetSpent(
            f"The next step needs more than the {self.model.max_runs:,} runs of `max_runs`. Raise it."
        )

    def is_new(self, t: Array) -> Mask:
        """Return which points t (n, size) have not been run. Of equal ones, only the first is new."""
        first: dict[bytes, int] = {}
        for row, key in enumerate(_keys(t)):
            if key not in self._rows:
                first.setdefault(key, row)
        return np.isin(np.arange(len(t)), list(first.values()))

    def run(self, t: Array) -> Indices:
        """Run the new ones of the points t as one batch, and return the rows of all. Raises BudgetSpent."""
        if len(new := t[self.is_new(t)]):
            if len(new) > self.runs_left:
                raise self.limit_reached()
            self._add(new, self.problem.variables.points(self.coordinates.to_x(new), self.model.design))
        return np.array([self._rows[key] for key in _keys(t)], dtype=np.intp)

    def add_prior_runs(self) -> None:
        """Begin the training set with the prior runs that are at this design, and are possible inputs."""
        evaluator, size = self.problem.evaluator, self.coordinates.size
        if not len(points := evaluator.prior_points):
            return
        used = np.array([j for j in evaluator.used_columns if j >= size], dtype=np.intp)
        usable = np.isclose(points[:, used], self.model.design[used - size], rtol=1e-6, atol=0).all(axis=1)
        usable &= self.coordinates.are_possible(points[:, :size])
        if not usable.all():
            self.problem.reporter.warn(
                "`pce` uses only the prior runs that are at its design, and within the distributions."
            )
        t = self.coordinates.from_x(points[usable, :size])
        if (new := self.is_new(t)).any():
            self._add(t[new], points[usable][new])
        self.prior_count = len(self.t)

    def rare_value_points(self) -> Array:
        """Return the points t that give each rare value of a discrete variable its share of the runs.

        The model may do anything at such a value, and no fit to the other values would show it.
        """
        coordinates, points = self.coordinates, [self.t[:0]]
        count = sum(map(len, coordinates.rare_values.values()))
        for column, values in coordinates.rare_values.items():
            most = 10 * coordinates.size if self.problem.evaluator.has_model else _LEAST_RUNS_A_VALUE
            wanted = int(np.clip(_RARE_VALUE_FRACTION * len(self.t) / count, _LEAST_RUNS_A_VALUE, most))
            for k, value in enumerate(values):
                if (seen := np.count_nonzero(self.x[:, column] == value)) < wanted:
                    u = normal_points(
                        wanted, coordinates.size, [*self.model.seed(6), column, k, self.prior_count]
                    )[0][seen:]
                    u[:, column] = coordinates.transform.marginals[column].to_normal(value)
                    points.append(coordinates.from_u(u))
        return np.vstack(points)

    def column_of(self, quantity: Formula) -> int | None:
        """Return the column that holds this quantity itself, if there is one."""
        if quantity in self.formulas:
            return len(self.responses) + self.formulas.index(quantity)
        bare = quantity.node.kind == "name" and quantity.node.label in self.responses
        return self.responses.index(quantity.node.label) if bare else None

    def columns_in(self, quantities: Sequence[Formula]) -> list[int]:
        """Return the columns of the responses that these quantities name."""
        return [j for j, name in enumerate(self.responses) if any(name in q.names for q in quantities)]

    def apply(
        self, quantities: Sequence[Formula], x: Array, responses: Array, design: Array | None = None
    ) -> Values:
        """Evaluate quantities at x (n, size), from the values (n, `columns_in(quantities)`) of responses."""
        variables = self.problem.variables
        points = variables.points(x, self.model.design if design is None else design)
        named: dict[str, Any] = variables.by_name(points)
        named |= {self.responses[j]: responses[:, k] for k, j in enumerate(self.columns_in(quantities))}
        found = {quantity: np.broadcast_to(quantity.evaluate(named), len(x)) for quantity in quantities}
        return {quantity: np.where(np.isfinite(own), own, np.nan) for quantity, own in found.items()}

    def observed(self, quantities: Sequence[Formula]) -> Values:
        """Return the quantities at the runs."""
        return self.apply(quantities, self.x, self.values[:, self.columns_in(quantities)])

    def without_failed(self, values: Values, t: Array) -> Values:
        """Return the values at the points t, with NaN where the nearest run failed."""
        own_columns = {
            q: [j] if (j := self.column_of(q)) is not None else self.columns_in([q]) for q in values
        }
        failed = {q: np.isnan(self.values[:, columns]).any(axis=1) for q, columns in own_columns.items()}
        if not any(rows.any() for rows in failed.values()):
            return values
        rows = nearest(self.t, t, self.coordinates.stds)
        return {quantity: np.where(failed[quantity][rows], np.nan, own) for quantity, own in values.items()}

    def filled(self, values: Array) -> Array:
        """Return `values`, one row for each run, with each gap taken from the nearest run with a value."""
        gaps, values = np.isnan(values), values.copy()
        patterns: dict[bytes, list[int]] = {}
        for j in np.flatnonzero(gaps.any(axis=0)).tolist():
            patterns.setdefault(gaps[:, j].tobytes(), []).append(j)
        for columns in patterns.values():
            bad, good = np.flatnonzero(gaps[:, columns[0]]), np.flatnonzero(~gaps[:, columns[0]])
            sources = good[nearest(self.t[good], self.t[bad], self.coordinates.stds)] if len(good) else None
            values[np.ix_(bad, columns)] = 0.0 if sources is None else values[np.ix_(sources, columns)]
        return values

    def _add(self, t: Array, points: Array) -> None:
        batch, x = self.problem.evaluator.evaluate(points), points[:, : self.coordinates.size]
        formulas = self.apply(self.formulas, x, batch.values[:, self.columns_in(self.formulas)])
        values = np.column_stack([batch.values, *formulas.values(), *self._aligned_curves(batch)])
        self._rows.update(zip(_keys(t), range(len(self.t), len(self.t) + len(t)), strict=True))
        self.t, self.x = np.vstack([self.t, t]), np.vstack([self.x, x])
        self.values = np.vstack([self.values, np.where(np.isfinite(values), values, np.nan)])

    def _aligned_curves(self, batch: Batch) -> list[Array]:
        """Return each curve of a batch on its grid. The first run that has a curve adds its columns."""
        curves = {name: rows for name, rows in batch.curves.items() if name.isidentifier()}
        for name in self._curves:
            if name not in self.grids and (grid := CurveGrid.of(name, curves, self._against)):
                first, count = self.values.shape[1], len(grid.points)
                if count > self._longest:
                    self._curves = [other for other in self._curves if other != name]
                    self.problem.reporter.warn(
                        f"{name} has {count:,} elements, so the surrogate leaves it out. `field_statistics` "
                        "gives its moments; to fit it all the same, list it under `analysis.curves`."
                    )
                    continue
                self.grids[name], self._first_columns[name] = grid, first
                self.blocks.append(range(first, first + count))
                self.values = np.hstack([self.values, np.full((len(self.t), count), np.nan)])
                self._squared_interpolation_errors = np.pad(self._squared_interpolation_errors, (0, count))
        tables = []
        for name, grid in self.grids.items():
            aligned = np.array([grid.align(curves, row) for row in range(len(batch.values))])
            columns = self._first_columns[name] + np.arange(len(grid.points))
            self._squared_interpolation_errors[columns] += (aligned[:, 1] ** 2).sum(axis=0)
            tables.append(aligned[:, 0])
        return tables


def _keys(t: Array) -> list[bytes]:
    return [row.tobytes() for row in t + 0.0]  # the sum turns −0 into 0
