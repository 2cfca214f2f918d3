"""Other probabilities for the values of discrete variables, as a map of standard normal space.

A value of a discrete variable is an interval of its normal score. A rare value between common ones is
so thin an interval that no Markov chain or normal density finds it. A tilt stretches the intervals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from harness.arrays import Array, Indices

_EDGE = 1e-12  # of an interval, so that no point is mapped onto its end
_DEFENSIVE = 0.1  # of a fitted distribution, over all axes, goes to values that the fit has not seen


@dataclass(frozen=True, eq=False)
class _Intervals:
    """A partition of a standard normal z, with both tails kept so that neither loses digits."""

    masses: Array

    @cached_property
    def _below(self) -> Array:
        return np.append(0.0, np.cumsum(self.masses)[:-1])

    @cached_property
    def _above(self) -> Array:
        return np.append(np.cumsum(self.masses[::-1])[::-1][1:], 0.0)

    @cached_property
    def _edges(self) -> Array:
        return _normal_score(self._below[1:], self._above[:-1])

    def locate(self, z: Array) -> Indices:
        return np.searchsorted(self._edges, z)

    def onto(self, other: "_Intervals", z: Array) -> Array:
        """Map each interval onto that of `other`, linearly in probability."""
        k = self.locate(z)
        from_edge = (
            special.ndtr(-np.abs(z)) - np.where(z < 0, self._below[k], self._above[k])
        ) / self.masses[k]
        fraction = np.clip(np.where(z < 0, from_edge, 1 - from_edge), _EDGE, 1 - _EDGE)
        mass = other.masses[k]
        return _normal_score(other._below[k] + fraction * mass, other._above[k] + (1 - fraction) * mass)


@dataclass(frozen=True, eq=False)
class DiscreteAxis:
    """A discrete variable, whose normal score is `u @ direction`. The axes of one tilt are orthogonal."""

    direction: Array  # (dimension,), of unit length
    masses: Array  # the probabilities of its values, in their order along the axis


@dataclass(frozen=True, eq=False)
class DiscreteTilt:
    """A map from v to u (n, dimension). If v is standard normal, the values have other probabilities.

    With no axes it is the identity.
    """

    axes: Sequence[tuple[Array, _Intervals, _Intervals]] = ()  # a direction, its intervals in u and in v

    @classmethod
    def tempered(cls, axes: Sequence[DiscreteAxis], power: float) -> "DiscreteTilt":
        """Return the tilt to probabilities in proportion to `masses**power`: equal ones for 0."""
        return cls._to(axes, [axis.masses**power for axis in axes])

    @classmethod
    def fitted(cls, axes: Sequence[DiscreteAxis], u: Array, weights: Array) -> "DiscreteTilt":
        """Return the tilt to the frequencies among weighted points, in which no value is impossible."""
        tilted = []
        for axis in axes:
            values, size = _Intervals(axis.masses).locate(u @ axis.direction), len(axis.masses)
            seen = np.bincount(values, weights, size) / weights.sum()
            # Good and Turing: the values that were seen once tell how much has not been seen.
            once = np.bincount(values, minlength=size) == 1
            unseen = min(_DEFENSIVE / len(axes) + float(seen[once].sum()), 0.9)
            tilted.append((1 - unseen) * seen + unseen * (axis.masses + 1 / size) / 2)
        return cls._to(axes, tilted)

    def to_u(self, v: Array) -> Array:
        """Return the points in the variables' own standard normal space."""
        return _moved(v, [(direction, tilted, own) for direction, own, tilted in self.axes])

    def to_v(self, u: Array) -> Array:
        """Return the inverse of `to_u`."""
        return _moved(u, self.axes)

    def log_ratio(self, u: Array) -> Array:
        """Return the logarithm (n,) of the tilted probability of the points' values over their own."""
        total = np.zeros(len(u))
        for direction, own, tilted in self.axes:
            total += np.log(tilted.masses / own.masses)[own.locate(u @ direction)]
        return total

    @classmethod
    def _to(cls, axes: Sequence[DiscreteAxis], masses: Sequence[Array]) -> "DiscreteTilt":
        pairs = zip(axes, masses, strict=True)
        return cls([(axis.direction, _Intervals(axis.masses), _Intervals(p / p.sum())) for axis, p in pairs])


def _moved(points: Array, axes: Sequence[tuple[Array, _Intervals, _Intervals]]) -> Array:
    """Return the points moved along each direction, from its first intervals to its second."""
    moved = points.copy() if axes else points
    for direction, source, target in axes:
        z, columns = points @ direction, np.flatnonzero(direction)
        moved[:, columns] -= np.outer(z, direction[columns])  # in two steps, which round less
        moved[:, columns] += np.outer(source.onto(target, z), direction[columns])
    return moved


def _normal_score(below: Array, above: Array) -> Array:
    return np.asarray(np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above)))
