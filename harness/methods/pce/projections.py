"""Coefficients by integration. A few further runs, which the fit has not seen, measure its error."""

from collections.abc import Callable, Sequence
from math import inf, prod

import numpy as np

from harness.arrays import Array, Indices
from harness.estimation.polynomial.checks import LEAST_CHECKS
from harness.estimation.polynomial.fit import Fit
from harness.estimation.polynomial.runs import FitRuns
from harness.estimation.polynomial.samples import normal_points, widened_weights
from harness.methods.pce.least_squares import describe, regress
from harness.numerics.chaos.expansion import ChaosExpansion
from harness.numerics.chaos.polynomials import MOST_DEGREE, Polynomials
from harness.numerics.chaos.projection import (
    Quadrature,
    sample_projection,
    smolyak_quadrature,
    tensor_quadrature,
)
from harness.numerics.chaos.regression import Regression
from harness.numerics.chaos.terms import simplex

_HELD_OUT = 16


def least_runs(degrees: Sequence[int], most: int, *, sparse: bool) -> float:
    """A grid has a node for each term, at least. Beyond `most`, the count need not be exact."""
    if not sparse:
        return prod(degree + 1 for degree in degrees) + _HELD_OUT
    return inf if (terms := simplex(degrees, most)) is None else len(terms) + _HELD_OUT


class _Projection:
    def __init__(self, runs: FitRuns, families: Sequence[Polynomials]) -> None:
        self.runs, self.families = runs, families

    def run(self, nodes: Array, held_out: int) -> tuple[Indices, Callable[[ChaosExpansion], Array]]:
        """The rows of the nodes, and a function for an expansion's root-mean-square error by output."""
        runs, scale = self.runs, 1 + 0.6 / len(self.families) ** 0.5
        u = scale * normal_points(held_out, len(self.families), [runs.problem.seed, 5])[0]
        t, weights = runs.coordinates.from_u(u), widened_weights(u, [scale])
        others, rows = np.split(runs.run(np.vstack([t, nodes])), [held_out])

        def residual(expansion: ChaosExpansion) -> Array:
            errors = runs.values[others] - expansion(t, range(runs.values.shape[1]))
            known = weights @ ~np.isnan(errors)
            return np.where(known > 0, np.sqrt(weights @ np.nan_to_num(errors) ** 2 / (known + 1e-300)), inf)

        return rows, residual

    def completed(self, values: Array) -> Array:
        """An integral needs every node. Where a run failed, a regression on the others stands in."""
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
    ) -> Fit:
        model = project(self.completed(self.runs.values))
        note, details = describe(model, self.runs.needed)
        error = residual(model)
        return Fit(
            model,
            [],
            1.0,
            error,
            3 * error / np.sqrt(_HELD_OUT),
            f"{note}, by {how}",
            details,
            lambda v: project(self.completed(v)),
            last=last,
        )


class GaussGrids(_Projection):
    def __init__(
        self, runs: FitRuns, families: Sequence[Polynomials], degrees: list[int] | None, *, sparse: bool
    ) -> None:
        super().__init__(runs, families)
        self._degrees, self._sparse, self._level = degrees, sparse, 0

    def advance(self, stakes: Array | None) -> Fit:
        self._level += 1 if self._level < 2 else 2  # odd rules share their middle
        quadrature = self._quadrature(self._degrees or [self._level] * len(self.families))
        rows, residual = self.run(quadrature.nodes, _HELD_OUT)
        how = "Smolyak quadrature" if self._sparse else "tensor quadrature"
        last = self._degrees is not None or self._level == MOST_DEGREE
        return self.fit(lambda values: quadrature.project(values[rows]), residual, how, last)

    def _quadrature(self, degrees: list[int]) -> Quadrature:
        most = 10 * self.runs.most
        if least_runs(degrees, most, sparse=self._sparse) > most:
            raise self.runs.spent()
        if not self._sparse:
            return tensor_quadrature(self.families, degrees)
        terms = simplex(degrees)
        assert terms is not None
        return smolyak_quadrature(self.families, terms)


class Averaging(_Projection):
    """Every term brings the noise of an average with it, so the best degree is a low one."""

    def __init__(
        self, runs: FitRuns, families: Sequence[Polynomials], terms: Indices | None, samples: int | None
    ) -> None:
        super().__init__(runs, families)
        self._terms, self._samples, self._count = terms, samples, 0

    def advance(self, stakes: Array | None) -> Fit:
        runs, size = self.runs, len(self.families)
        room = runs.left - LEAST_CHECKS - (0 if self._count else _HELD_OUT)
        count = int(min(self._samples or max(64, 2 * self._count), self._count + room))
        if count < max(1.2 * self._count, 10):
            raise runs.spent()
        t = runs.coordinates.from_u(normal_points(count, size, [runs.problem.seed, 0])[0])
        rows, residual = self.run(t, _HELD_OUT)
        self._count, values = count, self.completed(runs.values)[rows]

        def error(terms: Indices) -> float:
            found = residual(sample_projection(self.families, terms, t, values))
            return float((found / (values.std(axis=0) + 1e-300))[runs.needed].max(initial=0.0))

        terms = self._terms
        if terms is None:
            limits = [family.most_degree for family in self.families]
            sets = (simplex([degree] * size, max(min(count / 4, 1000), size + 1)) for degree in range(1, 13))
            terms = min((s[(s <= limits).all(axis=1)] for s in sets if s is not None), key=error)
        chosen = terms
        return self.fit(
            lambda v: sample_projection(self.families, chosen, t, v[rows]),
            residual,
            "sampling",
            count == self._samples,
        )
