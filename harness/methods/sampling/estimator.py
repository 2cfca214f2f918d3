"""The options of `sampling`, and one sample for all of a study's statistics."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np
from pydantic import Field

from harness.analysis.method import Estimator
from harness.analysis.outcome import Estimate
from harness.analysis.problem import Problem
from harness.arrays import Array
from harness.errors import InputError
from harness.methods.sampling.charts import show_sample
from harness.methods.sampling.readings import coarse_cdf, read
from harness.methods.sampling.responses import Responses
from harness.methods.sampling.tally import Tally
from harness.montecarlo import voronoi
from harness.montecarlo.schemes import LARGEST_HYPERCUBE, Plan
from harness.options import Options
from harness.statistics import Scope, Sobol, Statistic

_NAMES = {
    "monte_carlo": "Monte Carlo",
    "latin_hypercube": "Latin hypercube",
    "halton": "Halton",
    "sobol": "Sobol",
    "voronoi": "centroidal Voronoi",
}


class SamplingOptions(Options):
    samples: int = Field(
        1000, ge=2, le=10**10, description="The size of the sample; for Sobol indices, of the base sample."
    )
    scheme: Literal["monte_carlo", "latin_hypercube", "halton", "sobol", "voronoi"] = Field(
        "monte_carlo", description="How the points are spread."
    )
    grown_from: list[int] = Field(
        [],
        description="The sizes of earlier Latin hypercubes, rising, whose runs this one keeps. "
        "Doubling `samples` keeps them without it.",
    )


def check_scheme(options: SamplingOptions) -> None:
    if options.scheme == "voronoi" and options.samples > voronoi.MOST_POINTS:
        raise InputError(
            f"'voronoi' takes at most {voronoi.MOST_POINTS:,} samples. For more, use the scheme 'sobol'.",
            at=("samples",),
        )
    if not options.grown_from:
        return
    if options.scheme != "latin_hypercube" or options.samples > LARGEST_HYPERCUBE:
        raise InputError(
            f"this is for a Latin hypercube of up to {LARGEST_HYPERCUBE:,} samples. Remove it: "
            "'monte_carlo', 'halton' and 'sobol' keep their earlier runs without it.",
            at=("grown_from",),
        )
    if any(a >= b for a, b in pairwise([1, *options.grown_from, options.samples])):
        raise InputError(
            f"the earlier sizes must rise, from at least 2 to under {options.samples:,}.",
            at=("grown_from",),
        )


def plan_of(options: SamplingOptions, problem: Problem, copies: int = 1) -> Plan:
    """Each row holds `copies` independent points."""
    # That of the start, so that every design has the same u.
    cholesky = problem.variables.transform(problem.variables.start).cholesky
    copied = np.kron(np.eye(copies), cholesky).astype(float)
    seed = Responses(problem, problem.variables.start).seed(0)
    return Plan(options.scheme, options.samples, copied, seed, options.grown_from)


class Sampling(Estimator[SamplingOptions]):
    options_type = SamplingOptions
    takes_discrete = True

    def __init__(self, options: SamplingOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        check_scheme(options)

    def refusal(self, statistic: Statistic) -> str | None:
        variables = self.scope.variables
        if isinstance(statistic, Sobol):
            column = variables.names.index(statistic.variable)
            for i, j, value in variables.correlations:
                if value and column in (i, j):
                    other = variables.names[i + j - column]
                    return (
                        f"{statistic.variable} is correlated with {other}, so it has no variance of its own"
                    )
        return None

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        options, responses = self.options, Responses(problem, design)
        plan = plan_of(options, problem, 1 + any(isinstance(s, Sobol) for s in statistics))
        tally = Tally(responses, plan, statistics, sensitivities)
        problem.reporter.progress(f"{options.samples:,} {_NAMES[options.scheme]} samples")
        tally.run()
        if not sensitivities:
            show_sample(problem, tally.head)

        notes = (f"{tally.count:,} {_NAMES[options.scheme]} samples",)
        undescribed = list(tally.quantities)
        estimates = []
        for statistic in statistics:
            estimate = read(statistic, tally)
            details = {"samples": tally.count, **estimate.details}
            if quantity := next((q for q in statistic.quantities if q in undescribed), None):
                undescribed.remove(quantity)
                details["cdf"] = coarse_cdf(quantity, tally)
            estimate = replace(estimate, notes=notes, details=details)
            if tally.spent:
                short = f"Only {tally.count:,} of {options.samples:,} samples were run. {tally.spent}"
                estimate = replace(estimate, converged=False, warnings=(short, *estimate.warnings))
            estimates.append(estimate)
        return estimates
