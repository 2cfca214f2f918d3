"""Nested interpolation rules on [0, 1] (Agarwal and Aluru 2009, equations 26 to 37).

Nodes are in hierarchical order: the midpoint, the two ends, and then the 2^(k−1) new ones of each level k.
"""

from abc import ABC, abstractmethod
from functools import cache
from typing import ClassVar

import numpy as np

from harness.arrays import Array, Indices


def size(level: int) -> int:
    """Return the number of nodes up to this level."""
    return 0 if level < 0 else 1 if level == 0 else 2**level + 1


def new_at(level: int) -> slice:
    """Return the positions of the nodes that this level adds."""
    return slice(size(level - 1), size(level))


@cache
def _dyadic(level: int) -> Array:
    finer = [(2 * np.arange(2 ** (k - 1)) + 1) / 2**k for k in range(2, level + 1)]
    return np.concatenate([[0.5, 0.0, 1.0], *finer])[: size(level)]


class Rule(ABC):
    """A nested family of nodes with its hierarchical basis functions."""

    name: ClassVar[str]
    max_depth: ClassVar[int]

    @abstractmethod
    def place(self, a: Array, b: Array, level: int) -> Array:
        """Return the nodes of the intervals [a, b], as (intervals, nodes). Shared ones agree exactly."""

    @abstractmethod
    def means(self, level: int, x: Array, masses: Array) -> Array:
        """Return the mean of each basis function up to a level, over points x with these probabilities."""

    @abstractmethod
    def predict(self, level: int, coarser: Array) -> Array:
        """Interpolate the values of the lower levels (..., nodes) at the nodes that `level` adds."""

    def unit_nodes(self, level: int) -> Array:
        """Return the nodes on [0, 1] up to a level."""
        return np.asarray(self.place(np.zeros(1), np.ones(1), level)[0])


class Linear(Rule):
    """Piecewise linear hat functions on equally spaced nodes."""

    name, max_depth = "linear", 20

    def place(self, a: Array, b: Array, level: int) -> Array:
        nodes = np.column_stack([(a + b) / 2, a, b])
        for k in range(2, level + 1):
            nodes = np.hstack([nodes, self.predict(k, nodes)])
        return nodes[:, : size(level)]

    @staticmethod
    def hat(level: int, x: Array) -> tuple[Indices, Array]:
        """Return which hat function of a level (from 1 up) is nonzero at each x, and its value there."""
        if level == 1:
            return (x > 0.5).astype(np.intp), np.abs(2 * x - 1)
        count = 2 ** (level - 1)
        which = np.clip((x * count).astype(np.intp), 0, count - 1)
        return which, 1 - np.abs(2 * (x * count - which) - 1)

    def means(self, level: int, x: Array, masses: Array) -> Array:
        hats = (self.hat(k, x) for k in range(1, level + 1))
        return np.concatenate([[1.0], *(np.bincount(which, heights * masses) for which, heights in hats)])

    def predict(self, level: int, coarser: Array) -> Array:
        if level == 1:
            return coarser
        ordered = coarser[..., np.argsort(_dyadic(level - 1))]
        return (ordered[..., :-1] + ordered[..., 1:]) / 2


class Chebyshev(Rule):
    """Lagrange polynomials on the Clenshaw-Curtis nodes."""

    name, max_depth = "chebyshev", 10

    def place(self, a: Array, b: Array, level: int) -> Array:
        fractions = (1 + np.sin(np.pi * (_dyadic(level) - 0.5))) / 2
        return np.asarray(np.outer(a, 1 - fractions) + np.outer(b, fractions))

    def table(self, level: int, x: Array) -> Array:
        """Evaluate the basis functions up to a level at x (n,), as (nodes, n)."""
        distances = x - self.unit_nodes(level)[:, None]
        inverses = 1 / np.where(distances == 0, 1e-200, distances)
        table = np.ones(inverses.shape)
        for k in range(1, level + 1):
            weights, new = _barycentric_weights(k), new_at(k)
            table[new] = weights[new, None] * inverses[new] / (weights @ inverses[: size(k)])
        return table

    def means(self, level: int, x: Array, masses: Array) -> Array:
        return self.table(level, x) @ masses

    def predict(self, level: int, coarser: Array) -> Array:
        if level == 1:
            return coarser
        old, new = np.split(self.unit_nodes(level), [size(level - 1)])
        terms = _barycentric_weights(level - 1)[:, None] / (new - old[:, None])
        return np.asarray(coarser @ (terms / terms.sum(axis=0)))


def _barycentric_weights(level: int) -> Array:
    """Berrut and Trefethen (2004), equation 5.4."""
    positions = np.rint(_dyadic(level) * 2**level)
    return np.asarray((-1) ** positions * np.where(positions % 2**level == 0, 0.5, 1.0))


RULES: dict[str, Rule] = {rule.name: rule for rule in (Linear(), Chebyshev())}
