"""A polynomial chaos expansion, with its moments and Sobol indices in closed form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array, Indices
from harness.numerics.chaos.polynomials import Polynomials
from harness.numerics.chaos.terms import union

_CHUNK_NUMBERS = 2**17


def products(tables: Sequence[Array], terms: Indices) -> Array:
    """Return Π tables[i][terms[k, i]], as (terms, points).

    Args:
        tables: For each variable, its functions as (functions, points). The first row is all ones.
        terms: Multi-indices (terms, variables).
    """
    matrix = np.ones((len(terms), tables[0].shape[1]))
    for table, degrees in zip(tables, terms.T, strict=True):
        if 2 * len(rows := np.flatnonzero(degrees)) > len(terms):
            matrix *= table[degrees]
        else:
            matrix[rows] *= table[degrees[rows]]
    return matrix


def basis_matrix(families: Sequence[Polynomials], terms: Indices, t: Array) -> Array:
    """Evaluate the basis `terms` (terms, variables) at t (points, variables), as (terms, points)."""
    axes = zip(families, terms.max(axis=0, initial=0).tolist(), np.ascontiguousarray(t.T), strict=True)
    return products([family.table(column, degree) for family, degree, column in axes], terms)


@dataclass(frozen=True)
class ChaosExpansion:
    """f(t) = Σ coefficients[k] Π ψ[terms[k, i]](t[i]), by output. The first term is the constant."""

    families: Sequence[Polynomials]
    terms: Indices
    coefficients: Array  # (terms, outputs)

    def __call__(self, t: Array, columns: Sequence[int]) -> Array:
        """Evaluate the outputs `columns` at t (points, variables), as (points, columns)."""
        coefficients = self.coefficients[:, columns]
        used = coefficients.any(axis=1)
        terms, coefficients = self.terms[used], coefficients[used]
        values = np.empty((len(t), len(columns)))
        size = max(1024, _CHUNK_NUMBERS // (len(terms) + 1))
        with np.errstate(over="ignore", invalid="ignore"):
            for start in range(0, len(t), size):
                rows = slice(start, start + size)
                values[rows] = basis_matrix(self.families, terms, t[rows]).T @ coefficients
        return values

    @property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of each output."""
        return self.coefficients[0], np.sqrt((self.coefficients[1:] ** 2).sum(axis=0))

    def sobol_index(self, column: int, variables: Sequence[int], *, total: bool) -> float:
        """Return the first-order or total Sobol index of an output in a group of variables (Sudret 2008)."""
        squares, terms = self.coefficients[1:, column] ** 2, self.terms[1:]
        inside = np.count_nonzero(terms[:, list(variables)], axis=1)
        chosen = (inside > 0) & (total | (np.count_nonzero(terms, axis=1) == inside))
        return float(squares[chosen].sum() / squares.sum()) if squares.any() else np.nan


def stack_outputs(parts: Sequence[ChaosExpansion]) -> ChaosExpansion:
    """Join expansions in the same variables into one that has all their outputs."""
    terms, degrees = union([part.terms for part in parts])
    blocks = [np.zeros((len(terms), part.coefficients.shape[1])) for part in parts]
    for block, rows, part in zip(blocks, degrees, parts, strict=True):
        block[rows] = part.coefficients
    return ChaosExpansion(parts[0].families, terms, np.hstack(blocks))
