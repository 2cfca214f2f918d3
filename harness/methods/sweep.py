"""`method: sweep`: one variable at a time, with the others at their nominal values."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.charts import Bars, Chart, Line
from harness.estimation.experiments.factors import Factor, FactorOptions, parse_factors
from harness.estimation.experiments.table import chosen_quantities, nominal_points_with, run_points
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import Scope

_MAX_LINES = 8


class SweepOptions(FactorOptions):
    """The options of `sweep`."""

    levels: int = Field(7, ge=2, le=10_000, description="The number of values of each variable.")


class Sweep(Method[SweepOptions]):
    """A one-at-a-time parameter study."""

    options_type = SweepOptions
    takes_discrete = takes_epistemic = True

    def __init__(self, options: SweepOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        self.quantities = chosen_quantities(options, scope)
        self.factors = parse_factors(options, scope.variables, options.levels)
        self.points = np.vstack([self._line(factor) for factor in self.factors])

    def run(self, problem: Problem) -> MethodResult:
        runs = run_points(problem, self.quantities, self.points)
        ends = np.cumsum([len(factor.values) for factor in self.factors])[:-1]
        estimates = []
        for quantity, column in zip(self.quantities, runs.values.T, strict=True):
            lines = np.split(column, ends)
            swings = [float(np.fmax.reduce(line) - np.fmin.reduce(line)) for line in lines]
            for factor, line, swing in zip(self.factors, lines, swings, strict=True):
                known = int(np.count_nonzero(~np.isnan(line))) > 1
                details = {"at": factor.labels or factor.values, "values": line}
                name = f"swing({quantity}, {factor.name})"
                estimates.append(
                    Estimate(name, swing if known else np.nan, known and not runs.spent, details=details)
                )
            self._show(problem, str(quantity), lines, swings)
        return runs.outcome(estimates, "a swing is the greatest value less the least; all are in points.csv")

    def _line(self, factor: Factor) -> Array:
        variables = self.scope.variables
        centre = variables.nominal(variables.start)[variables.names.index(factor.name)]
        # The nominal point is on every line, and is one run only if its digits are the same on each.
        near = np.abs(factor.values - centre) < 1e-12 * np.ptp(factor.values)
        return nominal_points_with(variables, {factor.name: np.where(near, centre, factor.values)}, len(near))

    def _show(self, problem: Problem, name: str, lines: Sequence[Array], swings: Sequence[float]) -> None:
        order = np.argsort(-np.nan_to_num(swings), kind="stable").tolist()
        ranked = [(self.factors[k], lines[k]) for k in order]
        if len(ranked) > 1:
            bars = Bars("swing", [factor.name for factor, _ in ranked], [swings[k] for k in order])
            problem.show(Chart(f"Swing of {name}", [bars], name))
        for factor, line in ranked[:_MAX_LINES]:
            rising = np.argsort(factor.values)
            title = f"{name} against {factor.name}"
            if factor.labels:
                problem.show(Chart(title, [Bars(name, factor.labels, line)], name))
            else:
                problem.show(
                    Chart(title, [Line(name, factor.values[rising], line[rising])], factor.name, name)
                )
