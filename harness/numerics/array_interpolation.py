"""Interpolating a long array between runs: a proper orthogonal decomposition, and a spline of its modes.

n runs, d inputs, m elements, r modes. No more than a few arrays of length m are in memory for each mode.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from harness.arrays import Array

_SKETCH = 4000  # elements from which the modes are found
_MOST_MODES = 60
_NEGLIGIBLE_MODE = 1e-5  # of the first singular value
_RIDGE = 1e-10  # keeps the system regular where the runs do not determine the polynomial
_LEAST_STRETCH = 0.05  # of the strongest input's, so that no input is left out
_BLOCK = 1 << 20  # numbers that are handled at once


@dataclass(frozen=True)
class PolyharmonicSpline:
    """The sum of radial functions r^(2 degree + 1) and a polynomial of that degree, which is 0, 1 or 2."""

    centres: Array  # (n, d)
    degree: int
    coefficients: Array  # (n + terms, outputs)
    residuals: Array  # (n, outputs): each value less its prediction from the other runs

    @classmethod
    def fit(cls, points: Array, values: Array, degree: int) -> "PolyharmonicSpline":
        """Interpolate `values` (n, outputs), and cross-validate by Rippa's formula (1999).

        Raises LinAlgError.
        """
        count, basis = len(points), _basis(points, points, degree)
        lower = np.hstack([basis[:, count:].T, _RIDGE * (-1) ** degree * np.eye(basis.shape[1] - count)])
        inverse = np.linalg.inv(np.vstack([basis, lower]))
        coefficients = inverse[:, :count] @ values
        with np.errstate(all="ignore"):
            return cls(points, degree, coefficients, coefficients[:count] / np.diag(inverse)[:count, None])

    def __call__(self, points: Array) -> Array:
        blocks = np.array_split(points, 1 + len(points) * len(self.coefficients) // _BLOCK)
        return np.vstack([_basis(block, self.centres, self.degree) @ self.coefficients for block in blocks])


class _SplineCandidate(NamedTuple):
    choice: int  # of the coordinates
    stretch: Array  # a factor for each of them
    spline: PolyharmonicSpline
    error: float  # by cross-validation


class ArrayInterpolant:
    """An array as a function of the inputs. Cross-validation chooses the coordinates and the spline.

    Args:
        coordinates: Alternative coordinates (n, d) of the same runs, each of order one.
        arrays: The array (m,) of each run. They are read a few at a time.
        weights: How much each run's error counts in the choice.
    """

    def __init__(self, coordinates: Sequence[Array], arrays: Sequence[Array], weights: Array) -> None:
        self._arrays = arrays
        self._scores = _principal_scores(arrays)
        self._mean = sum(arrays, np.zeros(1)) / len(arrays)
        self._modes = np.zeros((self._scores.shape[1], len(self._mean)))
        duals = self._scores / (self._scores**2).sum(axis=0)
        for rows in np.array_split(np.arange(len(arrays)), 1 + len(arrays) * len(self._mean) // _BLOCK):
            if len(rows):
                self._modes += duals[rows].T @ (np.array([arrays[row] for row in rows.tolist()]) - self._mean)
        fits = sorted(_candidates(coordinates, self._scores, weights), key=lambda fit: fit.error)
        self._best = fits[0]
        self._second = next((fit for fit in fits if fit.spline.degree != fits[0].spline.degree), fits[0])

    def scores(self, coordinates: Sequence[Array]) -> Array:
        """Return the amplitudes (2, N, r) of the modes at points that are given in all the coordinates.

        The first are the prediction. The second lean toward the best spline of another degree, by the ratio
        of the two's cross-validation errors.
        """
        best, second = (
            fit.spline(coordinates[fit.choice] * fit.stretch) for fit in (self._best, self._second)
        )
        ratio = self._best.error / self._second.error if self._second.error else 1.0
        return np.array([best, best + ratio * (second - best)])

    def expand(self, scores: Array) -> Array:
        """Return the arrays (..., m) with these amplitudes."""
        return np.asarray(self._mean + scores @ self._modes)

    def residual(self, run: int) -> Array:
        """Return a run's array less its prediction from the other runs. It includes what the modes miss."""
        return np.asarray(
            self._arrays[run] - self.expand(self._scores[run] - self._best.spline.residuals[run])
        )


def _principal_scores(arrays: Sequence[Array]) -> Array:
    """Return the orthogonal amplitudes (n, r) of the leading modes of a sample of the elements."""
    first = arrays[0]
    columns = np.random.default_rng(0).permutation(len(first))[:_SKETCH]
    if len(first) > _SKETCH:  # a peak may be a few elements wide
        peaks = [np.argmax(np.nan_to_num(np.abs(array - first))) for array in arrays]
        columns = np.union1d(columns, peaks)
    sketch = np.array([array[columns] - first[columns] for array in arrays])
    sketch = sketch[:, np.isfinite(sketch).all(axis=0)]
    left, singular, _ = np.linalg.svd(sketch - sketch.mean(axis=0), full_matrices=False)
    kept = singular > _NEGLIGIBLE_MODE * singular.max(initial=0.0)
    return np.asarray(left[:, kept] * singular[kept] / singular.max(initial=0.0))[:, :_MOST_MODES]


def _candidates(coordinates: Sequence[Array], values: Array, weights: Array) -> Iterator[_SplineCandidate]:
    count, size = coordinates[0].shape
    degrees = [0, 1, 2][: 1 + (count > size + 2) + (count > (size + 1) * (size + 2) * 0.75)]
    for choice, points in enumerate(coordinates):
        slopes = np.linalg.norm(np.linalg.lstsq(points - points.mean(axis=0), values)[0], axis=1)
        by_slope = np.maximum(np.sqrt(slopes / (slopes.max() or 1.0)), _LEAST_STRETCH)
        for stretch in (np.ones(size), by_slope):
            for degree in degrees:
                try:
                    spline = PolyharmonicSpline.fit(points * stretch, values, degree)
                except np.linalg.LinAlgError:
                    continue
                if np.isfinite(error := float(np.sqrt(weights @ (spline.residuals**2).sum(axis=1)))):
                    yield _SplineCandidate(choice, stretch, spline, error)


def _basis(points: Array, centres: Array, degree: int) -> Array:
    distances = cdist(points, centres)
    radial, polynomial = distances, [np.ones((len(points), 1))]
    if degree >= 1:
        radial, polynomial = radial * distances * distances, [*polynomial, points]
    if degree >= 2:
        i, j = np.triu_indices(points.shape[1])
        radial, polynomial = radial * distances * distances, [*polynomial, points[:, i] * points[:, j]]
    return np.hstack([radial, *polynomial])
