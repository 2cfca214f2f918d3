"""One design optimisation: finding a start, descending, and checking where it ends."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harness.analysis.method import Estimator
from harness.analysis.problem import Problem
from harness.errors import BudgetSpent
from harness.methods.rbdo.check import compare, with_estimator
from harness.methods.rbdo.design_program import DesignProgram
from harness.methods.rbdo.goals import Goal
from harness.methods.rbdo.history import History
from harness.methods.rbdo.options import RbdoOptions
from harness.methods.rbdo.sora import sora_cycles
from harness.optimization.feasible_start import find_start
from harness.optimization.line_search import descend
from harness.optimization.program import Point
from harness.optimization.trust_region import Settings, Solution, minimize
from harness.statistics import Nominal, Scope

_MOST_CHECKS = 4
_STEP_AFTER_CHECK = 0.05


class DesignSearch:
    """`goals` and `estimators` grow when the check of a design finds a design point that was missed."""

    def __init__(
        self,
        problem: Problem,
        scope: Scope,
        options: RbdoOptions,
        goals: Sequence[Goal],
        estimator: Estimator[Any],
        new_estimator: Callable[[], Estimator[Any]],
    ) -> None:
        self.problem, self.scope, self.options = problem, scope, options
        self.goals, self.estimators, self.new_estimator = list(goals), [estimator], new_estimator
        self.settings = Settings(
            options.tolerance, options.first_step, options.surrogate, options.max_iterations
        )
        self.history = History(problem, options.tolerance)
        self.notes: list[str] = []
        self.warn = problem.reporter.warn

    def run(self) -> tuple[Point | None, bool]:
        """The best design, if any has values, and whether it is a checked optimum."""
        try:
            return self._optimise()
        except BudgetSpent as spent:
            self.warn(str(spent))
            self.notes.append("the budget ran out: this is the best design so far")
            return self.history.best(), False

    def _optimise(self) -> tuple[Point | None, bool]:
        design = self._program(self.goals)
        point = self._start(design)
        if point is None:
            return None, False
        self.history.begin(self.goals, point)
        point, settings = self._approach(point), self.settings
        for checks in range(1, _MOST_CHECKS + 1):
            solution = minimize(point, settings, self.history.record)
            if solution.status != "optimal":
                self._explain(solution, design.analyses.trouble)
                return solution.point if solution.status == "infeasible" else self.history.best(), False
            goals, spoilt = self._check(solution.point)
            if goals is None:
                return solution.point, False
            point = solution.point
            if goals != self.goals:
                design = self._program(goals)
                again = design.program.visit(point.x)
                if again is None or not again.differentiable:
                    self.warn(f"The final design did not pass its check. {design.analyses.trouble}")
                    return point, False
                self.goals, point = goals, again
                self.history.begin(goals, point)
            if not spoilt:
                self.notes.append(
                    f"a local optimum after {len(self.history.entries) - checks} steps: the slopes promise "
                    f"at most {solution.gain:.2g} more within a tenth of each range"
                )
                return point, True
            settings = replace(settings, radius=min(settings.radius, _STEP_AFTER_CHECK))
        self.warn(f"The final design failed each of {_MOST_CHECKS} checks by a fresh analysis.")
        return point, False

    def _program(self, goals: Sequence[Goal], *, sensitivities: bool = True) -> DesignProgram:
        return DesignProgram(
            self.problem, goals, self.estimators, self.options.tolerance, sensitivities=sensitivities
        )

    def _start(self, design: DesignProgram) -> Point | None:
        starts, options = [self.problem.variables.start], self.options
        trouble = design.analyses
        if options.feasible_start is not None:
            self.problem.reporter.progress(f"looking for a feasible start ({options.feasible_start})")
            scout = self._program(self.goals, sensitivities=False)
            most, trouble = options.feasible_start_designs, scout.analyses
            starts = find_start(scout.program, starts[0], options.feasible_start, most, self.problem.seed)
        for start in starts:
            point = design.program.visit(start)
            if point is not None and point.differentiable:
                return point
        cure = (
            "Change the bounds"
            if options.feasible_start
            else "Move the start, or add 'feasible_start: direct'"
        )
        reason = (
            trouble.trouble or design.analyses.trouble or "A formula of the analysis has no value or slope."
        )
        self.warn(f"The optimisation cannot start. {reason.rstrip('.')}. {cure}.")
        return None

    def _approach(self, start: Point) -> Point:
        """The other strategies hand over to the trust region, which judges and goes on if need be."""
        if self.options.strategy == "bilevel":
            return descend(start, self.options.tolerance, self.options.max_iterations, self.history.record)
        if self.options.strategy == "sora":
            return sora_cycles(
                self.problem, self.scope, self.goals, start, self.settings, self.history.record
            )
        return start

    def _check(self, point: Point) -> tuple[list[Goal] | None, bool]:
        """The goals in the light of a fresh analysis, if it converges, and whether it spoils the design."""
        statistics = [s for goal in self.goals for s in goal.expression.statistics.values()]
        if all(isinstance(statistic, Nominal) for statistic in statistics):
            return self.goals, False
        self.problem.reporter.progress("checking the design afresh")
        self.estimators.append(self.new_estimator())
        newest = len(self.estimators) - 1
        design = self._program([replace(goal, estimator=newest) for goal in self.goals], sensitivities=False)
        fresh = design.program.visit(point.x)
        if fresh is None:
            self.warn(f"A fresh analysis could not confirm the final design. {design.analyses.trouble}")
            return None, False
        comparison = compare(self.goals, point, fresh, self.options.tolerance)
        for row in comparison.differs:
            self.warn(
                f"{self.goals[row].asked.expression.name} depends on where its search starts, so the limit "
                "state has several design points. The design allows for each that was found, but "
                "the true probability is greater. Check it with the method 'auto' or 'sampling'."
            )
        return with_estimator(self.goals, comparison.worse, newest), bool(comparison.spoilt)

    def _explain(self, solution: Solution, trouble: str) -> None:
        promise = (
            f"The slopes still promise {solution.gain:.2g} of the objective."
            if np.isfinite(solution.gain)
            else ""
        )
        messages = {
            "iterations": f"The optimiser took its {self.options.max_iterations} steps. {promise} Raise "
            "'max_iterations' and run again: the finished runs are reused.",
            "stalled": f"No step improves the design, yet it is not shown to be optimal. {promise} "
            "A response may be noisy or have a kink here: raise 'tolerance', or print more digits.",
            "blocked": f"The better designs nearby cannot be analysed. {trouble} {promise} "
            "Narrow the bounds, or add a constraint that keeps the design where the model works.",
        }
        if solution.status in messages:
            self.warn(" ".join(messages[solution.status].split()))
