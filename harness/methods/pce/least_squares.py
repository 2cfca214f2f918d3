"""Regression on a growing quasi-random design."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from harness.arrays import Array, Indices
from harness.errors import BudgetSpent
from harness.estimation.polynomial.checks import MIN_VALIDATION_RUNS
from harness.estimation.polynomial.fit import SurrogateFit
from harness.estimation.polynomial.runs import PolynomialTrainingSet
from harness.estimation.polynomial.samples import normal_points, weighted_moments, widened_weights
from harness.numerics.chaos.expansion import ChaosExpansion, stack_outputs
from harness.numerics.chaos.polynomials import Polynomials
from harness.numerics.chaos.regression import FOLDS, CrossValidatedFit, Regression

_GROWTH = 1.25
_VALIDATION_WEIGHT = 0.1  # of runs on a limit state: no sample of the inputs, but they anchor the tail


def describe_expansion(expansion: ChaosExpansion, columns: Sequence[int]) -> tuple[str, dict[str, int]]:
    """Return a note and the details on the terms that the outputs `columns` use."""
    used = expansion.terms[expansion.coefficients[:, columns].any(axis=1)]
    count, degree = max(len(used), 1), int(used.sum(axis=1).max(initial=0))
    return f"{count:,} term{'s' * (count > 1)} up to degree {degree}", {"terms": count, "degree": degree}


def regress(
    problem: Regression, terms: Indices | None, start: Indices | None, *, sparse: bool
) -> CrossValidatedFit:
    """Fit the successful runs. With fewer than there are folds, return a constant of infinite error.

    Args:
        terms: The basis, or the candidates if `sparse`. None leaves it to cross-validation.
        start: The terms of an earlier fit, from which a sparse basis is grown.
    """
    known = problem.without_failed_runs()
    if len(known.t) >= FOLDS:
        return known.sparse(terms, start) if sparse else known.full(terms)
    constant = known.values.mean(axis=0) if len(known.t) else np.zeros(known.values.shape[1])
    expansion = ChaosExpansion(
        problem.families, np.zeros((1, len(problem.families)), np.intp), constant[None]
    )
    return CrossValidatedFit(expansion, [expansion] * FOLDS, np.full(len(constant), np.inf))


class LeastSquares:
    """Regression on a Sobol design that grows by a quarter at each stage, or has `samples` points.

    The design is a little wider than the inputs, and weighted back, which stabilises high degrees.
    """

    def __init__(
        self,
        runs: PolynomialTrainingSet,
        families: Sequence[Polynomials],
        terms: Indices | None,
        samples: int | None,
        *,
        sparse: bool,
        ignore_stall: bool,
    ) -> None:
        self._runs, self._families, self._terms, self._sparse = runs, families, terms, sparse
        self._samples, self._count = samples, 0
        self._chosen: dict[range, Indices] = {}
        self._ignore_stall = ignore_stall
        self._errors: dict[int, float] = {}  # by runs: the worst residual, over the standard deviation

    def advance(self, element_errors: Array | None) -> SurrogateFit:
        runs, size = self._runs, len(self._families)
        if self._has_stalled():
            raise BudgetSpent("The error has stopped falling. To go on all the same, give `max_runs`.")
        first = max(30, 2 * size + 10, 0 if self._sparse or self._terms is None else 2 * len(self._terms))
        wanted = self._samples or max(first, ceil(_GROWTH * self._count))
        runs_left = runs.left - (
            MIN_VALIDATION_RUNS if runs.left > 2 * MIN_VALIDATION_RUNS or self._count else 0
        )
        count = int(min(wanted, self._count + runs_left, runs.most))
        if count < max(1.05 * self._count, 2 * FOLDS):
            raise runs.spent()
        scale = 1 + 0.6 / size**0.5
        u = scale * normal_points(count, size, [runs.problem.seed, 0])[0]
        rows = runs.run(runs.coordinates.from_u(u))
        self._count = count
        # A discrete point that is drawn again counts again: it is what validation would meet.
        validation_rows = np.setdiff1d(np.arange(len(runs.t)), rows)
        rows = np.append(rows, validation_rows)
        weights = np.append(widened_weights(u, [scale]), np.full(len(validation_rows), _VALIDATION_WEIGHT))

        def fit(values: Array, start: Indices | None) -> CrossValidatedFit:
            problem = Regression(self._families, runs.t[rows], weights, values[rows])
            return regress(problem, self._terms, start, sparse=self._sparse)

        parts = [fit(runs.values[:, block], self._chosen.get(block)) for block in runs.blocks]
        self._chosen = {block: part.expansion.terms for block, part in zip(runs.blocks, parts, strict=True)}
        model, residual = (
            stack_outputs([p.expansion for p in parts]),
            np.concatenate([p.residual for p in parts]),
        )
        note, details = describe_expansion(model, runs.needed)
        stds = np.array(
            [weighted_moments(v, weights * ~np.isnan(v))[1] for v in runs.values[rows].T[runs.needed]]
        )
        self._errors[count] = float((residual[runs.needed] / (stds + 1e-300)).max(initial=0.0))
        unexplained = np.hypot(model.moments[1], residual) - model.moments[1]  # the residual's own variance
        return SurrogateFit(
            model,
            [stack_outputs([part.folds[k] for part in parts]) for k in range(FOLDS)],
            safety_factor=2.5,  # the jackknife's 95% interval, from the greatest change among five folds
            residual=residual,
            moment_error=3 * residual / np.sqrt(len(weights)) + unexplained,
            note=f"{note}, by {'sparse ' * self._sparse}regression",
            details=details,
            refit=lambda values: stack_outputs(
                [fit(column[:, None], model.terms).expansion for column in values.T]
            ),
            last=count == self._samples,
        )

    def _has_stalled(self) -> bool:
        """Return whether three times the runs have hardly lowered a large residual, as on a jump or noise."""
        if self._ignore_stall or self._count < max(400, 60 * len(self._families)):
            return False
        earlier = [error for count, error in self._errors.items() if 3 * count <= self._count]
        return bool(earlier) and min(self._errors.values()) > max(0.1, 0.7 * min(earlier))
