"""The rows of a study's `prior_runs`, as points and responses of its model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isclose
from typing import Any

import numpy as np

from harness.arrays import Array, Mask
from harness.errors import InputError, suggest
from harness.evaluation.prior_runs.files import RunFile
from harness.events import Reporter
from harness.problem.adapter import Adapter, LaunchAdapter, PointAdapter
from harness.problem.formula import Formula
from harness.problem.formula.formula import ShapeMismatch
from harness.problem.reading import EvaluationFailed, Reading
from harness.problem.variables import Variables

_ROUND_NUMBER = 2  # digits; inputs with no more were chosen so, and not rounded
_STEEPEST = 3.0  # a response's slope, over its range divided by the input's range
_ELASTICITY = 5.0  # stands in for the slope where the rows are too few to show a range
_FEW_ROWS = 5
_NOISE = 1e-3  # of a response's range: solvers differ so much between machines and versions
_LEAST_NOISE = 1e-6  # of its value


@dataclass(frozen=True)
class PriorRuns:
    """n runs of a model with r responses."""

    points: Array  # (n, columns)
    values: Array  # (n, r); NaN where the run gave none
    point_rounding: Array  # (n, columns): the most by which printing has moved each number
    value_rounding: Array  # (n, r)
    arrays: Mapping[str, Sequence[Array | None]]
    places: Sequence[str]  # "file:line"

    @property
    def failed(self) -> Mask:
        """The rows with no output at all."""
        failed = np.isnan(self.values).all(axis=1)
        for rows in self.arrays.values():
            failed &= [row is None for row in rows]
        return np.asarray(failed)

    @property
    def regular_arrays(self) -> set[str]:
        """The names of the arrays that have one length in all runs."""
        return {
            name
            for name, rows in self.arrays.items()
            if len({len(row) for row in rows if row is not None}) == 1
        }

    def select(self, rows: Sequence[int]) -> "PriorRuns":
        rows = list(rows)
        return PriorRuns(
            self.points[rows],
            self.values[rows],
            self.point_rounding[rows],
            self.value_rounding[rows],
            {name: [arrays[row] for row in rows] for name, arrays in self.arrays.items()},
            [self.places[row] for row in rows],
        )

    def round_off(self) -> Array:
        """Return (n, r): how far the rounding of inputs and outputs may put each value from the model's."""
        widths = np.ptp(self.points, axis=0)
        if len(self.points) >= _FEW_ROWS:
            moved = (self.point_rounding / np.where(widths > 0, widths, np.inf)).sum(axis=1, keepdims=True)
            return np.asarray(self.value_rounding + _STEEPEST * moved * value_ranges(self.values))
        sizes = np.where(self.points == 0, np.inf, np.abs(self.points))
        moved = (self.point_rounding / sizes).sum(axis=1, keepdims=True)
        return np.asarray(self.value_rounding + _ELASTICITY * moved * np.abs(np.nan_to_num(self.values)))

    def tolerance(self) -> Array:
        """Return (n, r): the most by which another run of the same model may differ from each value."""
        noise = _NOISE * value_ranges(self.values) + _LEAST_NOISE * np.abs(np.nan_to_num(self.values))
        return np.asarray(self.round_off() + noise)


def value_ranges(values: Array) -> Array:
    """Return the range of each column over the rows that have a value, or zero."""
    return np.asarray(np.nan_to_num(np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0)))


def gather_runs(
    files: Sequence[RunFile], adapter: Adapter[Any], reductions: Mapping[str, Formula], reporter: Reporter
) -> PriorRuns | None:
    """Join the files' rows, each point once, or return None if there are no rows.

    The responses are the model's, and then `reductions`.
    Raises InputError for a column that is missing, and for rows that contradict each other.
    """
    parts = [_runs_of(file, adapter, reductions, reporter) for file in files if file.table.rows]
    if not parts:
        return None
    runs = PriorRuns(
        np.vstack([part.points for part in parts]),
        np.vstack([part.values for part in parts]),
        np.vstack([part.point_rounding for part in parts]),
        np.vstack([part.value_rounding for part in parts]),
        {
            name: [row for part in parts for row in part.arrays[name]]
            for name in adapter.curves
            if all(name in part.arrays for part in parts)
        },
        [place for part in parts for place in part.places],
    )
    if lacking := [name for name in adapter.curves if name not in runs.arrays]:
        reporter.warn(f"`prior_runs` does not hold the array {lacking[0]}, so only its numbers are used.")
    runs = _distinct(runs, adapter, (*adapter.responses, *reductions))
    if failed := np.flatnonzero(runs.failed).tolist():
        reporter.warn(
            f"{len(failed)} of {len(runs.points)} prior runs have no response, and count as failed runs. "
            f"The first is at {runs.places[failed[0]]}. Remove any row that has not been run yet."
        )
    return runs


