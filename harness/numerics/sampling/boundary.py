"""What a sample says of the limit state `margin = level`, from which design gradients follow.

If a design variable d moves the margin G at fixed u, the quantile of G moves by E[dG/dd | G = level],
and the reliability index by that over the fall of the quantile with the index. Both are smooth, unlike
a count of samples.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import exp, inf, isfinite, pi, sqrt

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.numerics.sampling.weighted import systematic_resample

_HALF_WINDOW = 0.3  # on either side of the level, in units of the reliability index
_LEAST_POINTS = 60
_MOST_FAILING = 0.01  # of an event's probability: the edge of the region that fails has no gradient
_LEAST_TIES = 30  # in an atom: a Markov chain repeats a state less often


@dataclass(frozen=True)
class Boundary:
    """The points of a sample that lie next to a limit state."""

    rows: Indices
    offsets: Array  # their margins, less the level
    weights: Array
    index: float  # the reliability index: smoothed, and extrapolated if the level lies beyond the sample
    scale: float  # -d(level)/d(index): for a linear margin, the norm of its gradient in u

    def mean_of(self, gradients: Array) -> Array | None:
        """Return the mean on the limit state of gradients (rows, k), by regression on the offsets.

        It is None if more than a tenth of them are missing.
        """
        known = np.isfinite(gradients).all(axis=1)
        if known.mean() < 0.9:
            return None
        gradients, offsets = gradients[known], self.offsets[known]
        weights = self.weights[known] / self.weights[known].sum()
        centred = offsets - weights @ offsets
        # Beyond the sample, a trend in the gradients would be mostly noise.
        distance = float(np.clip(0.0, offsets.min(), offsets.max()) - weights @ offsets)
        return np.asarray((weights * (1 + distance * centred / ((weights @ centred**2) or 1.0))) @ gradients)


@dataclass(frozen=True)
class SampledMargin:
    """A weighted sample of a margin, whose gradients in the design variables can be had at some rows.

    Its methods return a gradient (design variables,), or None where the sample gives none.

    Attributes:
        values: (n,). A failed run is minus infinity if it is in the event, and else NaN or infinity.
        weights: (n,), positive.
        gradients_at: from m rows to the margin's gradients (m, design variables) there, at fixed u.
        max_points: the most rows to ask it for.
        first_row: the first row that it can be asked for.
    """

    values: Array
    weights: Array
    gradients_at: Callable[[Indices], Array]
    max_points: int
    first_row: int = 0

    def probability_gradient(self, level: float, *, as_index: bool, complement: bool) -> Array | None:
        """Differentiate P(margin <= level) or its reliability index; with `complement`, the opposite's."""
        probability = float(self.weights @ (self.values <= level))
        if self.weights @ (self.values == -inf) > _MOST_FAILING * probability:
            return None
        boundary = self.boundary(level)
        if boundary is None or (shift := boundary.mean_of(self.gradients_at(boundary.rows))) is None:
            return None
        of_index = shift / boundary.scale * (-1 if complement else 1)
        index = -float(special.ndtri(min(probability, 1.0))) if probability > 0 else boundary.index
        return of_index if as_index else -normal_density(index) * of_index

    def quantile_gradient(self, level: float) -> Array | None:
        """Differentiate the quantile of the margin that lies at `level`."""
        if not isfinite(level):
            return None
        if _is_atom(self.values[self.first_row :], level):  # it moves with the plateau that it lies on
            tied = self.first_row + np.flatnonzero(self.values[self.first_row :] == level)
            picked, weights = systematic_resample(self.weights[tied], self.max_points)
            gradient = np.asarray(weights @ self.gradients_at(tied[picked]))
            return gradient if np.isfinite(gradient).all() else None
        boundary = self.boundary(level)
        return None if boundary is None else boundary.mean_of(self.gradients_at(boundary.rows))

    def boundary(self, level: float) -> Boundary | None:
        """Return the points next to `margin = level`, as `boundary_of` does."""
        return boundary_of(self.values, self.weights, level, most=self.max_points, first=self.first_row)


def normal_density(z: float) -> float:
    """Return the standard normal density."""
    return exp(-0.5 * z**2) / sqrt(2 * pi)


def boundary_of(values: Array, weights: Array, level: float, *, most: int, first: int = 0) -> Boundary | None:
    """Return the points next to a limit state, or None where the margin is flat or moves in steps.

    Args:
        values: the margin (n,).
        weights: (n,), positive.
        level: of the limit state. At the edge of a plateau, only the side that varies is used.
        most: the most rows to return.
        first: the first row that may be returned.
    """
    order = np.flatnonzero(np.isfinite(values))
    order = order[np.argsort(values[order], kind="stable")]
    masses = weights[values == -np.inf].sum() + np.cumsum(weights[order]) - weights[order] / 2
    below, above = _atoms_around(values[order], level)
    kept = (masses > 0) & (masses < 1) & (values[order] > below) & (values[order] < above)
    order, masses = order[kept], masses[kept]
    if len(order) < 8:
        return None
    ordered, scores = values[order], special.ndtri(masses)
    place = min(int(np.searchsorted(ordered, level)), len(order) - 1)
    spare = min(_LEAST_POINTS, len(order) // 4)
    start = min(int(np.searchsorted(scores, scores[place] - _HALF_WINDOW)), max(place - spare, 0))
    stop = max(int(np.searchsorted(scores, scores[place] + _HALF_WINDOW)), place + spare)
    order, ordered, scores = order[start:stop], ordered[start:stop], scores[start:stop]
    if len(np.unique(ordered)) < max(4, len(ordered) / 20):
        return None

    around = scores - scores[place - start]
    surrounded = min(place - start, len(order) - place + start) >= _LEAST_POINTS
    at_place, scale = np.polynomial.polynomial.polyfit(around, ordered - level, 2 if surrounded else 1)[:2]
    usable = np.flatnonzero(order >= first)
    if not scale > 0 or len(usable) < 4:
        return None
    picked, fractions = systematic_resample(weights[order[usable]], most)
    picked = usable[picked]
    index = float(at_place / scale - scores[place - start])
    return Boundary(order[picked], ordered[picked] - level, fractions, index, float(scale))


def _is_atom(values: Array, level: float) -> bool:
    """Return whether so many of the values (n,) equal `level` that it has a probability of its own."""
    return int(np.count_nonzero(values == level)) >= _LEAST_TIES


def _atoms_around(ordered: Array, level: float) -> tuple[float, float]:
    """Return the nearest atom at or below `level`, and the nearest above it; infinite if none."""
    span = _LEAST_TIES - 1
    atoms = ordered[span:][ordered[span:] == ordered[: max(len(ordered) - span, 0)]]
    return float(atoms[atoms <= level].max(initial=-np.inf)), float(atoms[atoms > level].min(initial=np.inf))
