"""The size and the scheme of a plain sample."""

from itertools import pairwise
from typing import Literal

import numpy as np
from pydantic import Field

from harness.errors import InputError
from harness.estimation.model import StandardSpaceModel
from harness.numerics.sampling import voronoi
from harness.numerics.sampling.schemes import LARGEST_HYPERCUBE, SamplingPlan
from harness.options import Options
from harness.problem.problem import Problem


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
    """Raise InputError if the scheme cannot give a sample of this size, or grow one."""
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


def plan_of(options: SamplingOptions, problem: Problem, copies: int = 1) -> SamplingPlan:
    """Return the sample that the options ask for. Each row holds `copies` independent points."""
    # That of the start, so that every design has the same u.
    cholesky = problem.variables.transform(problem.variables.start).cholesky
    copied = np.kron(np.eye(copies), cholesky).astype(float)
    seed = StandardSpaceModel(problem, problem.variables.start).seed(0)
    return SamplingPlan(options.scheme, options.samples, copied, seed, options.grown_from)
