"""A table of measurements: what was measured in each row, under which conditions, and with what noise."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harness.arrays import Array, Indices
from harness.errors import InputError, suggest, within
from harness.estimation.experiments.factors import variable_columns
from harness.problem.formula import Formula
from harness.problem.statistics import Scope
from harness.tables import Table, read_table


@dataclass(frozen=True)
class Series:
    """The cells of one column that hold a value."""

    name: str
    rows: Indices
    values: Array
    noise: Formula  # the deviation: of the prediction `name`, the variables and the table's columns


@dataclass(frozen=True)
class Measurements:
    table: Table
    series: tuple[Series, ...]
    conditions: Mapping[str, Array]  # the variables that the table sets, by row
    extras: Mapping[str, Array]  # the other columns that the noise may name
    abscissa: str | None  # the curve against which curves are measured

    @property
    def values(self) -> Array:
        return np.concatenate([series.values for series in self.series])


def read_measurements(
    path: Path, noise: Mapping[str, float | str], ignore: Collection[str], scope: Scope
) -> Measurements:
    variables, outputs = scope.variables, (*scope.responses, *scope.curves)
    for name in sorted(noise.keys() - outputs):
        raise InputError(f"there is no response '{name}'. {suggest(name, outputs)}", at=("noise", name))
    table = read_table(path, outputs)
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