def _runs_of(
    file: RunFile, adapter: Adapter[Any], reductions: Mapping[str, Formula], reporter: Reporter
) -> PriorRuns:
    table, variables = file.table, adapter.variables
    computed = {name: f for name, f in reductions.items() if f.arrays <= file.arrays.keys()}
    needed = {*(variables.names if adapter.uses is None else adapter.uses)}
    needed |= variables.with_sources(
        n for name, f in reductions.items() if name not in computed for n in f.names
    )
    points, point_rounding = _points(file, variables, needed)

    names = (*adapter.responses, *reductions)
    read = [name for name in names if name in table.header and name not in computed]
    columns = {name: file.response(name) for name in read}
    derived = _derived(adapter, points, columns)
    columns |= derived
    columns |= {name: _reduced(f, variables, points, columns, file) for name, f in computed.items()}
    for name in names:
        if name not in columns:
            cure = suggest(name, [other for other in table.header if other not in (*names, *variables.names)])
            raise table.error(f"there is no column for the response '{name}'. {cure}")
    values = np.reshape([columns[name] for name in names], (len(names), len(points))).T
    value_rounding = np.zeros_like(values)
    for name in read:
        value_rounding[:, names.index(name)] = _column_rounding(*file.rounding(name), columns[name])
    for name in read if derived else ():  # what is derived from the columns is as coarse as they are
        moved = {
            other: columns[other] + (other == name) * value_rounding[:, names.index(other)] for other in read
        }
        for other, column in _derived(adapter, points, moved).items():
            value_rounding[:, names.index(other)] += np.nan_to_num(np.abs(column - derived[other]))

    places = [f"{table.path}:{line}" for line in table.lines]
    runs = PriorRuns(points, values, point_rounding, value_rounding, file.arrays, places)
    if runs.failed.all() and not file.failed.all():
        raise table.error(f"no row has a value of {', '.join(names)}. Fill in the responses of the runs.")
    return runs.select(_rows_of_these_constants(file, variables, reporter))


def _points(file: RunFile, variables: Variables, needed: set[str]) -> tuple[Array, Array]:
    """Return the points and their rounding. A random variable that the model never sees is drawn."""
    table = file.table
    normal = np.random.default_rng(0).standard_normal((len(table.rows), len(variables.random)))
    points = variables.points(variables.transform(variables.start).to_x(normal), variables.start)
    rounding = np.zeros_like(points)
    for column, name in enumerate(variables.names):
        if name not in table.header:
            if name in needed:
                others = [other for other in table.header if other not in variables.names]
                raise table.error(
                    f"there is no column for the variable '{name}'. {suggest(name, others)} "
                    "If all the runs had one value of it, add a column with that value."
                )
        elif name in variables.categorical:
            for row, label in enumerate(table.texts(name)):
                try:
                    points[row, column] = variables.code(name, label)
                except InputError as error:
                    raise table.error(error.message, row) from None
        else:
            points[:, column] = table.numbers(name)
            halves, digits = file.rounding(name)
            if column not in variables.discrete and digits.max() > _ROUND_NUMBER:
                rounding[:, column] = _column_rounding(halves, digits, points[:, column])
    return points, rounding


def _column_rounding(halves: Array, digits: Array, numbers: Array) -> Array:
    """Return each cell's rounding. One that is shorter than its neighbours has only lost trailing zeros."""
    given = np.flatnonzero(~np.isnan(numbers))
    rounding = np.zeros(len(numbers))
    if len(given):
        # The coarser neighbour counts, since rounded rows may have been added below exact ones.
        places, counts = (np.pad(each[given], 1, mode="reflect") for each in (halves, digits))
        as_fixed = np.maximum(places[:-2], places[2:])
        as_significant = halves[given] * 10.0 ** (digits[given] - np.minimum(counts[:-2], counts[2:]))
        rounding[given] = np.minimum(halves[given], np.maximum(as_fixed, as_significant))
    return rounding


