"""What a sample says of the surface `margin = level`, from which design sensitivities follow.

If a design variable d moves the margin G at fixed u, the level with a given probability moves by
E[dG/dd | G = level], and the index by that over the rise of the level with the index. Both are smooth,
unlike a count of samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from harness.arrays import Array, Indices

_REACH = 0.3  # of the window on either side of the level, in units of the index
_LEAST_POINTS = 60


@dataclass(frozen=True)
class Boundary:
    rows: Indices  # the points nearest the surface
    offsets: Array  # their margins, less the level
    weights: Array
    index: float  # smoothed; extrapolated if the level lies beyond the sample
    rise: float  # -d(level)/d(index)

    def mean_of(self, slopes: Array) -> Array | None:
        """E[slopes | on the surface] from slopes (rows, k), by a straight line through them."""
        known = np.isfinite(slopes).all(axis=1)
        if known.mean() < 0.9:
            return None
        slopes, offsets = slopes[known], self.offsets[known]
        weights = self.weights[known] / self.weights[known].sum()
        centred = offsets - weights @ offsets
        # Beyond the sample, a trend in the slopes would be mostly noise.
        reach = float(np.clip(0.0, offsets.min(), offsets.max()) - weights @ offsets)
        return np.asarray((weights * (1 + reach * centred / ((weights @ centred**2) or 1.0))) @ slopes)


def boundary_of(values: Array, weights: Array, level: float, *, most: int, first: int = 0) -> Boundary | None:
    """At `most` rows, none before `first`. None where the margin is flat or moves in steps."""
    order = np.flatnonzero(np.isfinite(values))
    order = order[np.argsort(values[order], kind="stable")]
    masses = weights[values == -np.inf].sum() + np.cumsum(weights[order]) - weights[order] / 2
    order, masses = order[(masses > 0) & (masses < 1)], masses[(masses > 0) & (masses < 1)]
    if len(order) < 8:
        return None
    ordered, scores = values[order], special.ndtri(masses)
    place = min(int(np.searchsorted(ordered, level)), len(order) - 1)
    spare = min(_LEAST_POINTS, len(order) // 4)
    start = min(int(np.searchsorted(scores, scores[place] - _REACH)), max(place - spare, 0))
    stop = max(int(np.searchsorted(scores, scores[place] + _REACH)), place + spare)
    order, ordered, scores = order[start:stop], ordered[start:stop], scores[start:stop]
    if len(np.unique(ordered)) < max(4, len(ordered) / 20):
        return None

    around = scores - scores[place - start]
    surrounded = min(place - start, len(order) - place + start) >= _LEAST_POINTS
    at_place, rise = np.polynomial.polynomial.polyfit(around, ordered - level, 2 if surrounded else 1)[:2]
    usable = np.flatnonzero(order >= first)
    if not rise > 0 or len(usable) < 4:
        return None
    # Evenly in probability, so that the few rows that can be afforded count alike.
    cumulative = np.cumsum(weights[order[usable]])
    picked = np.searchsorted(cumulative[:-1], (np.arange(most) + 0.5) / most * cumulative[-1])
    picked, copies = np.unique(usable[picked], return_counts=True)
    index = float(at_place / rise - scores[place - start])
    return Boundary(order[picked], ordered[picked] - level, copies / most, index, float(rise))
