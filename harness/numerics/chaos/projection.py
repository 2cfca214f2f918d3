"""Coefficients as expectations, c[k] = E[f Ψ[k]]: by Gauss rules, or by an average over a sample."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from harness.arrays import Array, Indices
from harness.numerics.chaos.expansion import ChaosExpansion, basis_matrix
from harness.numerics.chaos.polynomials import Polynomials
from harness.numerics.chaos.terms import tensor_set, union


class Quadrature:
    """A signed sum of projections on tensor grids, each onto the terms that its grid integrates exactly.

    That is the pseudospectral form of Smolyak's rule (Conrad and Marzouk 2013). Unlike one sparse rule
    for all the terms, it returns any polynomial of its own basis unchanged.
    """

    def __init__(self, families: Sequence[Polynomials], grids: Indices, signs: Sequence[int]) -> None:
        self._families, self._grids, self._signs = families, grids, signs
        self._rules = {
            (i, degree): families[i].gauss_rule(degree)
            for i, degrees in enumerate(grids.T)
            for degree in np.unique(degrees).tolist()
        }
        self.size = int((grids + 1.0).prod(axis=1).sum())  # nodes, with those that grids share

    @cached_property
    def nodes(self) -> Array:
        """The nodes of all the tensor grids, as (nodes, variables). Shared nodes are repeated."""
        blocks = []
        for grid in self._grids.tolist():
            positions = tensor_set(grid).T
            blocks.append(np.column_stack([self._rules[i, k][0][positions[i]] for i, k in enumerate(grid)]))
        return np.vstack(blocks)

    def project(self, values: Array) -> ChaosExpansion:
        """Return the expansion of a function from its `values` (nodes, outputs) at `nodes`."""
        terms, positions = union([tensor_set(grid) for grid in self._grids])
        coefficients = np.zeros((len(terms), values.shape[1]))
        origin = np.median(values, axis=0)  # so that a large mean leaves no round-off in the other terms
        blocks = np.split(values - origin, np.cumsum([len(rows) for rows in positions])[:-1])
        for grid, sign, rows, block in zip(self._grids, self._signs, positions, blocks, strict=True):
            active = np.flatnonzero(grid).tolist()
            block = block.reshape(*(grid[active] + 1), -1)
            for axis, i in enumerate(active):
                nodes, weights = self._rules[i, grid[i]]
                weighted = self._families[i].table(nodes, grid[i]) * weights
                block = np.moveaxis(np.tensordot(weighted, block, (1, axis)), 0, axis)
            coefficients[rows] += sign * block.reshape(len(rows), -1)
        coefficients[0] += origin
        return ChaosExpansion(self._families, terms, coefficients)


def tensor_quadrature(families: Sequence[Polynomials], degrees: Sequence[int]) -> Quadrature:
    """Return the tensor Gauss rule that projects onto these degrees, one for each variable."""
    return Quadrature(families, np.array([degrees]), [1])


def smolyak_quadrature(families: Sequence[Polynomials], terms: Indices) -> Quadrature:
    """Return the Smolyak rule that projects onto a downward-closed set `terms` (terms, variables).

    A grid's sign is Σ (−1)^|e| over the e in {0, 1}^n with k + e in the set.
    """
    signs = dict.fromkeys(map(tuple, terms.tolist()), 1)
    for i in range(terms.shape[1]):
        signs = {k: sign - signs.get((*k[:i], k[i] + 1, *k[i + 1 :]), 0) for k, sign in signs.items()}
    kept = {k: sign for k, sign in signs.items() if sign}
    return Quadrature(families, np.array(list(kept)), list(kept.values()))


def sample_projection(
    families: Sequence[Polynomials], terms: Indices, t: Array, values: Array
) -> ChaosExpansion:
    """Estimate the coefficients of `terms` as averages over a sample of the inputs.

    Subtracting the mean first removes most of the sampling noise.

    Args:
        t: The sample (points, variables).
        values: The function there (points, outputs).
    """
    mean = values.mean(axis=0)
    coefficients = basis_matrix(families, terms, t) @ (values - mean) / len(t)
    coefficients[0] = mean
    return ChaosExpansion(families, terms, coefficients)
