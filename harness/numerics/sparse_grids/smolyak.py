"""Smolyak's hierarchical interpolant in every element (Agarwal and Aluru 2009, equations 41 to 44)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.numerics.chaos.expansion import ChaosExpansion, products
from harness.numerics.chaos.polynomials import discrete_polynomials
from harness.numerics.chaos.projection import smolyak_quadrature
from harness.numerics.chaos.terms import tensor_set, total_degree_set
from harness.numerics.sparse_grids.domain import Domain
from harness.numerics.sparse_grids.partition import Partition
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant
from harness.numerics.sparse_grids.rules import Chebyshev, Linear, Rule, new_at, size

_EXACT_DEPTH = 8


def grid_size(dimension: int, depth: int) -> int:
    """Return the number of nodes of a sparse grid, without building it."""
    by_level = new = np.diff([size(level) for level in range(-1, depth + 1)]).astype(float)
    for _ in range(dimension - 1):
        by_level = np.convolve(by_level, new)[: depth + 1]
    return int(by_level.sum())


class SparseGrid:
    """The nodes of a Smolyak grid.

    `positions` (nodes, axes) indexes the rule's nodes, with one block of rows for each row of `levels`.
    """

    def __init__(self, rule: Rule, dimension: int, depth: int) -> None:
        levels = total_degree_set([depth] * dimension)
        assert levels is not None
        self.rule, self.depth, self.levels = rule, depth, levels
        sizes = np.array([size(level) for level in range(-1, depth + 1)])
        blocks = [sizes[k] + tensor_set(sizes[k + 1] - sizes[k] - 1) for k in levels]
        self.positions: Indices = np.vstack(blocks)
        self.starts = np.cumsum([0, *map(len, blocks)])
        self.node_levels = np.repeat(levels, np.diff(self.starts), axis=0)

    def points(self, lower: Array, upper: Array) -> Array:
        """Return the nodes (elements, nodes, axes) of the elements with these corners (elements, axes)."""
        axes = zip(lower.T, upper.T, self.positions.T, strict=True)
        return np.stack([self.rule.place(a, b, self.depth)[:, positions] for a, b, positions in axes], axis=2)

    def surpluses(self, values: Array) -> Array:
        """Return the hierarchical surpluses of `values` (elements, nodes, outputs), in the same shape."""
        result = np.moveaxis(values, 1, 2).copy()
        for level, lines in self._lines:
            block = result[..., lines]
            for k in range(level, 0, -1):
                block[..., new_at(k)] -= self.rule.predict(k, block[..., : size(k - 1)])
            result[..., lines] = block
        return np.ascontiguousarray(np.moveaxis(result, 2, 1))

    def integrals(self, domain: Domain, axis: int, a: float, b: float) -> Array:
        """Return the mean of each of the rule's basis functions, conditional on [a, b] of this axis."""
        points, masses = domain.rule(axis, a, b, self.rule.unit_nodes(self.depth))
        return self.rule.means(self.depth, (points - a) / (b - a), masses / masses.sum())

    @cached_property
    def _lines(self) -> list[tuple[int, Indices]]:
        """The nodes that differ along one axis alone, grouped by axis and by the level that they reach."""
        lines = []
        for axis in range(self.positions.shape[1]):
            order = np.lexsort([self.positions[:, axis], *np.delete(self.positions, axis, axis=1).T])
            starts = np.flatnonzero(self.positions[order, axis] == 0)
            lengths = np.diff(starts, append=len(order))
            for level in range(1, self.depth + 1):
                lines.append((level, order[starts[lengths == size(level), None] + np.arange(size(level))]))
        return lines


