"""Finding observations that share one simple polynomial, by random sample consensus (Fischler and Bolles)."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import log

import numpy as np

from harness.arrays import Array, Mask
from harness.numerics.gp.kernels import Observations, squared_distances
from harness.numerics.gp.trend import trend_terms

EXACT = 1e-4  # an error, in values of order one, that is no more than the printing of a result
_LEAST_ERROR = 1e-7
_MOST_TRIALS, _MOST_WORK = 200, 2e7
_MOST_CURVED = 4  # variables in which quadratics are tried
_PRICE = 2.0  # of picking a member, in log likelihood
_LEAST_GAIN = 8.0


@dataclass(frozen=True)
class Consensus:
    members: Mask
    error: float
    gain: float


def find_consensus(seen: Observations, doubts: Array, rng: np.random.Generator) -> Consensus | None:
    """The values that a polynomial predicts far better than `doubts`, the errors of a smooth surrogate."""
    best = None
    for errors, basis in _trials(seen, rng):
        errors = np.maximum(np.nan_to_num(np.abs(errors), nan=np.inf), _LEAST_ERROR)
        ratios = np.where(basis, np.inf, errors / doubts)
        ranked = np.sort(ratios, axis=1)
        gains = np.arange(1, len(doubts) + 1) * (-np.log(ranked) - _PRICE)
        trial, last = np.unravel_index(np.argmax(gains), gains.shape)
        gain = float(gains[trial, last]) - 0.5 * log(len(errors))
        if gain > (best.gain if best else _LEAST_GAIN):
            error = float(errors[trial, ratios[trial] <= ranked[trial, last]].max())
            close = errors[trial] <= (10 * error if error < EXACT else error)
            best = Consensus(close | basis[trial], error, gain)
            if error < EXACT:
                break
    return best


def _trials(seen: Observations, rng: np.random.Generator) -> Iterator[tuple[Array, Mask]]:
    """Simplest first: the errors (trials, n) of polynomials, and the points that each was put through."""
    points, values = seen.points, seen.values
    count, size = points.shape
    if count < 2:
        return
    own = np.eye(count, dtype=bool)
    if len(np.unique(values)) < count:
        yield values - values[:, None], own
    if len(seen.sloped):
        # The trapezoidal rule between two gradients is exact on a quadratic.
        slopes = np.tile(seen.gradients[:, None], (1, count, 1))
        slopes[:, seen.sloped] = (slopes[:, seen.sloped] + seen.gradients) / 2
        rises = np.einsum("mnd,mnd->mn", slopes, points - points[seen.sloped, None])
        yield values - values[seen.sloped, None] - rises, own[seen.sloped]
    terms = trend_terms(points)
    for features in [np.hstack(terms[:2]), np.hstack(terms[:4])][: 1 + (size <= _MOST_CURVED)]:
        width = features.shape[1]
        if count <= width:
            return
        trials = int(np.clip(_MOST_WORK / width**3, 8, _MOST_TRIALS))
        nearness = squared_distances(points[rng.integers(count, size=trials)], points)
        nearness[0] = np.arange(count)  # the first runs are the least likely to be the odd ones
        blur = rng.choice([0.3, 1.0, 4.0], (trials, 1)) * (np.arange(trials) > 0)[:, None]
        rows = np.argsort(nearness * np.exp(blur * rng.standard_normal(nearness.shape)), axis=1)[:, :width]
        regular = features[rows] + 1e-11 * rng.standard_normal((width, width))
        try:
            coefficients = np.linalg.solve(regular, values[rows, None])[..., 0]
        except np.linalg.LinAlgError:  # repeated points
            return
        yield values - coefficients @ features.T, own[rows].any(axis=1)
