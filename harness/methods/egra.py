"""Efficient global reliability analysis (Bichon, Eldred, Swiler, Mahadevan and McFarland, 2008)."""

from collections.abc import Sequence

from pydantic import Field

from harness.arrays import Array
from harness.estimation.active_learning.estimator import Batch, LearningEstimator
from harness.estimation.active_learning.settings import Settings
from harness.estimation.model import StandardSpaceModel
from harness.options import Options
from harness.problem.estimate import Estimate
from harness.problem.problem import Problem
from harness.problem.statistics import Probability, Quantile, Statistic


class EgraOptions(Options):
    tolerance: float = Field(
        0.05, gt=0, le=0.5, description="The relative half-width of a probability's 95% interval."
    )
    max_runs: int = Field(500, ge=5, le=2000, description="The most runs at one design.")
    batch: Batch = None


class Egra(LearningEstimator[EgraOptions]):
    options_type = EgraOptions

    def refusal(self, statistic: Statistic) -> str | None:
        return None if isinstance(statistic, Probability | Quantile) else "it learns a limit state alone"

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        options, events = self.options, [s for s in statistics if isinstance(s, Probability | Quantile)]
        model = StandardSpaceModel(problem, design, options.max_runs)
        return self.learn(model, events, Settings(options.tolerance, options.batch, egra=True), sensitivities)
