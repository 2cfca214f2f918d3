"""Regression on a growing quasi-random design."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from harness.arrays import Array, Indices
from harness.errors import BudgetSpent
from harness.estimation.polynomial.checks import LEAST_CHECKS
from harness.estimation.polynomial.fit import Fit
from harness.estimation.polynomial.runs import FitRuns
from harness.estimation.polynomial.samples import normal_points, weighted_moments, widened_weights
from harness.numerics.chaos.expansion import ChaosExpansion, side_by_side
from harness.numerics.chaos.polynomials import Polynomials
from harness.numerics.chaos.regression import FOLDS, Regression, Validated

_GROWTH = 1.25
_CHECK_WEIGHT = 0.1  # the runs on a limit state are no sample of the inputs, but they hold the tail in place


def describe(expansion: ChaosExpansion, columns: Sequence[int]) -> tuple[str, dict[str, int]]:
    used = expansion.terms[expansion.coefficients[:, columns].any(axis=1)]
    count, degree = max(len(used), 1), int(used.sum(axis=1).max(initial=0))
    return f"{count:,} term{'s' * (count > 1)} up to degree {degree}", {"terms": count, "degree": degree}


def regress(problem: Regression, terms: Indices | None, start: Indices | None, *, sparse: bool) -> Validated:
    """On the runs that have a value. With next to none, the fit is a constant of unknown error."""
    known = problem.without_gaps()
    if len(known.t) >= FOLDS:
        return known.sparse(terms, start) if sparse else known.full(terms)
    constant = known.values.mean(axis=0) if len(known.t) else np.zeros(known.values.shape[1])
    expansion = ChaosExpansion(
        problem.families, np.zeros((1, len(problem.families)), np.intp), constant[None]
    )
    return Validated(expansion, [expansion] * FOLDS, np.full(len(constant), np.inf))


class LeastSquares:
    """The design is a little wider than the inputs, and weighted back, which steadies high degrees."""

    def __init__(
        self,
        runs: FitRuns,
        families: Sequence[Polynomials],
        terms: Indices | None,
        samples: int | None,
        *,
        sparse: bool,
        patient: bool,
    ) -> None:
        self._runs, self._families, self._terms, self._sparse = runs, families, terms, sparse
        self._samples, self._count = samples, 0
        self._chosen: dict[range, Indices] = {}
        self._patient = patient
        self._errors: dict[int, float] = {}  # by runs: the worst residual, relative to the deviation

    def advance(self, stakes: Array | None) -> Fit:
        runs, size = self._runs, len(self._families)
        if self._has_stalled():
            raise BudgetSpent("The error has stopped falling. To go on all the same, give `max_runs`.")
        first = max(30, 2 * size + 10, 0 if self._sparse or self._terms is None else 2 * len(self._terms))
        wanted = self._samples or max(first, ceil(_GROWTH * self._count))
        room = runs.left - (LEAST_CHECKS if runs.left > 2 * LEAST_CHECKS or self._count else 0)
        count = int(min(wanted, self._count + room, runs.most))
        if count < max(1.05 * self._count, 2 * FOLDS):
            raise runs.spent()
        scale = 1 + 0.6 / size**0.5
        u = scale * normal_points(count, size, [runs.problem.seed, 0])[0]
        rows = runs.run(runs.coordinates.from_u(u))
        self._count = count
        # A discrete point that is drawn again counts again: it is what validation would meet.
        checks = np.setdiff1d(np.arange(len(runs.t)), rows)
        rows = np.append(rows, checks)
        weights = np.append(widened_weights(u, [scale]), np.full(len(checks), _CHECK_WEIGHT))

        def fit(values: Array, start: Indices | None) -> Validated:
            problem = Regression(self._families, runs.t[rows], weights, values[rows])
            return regress(problem, self._terms, start, sparse=self._sparse)

        parts = [fit(runs.values[:, block], self._chosen.get(block)) for block in runs.blocks]
        self._chosen = {block: part.expansion.terms for block, part in zip(runs.blocks, parts, strict=True)}
        model, residual = (
            side_by_side([p.expansion for p in parts]),
            np.concatenate([p.residual for p in parts]),
        )
        note, details = describe(model, runs.needed)
        spreads = np.array(
            [weighted_moments(v, weights * ~np.isnan(v))[1] for v in runs.values[rows].T[runs.needed]]
        )
        self._errors[count] = float((residual[runs.needed] / (spreads + 1e-300)).max(initial=0.0))
        left_out = np.hypot(model.moments[1], residual) - model.moments[1]  # the residual's own variance
        return Fit(
            model,
            [side_by_side([part.folds[k] for part in parts]) for k in range(FOLDS)],
            caution=2.5,  # the jackknife's 95% interval, from the greatest change among five folds
            residual=residual,
            drift=3 * residual / np.sqrt(len(weights)) + left_out,
            note=f"{note}, by {'sparse ' * self._sparse}regression",
            details=details,
            refit=lambda values: side_by_side(
                [fit(column[:, None], model.terms).expansion for column in values.T]
            ),
            last=count == self._samples,
        )

    def _has_stalled(self) -> bool:
        """Three times the runs have hardly lowered a large residual, as on a jump or on noise."""
        if self._patient or self._count < max(400, 60 * len(self._families)):
            return False
        earlier = [error for count, error in self._errors.items() if 3 * count <= self._count]
        return bool(earlier) and min(self._errors.values()) > max(0.1, 0.7 * min(earlier))
