"""`method: pce`."""

from collections.abc import Sequence

from harness.errors import InputError, suggest
from harness.estimation.polynomial.estimator import FittedEstimator
from harness.estimation.polynomial.fit import Scheme
from harness.estimation.polynomial.runs import FitRuns
from harness.methods.pce.least_squares import LeastSquares
from harness.methods.pce.options import ChaosOptions
from harness.methods.pce.projections import Averaging, GaussGrids, least_runs
from harness.numerics.chaos.polynomials import orthonormal_polynomials
from harness.numerics.chaos.terms import simplex
from harness.problem.statistics import Scope, Statistic

_MOST_TERMS = 20_000


class Chaos(FittedEstimator[ChaosOptions]):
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

    def scheme(self, runs: FitRuns, statistics: Sequence[Statistic]) -> Scheme:
        families, options = [orthonormal_polynomials(law) for law in runs.coordinates.laws], self.options
        if options.scheme in ("tensor", "smolyak"):
            return GaussGrids(runs, families, self._degrees, sparse=options.scheme == "smolyak")
        terms = None if self._degrees is None else simplex(self._degrees)
        if terms is not None:
            terms = terms[(terms <= [family.most_degree for family in families]).all(axis=1)]
        if options.scheme == "sampling":
            return Averaging(runs, families, terms, options.samples)
        sparse, patient = options.scheme == "sparse", "max_runs" in options.model_fields_set
        return LeastSquares(runs, families, terms, options.samples, sparse=sparse, patient=patient)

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
        if least_runs(degrees, options.max_runs, sparse=options.scheme == "smolyak") > options.max_runs:
            raise InputError(
                f"this takes more than the {options.max_runs:,} runs of `max_runs`. "
                "Raise that, lower the degree, or use the scheme 'sparse'.",
                at=("degree" if self._degrees else "scheme",),
            )

    def _check_terms(self, degrees: list[int]) -> None:
        options = self.options
        if (terms := simplex(degrees, _MOST_TERMS)) is None:
            raise InputError(f"this has more than {_MOST_TERMS:,} terms. Lower or remove it.", at=("degree",))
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
