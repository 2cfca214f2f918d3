"""`method: points`: the model at a list of points."""

from typing import Any

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.charts import Bars, Chart, Points
from harness.errors import InputError, within
from harness.estimation.experiments.factors import IgnoreOptions, require_column, variable_columns
from harness.estimation.experiments.table import (
    ResponseListOptions,
    chosen_quantities,
    format_point,
    nominal_points_with,
    run_points,
)
from harness.problem.estimate import MethodResult
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import Scope
from harness.tables import read_table

_MAX_LISTED = 20  # rows in the summary
_MAX_PLOTTED = 3000


class PointsOptions(ResponseListOptions, IgnoreOptions):
    """The options of `points`."""

    points: list[dict[str, Any]] | None = Field(
        None, min_length=1, description="Values by name, for each point. The other variables are nominal."
    )
    file: str | None = Field(None, description="A CSV with a column for each variable that it sets.")


class PointList(Method[PointsOptions]):
    """Runs the points of a list or a CSV."""

    options_type = PointsOptions
    takes_discrete = takes_epistemic = True

    def __init__(self, options: PointsOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        self.quantities = chosen_quantities(options, scope)
        variables = scope.variables
        if (options.points is None) == (options.file is None):
            raise InputError("give either `points` or `file`.")
        if options.points is not None:
            self.varied = [name for name in variables.names if any(name in p for p in options.points)]
            self.points = np.vstack([self._point(*entry) for entry in enumerate(options.points)])
            return
        table = read_table(
            scope.folder / str(options.file), [*variables.input_names, *scope.responses, *options.ignore]
        )
        outputs = [
            name for name in (*scope.responses, *map(str, self.quantities)) if name not in variables.names
        ]
        columns = variable_columns(table, variables, [*options.ignore, *outputs])
        if not columns:
            raise table.error(f"no column is a variable. Name one of: {', '.join(variables.names)}.")
        self.varied, self.points = list(columns), nominal_points_with(variables, columns, len(table.rows))

    def run(self, problem: Problem) -> MethodResult:
        runs = run_points(problem, self.quantities, self.points)
        names, count = [str(quantity) for quantity in self.quantities], len(self.points)
        places = (
            [format_point(runs.place(row, self.varied)) for row in range(count)]
            if count <= _MAX_LISTED
            else []
        )
        for name, values in zip(names, runs.values.T, strict=True):
            numbers, drawn = np.arange(1.0, count + 1)[:_MAX_PLOTTED], values[:_MAX_PLOTTED]
            if places:
                rows = [f"point {row + 1}" for row in range(count)]
                problem.show(Chart(f"{name} at each point", [Bars(name, rows, values)], name))
            else:
                problem.show(Chart(f"{name} at each point", [Points(name, numbers, drawn)], "point", name))
        lines = [
            f"{row + 1}: {place} gives {format_point(dict(zip(names, runs.values[row], strict=True)))}"
            for row, place in enumerate(places)
        ]
        return runs.outcome(runs.extremes(self.varied), f"{count:,} points, in points.csv", *lines)

    def _point(self, position: int, values: dict[str, Any]) -> Array:
        columns, variables = {}, self.scope.variables
        for name, value in values.items():
            with within("points", position, name):
                require_column(name, variables)
                columns[name] = np.array([variables.code(name, value)])
        return nominal_points_with(variables, columns, 1)
