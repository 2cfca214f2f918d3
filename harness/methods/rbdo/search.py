"""One design optimisation in one formulation: finding a start, descending, and checking where it ends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.methods.rbdo.analyses import is_estimated
from harness.methods.rbdo.check import compare, with_estimator
from harness.methods.rbdo.design_program import DesignProgram
from harness.methods.rbdo.goals import Goal
from harness.methods.rbdo.history import DesignHistory
from harness.methods.rbdo.options import RbdoOptions
from harness.methods.rbdo.sora import sora_cycles
from harness.numerics.optimization.feasible_start import find_start
from harness.numerics.optimization.line_search import descend
from harness.numerics.optimization.optimality import slack
from harness.numerics.optimization.program import Point
from harness.numerics.optimization.trust_region import OptimizationResult, TrustRegionSettings, minimize
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Nominal, Probability, Scope, Statistic

_MOST_CHECKS = 4
_STEP_AFTER_CHECK = 0.05
_HOPELESS = 2.0  # an index on the wrong side


@dataclass(frozen=True)
class SearchResult:
    """`point` has a row for each goal. It is None if no design could be analysed."""

    point: Point | None
    goals: Sequence[Goal]
    slack: Array  # by how much each constraint may be missed
    optimal: bool = False  # and checked
    exhausted: bool = False  # the budget or the steps ran out
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass
class DesignSearch:
    """`estimators` grows by one at each check. `reported` are the statistics that the result will need."""

    problem: Problem
    scope: Scope
    options: RbdoOptions
    estimators: list[Estimator[Any]]
    new_estimator: Callable[[], Estimator[Any]]
    reported: Sequence[Statistic]
    history: DesignHistory

    def run(self, goals: Sequence[Goal], start: Array | None = None) -> SearchResult:
        self._goals = list(goals)
        self._warnings: list[str] = []
        options = self.options
        self._settings = TrustRegionSettings(
            options.tolerance, options.first_step, options.surrogate, options.max_iterations
        )
        self.history.begin(self._goals)
        try:
            return self._optimise(start)
        except BudgetSpent as spent:
            ending = self._end(self.history.best(), str(spent))
            return replace(
                ending, exhausted=True, notes=("the budget ran out: this is the best design so far",)
            )

    def _end(self, point: Point | None, *warnings: str) -> SearchResult:
        allowed = np.zeros(0) if point is None else slack(point, self.options.tolerance)
        return SearchResult(point, self._goals, allowed, warnings=(*self._warnings, *warnings))

    def _optimise(self, start: Array | None) -> SearchResult:
        design = self._program(self._goals)
        point = self._start(design, start)
        if point is None:
            return self._end(None)
        self.history.record(point)
        point, settings = self._approach(point), self._settings
        for _ in range(_MOST_CHECKS):
            solution = minimize(point, settings, self.history.record)
            if solution.status == "infeasible":
                return self._end(solution.point)
            if solution.status != "optimal":
                ending = self._end(self.history.best(), self._explain(solution, design.analyses.trouble))
                return replace(ending, exhausted=solution.status == "iterations")
            point, before = solution.point, self._goals
            if checked := self._check(solution):
                return checked
            design = self._program(self._goals)
            again = design.program.visit(point.x)
            if again is None or not again.differentiable:
                self._goals = before
                return self._end(point, f"The final design did not pass its check. {design.analyses.trouble}")
            self.history.begin(self._goals)
            self.history.record(point := again)
            settings = replace(settings, radius=min(settings.radius, _STEP_AFTER_CHECK))
        return self._end(point, f"The final design failed each of {_MOST_CHECKS} checks by a fresh analysis.")

    def _program(self, goals: Sequence[Goal], *, sensitivities: bool = True) -> DesignProgram:
        return DesignProgram(
            self.problem, goals, self.estimators, self.options.tolerance, sensitivities=sensitivities
        )

    def _start(self, design: DesignProgram, given: Array | None) -> Point | None:
        starts, options = [self.problem.variables.start if given is None else given], self.options
        trouble = design.analyses
        if options.feasible_start is not None and given is None:
            self.problem.reporter.progress(f"looking for a feasible start ({options.feasible_start})")
            scout = self._program(self._goals, sensitivities=False)
            most, trouble = options.feasible_start_designs, scout.analyses
            starts = find_start(scout.program, starts[0], options.feasible_start, most, self.problem.seed)
        for start in starts:
            point = design.program.visit(start)
            if point is not None and point.differentiable:
                return point
        cure = "Move the start, or add 'feasible_start: direct'"
        reason = (
            trouble.trouble or design.analyses.trouble or "A formula of the analysis has no value or slope"
        )
        self._warnings.append(
            f"The optimisation cannot start: {reason.rstrip('.')}. "
            f"{'Change the bounds' if options.feasible_start else cure}."
        )
        return None

    def _approach(self, start: Point) -> Point:
        """The other strategies hand over to the trust region, which judges and goes on if need be."""
        if self.options.strategy == "bilevel":
            return descend(start, self.options.tolerance, self.options.max_iterations, self.history.record)
        if self.options.strategy == "sora":
            return sora_cycles(
                self.problem, self.scope, self._goals, start, self._settings, self.history.record
            )
        return start

    def _check(self, solution: OptimizationResult) -> SearchResult | None:
        """By a fresh analysis. None if that spoils the design; the goals then allow for what it found."""
        point = solution.point
        objective = self._goals[0].expression
        if (
            isinstance(objective.single, Probability)
            and point.values[0] > _HOPELESS
            and not point.slopes[0].any()
        ):
            return self._end(
                point,
                f"{self._goals[0].asked.name} is as bad as can be here, and shows no slope. "
                "Start from a design at which the event can both happen and not happen.",
            )
        note = (
            f"a local optimum after {self.history.steps} steps: the slopes promise "
            f"at most {solution.gain:.2g} more of {objective.name} within a tenth of each range"
        )
        if all(isinstance(s, Nominal) for goal in self._goals for s in goal.expression.statistics.values()):
            return replace(self._end(point), optimal=True, notes=(note,))
        self.problem.reporter.progress("checking the design afresh")
        self.estimators.append(self.new_estimator())
        newest, estimated = len(self.estimators) - 1, is_estimated(point)
        goals = [replace(goal, estimator=newest) for goal in self._goals]
        design = self._program(goals, sensitivities=False)
        design.analyses.extras = [(newest, statistic) for statistic in self.reported if estimated]
        fresh = design.program.visit(point.x)
        if fresh is None:
            return self._end(
                point, f"A fresh analysis could not confirm the design. {design.analyses.trouble}"
            )
        comparison = compare(self._goals, point, fresh, self.options.tolerance)
        if estimated:
            # The optimiser has profited from the errors of its own estimates, so the fresh ones are reported.
            self._goals = goals
            notes = (note, "the statistics are from an independent analysis of the final design")
            if comparison.spoilt:
                return None
            if solution.steep:
                self._warnings.append(
                    f"Steps no longer gain, but the slopes promise {solution.gain:.2g} more of "
                    f"{objective.name}. The design is at a kink, or in a narrow valley that the noise of the "
                    "estimates hides and that may lead to a better one. Compare with another 'seed' or start."
                )
            return replace(self._end(point), point=fresh, optimal=True, notes=notes)
        self._warnings += [
            f"{goals[row].asked.expression.name} depends on where its search starts, so the limit state has "
            "several design points. The design allows for each that was found, but the true probability is "
            "greater. Use 'using: auto'."
            for row in comparison.differs
        ]
        if comparison.spoilt:
            self._goals = with_estimator(self._goals, sorted({*comparison.worse, *comparison.spoilt}), newest)
            return None
        # The more critical values are the ones to report.
        self._goals = [(goals if row in comparison.worse else self._goals)[row] for row in range(len(goals))]
        return replace(self._end(point), optimal=True, notes=(note,))

    def _explain(self, solution: OptimizationResult, trouble: str) -> str:
        known = np.isfinite(solution.gain)
        objective = self._goals[0].expression.name
        promise = f"The slopes still promise {solution.gain:.2g} of {objective}." if known else ""
        messages = {
            "iterations": f"The optimiser took its {self.options.max_iterations} steps. {promise} Raise "
            "'max_iterations' and run again: the finished runs are reused.",
            "stalled": f"No step improves the design, yet it is not shown to be optimal. {promise} "
            "A response may be noisy or have a kink here: raise 'tolerance', or print more digits.",
            "blocked": f"The better designs nearby cannot be analysed. {trouble} {promise} "
            "Narrow the bounds, or add a constraint that keeps the design where the model works.",
        }
        return " ".join(messages[solution.status].split())
