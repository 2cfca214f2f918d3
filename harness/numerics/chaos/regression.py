"""Coefficients by weighted least squares, with the terms chosen by cross-validation.

The sparse fit is orthogonal least squares (Chen, Billings and Luo 1989), stopped by its leave-one-out
error as in Blatman and Sudret (2011). Its candidates grow from the terms that were chosen (Jakeman,
Eldred and Sargsyan 2015), so that a high degree in one variable does not cost that degree in all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, log

import numpy as np

from harness.arrays import Array, Indices
from harness.numerics.chaos.expansion import ChaosExpansion, basis_matrix
from harness.numerics.chaos.polynomials import MAX_DEGREE, Polynomials
from harness.numerics.chaos.terms import neighbours, total_degree_set, union

FOLDS = 5
_MAX_CANDIDATES = 4000
_MAX_TERMS = 400
_ROUND_OFF = 1e-26  # of the variance


@dataclass(frozen=True)
class CrossValidatedFit:
    """A fit, and the same fit (choice of terms included) without each fifth of the points."""

    expansion: ChaosExpansion
    folds: list[ChaosExpansion]
    residual: Array  # by output: the root-mean-square error of the folds at the points that they left out


@dataclass(frozen=True)
class Regression:
    """A weighted least-squares problem: `values` (points, outputs) at `t` (points, variables)."""

    families: Sequence[Polynomials]
    t: Array
    weights: Array
    values: Array  # (points, outputs). The outputs share their terms.

    def sparse(self, candidates: Indices | None = None, start: Indices | None = None) -> CrossValidatedFit:
        """Fit with terms selected from `candidates`, or else from a basis grown from the terms `start`."""
        if candidates is None:
            candidates = self._grow(start)
        matrix = self._matrix(candidates)
        return self._validate(candidates, matrix, select=True)

    def full(self, terms: Indices | None = None) -> CrossValidatedFit:
        """Fit with all of `terms`, or else with the total degree of least leave-one-out error."""
        if terms is None:
            terms = min(self._total_degrees(len(self.t) / 1.5), key=self._leave_one_out)
        return self._validate(terms, self._matrix(terms), select=False)

    @property
    def _limits(self) -> Indices:
        return np.array([family.max_degree for family in self.families])

    @property
    def _targets(self) -> Array:
        return np.asarray((self.values - self.values[0]) * np.sqrt(self.weights)[:, None])

    def _matrix(self, terms: Indices) -> Array:
        return np.asarray(basis_matrix(self.families, terms, self.t) * np.sqrt(self.weights))

    def _total_degrees(self, max_terms: float) -> list[Indices]:
        sets = []
        for degree in range(MAX_DEGREE + 1):
            if (terms := total_degree_set([degree] * len(self.families), max(max_terms, 1))) is None:
                break
            sets.append(terms[(terms <= self._limits).all(axis=1)])
        return sets

    def _leave_one_out(self, terms: Indices) -> float:
        q = np.linalg.qr(self._matrix(terms).T).Q
        residuals = self._targets - q @ (q.T @ self._targets)
        error = _press(residuals, (q**2).sum(axis=1)) + _ROUND_OFF * float((self._targets**2).sum())
        return error / (1 - len(terms) / (len(self.t) + 1))

    def _grow(self, start: Indices | None) -> Indices:
        """Return the candidate terms, adding neighbours of the selected ones while the error falls."""
        low = self._total_degrees(min(max(2 * len(self.t), 200), _MAX_CANDIDATES / 4))[:6][-1]
        low = union([low, neighbours(low[:1], self._limits)])[0]
        chosen = low[:1] if start is None else start
        best, best_score, stalls = low, inf, 0
        for _ in range(15):
            # The terms come in order of importance, so the neighbours of the last are the ones to drop.
            max_parents = max(_MAX_CANDIDATES // (2 * len(self.families)), 10)
            candidates = union([low, chosen, neighbours(chosen[:max_parents], self._limits)])[0]
            rows, score = select_terms(self._matrix(candidates), self._targets)
            stalls = 0 if score < best_score - 0.05 else stalls + 1
            if score < best_score:
                best, best_score = candidates, score
            if stalls == 2 or np.array_equal(candidates[rows], chosen):
                break
            chosen = candidates[rows]
        return best

    def _validate(self, terms: Indices, matrix: Array, *, select: bool) -> CrossValidatedFit:
        targets = self._targets

        def fit(points: Indices) -> tuple[ChaosExpansion, Array]:
            rows = select_terms(matrix[:, points], targets[points])[0] if select else np.arange(len(terms))
            solution = np.linalg.lstsq(matrix[np.ix_(rows, points)].T, targets[points])[0]
            residuals = targets - matrix[rows].T @ solution
            solution[0] += self.values[0]
            return ChaosExpansion(self.families, terms[rows], solution), residuals

        points = np.arange(len(self.t))
        folds, squares = [], np.zeros(self.values.shape[1])
        for fold in range(FOLDS):
            expansion, residuals = fit(points[points % FOLDS != fold])
            folds.append(expansion)
            squares += (residuals[fold::FOLDS] ** 2).sum(axis=0)
        return CrossValidatedFit(fit(points)[0], folds, np.sqrt(squares / self.weights.sum()))

    def without_failed_runs(self) -> "Regression":
        """Return the problem without the points that lack a value."""
        kept = ~np.isnan(self.values).any(axis=1)
        return replace(self, t=self.t[kept], weights=self.weights[kept], values=self.values[kept])


def _press(residuals: Array, leverage: Array) -> float:
    """Return the PRESS statistic: the sum of squared leave-one-out errors."""
    return float((residuals**2).sum(axis=1) @ np.maximum(1 - leverage, 1e-8) ** -2.0)


def select_terms(matrix: Array, targets: Array) -> tuple[Indices, float]:
    """Select rows of `matrix` by orthogonal least squares. Return them in order of entry, and the score."""
    size, count = matrix.shape
    max_terms = max(1, min(size, int(0.7 * count), _MAX_TERMS))
    norms = np.einsum("ij,ij->i", matrix, matrix)
    remaining, residuals = norms.copy(), targets.copy()
    products = matrix @ residuals
    directions, leverage = np.empty((max_terms, count)), np.zeros(count)
    floor = _ROUND_OFF * float((targets**2).sum()) + 1e-300
    rows, scores = [0], []
    for k in range(max_terms):
        direction = matrix[rows[k]].copy()
        for _ in range(2):
            direction -= (directions[:k] @ direction) @ directions[:k]
        directions[k] = direction = direction / np.linalg.norm(direction)
        projection, overlaps = direction @ residuals, matrix @ direction
        residuals -= np.outer(direction, projection)
        products -= np.outer(overlaps, projection)
        remaining -= overlaps**2
        leverage += direction**2
        error = _press(residuals, leverage)
        # The best of many candidates fits some noise by luck, which leaving points out afterwards hides.
        scores.append(log(error + floor) + k * log(size + 1) / (count - k / 2))
        gains = np.where(
            remaining > 1e-9 * norms, (products**2).sum(axis=1) / np.maximum(remaining, 1e-300), 0
        )
        if error < floor or not gains.any() or k > 1.2 * np.argmin(scores) + 15:
            break
        rows.append(int(np.argmax(gains)))
    return np.array(rows[: int(np.argmin(scores)) + 1]), min(scores)