def _derived(adapter: Adapter[Any], points: Array, columns: Mapping[str, Array]) -> dict[str, Array]:
    """Return the responses without a column that the model computes from the others by a formula."""
    missing = [name for name in adapter.responses if name not in columns]
    if not missing or not isinstance(adapter, PointAdapter | LaunchAdapter):
        return {}
    variables, readings = adapter.variables, []
    for row, point in enumerate(points):
        values = {name: float(column[row]) for name, column in columns.items()}
        undefined = {name: "" for name, x in values.items() if np.isnan(x)}
        inputs = variables.values_at(dict(zip(variables.names, point.tolist(), strict=True)))
        try:
            readings.append(adapter.derive(Reading(values, undefined), inputs))
        except (KeyError, EvaluationFailed):  # the model has no formula for it from these columns
            return {}
    return {
        name: np.array([reading.values.get(name, np.nan) for reading in readings])
        for name in missing
        if any(name in reading.values for reading in readings)
    }


def _reduced(
    formula: Formula, variables: Variables, points: Array, columns: Mapping[str, Array], file: RunFile
) -> Array:
    values = np.full(len(points), np.nan)
    for row in range(len(points)):
        arrays = {name: a[None] for name in formula.arrays if (a := file.arrays[name][row]) is not None}
        if len(arrays) == len(formula.arrays):
            scalars = {name: column[[row]] for name, column in columns.items()}
            try:
                values[[row]] = formula.evaluate(variables.by_name(points[[row]]) | scalars | arrays)
            except ShapeMismatch as error:
                raise file.table.error(f"{formula} does not fit this run's arrays: {error}", row) from None
    return np.where(np.isfinite(values), values, np.nan)


def _rows_of_these_constants(file: RunFile, variables: Variables, reporter: Reporter) -> list[int]:
    """Return the rows whose constants, where they have a column, are those of the study."""
    table, kept = file.table, np.ones(len(file.table.rows), dtype=bool)
    for name, value in variables.constants.items():
        if name not in table.header:
            continue
        if isinstance(value, str | bool):
            same = [text.lower() == str(value).lower() for text in table.texts(name)]
        else:
            halves, digits = file.rounding(name)
            cells = zip(table.numbers(name), halves * (digits > _ROUND_NUMBER), strict=True)
            same = [isclose(x, value, rel_tol=1e-12, abs_tol=half) for x, half in cells]
        kept &= same
        if not kept.any():
            raise table.error(
                f"no row has {name} = {value}, as the study does. Give {name} the value of the runs, or make "
                "it a variable."
            )
        if not all(same):
            reporter.warn(
                f"{same.count(False)} rows of {table.path} are left out: their {name} is not {value}."
            )
    return np.flatnonzero(kept).tolist()


def _distinct(runs: PriorRuns, adapter: Adapter[Any], responses: Sequence[str]) -> PriorRuns:
    """Keep one row for each point: the first that did not fail."""
    seen = [
        j for j, name in enumerate(adapter.variables.names) if adapter.uses is None or name in adapter.uses
    ]
    own = slice(len(adapter.responses))  # a reduction may depend on further variables
    tolerance, failed = runs.tolerance(), runs.failed
    chosen: dict[bytes, int] = {}
    for row, point in enumerate(runs.points[:, seen] + 0.0):
        first = chosen.setdefault(point.tobytes(), row)
        if failed[first]:
            chosen[point.tobytes()] = row
        apart = np.abs(runs.values[row] - runs.values[first]) > tolerance[row] + tolerance[first]
        for column in np.flatnonzero(apart[own]).tolist():
            raise InputError(
                f"this run has the inputs of {runs.places[first]}, but {responses[column]} is "
                f"{runs.values[row, column]:.6g} here and {runs.values[first, column]:.6g} there. "
                "Remove one of them, or add the variable in which they differ.",
                place=runs.places[row],
            )
    return runs.select(list(chosen.values()))
