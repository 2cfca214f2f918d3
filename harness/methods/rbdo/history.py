"""The designs that the optimiser accepted: told as they come, and kept for the result."""

from collections.abc import Sequence
from typing import Any

from harness.analysis.problem import Problem
from harness.methods.rbdo.goals import Goal, probability_of
from harness.optimization.optimality import is_feasible
from harness.optimization.program import Point
from harness.optimization.trust_region import best_of


class History:
    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self.entries: list[dict[str, Any]] = []
        self._goals: Sequence[Goal] = ()
        self._points: list[Point] = []  # of the present goals

    def begin(self, goals: Sequence[Goal], point: Point) -> None:
        self._goals, self._points = goals, []
        self.record(point)

    def record(self, point: Point) -> None:
        self._points.append(point)
        objective, *constraints = self._goals
        value = float(objective.sign * point.values[0])
        if objective.expression is not objective.asked.expression:
            value = probability_of(value)
        feasible = is_feasible(point, self.tolerance)
        names = [variable.name for variable in self.problem.variables.design]
        values = [(g.expression.name, float(v)) for g, v in zip(constraints, point.values[1:], strict=True)]
        self.entries.append(
            {
                "design": dict(zip(names, point.x.tolist(), strict=True)),
                "objective": value,
                "constraints": [{"name": name, "value": level} for name, level in values],
                "feasible": feasible,
                "evaluations": self.problem.evaluator.counts.total,
            }
        )
        shown = ", ".join(
            f"{name} = {level:.5g}" for name, level in [(objective.asked.name, value), *values[:3]]
        )
        self.problem.reporter.progress(
            f"design {len(self.entries) - 1}: {shown}{'' if feasible else ' (not feasible)'}"
        )

    def best(self) -> Point | None:
        return best_of(self._points, self.tolerance) if self._points else None
