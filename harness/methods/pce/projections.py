"""Coefficients by spectral projection. A few held-out runs measure the error."""

from collections.abc import Callable, Sequence
from math import inf, prod

import numpy as np

from harness.arrays import Array, Indices
from harness.estimation.polynomial.fit import SurrogateFit
from harness.estimation.polynomial.samples import normal_points, widened_design
from harness.estimation.polynomial.training import PolynomialTrainingSet
from harness.estimation.polynomial.validation import MIN_VALIDATION_RUNS
from harness.methods.pce.least_squares import describe_expansion, regress
from harness.numerics.chaos.expansion import ChaosExpansion
from harness.numerics.chaos.polynomials import MAX_DEGREE, Polynomials
from harness.numerics.chaos.projection import (
    Quadrature,
    sample_projection,
    smolyak_quadrature,
    tensor_quadrature,
)
from harness.numerics.chaos.regression import Regression
from harness.numerics.chaos.terms import total_degree_set

_HELD_OUT = 16


def min_runs(degrees: Sequence[int], limit: float, *, sparse: bool) -> float:
    """Return a lower bound on the runs of a Gauss grid of these degrees, or infinity beyond `limit`."""
    if not sparse:
        return prod(degree + 1 for degree in degrees) + _HELD_OUT
    return inf if (terms := total_degree_set(degrees, limit)) is None else len(terms) + _HELD_OUT


class _Projection:
    """What the projections share: held-out runs, and values for the nodes that failed."""

    def __init__(self, runs: PolynomialTrainingSet, families: Sequence[Polynomials]) -> None:
        self.runs, self.families = runs, families

    def run(self, nodes: Array, held_out: int) -> tuple[Indices, Callable[[ChaosExpansion], Array]]:
        """Run the nodes and held-out points. Return the nodes' rows, and a function for the RMS errors."""
        runs = self.runs
        u, weights = widened_design(held_out, len(self.families), runs.model.seed(5))
        t = runs.coordinates.from_u(u)
        others, rows = np.split(runs.run(np.vstack([t, nodes])), [held_out])

        def residual(expansion: ChaosExpansion) -> Array:
            errors = runs.values[others] - expansion(t, range(runs.values.shape[1]))
            known = weights @ ~np.isnan(errors)
            return np.where(known > 0, np.sqrt(weights @ np.nan_to_num(errors) ** 2 / (known + 1e-300)), inf)

        return rows, residual

    def imputed(self, values: Array) -> Array:
        """Fill the gaps of failed runs by regression on the others, since a quadrature needs every node."""
        values, t = values.copy(), self.runs.t[: len(values)]
        for j in np.flatnonzero(np.isnan(values).any(axis=0)):
            problem, gaps = (
                Regression(self.families, t, np.ones(len(t)), values[:, [j]]),
                np.isnan(values[:, j]),
            )
            values[gaps, j] = regress(problem, None, None, sparse=True).expansion(t[gaps], [0])[:, 0]
        return values

    def fit(
        self,
        project: Callable[[Array], ChaosExpansion],
        residual: Callable[[ChaosExpansion], Array],
        how: str,
        last: bool,
    ) -> SurrogateFit:
        """Project the runs, and estimate the error from the held-out `residual`."""
        model = project(self.imputed(self.runs.values))
        note, details = describe_expansion(model, self.runs.needed)
        error = residual(model)
        return SurrogateFit(
            model,
            [],
            1.0,
            error,
            3 * error / np.sqrt(_HELD_OUT),
            f"{note}, by {how}",
            details,
            lambda v: project(self.imputed(v)),
            last=last,
        )


class GaussGrids(_Projection):
    """Projection by tensor or, if `sparse`, Smolyak quadrature, of fixed `degrees` or rising ones."""

    def __init__(
        self,
        runs: PolynomialTrainingSet,
        families: Sequence[Polynomials],
        degrees: list[int] | None,
        *,
        sparse: bool,
    ) -> None:
        super().__init__(runs, families)
        self._degrees, self._sparse, self._level = degrees, sparse, 0

    def advance(self, element_errors: Array | None) -> SurrogateFit:
        self._level += 1 if self._level < 2 else 2  # odd rules share their middle
        quadrature = self._quadrature(self._degrees or [self._level] * len(self.families))
        rows, residual = self.run(quadrature.nodes, _HELD_OUT)
        how = "Smolyak quadrature" if self._sparse else "tensor quadrature"
        last = self._degrees is not None or self._level == MAX_DEGREE
        return self.fit(lambda values: quadrature.project(values[rows]), residual, how, last)

    def _quadrature(self, degrees: list[int]) -> Quadrature:
        limit = 10 * self.runs.model.max_runs
        if min_runs(degrees, limit, sparse=self._sparse) > limit:
            raise self.runs.limit_reached()
        if not self._sparse:
            return tensor_quadrature(self.families, degrees)
        terms = total_degree_set(degrees)
        assert terms is not None
        return smolyak_quadrature(self.families, terms)


class SampleProjection(_Projection):
    """Projection by averages over a Sobol sample. Each term adds noise, so the best degree is low."""

    def __init__(
        self,
        runs: PolynomialTrainingSet,
        families: Sequence[Polynomials],
        terms: Indices | None,
        samples: int | None,
    ) -> None:
        super().__init__(runs, families)
        self._terms, self._samples, self._count = terms, samples, 0

    def advance(self, element_errors: Array | None) -> SurrogateFit:
        runs, size = self.runs, len(self.families)
        runs_left = runs.runs_left - MIN_VALIDATION_RUNS - (0 if self._count else _HELD_OUT)
        count = int(min(self._samples or max(64, 2 * self._count), self._count + runs_left))
        if count < max(1.2 * self._count, 10):
            raise runs.limit_reached()
        t = runs.coordinates.from_u(normal_points(count, size, runs.model.seed(0))[0])
        rows, residual = self.run(t, _HELD_OUT)
        self._count, values = count, self.imputed(runs.values)[rows]

        def error(terms: Indices) -> float:
            found = residual(sample_projection(self.families, terms, t, values))
            return float((found / (values.std(axis=0) + 1e-300))[runs.needed].max(initial=0.0))

        terms = self._terms
        if terms is None:
            limits = [family.max_degree for family in self.families]
            sets = (
                total_degree_set([degree] * size, max(min(count / 4, 1000), size + 1))
                for degree in range(1, 13)
            )
            terms = min((s[(s <= limits).all(axis=1)] for s in sets if s is not None), key=error)
        chosen = terms
        return self.fit(
            lambda v: sample_projection(self.families, chosen, t, v[rows]),
            residual,
            "sampling",
            count == self._samples,
        )
