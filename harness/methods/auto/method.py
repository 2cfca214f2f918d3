"""`method: auto`: choosing the route, and putting the estimates together."""

from collections.abc import Sequence
from math import inf

import numpy as np
from pydantic import Field

from harness.analysis.method import Estimator
from harness.analysis.outcome import Estimate
from harness.analysis.problem import Problem
from harness.arrays import Array
from harness.methods.auto.delegation import sample_instead, variance_shares
from harness.methods.auto.direct import Direct
from harness.methods.auto.escalation import Escalation
from harness.methods.egra.report import estimates_from
from harness.methods.egra.sensitivities import sensitivities as differentiate
from harness.methods.egra.session import NothingToLearn, Session, set_out
from harness.options import Options
from harness.statistics import Scope, Sobol, Statistic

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
        return None

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        most = self.options.max_runs or (inf if problem.evaluator.cheap else _USUAL_LIMIT)
        end = problem.evaluator.counts.total + most
        found: dict[Statistic, Estimate] = {}
        if own := [statistic for statistic in statistics if not isinstance(statistic, Sobol)]:
            found.update(zip(own, self._estimate(problem, own, design, most, sensitivities), strict=True))
        if shares := [statistic for statistic in statistics if isinstance(statistic, Sobol)]:
            left = end - problem.evaluator.counts.total
            estimates = variance_shares(problem, self.scope, shares, design, self.options.tolerance, left)
            found.update(zip(shares, estimates, strict=True))
        return [found[statistic] for statistic in statistics]

    def _estimate(
        self, problem: Problem, statistics: list[Statistic], design: Array, most: float, sloped: bool
    ) -> list[Estimate]:
        runs, targets = set_out(problem, statistics, design, most, steering=sloped)
        tolerance = self.options.tolerance
        if runs.affords_sampling:
            direct = Direct(runs, targets, tolerance)
            verdict = direct.verdict()
            note = f"importance sampling on the formula, with {len(verdict.tally.weights):,} points"
            if sloped:
                slopes = differentiate(verdict, direct.believe, runs, exact=True)
                return estimates_from(verdict, "sampling", note, slopes=slopes)
            return estimates_from(verdict, "sampling", note, believe=direct.believe)

        checks = not (sloped and self._session.knows(runs))
        try:
            learner = self._session.start(runs, targets, tolerance)
        except NothingToLearn as reason:
            return [Estimate(s.name, np.nan, False, warnings=(str(reason),)) for s in statistics]
        end = Escalation(learner, self.options.batch, checks=checks).run()
        believe = learner.surrogate.believe
        estimates = estimates_from(
            end.verdict,
            end.route,
            end.note,
            stopped=end.stopped,
            believe=None if sloped else believe,
            slopes=differentiate(end.verdict, believe, runs, exact=False) if sloped else None,
        )
        return (
            sample_instead(runs, self.scope, statistics, estimates, tolerance) if end.hopeless else estimates
        )
