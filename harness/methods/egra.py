"""Efficient global reliability analysis (Bichon, Eldred, Swiler, Mahadevan and McFarland, 2008)."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.estimation.active_learning.acquisition import expected_feasibility
from harness.estimation.active_learning.course import Course
from harness.estimation.active_learning.pictures import show_learning
from harness.estimation.active_learning.report import estimates_from
from harness.estimation.active_learning.sensitivities import sensitivities as differentiate
from harness.estimation.active_learning.session import NothingToLearn, Session, set_out
from harness.options import Options
from harness.problem.estimate import Estimate
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Probability, Quantile, Scope, Statistic

_STUCK = "More runs do not narrow the surrogate's error. Use the method 'auto'."


class EgraOptions(Options):
    tolerance: float = Field(
        0.05, gt=0, le=0.5, description="The relative half-width of a probability's 95% interval."
    )
    max_runs: int = Field(500, ge=5, le=2000, description="The most runs at one design.")
    batch: int | None = Field(
        None,
        ge=1,
        le=100,
        description="Runs proposed at once: set it to `jobs` to keep all busy. "
        "By default it grows with the runs.",
    )


class Egra(Estimator[EgraOptions]):
    options_type = EgraOptions

    def __init__(self, options: EgraOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        self._session = Session()

    def refusal(self, statistic: Statistic) -> str | None:
        return None if isinstance(statistic, Probability | Quantile) else "it learns a limit state alone"

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        runs, targets = set_out(problem, statistics, design, self.options.max_runs, steering=sensitivities)
        checks = not (sensitivities and self._session.knows(runs))
        try:
            learner = self._session.start(runs, targets, self.options.tolerance)
        except NothingToLearn as reason:
            return [Estimate(s.name, np.nan, False, warnings=(str(reason),)) for s in statistics]
        course = Course(learner, expected_feasibility, self.options.batch, checks=checks)
        try:
            verdict = course.learn()
            verdict = verdict if checks else verdict or learner.verdict()
            stopped = _STUCK if verdict is None else ""
        except BudgetSpent as spent:
            verdict, stopped = None, str(spent)
        verdict = course.judged(verdict or course.unchecked())
        believe, note = learner.surrogate.believe, f"EGRA: {course.note}"
        if sensitivities:
            slopes = differentiate(verdict, believe, runs, exact=False)
            return estimates_from(verdict, "surrogate", note, stopped=stopped, slopes=slopes)
        show_learning(learner, verdict)
        return estimates_from(verdict, "surrogate", note, stopped=stopped, believe=believe)
