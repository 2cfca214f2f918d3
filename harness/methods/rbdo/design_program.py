"""From goals to the program that the optimisers solve."""

from collections.abc import Sequence
from math import exp, pi, sqrt
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.methods.rbdo.analyses import Analyses, Column
from harness.methods.rbdo.goals import Goal, as_index, probability_of
from harness.numerics.optimization.program import Box, Limits, NonlinearProgram, ProgramRows
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Nominal, Statistic


def column_of(goal: Goal, statistic: Statistic) -> Column:
    return 0 if isinstance(statistic, Nominal) else goal.estimator, as_index(statistic)


class DesignProgram:
    """The first goal is the objective. Only the statistics are costly; the formulas around them are exact."""

    def __init__(
        self,
        problem: Problem,
        goals: Sequence[Goal],
        estimators: Sequence[Estimator[Any]],
        tolerance: float,
        *,
        sensitivities: bool = True,
    ) -> None:
        self.variables, self.goals = problem.variables, goals
        wanted = (column_of(goal, s) for goal in goals for s in goal.expression.statistics.values())
        columns = list(dict.fromkeys(wanted))
        self.analyses = Analyses(problem, estimators, columns, tolerance, sensitivities=sensitivities)
        self.program = NonlinearProgram(
            Box(self.variables.lower, self.variables.upper),
            Limits(np.array([g.lower for g in goals[1:]]), np.array([g.upper for g in goals[1:]])),
            self.analyses.measure,
            self._compose,
            self.analyses.glimpse if len({isinstance(s, Nominal) for _, s in columns}) > 1 else None,
        )
        # For each goal: a statistic's name in its formula, its column, and whether it is a probability.
        self._inputs = [
            [
                (name, columns.index(column_of(goal, statistic)), as_index(statistic) != statistic)
                for name, statistic in goal.expression.statistics.items()
            ]
            for goal in goals
        ]

    def _compose(self, design: Array, costly: Array) -> ProgramRows:
        size = len(design)
        names = [variable.name for variable in self.variables.design]
        directions = np.eye(size + len(costly))
        rows, partials = np.empty(len(self.goals)), np.empty((len(self.goals), len(directions)))
        values: dict[str, Any] = {**self.variables.constants, **dict(zip(names, design, strict=True))}
        seeds = dict(zip(names, directions, strict=False))
        for row, (goal, inputs) in enumerate(zip(self.goals, self._inputs, strict=True)):
            for name, column, is_probability in inputs:
                value, seed = float(costly[column]), directions[size + column]
                if is_probability:
                    value, seed = probability_of(value), -exp(-value * value / 2) / sqrt(2 * pi) * seed
                values[name], seeds[name] = value, seed
            if goal.expression.single is None:
                rows[row] = goal.sign * goal.expression.formula.evaluate(values)
                partials[row] = goal.sign * goal.expression.formula.gradient(values, seeds)
            else:
                rows[row], partials[row] = goal.sign * value, goal.sign * seed
        return ProgramRows(rows, partials[:, :size], partials[:, size:])
