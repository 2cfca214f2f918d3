"""Nested interpolation on [0, 1] (equations 26 to 37).

Nodes are in hierarchical order: the middle, the two ends, and then the 2^(k−1) new ones of each level k.
"""

from abc import ABC, abstractmethod
from functools import cache
from typing import ClassVar

import numpy as np

from harness.arrays import Array, Indices


def size(level: int) -> int:
    """The nodes up to this level."""
    return 0 if level < 0 else 1 if level == 0 else 2**level + 1


def new_at(level: int) -> slice:
    return slice(size(level - 1), size(level))


@cache
def _dyadic(level: int) -> Array:
    finer = [(2 * np.arange(2 ** (k - 1)) + 1) / 2**k for k in range(2, level + 1)]
    return np.concatenate([[0.5, 0.0, 1.0], *finer])[: size(level)]


class Rule(ABC):
    name: ClassVar[str]
    most_depth: ClassVar[int]

    @abstractmethod
    def place(self, a: Array, b: Array, level: int) -> Array:
        """The nodes of the intervals [a, b], as (intervals, nodes). Shared ones agree to the last bit."""

    @abstractmethod
    def means(self, level: int, x: Array, masses: Array) -> Array:
        """Of each hierarchical function up to a level, over points with these probabilities."""

    @abstractmethod
    def predict(self, level: int, coarser: Array) -> Array:
        """From the values below a level, along the last axis, the interpolant at its new nodes."""

    def unit_nodes(self, level: int) -> Array:
        return np.asarray(self.place(np.zeros(1), np.ones(1), level)[0])


class Linear(Rule):
    name, most_depth = "linear", 20

    def place(self, a: Array, b: Array, level: int) -> Array:
        nodes = np.column_stack([(a + b) / 2, a, b])
        for k in range(2, level + 1):
            nodes = np.hstack([nodes, self.predict(k, nodes)])
        return nodes[:, : size(level)]

    @staticmethod
    def hat(level: int, x: Array) -> tuple[Indices, Array]:
        """Which of the functions that are new at a level from 1 up is not zero at x, and its value."""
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
    """Lagrange's polynomials on the extrema of Chebyshev's."""

    name, most_depth = "chebyshev", 10

    def place(self, a: Array, b: Array, level: int) -> Array:
        shares = (1 + np.sin(np.pi * (_dyadic(level) - 0.5))) / 2
        return np.asarray(np.outer(a, 1 - shares) + np.outer(b, shares))

    def table(self, level: int, x: Array) -> Array:
        """The hierarchical functions up to a level, as (nodes, points)."""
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
    places = np.rint(_dyadic(level) * 2**level)
    return np.asarray((-1) ** places * np.where(places % 2**level == 0, 0.5, 1.0))


RULES: dict[str, Rule] = {rule.name: rule for rule in (Linear(), Chebyshev())}
