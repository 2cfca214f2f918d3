"""A smooth function near a point, from its values and slopes at the points visited.

It is gradient-enhanced kriging about the tangent plane (Rasmussen and Williams, section 9.4). Unlike a
quasi-Newton Hessian it honours all the nearby points at once, and it can tell noise from curvature.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import cho_solve

from harness.arrays import Array
from harness.numerics.gp.kernels import Family, Kernel, Observations, profile
from harness.numerics.gp.process import factorise

_FAMILY: Family = "matern52"
_MOST_KNOTS, _MOST_ROWS, _LEAST_KNOTS = 20, 300, 5
_LEAST_SPAN = 0.1
_LENGTHS = (1.0, 3.0, 9.0)  # of correlation, in spans of the knots
_NUGGETS = (1e-8, 1e-5, 1e-3)  # the share of a slope's variance that is noise


@dataclass(frozen=True, eq=False)
class Knot:
    y: Array
    value: float
    slopes: Array | None


@dataclass(frozen=True)
class _Prior:
    length: float
    factor: Array
    log_spread: float  # of the data, given those at the first knot


class Interpolant:
    """It has the anchor's value and slopes exactly. The length and the noise are the likeliest of a few."""

    def __init__(self, anchor: Knot, others: Sequence[Knot]) -> None:
        assert anchor.slopes is not None
        size = len(anchor.y)
        most = max(_LEAST_KNOTS, min(_MOST_KNOTS, _MOST_ROWS // (size + 1)))
        knots = [anchor, *sorted(others, key=lambda knot: np.linalg.norm(knot.y - anchor.y))][:most]
        points = np.array([knot.y for knot in knots]) - anchor.y
        sloped = tuple(i for i, knot in enumerate(knots) if knot.slopes is not None)
        values = np.array([knot.value for knot in knots]) - anchor.value - points @ anchor.slopes
        turns = np.array([knots[i].slopes for i in sloped]) - anchor.slopes
        data = np.append(values, turns)

        def surprise(prior: _Prior) -> float:
            misfit = data @ cho_solve((prior.factor, True), data, check_finite=False)
            return float((len(data) - size - 1) * np.log(max(misfit, 1e-300)) / 2 + prior.log_spread)

        prior = min(_priors(points.tobytes(), size, sloped), key=surprise)
        weights = cho_solve((prior.factor, True), data, check_finite=False)
        self._origin, self._length, self._points = anchor.y, prior.length, points / prior.length
        self._charges, self._dipoles = weights[: len(knots)], np.zeros_like(points)
        self._dipoles[list(sloped)] = weights[len(knots) :].reshape(-1, size) / prior.length
        self._value, self._slopes = 0.0, np.zeros(size)
        value, slopes = self(anchor.y)
        self._value, self._slopes = anchor.value - value, anchor.slopes - slopes

    def __call__(self, y: Array) -> tuple[float, Array]:
        """The value and the slopes."""
        step = y - self._origin
        gaps = step / self._length - self._points
        k0, k1, k2 = profile(_FAMILY, np.einsum("ij,ij->i", gaps, gaps), 2)
        along = np.einsum("ij,ij->i", gaps, self._dipoles)
        value = self._value + self._slopes @ step + k0 @ self._charges - 2 * k1 @ along
        bend = (2 * k1 * self._charges - 4 * k2 * along) @ gaps - 2 * k1 @ self._dipoles
        return float(value), self._slopes + bend / self._length


@lru_cache(maxsize=2)  # most functions of one program have the same knots
def _priors(coordinates: bytes, size: int, sloped: tuple[int, ...]) -> list[_Prior]:
    points = np.frombuffer(coordinates).reshape(-1, size)
    count = len(points)
    seen = Observations(points, np.zeros(count), np.array(sloped), np.zeros((len(sloped), size)))
    span = max(float(np.linalg.norm(points, axis=1).max()), _LEAST_SPAN)
    shares = np.repeat([0.01, 1.0], [count, len(sloped) * size])
    priors = []
    for length in span * np.array(_LENGTHS):
        kernel = Kernel(_FAMILY, np.eye(size), np.full(size, length), 1.0, np.zeros(3), 0.0, 0.0)
        matrix = kernel.stationary_within(seen)
        for nugget in _NUGGETS:
            factor, _ = factorise(matrix + np.diag(nugget * shares * np.diag(matrix)))
            spreads = np.delete(np.diag(factor), [0, *range(count, count + size)])
            priors.append(_Prior(length, factor, float(np.log(spreads).sum())))
    return priors
