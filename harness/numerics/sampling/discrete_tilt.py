"""Other probabilities for the values of discrete variables, as a map of standard normal space.

A value of a discrete variable is an interval of its coordinate of u. A rare value between common ones is
so thin an interval that no Markov chain or normal density finds it. A tilt stretches the intervals.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from harness.arrays import Array, Indices

type Masses = Mapping[int, Array]
"""By column of u, the probabilities of a discrete variable's values, in their order along it."""

_EDGE = 1e-12  # of an interval, so that no point is mapped onto its end
_DEFENSIVE = 0.1  # of a fitted law, over all columns, goes to values that the fit has not seen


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
class DiscreteTilt:
    """A map from v to u (n, dimension). If v is standard normal, the values have other probabilities.

    With no columns it is the identity.
    """

    columns: Mapping[int, tuple[_Intervals, _Intervals]] = field(default_factory=dict)  # in u, and in v

    @classmethod
    def tempered(cls, masses: Masses, power: float) -> "DiscreteTilt":
        """Return the tilt to probabilities in proportion to `masses**power`: equal ones for 0."""
        return cls({j: (_Intervals(p), _Intervals(p**power / np.sum(p**power))) for j, p in masses.items()})

    @classmethod
    def fitted(cls, masses: Masses, u: Array, weights: Array) -> "DiscreteTilt":
        """Return the tilt to the frequencies among weighted points, in which no value is impossible."""
        columns, defensive = {}, _DEFENSIVE / max(len(masses), 1)
        for j, p in masses.items():
            own = _Intervals(p)
            seen = np.bincount(own.locate(u[:, j]), weights, len(p)) / weights.sum()
            # Good and Turing: the values that were seen once tell how much has not been seen.
            counts = np.bincount(own.locate(u[:, j]), minlength=len(p))
            unseen = min(defensive + float(seen[counts == 1].sum()), 0.9)
            columns[j] = own, _Intervals((1 - unseen) * seen + unseen * (p + 1 / len(p)) / 2)
        return cls(columns)

    def to_u(self, v: Array) -> Array:
        """Return the points in the variables' own standard normal space."""
        u = v.copy() if self.columns else v
        for j, (own, tilted) in self.columns.items():
            u[:, j] = tilted.onto(own, v[:, j])
        return u

    def to_v(self, u: Array) -> Array:
        """Return the inverse of `to_u`."""
        v = u.copy() if self.columns else u
        for j, (own, tilted) in self.columns.items():
            v[:, j] = own.onto(tilted, u[:, j])
        return v

    def log_ratio(self, u: Array) -> Array:
        """Return the logarithm (n,) of the tilted probability of the points' values over their own."""
        total = np.zeros(len(u))
        for j, (own, tilted) in self.columns.items():
            total += np.log(tilted.masses / own.masses)[own.locate(u[:, j])]
        return total


def _normal_score(below: Array, above: Array) -> Array:
    return np.asarray(np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above)))
