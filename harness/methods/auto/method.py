"""`method: auto`: choosing the route, and putting the estimates together."""

from collections.abc import Sequence
from math import inf

from pydantic import Field

from harness.arrays import Array
from harness.estimation.active_learning.estimator import Batch, LearningEstimator
from harness.estimation.active_learning.settings import Settings
from harness.estimation.model import StandardSpaceModel
from harness.methods.auto.direct import affords_sampling, by_enumeration, by_sampling
from harness.methods.auto.sobol_indices import SobolEstimator
from harness.options import Options
from harness.problem.estimate import Estimate
from harness.problem.problem import Problem
from harness.problem.statistics import Conditional, Moment, Probability, Quantile, Sobol, Statistic

_USUAL_LIMIT = 10_000


class AutoOptions(Options):
    tolerance: float = Field(
        0.05, gt=0, le=0.5, description="The relative half-width of the 95% interval, at which to stop."
    )
    max_runs: int | None = Field(
        None, ge=5, description="The most runs at one design: by default 10,000, and no limit for a formula."
    )
    batch: Batch = None


class Auto(LearningEstimator[AutoOptions]):
    options_type = AutoOptions
    takes_discrete = True

    def refusal(self, statistic: Statistic) -> str | None:
        return statistic.obstacle(self.scope) if isinstance(statistic, Sobol) else None

    def search_settings(self, problem: Problem) -> Settings | None:
        variables = problem.variables
        if problem.evaluator.cheap or len(variables.discrete) == len(variables.random):
            return None
        return Settings(self.options.tolerance, self.options.batch)

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        options = self.options
        model = StandardSpaceModel(
            problem, design, options.max_runs or (inf if problem.evaluator.cheap else _USUAL_LIMIT)
        )
        found: dict[Statistic, Estimate] = {}
        if own := [s for s in statistics if isinstance(s, Probability | Quantile | Moment | Conditional)]:
            estimates = by_enumeration(model, own, options.tolerance)
            if estimates is None and affords_sampling(model):
                estimates = by_sampling(model, own, options.tolerance, sensitivities=sensitivities)
            elif estimates is None:
                estimates = self.learn(model, own, Settings(options.tolerance, options.batch), sensitivities)
            found.update(zip(own, estimates, strict=True))
        if others := [statistic for statistic in statistics if statistic not in found]:
            sobol = SobolEstimator(model, self.scope, options.tolerance, sensitivities)
            found.update(zip(others, sobol.estimate(others), strict=True))
        return [found[statistic] for statistic in statistics]
