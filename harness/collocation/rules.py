"""Nested interpolation on [0, 1] (equations 26 to 37).

Nodes are in hierarchical order: the middle, the two ends, and then the 2^(k−1) new ones of each level k.
"""

from abc import ABC, abstractmethod
from functools import cache
from typing import ClassVar

import numpy as np

from harness.arrays import Array
from harness.montecarlo.weighted import Indices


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
    def active(self, level: int, x: Array) -> tuple[Indices, Array]:
        """The functions that are new at a level from 1 up and not zero at x, and their values."""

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

    def active(self, level: int, x: Array) -> tuple[Indices, Array]:
        if level == 1:
            return (x > 0.5).astype(np.intp)[:, None], np.abs(2 * x - 1)[:, None]
        count = 2 ** (level - 1)
        which = np.clip((x * count).astype(np.intp), 0, count - 1)
        return which[:, None], 1 - np.abs(2 * (x * count - which) - 1)[:, None]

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

    def active(self, level: int, x: Array) -> tuple[Indices, Array]:
        values = self._lagrange(level, x)[:, new_at(level)]
        return np.arange(values.shape[1])[None], values

    def predict(self, level: int, coarser: Array) -> Array:
        if level == 1:
            return coarser
        return coarser @ self._lagrange(level - 1, self.unit_nodes(level)[new_at(level)]).T

    def _lagrange(self, level: int, x: Array) -> Array:
        """In barycentric form (Berrut and Trefethen 2004)."""
        places = np.rint(_dyadic(level) * 2**level)
        weights = (-1) ** places * np.where(places % 2**level == 0, 0.5, 1.0)
        distances = x[:, None] - self.unit_nodes(level)
        terms = weights / np.where(distances == 0, 1e-200, distances)
        return np.asarray(terms / terms.sum(axis=1, keepdims=True))


RULES: dict[str, Rule] = {rule.name: rule for rule in (Linear(), Chebyshev())}
