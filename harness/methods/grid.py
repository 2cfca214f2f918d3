"""`method: grid`: every combination of the variables' values."""

from math import prod

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.charts import Chart, Contours, Layer, Line
from harness.errors import InputError, suggest
from harness.estimation.experiments.factors import FactorOptions, parse_factors
from harness.estimation.experiments.table import (
    MAX_POINTS,
    chosen_quantities,
    nominal_points_with,
    run_points,
)
from harness.numerics.doe.designs import full_factorial
from harness.problem.estimate import MethodResult
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import Scope

_MAX_PLOTTED = 60  # values along each axis of a chart


class GridOptions(FactorOptions):
    """The options of `grid`."""

    levels: int = Field(7, ge=2, le=10**6, description="The number of values of each variable.")
    mark: dict[str, float] = Field(
        {}, description="For a response, a level to draw as a line on its contours."
    )


class FullGrid(Method[GridOptions]):
    """Runs a full factorial grid, and draws its contours."""

    options_type = GridOptions
    takes_discrete = takes_epistemic = True

    def __init__(self, options: GridOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        self.quantities = chosen_quantities(options, scope)
        self.factors = parse_factors(options, scope.variables, options.levels)
        self.shape = [len(factor.values) for factor in self.factors]
        if prod(self.shape) > MAX_POINTS:
            raise InputError(
                f"the grid has more than the limit of {MAX_POINTS:,} points. Lower `levels`, name fewer "
                "variables under `vary`, or use the method 'doe' or 'morris'."
            )
        names = [str(quantity) for quantity in self.quantities]
        for name in sorted(options.mark.keys() - names):
            raise InputError(f"there is no response '{name}' here. {suggest(name, names)}", at=("mark", name))
        levels = full_factorial(self.shape)
        columns = {factor.name: factor.values[at] for factor, at in zip(self.factors, levels.T, strict=True)}
        self.points = nominal_points_with(scope.variables, columns, len(levels))

    def run(self, problem: Problem) -> MethodResult:
        runs = run_points(problem, self.quantities, self.points)
        for quantity, column in zip(self.quantities, runs.values.T, strict=True):
            if chart := self._chart(str(quantity), column.reshape(self.shape)):
                problem.show(chart)
        size = " x ".join(map(str, self.shape))
        return runs.outcome(runs.extremes([f.name for f in self.factors]), f"{size} points, in points.csv")

    def _chart(self, name: str, values: Array) -> Chart | None:
        """Chart the values over the first two numeric variables, with any others at their middle levels."""
        axes = [k for k, factor in enumerate(self.factors) if not factor.labels][:2]
        if not axes:
            return None
        held = {k: (size - 1) // 2 for k, size in enumerate(self.shape) if k not in axes}
        values = values[tuple(held.get(k, slice(None)) for k in range(len(self.shape)))]
        caption = ", ".join(
            f"{self.factors[k].name} = {self.factors[k].level_names[at]}" for k, at in held.items()
        )
        caption = caption and f"At {caption}."
        shown = [self.factors[k] for k in axes]
        picks = [
            np.argsort(f.values)[
                np.unique(np.linspace(0, len(f.values) - 1, _MAX_PLOTTED).round().astype(int))
            ]
            for f in shown
        ]
        x, *rest = (factor.values[pick] for factor, pick in zip(shown, picks, strict=True))
        values = values[np.ix_(*picks)]
        if not rest:
            return Chart(
                f"{name} against {shown[0].name}", [Line(name, x, values)], shown[0].name, name, caption
            )
        layers: list[Layer] = [Contours(name, x, rest[0], values.T)]
        if (level := self.options.mark.get(name)) is not None:
            layers.append(Contours(f"{name} = {level:g}", x, rest[0], values.T, [level]))
        return Chart(f"Contours of {name}", layers, shown[0].name, shown[1].name, caption)
