"""`method: sampling`: one sample for all of a study's statistics."""

from collections.abc import Sequence
from dataclasses import replace

from harness.arrays import Array
from harness.estimation.model import StandardSpaceModel
from harness.estimation.sampling.charts import show_sample
from harness.estimation.sampling.options import SamplingOptions, check_scheme, plan_of
from harness.estimation.sampling.running_sums import RunningSums
from harness.estimation.sampling.statistics import coarse_cdf, estimate_from
from harness.problem.estimate import Estimate
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Scope, Sobol, Statistic

_NAMES = {
    "monte_carlo": "Monte Carlo",
    "latin_hypercube": "Latin hypercube",
    "halton": "Halton",
    "sobol": "Sobol",
    "voronoi": "centroidal Voronoi",
}


class Sampling(Estimator[SamplingOptions]):
    """Monte Carlo, Latin hypercube and low-discrepancy sampling of the model itself."""

    options_type = SamplingOptions
    takes_discrete = True
    takes_stochastic = True

    def __init__(self, options: SamplingOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        check_scheme(options)

    def refusal(self, statistic: Statistic) -> str | None:
        return statistic.obstacle(self.scope) if isinstance(statistic, Sobol) else None

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        options, model = self.options, StandardSpaceModel(problem, design)
        plan = plan_of(options, problem, 1 + any(isinstance(s, Sobol) for s in statistics))
        sums = RunningSums(model, plan, statistics, sensitivities)
        problem.reporter.progress(f"{options.samples:,} {_NAMES[options.scheme]} samples")
        sums.run()
        if not sensitivities:
            show_sample(problem, sums.head)

        notes = (f"{sums.count:,} {_NAMES[options.scheme]} samples",)
        undescribed = list(sums.quantities)
        estimates = []
        for statistic in statistics:
            estimate = estimate_from(statistic, sums)
            details = {"samples": sums.count, **estimate.details}
            if quantity := next((q for q in statistic.quantities if q in undescribed), None):
                undescribed.remove(quantity)
                details["cdf"] = coarse_cdf(quantity, sums)
            estimate = replace(estimate, notes=notes, details=details)
            if sums.spent:
                short = f"Only {sums.count:,} of {options.samples:,} samples were run. {sums.spent}"
                estimate = replace(estimate, converged=False, warnings=(short, *estimate.warnings))
            estimates.append(estimate)
        return estimates