@dataclass(frozen=True)
class GridInterpolant(PiecewiseInterpolant):
    """The same sparse grid interpolant in each element."""

    grid: SparseGrid

    @cached_property
    def surpluses(self) -> Array:
        """The hierarchical surpluses (elements, nodes, outputs)."""
        return self.grid.surpluses(self.values[self.nodes])

    @property
    def last_surplus(self) -> Array:
        """The largest surplus of the last level (β of equation 51), as (elements, outputs)."""
        newest = self.grid.node_levels.sum(axis=1) == self.grid.depth
        return np.asarray(np.abs(self.surpluses[:, newest]).max(axis=1))

    @property
    def axis_errors(self) -> Array:
        """The root of γ of equation 53."""
        along = np.equal(self.grid.node_levels.T, self.grid.depth)
        return np.stack([np.linalg.norm(self.surpluses[:, nodes], axis=1) for nodes in along], axis=1)

    @property
    def axis_nodes(self) -> Mask:
        levels = self.grid.node_levels
        return np.asarray(levels.sum(axis=1) == levels.T)

    def evaluate_in(self, elements: Indices, t: Array, columns: Sequence[int]) -> Array:
        grid, lower, upper = self.grid, self.partition.lower[elements], self.partition.upper[elements]
        x = np.ascontiguousarray(((t - lower) / (upper - lower)).T)
        if isinstance(grid.rule, Chebyshev):
            basis = products([grid.rule.table(grid.depth, row) for row in x], grid.positions)
            if len(self.nodes) == 1:
                return np.asarray(basis.T @ self.surpluses[0][:, columns])
            return np.asarray(np.einsum("kn,nkc->nc", basis, self.surpluses[elements][..., columns]))
        # Of each block of hats, one alone is not zero at a point.
        hats = [[Linear.hat(level, row) for level in range(1, grid.depth + 1)] for row in x]
        total = np.zeros((len(t), len(columns)))
        for levels, start in zip(grid.levels, grid.starts, strict=False):
            which, height = np.zeros(len(t), dtype=np.intp), np.ones(len(t))
            for axis in np.flatnonzero(levels):
                level = int(levels[axis])
                place, factor = hats[axis][level - 1]
                which, height = which * (size(level) - size(level - 1)) + place, height * factor
            total += height[:, None] * self.surpluses[elements[:, None], start + which[:, None], columns]
        return total

    @property
    def _numbers_per_point(self) -> int:
        return self.nodes.shape[1] if isinstance(self.grid.rule, Chebyshev) else 4 * self.grid.depth + 1

    def element_moments(self, domain: Domain) -> tuple[Array, Array]:
        """The variance is the mean of the interpolant of the square (equation 24), unless it can be exact."""
        grid = self.grid
        if self.expansion is not None:
            mean, std = self.expansion.moments
            return mean[None], std[None] ** 2
        weights = np.ones(self.nodes.shape)
        for axis, positions in enumerate(grid.positions.T):
            key, integrals = (grid.rule.name, grid.depth), partial(grid.integrals, domain, axis)
            weights *= domain.by_interval(self.partition, axis, key, integrals)[:, positions]
        means = np.einsum("ek,ekc->ec", weights, self.surpluses)
        squares = grid.surpluses((self.values[self.nodes] - means[:, None]) ** 2)
        return means, np.einsum("ek,ekc->ec", weights, squares)

    @cached_property
    def expansion(self) -> ChaosExpansion | None:
        """The equivalent chaos expansion, if the interpolant is one polynomial of moderate degree."""
        grid, domain = self.grid, self.domain
        if (
            domain is None
            or isinstance(grid.rule, Linear)
            or len(self.nodes) > 1
            or grid.depth > _EXACT_DEPTH
        ):
            return None
        breaks, degree = grid.rule.unit_nodes(grid.depth + 1), max(size(grid.depth) - 1, 1)
        ends = enumerate(zip(domain.lower, domain.upper, strict=True))
        families = [discrete_polynomials(*domain.rule(i, a, b, breaks), degree) for i, (a, b) in ends]
        quadrature = smolyak_quadrature(families, grid.positions)
        return quadrature.project(self(quadrature.nodes, range(self.values.shape[1])))


def midpoints(partition: Partition) -> Array:
    """Return the midpoint of each element, as (elements, axes)."""
    return (partition.lower + partition.upper) / 2
