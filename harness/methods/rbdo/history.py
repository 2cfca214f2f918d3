"""The designs that the optimiser accepted: reported as they come, kept for the result, and drawn."""

from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from typing import Any

import numpy as np

from harness.charts import Chart, Layer, Line, Points
from harness.methods.rbdo.formulation import Goal
from harness.numerics.optimization.optimality import best_point, constraint_status
from harness.numerics.optimization.program import Point
from harness.problem.problem import Problem
from harness.problem.variables import Variables

type Entry = Mapping[str, Any]

_MAX_CONSTRAINTS = 6
_MAX_LINES = 7  # in a chart of design variables
_MAX_VARIABLES = 21


class DesignHistory:
    """The iterates of all searches of one run. `entries` are `details.history` of result.json."""

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self.problem, self.tolerance = problem, tolerance
        self.entries: list[dict[str, Any]] = []
        self.goals: Sequence[Goal] = ()
        self._points: list[Point] = []  # of the present goals

    @property
    def steps(self) -> int:
        """The number of the last iterate; the start is 0."""
        return int(self.entries[-1]["iteration"])

    def begin(self, goals: Sequence[Goal]) -> None:
        """Take the points that follow to have a row for each of these goals."""
        self.goals, self._points = goals, []

    def record(self, point: Point) -> None:
        """Add an iterate, and report it as progress."""
        self._points.append(point)
        objective, *constraints = self.goals
        value = objective.as_asked(point.values[0])
        names = [variable.name for variable in self.problem.variables.design]
        design = dict(zip(names, point.x.tolist(), strict=True))
        satisfied, active = constraint_status(point, self.tolerance)
        rows = [
            {
                "name": goal.asked.name,
                "imposed": goal.expression.name,
                "value": float(point.values[1 + k]),
                "limits": [limit if isfinite(limit) else None for limit in (goal.lower, goal.upper)],
                "satisfied": bool(satisfied[k]),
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
                "feasible": bool(satisfied.all()),
                "evaluations": self.problem.evaluator.counts.total,
            }
        )
        active_first = np.sort(np.argsort(~active, kind="stable")[:3])
        shown = [
            (objective.asked.name, value),
            *((rows[k]["imposed"], rows[k]["value"]) for k in active_first),
        ]
        self.problem.reporter.progress(
            f"design {self.steps}: {', '.join(f'{name} = {level:.5g}' for name, level in shown)}"
            f"{'' if satisfied.all() else ' (not feasible)'}"
        )

    def best(self) -> Point | None:
        """Return the best point since `begin`, or None if there is none."""
        return best_point(self._points, self.tolerance) if self._points else None


def history_charts(entries: Sequence[Entry], objective: str, variables: Variables) -> Iterator[Chart]:
    """Yield charts of the objective (by that name), the constraints and the design variables by iteration."""
    if len(entries) < 2:
        return
    steps, values = np.arange(len(entries), dtype=float), np.array([entry["objective"] for entry in entries])
    infeasible = ~np.array([entry["feasible"] for entry in entries])
    layers: list[Layer] = [Line(objective, steps, values)]
    if infeasible.any():
        layers.append(Points("not feasible", steps[infeasible], values[infeasible]))
    yield Chart("Design history: objective", layers, "iteration", objective)
    yield from _constraint_charts(entries)

    designs = np.array([list(entry["design"].values()) for entry in entries])
    bounded = [variable.bounded for variable in variables.design]
    lower = np.where(bounded, variables.lower, designs.min(axis=0))
    ranges = np.where(bounded, variables.upper, designs.max(axis=0)) - lower
    fractions = (designs - lower) / np.where(ranges > 0, ranges, 1.0)
    shown = np.sort(np.argsort(-np.ptp(fractions, axis=0), kind="stable")[:_MAX_VARIABLES])
    for group in np.array_split(shown, -(-len(shown) // _MAX_LINES)):
        lines = [Line(variables.design[j].name, steps, fractions[:, j]) for j in group]
        names = " to ".join(dict.fromkeys([lines[0].label, lines[-1].label]))
        yield Chart(f"Design history: {names}", lines, "iteration", "fraction of the range")


def _constraint_charts(entries: Sequence[Entry]) -> Iterator[Chart]:
    """Yield a chart of each constraint, first those that are active at the end."""
    steps = np.arange(len(entries), dtype=float)
    rows = sorted(entries[-1]["constraints"], key=lambda row: not row["active"])
    for imposed, row in list({row["imposed"]: row for row in rows}.items())[:_MAX_CONSTRAINTS]:
        past: list[Entry] = [
            next((r for r in entry["constraints"] if r["imposed"] == imposed), {}) for entry in entries
        ]
        values = np.array([r.get("value", np.nan) for r in past])
        active = np.array([r.get("active", False) and r["satisfied"] for r in past])
        limit = min(
            (end for end in row["limits"] if end is not None),
            key=lambda end: abs(end - values[-1]),
            default=None,
        )
        layers: list[Layer] = [Line(imposed, steps, values)]
        if limit is not None:
            layers.append(Line("limit", steps[[0, -1]], [limit, limit], dashed=True))
        if active.any():
            layers.append(Points("active", steps[active], values[active]))
        caption = "" if imposed in row["name"] else f"This is how the optimiser imposes {row['name']}."
        yield Chart(f"Design history: {imposed}", layers, "iteration", imposed, caption)
