"""`method: correlations`: which inputs a response follows, in a new sample or in a table."""

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.charts import Bars, Chart
from harness.errors import InputError
from harness.estimation.experiments.factors import IgnoreOptions, variable_columns
from harness.estimation.experiments.table import (
    ResponseListOptions,
    RunTable,
    chosen_quantities,
    nominal_points_with,
    run_points,
)
from harness.estimation.sampling.options import SamplingOptions, check_scheme, plan_of
from harness.numerics.doe.association import MEASURES, associate
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import Scope
from harness.tables import read_table

_MIN_ROWS = 5
_MIN_EXPLAINED = 0.7


class CorrelationsOptions(ResponseListOptions, SamplingOptions, IgnoreOptions):
    """The options of `correlations`."""

    samples: int = Field(1000, ge=_MIN_ROWS, le=200_000, description="The size of the sample.")
    file: str | None = Field(
        None,
        description="A CSV of any sample, in place of a new one. Unless it has the responses, it is run.",
    )


class Correlations(Method[CorrelationsOptions]):
    """Pearson, Spearman and partial correlations of each response with each input."""

    options_type = CorrelationsOptions
    takes_discrete = True

    def __init__(self, options: CorrelationsOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        self.quantities = chosen_quantities(options, scope)
        self.points: Array | None = None
        self.given: RunTable | None = None
        self.inputs = [variable.name for variable in scope.variables.random]
        if options.file is None:
            check_scheme(options)
        else:
            self._read(options.file)
        self.categorical = [name for name in self.inputs if name in scope.variables.categorical]
        coefficients = [variable.name for variable in scope.variables.random if variable.coefficient_of]
        self.inputs = [name for name in self.inputs if name not in (*self.categorical, *coefficients)]
        if not self.inputs:
            raise InputError(
                "no input is one number that varies: a categorical or a field has no correlation. "
                "Use the method 'doe', or ask for sobol(...).",
                at=("method",),
            )

    def run(self, problem: Problem) -> MethodResult:
        variables, points = problem.variables, self.points
        if points is None:
            u = np.vstack(list(plan_of(self.options, problem).chunks()))
            points = variables.points(variables.transform(variables.start).to_x(u), variables.start)
        runs = self.given or run_points(problem, self.quantities, points)
        for name in self.categorical:
            problem.reporter.warn(f"{name} is categorical, so it has no correlation. Use sobol(..., {name}).")
        for name in variables.fields:
            problem.reporter.warn(f"{name} is a field, so it has no correlation. Use sobol(..., {name}).")
        x = points[:, [variables.names.index(name) for name in self.inputs]]
        estimates = []
        for quantity, y in zip(self.quantities, runs.values.T, strict=True):
            estimates += self._estimates(problem, str(quantity), x[~np.isnan(y)], y[~np.isnan(y)])
        notes = [f"{len(points):,} samples"]
        if variables.dependent_pairs:
            notes.append("inputs are correlated: only the partial measures show what each does on its own")
        converged = not runs.spent and all(estimate.converged for estimate in estimates)
        return MethodResult(converged, tuple(estimates), notes=tuple(notes))

    def _read(self, file: str) -> None:
        scope, variables = self.scope, self.scope.variables
        for key in sorted(self.options.model_fields_set & SamplingOptions.model_fields.keys()):
            raise InputError("the file is the sample. Remove this, or `file`.", at=(key,))
        table = read_table(
            scope.folder / file, [*variables.input_names, *scope.responses, *self.options.ignore]
        )
        outputs = [
            name for name in (*scope.responses, *map(str, self.quantities)) if name not in variables.names
        ]
        columns = variable_columns(table, variables, [*self.options.ignore, *outputs])
        if len(table.rows) < _MIN_ROWS:
            raise table.error(
                f"there are {len(table.rows)} rows, and correlations need at least {_MIN_ROWS}."
            )
        self.points = nominal_points_with(variables, columns, len(table.rows))
        self.inputs = [name for name, values in columns.items() if np.ptp(values) > 0]
        read = {name: table.numbers(name, gaps=True) for name in outputs if name in table.header}
        known = variables.by_name(self.points) | read
        if all(str(q) in read or q.names <= known.keys() for q in self.quantities):
            values = np.empty((len(self.points), len(self.quantities)))
            for column, quantity in zip(values.T, self.quantities, strict=True):
                column[:] = read[str(quantity)] if str(quantity) in read else quantity.evaluate(known)
            self.given = RunTable(
                variables, self.quantities, self.points, np.where(np.isinf(values), np.nan, values)
            )

    def _estimates(self, problem: Problem, name: str, x: Array, y: Array) -> list[Estimate]:
        titles = [[f"{measure}({name}, {other})" for other in self.inputs] for measure in MEASURES]
        if len(y) < _MIN_ROWS or not np.ptp(y):
            why = "too few samples have a value" if len(y) < _MIN_ROWS else "it is the same in every sample"
            warnings = (f"{name} has no correlations: {why}.",)
            return [Estimate(title, np.nan, False, warnings=warnings) for row in titles for title in row]
        found = associate(x, y)
        if np.isnan(found.values).any():
            problem.reporter.warn(
                f"Some correlations of {name} have no value: the sample is too small for so many inputs, "
                "or an input in it is constant or follows from the others."
            )
        if found.explained < _MIN_EXPLAINED:
            problem.reporter.warn(
                f"Monotone trends explain only {found.explained:.0%} of the variance of {name}, so an "
                "input with no correlation may still matter. Use the method 'morris', or Sobol indices."
            )
        ends = np.stack([found.lower, found.upper], axis=-1).tolist()
        order = np.argsort(-np.abs(found.values[1]), kind="stable")
        names = [self.inputs[k] for k in order]
        layers = [Bars(m, names, values[order]) for m, values in zip(MEASURES, found.values, strict=True)]
        problem.show(Chart(f"Correlations of {name}", layers, "correlation"))
        return [
            Estimate(title, value, False) if np.isnan(value) else Estimate(title, value, True, (lower, upper))
            for rows in zip(titles, found.values.tolist(), ends, strict=True)
            for title, value, (lower, upper) in zip(*rows, strict=True)
        ]
