"""Several Gaussian processes as one function with kinks or with a jump."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import special

from harness.arrays import Array
from harness.numerics.gp.censoring import bounded, fit_gate
from harness.numerics.gp.kernels import Observations
from harness.numerics.gp.process import GaussianProcess

type Labels = NDArray[np.intp]


class Pieces(ABC):
    """At each point one piece governs. `misfit` is the price, in log likelihood, of the rule for which."""

    noise = 0.0  # that of each piece is a part of its errors
    misfit: float

    def __init__(self, pieces: Sequence[GaussianProcess]) -> None:
        self.pieces = pieces

    @abstractmethod
    def governing(self, points: Array, means: Array) -> Labels: ...

    def mean(self, points: Array) -> Array:
        means = self._means(points)
        return np.asarray(means[self.governing(points, means), np.arange(len(points))])

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, std = np.empty((2, len(points)))
        labels = self.governing(points, self._means(points))
        for k in np.unique(labels):
            mean[labels == k], own = self.pieces[k].predict(points[labels == k])
            std[labels == k] = np.sqrt(own**2 + self.pieces[k].noise)
        return mean, std

    def covariance(self, points: Array) -> Array:
        result = np.zeros((len(points), len(points)))
        labels = self.governing(points, self._means(points))
        for k in np.unique(labels):
            rows, piece = np.flatnonzero(labels == k), self.pieces[k]
            result[np.ix_(rows, rows)] = piece.covariance(points[rows]) + piece.noise * np.eye(len(rows))
        return result

    def _means(self, points: Array) -> Array:
        return np.array([piece.mean(points) for piece in self.pieces])


class Envelope(Pieces):
    """The least of the pieces if `side` is 1, the greatest if -1. A value bounds the pieces it is not on."""

    def __init__(
        self, pieces: Sequence[GaussianProcess], seen: Observations, labels: Labels, side: int
    ) -> None:
        super().__init__([])
        self.side, self.misfit = side, 0.0
        for k, piece in enumerate(pieces):
            others = labels != k
            if self.misfit < np.inf:
                sides = np.full(others.sum(), float(side))
                piece, misfit = bounded(piece, seen.points[others], seen.values[others], sides)
                self.misfit += misfit
            self.pieces = [*self.pieces, piece]

    def governing(self, points: Array, means: Array) -> Labels:
        return np.asarray(np.argmin(self.side * means, axis=0))


class Jump(Pieces):
    """Two pieces, parted where a third process changes sign.

    Doubt about the side is expressed as a deviation. With `levels`, it is the one that gives the right
    chance of being across such a level. Without, it is the root mean square of the error.
    """

    def __init__(
        self, pieces: Sequence[GaussianProcess], points: Array, labels: Labels, levels: Array
    ) -> None:
        super().__init__(pieces)
        self.levels = levels
        self.gate, self.misfit = fit_gate(points, labels > 0)

    def governing(self, points: Array, means: Array) -> Labels:
        return (self.gate.mean(points) > 0).astype(np.intp)

    def predict(self, points: Array) -> tuple[Array, Array]:
        mean, std = super().predict(points)
        return mean, np.hypot(std, self._swing(points))

    def covariance(self, points: Array) -> Array:
        shared = self.gate.covariance(points)
        swing = self._swing(points) / np.sqrt(np.maximum(np.diag(shared), 1e-12))
        return np.asarray(super().covariance(points) + shared * np.outer(swing, swing))

    def _swing(self, points: Array) -> Array:
        """The change of the value for one standard error of the gate."""
        (first, second), (gate, std) = self._means(points), self.gate.predict(points)
        sureness = np.maximum(np.abs(gate) / std, 1e-2)
        if not len(self.levels):
            return np.asarray((second - first) * np.sqrt(special.ndtr(-sureness)))
        between = (first[:, None] - self.levels) * (second[:, None] - self.levels) <= 0
        gaps = np.abs(np.where(gate > 0, second, first)[:, None] - self.levels)
        return np.asarray(np.sign(second - first) * (gaps * between).max(axis=1) / sureness)
