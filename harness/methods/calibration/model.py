"""The measurements, and the model's predictions of them and their likelihood in standard normal space."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harness.arrays import Array, Indices
from harness.errors import InputError, RunError, suggest, within
from harness.estimation.experiments.factors import variable_columns
from harness.estimation.experiments.table import nominal_points_with
from harness.problem.evaluator import Batch
from harness.problem.formula import Formula
from harness.problem.problem import Problem
from harness.problem.statistics import Scope
from harness.problem.variables import Variables
from harness.tables import Table, read_table


@dataclass(frozen=True)
class Series:
    """The cells of one column that hold a value."""

    name: str
    rows: Indices
    values: Array
    noise: Formula  # the standard deviation: of the prediction `name`, the variables and the table's columns


@dataclass(frozen=True)
class Measurements:
    """A table of measurements, sorted into measured series, conditions and other columns."""

    table: Table
    series: tuple[Series, ...]
    conditions: Mapping[str, Array]  # the variables that the table sets, by row
    extras: Mapping[str, Array]  # the other columns that the noise may name
    abscissa: str | None  # the curve against which curves are measured

    @property
    def values(self) -> Array:
        """All measured values, series after series."""
        return np.concatenate([series.values for series in self.series])


def read_measurements(
    path: Path, noise: Mapping[str, float | str], ignore: Collection[str], scope: Scope
) -> Measurements:
    """Read a CSV of measurements. Raises InputError.

    Args:
        noise: For each measured response, its standard deviation as a number or a formula.
        ignore: Columns that are not to be read.
    """
    variables, outputs = scope.variables, (*scope.responses, *scope.curves)
    for name in sorted(noise.keys() - outputs):
        raise InputError(f"there is no response '{name}'. {suggest(name, outputs)}", at=("noise", name))
    table = read_table(path, [*outputs, *variables.input_names, *ignore])
    own = [name for name in table.header if name not in (*variables.input_names, *scope.responses, *noise)]
    series = []
    for name, text in noise.items():
        with within("noise", name):
            formula = Formula.parse(str(text), [name, *variables.numeric_names, *own])
            if formula.names <= variables.constants.keys() and not formula.evaluate(variables.constants) > 0:
                raise InputError("the noise is a standard deviation, and must be positive.")
        values = table.numbers(name, gaps=True)
        if not len(rows := np.flatnonzero(~np.isnan(values))):
            raise table.error(f"the column '{name}' is empty. Fill it in, or remove it from `noise`.")
        series.append(Series(name, rows, values[rows], formula))
    unexplained = [name for name in table.header if name in outputs and name not in (*noise, *ignore)]
    abscissa = None
    if any(name in scope.curves for name in noise):
        if not (abscissa := next((name for name in unexplained if name in scope.curves), None)):
            others = " or ".join(name for name in scope.curves if name not in noise) or "another curve"
            raise table.error(f"a curve is measured against another. Add a column for {others}.")
        unexplained.remove(abscissa)
    for name in unexplained:
        raise table.error(f"{name} is measured but has no `noise`. Give it one, or list it under `ignore`.")
    extras = {
        name: table.numbers(name, gaps=True)
        for name in own
        if name == abscissa or any(name in one.noise.names for one in series)
    }
    for one in series:
        needed = (one.noise.names & extras.keys()) | ({str(abscissa)} if one.name in scope.curves else set())
        for name in sorted(needed):
            for row in one.rows[np.isnan(extras[name][one.rows])].tolist():
                raise table.error(f"{name} is empty, and the measurement of {one.name} needs it.", row)
    conditions = variable_columns(table, variables, [*outputs, *extras, *ignore])
    return Measurements(table, tuple(series), conditions, extras, abscissa)


class CalibrationModel:
    """The predictions of the measurements and their likelihood, given the `unknown` variables.

    Rows with the same conditions share a run. `u` is always (n, unknowns), standard normal under the prior.
    """

    def __init__(self, variables: Variables, measurements: Measurements, unknown: Sequence[str]) -> None:
        self.variables, self.measurements, self.unknown = variables, measurements, list(unknown)
        self.measured = measurements.values
        self._columns = [variables.names.index(name) for name in unknown]
        self.prior = variables.transform_of(self._columns)
        self._rows = nominal_points_with(variables, measurements.conditions, len(measurements.table.rows))
        used = np.unique(np.concatenate([series.rows for series in measurements.series]))
        self.settings, groups = np.unique(self._rows[used], axis=0, return_inverse=True)
        self._setting_of = np.zeros(len(self._rows), dtype=np.intp)
        self._setting_of[used] = groups.ravel()
        self.evaluated = self.failed = 0
        self.interpolation_error = 0.0  # of the curves at the latest points, in units of the noise
        self.reason = ""  # of the first failure

    def predict(self, problem: Problem, u: Array) -> Array:
        """Run the model and return the predictions (n, measurements), NaN where it gives none."""
        points = self._points(u, self.settings).reshape(-1, len(self.variables.names))
        batch = problem.evaluator.evaluate(points)
        parts, spline_errors = [], []
        for series in self.measurements.series:
            if series.name in problem.evaluator.responses:
                values = batch.values[:, problem.evaluator.responses.index(series.name)]
                parts.append(values.reshape(len(u), -1)[:, self._setting_of[series.rows]])
                spline_errors.append(np.zeros_like(parts[-1]))
            else:
                cubic, quintic = self._along_curves(batch, series, len(u))
                parts.append(cubic)
                spline_errors.append(cubic - quintic)
        predicted = np.hstack(parts)
        if self.measurements.abscissa is not None:
            lengths = np.linalg.norm(np.hstack(spline_errors) / self.noise(u, predicted), axis=1)
            self.interpolation_error = (
                float(np.median(lengths[lengths >= 0])) if (lengths >= 0).any() else 0.0
            )
        self.evaluated += len(u)
        if failed := np.count_nonzero(np.isnan(predicted).any(axis=1)):
            self.failed += int(failed)
            self.reason = self.reason or next(iter(batch.reasons.values()), "")
        return predicted

    def noise(self, u: Array, predicted: Array) -> Array:
        """Return each measurement's standard deviation (n, measurements), NaN where it is not positive."""
        stds, start = np.empty_like(predicted), 0
        for series in self.measurements.series:
            own = slice(start, start := start + len(series.rows))
            values = {**self.variables.constants, series.name: predicted[:, own]}
            values |= {name: column[series.rows] for name, column in self.measurements.extras.items()}
            if not series.noise.names <= values.keys():
                values |= self.variables.by_name(self._points(u, self._rows[series.rows]))
            stds[:, own] = series.noise.evaluate(values)
        return np.where(stds > 0, stds, np.nan)

    def log_likelihood(self, u: Array, predicted: Array) -> Array:
        """Return the log likelihood (n,) of `predicted` under independent normal errors, up to a constant."""
        noise = self.noise(u, predicted)
        with np.errstate(over="ignore", invalid="ignore"):
            logs = -(0.5 * ((self.measured - predicted) / noise) ** 2 + np.log(noise)).sum(axis=1)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def _points(self, u: Array, rows: Array) -> Array:
        points = np.tile(rows, (len(u), 1, 1))
        points[..., self._columns] = self.prior.to_x(u)[:, None]
        return points

    def _along_curves(self, batch: Batch, series: Series, count: int) -> Array:
        """Interpolate a curve at the measured abscissae, as (2, count, rows).

        The first is by a cubic spline. The second is by one of another degree, which shows its error.
        """
        from scipy.interpolate import make_interp_spline

        abscissa = str(self.measurements.abscissa)
        at, settings = self.measurements.extras[abscissa][series.rows], self._setting_of[series.rows]
        predicted = np.full((2, count, len(at)), np.nan)
        curves = zip(batch.curves.get(abscissa, ()), batch.curves.get(series.name, ()), strict=False)
        for run, (x, y) in enumerate(curves):
            row, setting = divmod(run, len(self.settings))
            if x is None or y is None or len(x) < 2 or not np.isfinite([*x, *y]).all():
                continue
            if len(x) != len(y) or not ((np.diff(x) > 0).all() or (np.diff(x) < 0).all()):
                raise RunError(
                    f"{series.name} cannot be read against {abscissa}, which must be as long and must "
                    "only rise or only fall. Measure responses that are numbers."
                )
            order, own = np.argsort(x), settings == setting
            margin = 1e-9 * np.ptp(x)
            inside = own & (at >= x.min() - margin) & (at <= x.max() + margin)
            for values, degree in zip(predicted, (min(3, len(x) - 1), 5 if len(x) > 5 else 1), strict=True):
                values[row, inside] = make_interp_spline(x[order], y[order], degree)(at[inside])
            if (own & ~inside).any():
                self.reason = self.reason or (
                    f"The model's {abscissa} runs from {x.min():g} to {x.max():g}, and a measurement is at "
                    f"{at[own & ~inside][0]:g}."
                )
        return predicted
