"""The measurements, and the model's predictions of them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import Field

from harness.arrays import Array, Indices
from harness.charts import Chart, Layer, Line, Points
from harness.errors import InputError, RunError, suggest, within
from harness.estimation.curves import interpolate, is_monotone
from harness.estimation.experiments.factors import IgnoreOptions, variable_columns
from harness.estimation.experiments.table import nominal_points_with
from harness.problem.evaluator import Batch
from harness.problem.formula import Formula
from harness.problem.problem import Problem
from harness.problem.statistics import Scope
from harness.problem.variables import Variables
from harness.tables import Table, read_table

_MAX_PLOTTED = 800


class MeasurementOptions(IgnoreOptions):
    """The option that `calibration` and `least_squares` share."""

    measurements: str = Field(
        description="A CSV with columns for measured responses, and for variables set in each row."
    )


@dataclass(frozen=True)
class Series:
    """The cells of one column that hold a value."""

    name: str
    is_curve: bool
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

    @property
    def cells(self) -> list[tuple[Series, slice]]:
        """Each series, with its place in `values`."""
        ends = np.cumsum([len(series.rows) for series in self.series]).tolist()
        return [(one, slice(end - len(one.rows), end)) for one, end in zip(self.series, ends, strict=True)]

    def varying(self, series: Series) -> dict[str, Array]:
        """Return the conditions, and the abscissa of a curve, that differ between the rows of a series."""
        columns = dict(self.conditions)
        if series.is_curve:
            columns[str(self.abscissa)] = self.extras[str(self.abscissa)]
        return {name: own[series.rows] for name, own in columns.items() if np.ptp(own[series.rows])}


def read_measurements(
    path: Path, noise: Mapping[str, float | str] | None, ignore: Collection[str], scope: Scope
) -> Measurements:
    """Read a CSV of measurements. Raises InputError.

    Args:
        noise: For each measured response, its standard deviation as a number or a formula. With None,
            every response with a column is measured, but for the first curve, and has a noise of 1.
        ignore: Columns that are not to be read.
    """
    variables, outputs = scope.variables, (*scope.responses, *scope.curves)
    for name in sorted({*(noise or ())} - {*outputs}):
        raise InputError(f"there is no response '{name}'. {suggest(name, outputs)}", at=("noise", name))
    table = read_table(path, [*outputs, *variables.input_names, *ignore])
    if noise is None:
        given = [name for name in table.header if name in outputs and name not in ignore]
        curves = [name for name in given if name in scope.curves]
        if not (noise := {name: 1.0 for name in given if len(curves) < 2 or name != curves[0]}):
            raise table.error(f"no column is named for a response. Name one {' or '.join(outputs[:5])}.")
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
        series.append(Series(name, name in scope.curves, rows, values[rows], formula))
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


class MeasurementModel:
    """The model's predictions of the measurements, given values x (n, unknowns) of the `unknown` variables.

    Rows with the same conditions share a run: `settings` holds one point of the model for each.
    """

    def __init__(self, variables: Variables, measurements: Measurements, unknown: Sequence[str]) -> None:
        self.variables, self.measurements, self.unknown = variables, measurements, list(unknown)
        self.measured = measurements.values
        self.columns = [variables.names.index(name) for name in unknown]
        self._rows = nominal_points_with(variables, measurements.conditions, len(measurements.table.rows))
        used = np.unique(np.concatenate([series.rows for series in measurements.series]))
        self.settings, groups = np.unique(self._rows[used], axis=0, return_inverse=True)
        self.setting_of = np.zeros(len(self._rows), dtype=np.intp)  # by row of the table
        self.setting_of[used] = groups.ravel()
        self.evaluated = self.failed = 0
        self.spline_errors = np.zeros((1, len(self.measured)))  # of reading the curves, at the latest points
        self.reason = ""  # of the first failure

    def points(self, x: Array) -> Array:
        """Return the model's points for each x in turn, as (n * settings, variables)."""
        return self._with_unknowns(x, self.settings).reshape(-1, len(self.variables.names))

    def predict(self, problem: Problem, x: Array) -> Array:
        """Run the model and return the predictions (n, measurements), NaN where it gives none."""
        batch = problem.evaluator.evaluate(self.points(x))
        predicted = self.read(problem, batch)
        self.evaluated += len(x)
        if failed := np.count_nonzero(np.isnan(predicted).any(axis=1)):
            self.failed += int(failed)
            self.reason = self.reason or next(iter(batch.reasons.values()), "")
        return predicted

    def read(self, problem: Problem, batch: Batch) -> Array:
        """Return the predictions (n, measurements) in a batch that is ordered as `points` are."""
        responses, count = problem.evaluator.responses, len(batch.values) // len(self.settings)
        predicted, self.spline_errors = np.zeros((2, count, len(self.measured)))
        for series, cells in self.measurements.cells:
            if series.name in responses:
                values = batch.values[:, responses.index(series.name)]
                predicted[:, cells] = values.reshape(count, -1)[:, self.setting_of[series.rows]]
            else:
                predicted[:, cells], self.spline_errors[:, cells] = self._along_curves(batch, series, count)
        return predicted

    def noise(self, x: Array, predicted: Array) -> Array:
        """Return each measurement's standard deviation (n, measurements), NaN where it is not positive."""
        stds = np.empty_like(predicted)
        for series, cells in self.measurements.cells:
            values = {**self.variables.constants, series.name: predicted[:, cells]}
            values |= {name: column[series.rows] for name, column in self.measurements.extras.items()}
            if not series.noise.names <= values.keys():
                values |= self.variables.by_name(self._with_unknowns(x, self._rows[series.rows]))
            stds[:, cells] = series.noise.evaluate(values)
        return np.where(stds > 0, stds, np.nan)

    def require_positive_noise(self, x: Array) -> None:
        """Raise InputError, naming the row, unless the noise is positive at x (unknowns,) and the data."""
        noise = self.noise(x[None], self.measured[None])[0]
        for series, cells in self.measurements.cells:
            for row in series.rows[~np.isfinite(noise[cells])].tolist():
                message = f"the noise of {series.name}, '{series.noise}', is not positive for this row."
                raise self.measurements.table.error(message, row)

    def _with_unknowns(self, x: Array, rows: Array) -> Array:
        points = np.tile(rows, (len(x), 1, 1))
        points[..., self.columns] = x[:, None]
        return points

    def _along_curves(self, batch: Batch, series: Series, count: int) -> Array:
        """Return a curve at the measured abscissae, and the error of interpolating it: (2, count, rows)."""
        abscissa = str(self.measurements.abscissa)
        at, settings = self.measurements.extras[abscissa][series.rows], self.setting_of[series.rows]
        found = np.full((2, count, len(at)), np.nan)
        curves = zip(batch.curves.get(abscissa, ()), batch.curves.get(series.name, ()), strict=False)
        for run, (x, y) in enumerate(curves):
            row, setting = divmod(run, len(self.settings))
            if x is None or y is None or len(x) < 2 or not (np.isfinite(x).all() and np.isfinite(y).all()):
                continue
            if len(x) != len(y) or not is_monotone(x):
                raise RunError(
                    f"{series.name} cannot be read against {abscissa}, which must be as long and must "
                    "only rise or only fall. Measure responses that are numbers."
                )
            own = settings == setting
            found[:, row, own] = interpolate(x, y, at[own])
            if (beyond := own & np.isnan(found[0, row])).any():
                self.reason = self.reason or (
                    f"The model's {abscissa} runs from {x.min():g} to {x.max():g}, and a measurement is at "
                    f"{at[beyond][0]:g}."
                )
        return found


