"""Efficient global reliability analysis (Bichon, Eldred, Swiler, Mahadevan and McFarland, 2008)."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from harness.analysis.method import Estimator
from harness.analysis.outcome import Estimate
from harness.analysis.problem import Problem
from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.methods.egra.acquisition import expected_feasibility
from harness.methods.egra.learner import Learner, Verdict
from harness.methods.egra.report import estimates_from
from harness.methods.egra.sensitivities import sensitivities as differentiate
from harness.methods.egra.session import NothingToLearn, set_out, start_learning
from harness.options import Options
from harness.statistics import Probability, Quantile, Statistic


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
    _earlier: Learner | None = None

    def refusal(self, statistic: Statistic) -> str | None:
        return None if isinstance(statistic, Probability | Quantile) else "it learns a limit state alone"

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        runs, targets = set_out(problem, statistics, design, self.options.max_runs)
        try:
            learner = start_learning(runs, targets, self.options.tolerance, self._earlier)
        except NothingToLearn as reason:
            return [Estimate(s.name, np.nan, False, warnings=(str(reason),)) for s in statistics]
        self._earlier, stopped = learner, ""
        try:
            verdict = self._learn(learner)
        except BudgetSpent as spent:
            if sensitivities and runs.left > 0:
                raise
            verdict, stopped = learner.verdict(), str(spent)
        believe, note = learner.surrogate.believe, f"EGRA: a Gaussian process of {len(runs)} runs"
        if sensitivities:
            slopes = differentiate(verdict, believe, runs, exact=False)
            return estimates_from(verdict, "surrogate", note, stopped=stopped, slopes=slopes)
        return estimates_from(verdict, "surrogate", note, stopped=stopped, believe=believe)

    def _learn(self, learner: Learner) -> Verdict:
        """The error must be small twice in a row: the run in between may show that it was not."""
        confirmed = False
        while True:
            unmet = learner.unmet()
            if not unmet and confirmed and (verdict := learner.conclude()):
                return verdict
            confirmed = not unmet
            if not learner.step(unmet or learner.shortfalls(), expected_feasibility, self.options.batch):
                return learner.verdict()
