"""`method: auto`: choosing the route, and putting the estimates together."""

from collections.abc import Sequence
from math import inf

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.estimation.active_learning.pictures import show_learning
from harness.estimation.active_learning.report import estimates_from
from harness.estimation.active_learning.runs import TrainingRuns
from harness.estimation.active_learning.sensitivities import sensitivities as differentiate
from harness.estimation.active_learning.session import NothingToLearn, Session, set_out
from harness.estimation.active_learning.targets import Target
from harness.methods.auto.delegation import Delegate
from harness.methods.auto.direct import Direct
from harness.methods.auto.enumeration import enumerated
from harness.methods.auto.escalation import Escalation
from harness.options import Options
from harness.problem.estimate import Estimate
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Moment, Probability, Quantile, Scope, Sobol, Statistic

_USUAL_LIMIT = 10_000


class AutoOptions(Options):
    tolerance: float = Field(
        0.05, gt=0, le=0.5, description="The relative half-width of the 95% interval, at which to stop."
    )
    max_runs: int | None = Field(
        None, ge=5, description="The most runs at one design: by default 10,000, and no limit for a formula."
    )
    batch: int | None = Field(
        None,
        ge=1,
        le=100,
        description="Runs proposed at once while a surrogate is learnt: set it to `jobs` to keep all busy. "
        "By default it grows with the runs.",
    )


class Auto(Estimator[AutoOptions]):
    options_type = AutoOptions
    takes_discrete = True

    def __init__(self, options: AutoOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        self._session = Session()

    def refusal(self, statistic: Statistic) -> str | None:
        return statistic.obstacle(self.scope) if isinstance(statistic, Sobol) else None

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        most = self.options.max_runs or (inf if problem.evaluator.cheap else _USUAL_LIMIT)
        delegate = Delegate(problem, self.scope, design, self.options.tolerance, most, sensitivities)
        found: dict[Statistic, Estimate] = {}
        if own := [s for s in statistics if isinstance(s, Probability | Quantile | Moment)]:
            runs, targets = set_out(problem, own, design, most, steering=sensitivities)
            if (verdict := enumerated(runs, targets, self.options.tolerance)) is not None:
                estimates = estimates_from(verdict, "enumeration", f"all {len(verdict.u):,} cases, exactly")
            elif runs.affords_sampling:
                estimates = self._sample(runs, targets, sensitivities)
            else:
                estimates = self._learn(runs, targets, delegate, sensitivities)
            found.update(zip(own, estimates, strict=True))
        if others := [statistic for statistic in statistics if statistic not in found]:
            found.update(zip(others, delegate.estimate(others), strict=True))
        return [found[statistic] for statistic in statistics]

    def _sample(self, runs: TrainingRuns, targets: list[Target], sloped: bool) -> list[Estimate]:
        direct = Direct(runs, targets, self.options.tolerance)
        verdict = direct.verdict()
        note = f"importance sampling on the formula, with {len(verdict.tally.weights):,} points"
        if sloped:
            slopes = differentiate(verdict, direct.believe, runs, exact=True)
            return estimates_from(verdict, "sampling", note, slopes=slopes)
        return estimates_from(verdict, "sampling", note, believe=direct.believe)

    def _learn(
        self, runs: TrainingRuns, targets: list[Target], delegate: Delegate, sloped: bool
    ) -> list[Estimate]:
        statistics = [target.statistic for target in targets]
        checks = not (sloped and self._session.knows(runs))
        try:
            learner = self._session.start(runs, targets, self.options.tolerance)
        except NothingToLearn as reason:
            return [Estimate(s.name, np.nan, False, warnings=(str(reason),)) for s in statistics]
        end, believe = Escalation(learner, self.options.batch, checks=checks).run(), learner.surrogate.believe
        if sloped:
            slopes = differentiate(end.verdict, believe, runs, exact=False)
            return estimates_from(end.verdict, end.route, end.note, stopped=end.stopped, slopes=slopes)
        show_learning(learner, end.verdict)
        estimates = estimates_from(end.verdict, end.route, end.note, stopped=end.stopped, believe=believe)
        return delegate.sample_instead(statistics, estimates) if end.hopeless else estimates