def choose_unknowns(
    calibrate: Sequence[str] | None, free: Sequence[str], variables: Variables, needs: str
) -> list[str]:
    """Return the variables to calibrate: those named, or else all that are `free`. Raises InputError.

    `needs` says what a variable must have to be free, such as "a prior".
    """
    for position, name in enumerate(calibrate or ()):
        if name not in free:
            known = name in variables.input_names
            cure = f"It needs {needs}, and no column in the table." if known else suggest(name, free)
            raise InputError(f"'{name}' cannot be calibrated. {cure}", at=("calibrate", position))
    if not free:
        raise InputError(f"there is nothing to calibrate. Give a variable {needs}.")
    return [name for name in free if calibrate is None or name in calibrate]


def show_fit(problem: Problem, measurements: Measurements, lines: Mapping[str, Array]) -> None:
    """Chart each measured series, with `lines` of values (measurements,) by label."""
    for series, cells in measurements.cells:
        varying = measurements.varying(series)
        x_label, at = varying.popitem() if len(varying) == 1 else ("row", series.rows.astype(float) + 1)
        order = np.argsort(at)[:: -(-len(at) // _MAX_PLOTTED)]
        layers: list[Layer] = [Line(label, at[order], own[cells][order]) for label, own in lines.items()]
        layers.append(Points("measured", at[order], series.values[order], prominent=True))
        problem.show(Chart(f"Fit of {series.name}", layers, x_label, series.name))
