"""The designs that the optimiser accepted: told as they come, and kept for the result."""

from collections.abc import Sequence
from math import isfinite
from typing import Any

import numpy as np

from harness.methods.rbdo.goals import Goal, probability_of
from harness.numerics.optimization.optimality import standing
from harness.numerics.optimization.program import Point
from harness.numerics.optimization.trust_region import best_of
from harness.problem.problem import Problem


class DesignHistory:
    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self.entries: list[dict[str, Any]] = []
        self._goals: Sequence[Goal] = ()
        self._points: list[Point] = []  # of the present goals

    @property
    def steps(self) -> int:
        return int(self.entries[-1]["iteration"])

    def begin(self, goals: Sequence[Goal]) -> None:
        self._goals, self._points = goals, []

    def record(self, point: Point) -> None:
        self._points.append(point)
        objective, *constraints = self._goals
        value = float(objective.sign * point.values[0])
        if objective.expression is not objective.asked.expression:
            value = probability_of(value)
        names = [variable.name for variable in self.problem.variables.design]
        design = dict(zip(names, point.x.tolist(), strict=True))
        met, active = standing(point, self.tolerance)
        rows = [
            {
                "name": goal.asked.name,
                "imposed": goal.expression.name,
                "value": float(point.values[1 + k]),
                "limits": [limit if isfinite(limit) else None for limit in (goal.lower, goal.upper)],
                "satisfied": bool(met[k]),
                "active": bool(active[k]),
            }
            for k, goal in enumerate(constraints)
        ]
        if self.entries and self.entries[-1]["design"] == design:  # it is seen again, with other goals
            self.entries.pop()
        self.entries.append(
            {
                "iteration": len(self.entries),
                "design": design,
                "objective": value,
                "constraints": rows,
                "feasible": bool(met.all()),
                "evaluations": self.problem.evaluator.counts.total,
            }
        )
        telling = np.sort(np.argsort(~active, kind="stable")[:3])
        shown = [(objective.asked.name, value), *((rows[k]["imposed"], rows[k]["value"]) for k in telling)]
        self.problem.reporter.progress(
            f"design {self.steps}: {', '.join(f'{name} = {level:.5g}' for name, level in shown)}"
            f"{'' if met.all() else ' (not feasible)'}"
        )

    def best(self) -> Point | None:
        return best_of(self._points, self.tolerance) if self._points else None
