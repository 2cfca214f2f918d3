"""The analysis that answers a `statistics:` list with one estimator."""

from typing import Any

from pydantic import Field

from harness.errors import within
from harness.estimation.expressions import combine, estimate_statistics
from harness.options import Options
from harness.problem.estimate import MethodResult
from harness.problem.method import Estimator, Method
from harness.problem.problem import Problem
from harness.problem.statistics import Expression, Scope, parse_expressions


class ListOptions(Options):
    statistics: list[str] = Field(min_length=1, description="The statistics, or expressions of them.")


class ListedStatistics(Method[ListOptions]):
    """Design variables stay at their start."""

    def __init__(self, options: ListOptions, scope: Scope, estimator: Estimator[Any]) -> None:
        super().__init__(options, scope)
        self.estimator = estimator
        self.expressions: list[tuple[int, Expression]] = []
        for position, text in enumerate(options.statistics):
            with within("statistics", position):
                self.expressions += [(position, expression) for expression in parse_expressions(text, scope)]

    def run(self, problem: Problem) -> MethodResult:
        design = problem.variables.start
        wanted = [s for _, expression in self.expressions for s in expression.statistics.values()]
        found = estimate_statistics(self.estimator, problem, wanted, design)
        estimates = tuple(combine(expression, found, problem, design) for _, expression in self.expressions)
        return MethodResult(all(estimate.converged for estimate in estimates), estimates)
