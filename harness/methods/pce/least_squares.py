"""The schemes `sparse` and `regression`: least squares on prior runs and a growing design."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from harness.arrays import Array, Indices
from harness.errors import BudgetSpent
from harness.estimation.polynomial.fit import SurrogateFit
from harness.estimation.polynomial.samples import widened_design
from harness.estimation.polynomial.training import PolynomialTrainingSet
from harness.estimation.polynomial.validation import MIN_VALIDATION_RUNS
from harness.methods.pce.prior_runs import blind_spot, extrapolation_error, prior_weights
from harness.numerics.chaos.expansion import ChaosExpansion, stack_outputs
from harness.numerics.chaos.polynomials import Polynomials
from harness.numerics.chaos.regression import FOLDS, CrossValidatedFit, Regression
from harness.numerics.sampling.weighted import WeightedSample, effective_size

_GROWTH = 0.25
_MOST_UNSEEN = 3.0  # the standard deviation of a fit, over that of its runs
_LEAST_RUNS = 2 * FOLDS
_OTHER_WEIGHT = 0.1  # of runs on a limit state or at a rare value, which are no sample of the inputs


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
    """Regression on the prior runs, and on a Sobol design that grows by a quarter at each stage.

    Args:
        terms: The basis, or the candidates if `sparse`. None leaves it to cross-validation.
        samples: The size of the design, if it is not to grow.
        ignore_stall: Go on although the error has stopped falling.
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
        self._samples, self._ignore_stall = samples, ignore_stall
        self._count = 0  # of the design
        self._chosen: dict[range, Indices] = {}  # the terms of the last fit, by output
        self._errors: dict[int, float] = {}  # by size of the design: the worst relative residual
        self._trusts_prior_runs = False  # they alone have been shown to cover the inputs
        runs.add_prior_runs()
        self._prior_weights = prior_weights(runs)

    def advance(self, element_errors: Array | None) -> SurrogateFit:
        runs = self._runs
        if self._has_stalled():
            raise BudgetSpent("The error has stopped falling. To go on all the same, give `max_runs`.")
        if not self._chosen and self._starts_from_prior_runs():
            return self._fit_prior_runs()
        count = self._next_count()
        # A table that has grown by the points which were asked for must get other points.
        seed = [*runs.model.seed(0), runs.prior_count] if runs.prior_count else runs.model.seed(0)
        u, weights = widened_design(count, len(self._families), seed)
        rows = runs.run(runs.coordinates.from_u(u))
        self._count = count
        return self._fit(rows, weights)

    def _starts_from_prior_runs(self) -> bool:
        runs = self._runs
        if not runs.problem.evaluator.has_model:
            return runs.prior_count >= _LEAST_RUNS
        return runs.prior_count >= self._first_count and not self._samples and runs.has_all_curves

    @property
    def _first_count(self) -> int:
        return max(
            30,
            2 * len(self._families) + 10,
            0 if self._sparse or self._terms is None else 2 * len(self._terms),
        )

    def _next_count(self) -> int:
        """Return the size of the next design. Raises BudgetSpent if it could hardly grow."""
        runs, count = self._runs, self._count
        least = max(self._first_count - runs.prior_count, _LEAST_RUNS)
        # Beside a large table, a few runs may be all that is missing. Without a model, each round is dear.
        size = count + (
            min(runs.prior_count, 3 * count) if runs.problem.evaluator.has_model else runs.prior_count
        )
        wanted = self._samples or max(least, count + ceil(_GROWTH * size))
        reserved = MIN_VALIDATION_RUNS if runs.runs_left > 2 * MIN_VALIDATION_RUNS or count else 0
        affordable = int(min(wanted, count + runs.runs_left - reserved, runs.model.max_runs))
        if affordable < max(1.05 * count, _LEAST_RUNS):
            raise runs.limit_reached()
        return affordable

    def _fit_prior_runs(self) -> SurrogateFit:
        """Fit the table alone. Where it is blind, the error is taken to be a whole standard deviation."""
        self._trusts_prior_runs = True
        fit = self._fit(np.empty(0, np.intp), np.empty(0))
        assert isinstance(fit.model, ChaosExpansion)
        needed = [block for block in self._runs.blocks if {*block} & {*self._runs.needed}]
        gaps = (blind_spot(self._runs, fit.model, block) for block in needed)
        if not (gap := next(filter(None, gaps), "")):
            return fit
        self._trusts_prior_runs = False
        unknown = np.maximum(fit.model.moments[1], fit.residual)
        return replace(fit, moment_error=unknown, background_error=unknown, untested=gap)

    def _fit(self, design_rows: Indices, design_weights: Array) -> SurrogateFit:
        """Fit all runs. A discrete point that the design has drawn again counts again."""
        runs, prior_rows = self._runs, np.arange(self._runs.prior_count)
        other_rows = np.setdiff1d(np.arange(runs.prior_count, len(runs.t)), design_rows)
        rows = np.concatenate([design_rows, other_rows, prior_rows])
        # A table that is not shown to cover the inputs must not outweigh the design in cross-validation.
        trust = 1.0 if self._trusts_prior_runs else min(len(design_rows) / max(len(prior_rows), 1), 1.0)
        weights = np.concatenate(
            [design_weights, np.full(len(other_rows), _OTHER_WEIGHT), trust * self._prior_weights]
        )

        def fit(values: Array, start: Indices | None) -> CrossValidatedFit:
            problem = Regression(self._families, runs.t[rows], weights, values[rows])
            return regress(problem, self._terms, start, sparse=self._sparse)

        parts = [fit(runs.values[:, block], self._chosen.get(block)) for block in runs.blocks]
        self._chosen = {block: part.expansion.terms for block, part in zip(runs.blocks, parts, strict=True)}
        model = stack_outputs([part.expansion for part in parts])
        residual = np.concatenate([part.residual for part in parts])
        note, details = describe_expansion(model, runs.needed)
        design = WeightedSample.exact(dict(enumerate(runs.values[rows].T)), weights)
        stds = np.array([design.moments(j).std for j in design.values])
        self._errors[self._count] = float((residual / (stds + 1e-300))[runs.needed].max(initial=0.0))
        # High degrees may cancel at the runs and explode beyond them, in every fold alike.
        unseen = np.where(model.moments[1] > _MOST_UNSEEN * stds, model.moments[1], 0.0)
        if self._trusts_prior_runs:  # a design has runs in the tails, and a table may not
            unseen += extrapolation_error(runs, model, residual)
        unexplained = np.hypot(model.moments[1], residual) - model.moments[1]  # the residual's own variance
        size = len(design_rows) + len(other_rows) + effective_size(self._prior_weights) * trust
        on_table = f" on {runs.prior_count:,} prior runs and {len(runs.t) - runs.prior_count:,} new ones"
        return SurrogateFit(
            model,
            [stack_outputs([part.folds[k] for part in parts]) for k in range(FOLDS)],
            safety_factor=2.5,  # the jackknife's 95% interval, from the greatest change among five folds
            residual=residual,
            moment_error=3 * residual / np.sqrt(size) + unexplained + unseen,
            note=f"{note}, by {'sparse ' * self._sparse}regression{on_table * bool(runs.prior_count)}",
            details=details,
            refit=lambda values: stack_outputs(
                [fit(column[:, None], model.terms).expansion for column in values.T]
            ),
            last=self._count == self._samples,
        )

    def _has_stalled(self) -> bool:
        """Return whether three times the runs have hardly lowered a large residual, as on a jump or noise."""
        if self._ignore_stall or self._count < max(400, 60 * len(self._families)):
            return False
        earlier = [error for count, error in self._errors.items() if 3 * count <= self._count]
        return bool(earlier) and min(self._errors.values()) > max(0.1, 0.7 * min(earlier))
