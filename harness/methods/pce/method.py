"""`method: pce` and its options."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from harness.errors import InputError, suggest
from harness.estimation.polynomial.estimator import TOLERANCE, PolynomialEstimator, PolynomialOptions
from harness.estimation.polynomial.fit import RefinementScheme
from harness.estimation.polynomial.training import PolynomialTrainingSet
from harness.methods.pce.least_squares import LeastSquares
from harness.methods.pce.projections import GaussGrids, SampleProjection, min_runs
from harness.numerics.chaos.polynomials import MAX_DEGREE, orthonormal_polynomials
from harness.numerics.chaos.terms import total_degree_set
from harness.problem.statistics import Scope, Statistic

type Degree = Annotated[int, Field(ge=0, le=MAX_DEGREE, strict=True)]
_MAX_TERMS = 20_000


class ChaosOptions(PolynomialOptions):
    """The options of `pce`."""

    tolerance: float = Field(0.005, ge=1e-12, le=0.5, description=TOLERANCE)
    max_runs: int = Field(2000, ge=10, description="The most runs at one design.")
    scheme: Literal["sparse", "regression", "tensor", "smolyak", "sampling"] = Field(
        "sparse",
        description="How the coefficients are found: by least squares with a few chosen terms or with all, "
        "by Gauss rules on a full or a sparse grid, or as averages over a sample.",
    )
    degree: Degree | dict[str, Degree] | None = Field(
        None,
        description="The total degree (for `tensor`, that in each variable), or one for each random variable "
        "by name. By default it is chosen by validation.",
    )
    samples: int | None = Field(
        None,
        ge=10,
        description="The runs of `sparse`, `regression` or `sampling`. By default, as many as it takes.",
    )


class Chaos(PolynomialEstimator[ChaosOptions]):
    """Polynomial chaos expansion, by regression or by projection."""

    options_type = ChaosOptions
    name, polynomial = "pce", True
    advice = "Polynomials converge slowly on a jump, a kink or noise. For the first two, use `collocation`."

    def __init__(self, options: ChaosOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        self._degrees = _degrees(options.degree, [variable.name for variable in scope.variables.random])
        if options.samples and options.samples > options.max_runs:
            if "max_runs" in options.model_fields_set:
                raise InputError("this is more than `max_runs`. Lower it, or remove that.", at=("samples",))
            self.options = options.model_copy(update={"max_runs": 2 * options.samples})
        if options.scheme in ("tensor", "smolyak"):
            self._check_grids()
        elif self._degrees:
            self._check_terms(self._degrees)

    def scheme(self, runs: PolynomialTrainingSet, statistics: Sequence[Statistic]) -> RefinementScheme:
        options = self.options
        families = [orthonormal_polynomials(marginal) for marginal in runs.coordinates.marginals]
        if options.scheme in ("tensor", "smolyak"):
            return GaussGrids(runs, families, self._degrees, sparse=options.scheme == "smolyak")
        terms = None if self._degrees is None else total_degree_set(self._degrees)
        if terms is not None:
            terms = terms[(terms <= [family.max_degree for family in families]).all(axis=1)]
        if options.scheme == "sampling":
            return SampleProjection(runs, families, terms, options.samples)
        sparse, ignore_stall = options.scheme == "sparse", "max_runs" in options.model_fields_set
        return LeastSquares(runs, families, terms, options.samples, sparse=sparse, ignore_stall=ignore_stall)

    def _check_grids(self) -> None:
        options, variables = self.options, self.scope.variables
        if options.samples:
            raise InputError(
                f"the runs of '{options.scheme}' follow from `degree`. Remove this.", at=("samples",)
            )
        for column in variables.discrete:
            raise InputError(
                f"{variables.names[column]} is discrete, and Gauss nodes miss its values. Use 'sparse'.",
                at=("scheme",),
            )
        degrees = self._degrees or [1] * len(variables.random)
        if min_runs(degrees, options.max_runs, sparse=options.scheme == "smolyak") > options.max_runs:
            raise InputError(
                f"this takes more than the {options.max_runs:,} runs of `max_runs`. "
                "Raise that, lower the degree, or use the scheme 'sparse'.",
                at=("degree" if self._degrees else "scheme",),
            )

    def _check_terms(self, degrees: list[int]) -> None:
        options = self.options
        if (terms := total_degree_set(degrees, _MAX_TERMS)) is None:
            raise InputError(f"this has more than {_MAX_TERMS:,} terms. Lower or remove it.", at=("degree",))
        key, runs = ("samples", options.samples) if options.samples else ("max_runs", options.max_runs)
        if options.scheme == "regression" and runs < 1.5 * len(terms):
            raise InputError(
                f"its {len(terms):,} terms need {int(1.5 * len(terms) + 0.5):,} runs at least. "
                f"Raise `{key}`, lower the degree, or use the scheme 'sparse'.",
                at=("degree",),
            )


def _degrees(degree: int | dict[str, int] | None, names: list[str]) -> list[int] | None:
    if not isinstance(degree, dict):
        return None if degree is None else [degree] * len(names)
    for name in degree.keys() - names:
        raise InputError(f"'{name}' is not a random variable. {suggest(name, names)}", at=("degree", name))
    if missing := [name for name in names if name not in degree]:
        raise InputError(f"'{missing[0]}' has no degree. Give one for each random variable.", at=("degree",))
    return [degree[name] for name in names]
