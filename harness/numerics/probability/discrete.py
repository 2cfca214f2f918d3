"""Distributions on a finite set of numbers, as step functions of a standard normal z."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, log, sqrt
from typing import Any

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.errors import InputError
from harness.numerics.probability.marginals import Marginal, normal_score

MOST_VALUES = 1_000_000
_LARGEST_SEED = 2**31 - 1  # fits the default integer of C and of Fortran
_LARGEST_EXACT = 2**53  # a column holds doubles
_ROUNDING = 1e-6
_NEGLECTED_TAIL = 1e-16


@dataclass(frozen=True, eq=False)
class Discrete(Marginal):
    """A distribution on `values`, which rise. The `masses` are positive and sum to one."""

    values: Array
    masses: Array

    @property
    def discrete(self) -> bool:
        return True

    @cached_property
    def steps(self) -> Array:
        """The z between one value and the next."""
        below, above = np.cumsum(self.masses)[:-1], np.cumsum(self.masses[::-1])[::-1][1:]
        return normal_score(below, above)

    def from_normal(self, z: Array) -> Array:
        return np.asarray(self.values[np.searchsorted(self.steps, z)])

    def to_normal(self, x: Array) -> Array:
        """Return the median z of the nearest value's step."""
        below = np.cumsum(self.masses) - self.masses / 2
        above = np.cumsum(self.masses[::-1])[::-1] - self.masses / 2
        middles = normal_score(below, above)
        return np.asarray(middles[self._nearest(x)])

    def log_density(self, x: Array) -> Array:
        nearest = self._nearest(x)
        return np.where(self.values[nearest] == x, np.log(self.masses[nearest]), -inf)

    def slope(self, z: Array) -> Array:
        return np.zeros(np.shape(z))

    @cached_property
    def mean(self) -> float:
        return float(self.masses @ self.values)

    @cached_property
    def std(self) -> float:
        return float(np.sqrt(self.masses @ (self.values - self.mean) ** 2))

    @property
    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    @property
    def nominal(self) -> float:
        return float(self.values[self._nearest(np.array(self.mean))])

    def _nearest(self, x: Array) -> Any:
        return np.searchsorted((self.values[1:] + self.values[:-1]) / 2, x)


class Unordered(Discrete):
    """The positions of labels, whose mean has no meaning."""

    @property
    def nominal(self) -> float:
        """The likeliest position; among equals the middle one, as of low, nominal and high."""
        likeliest = np.flatnonzero(self.masses > self.masses.max() * (1 - _ROUNDING))
        return float(self.values[likeliest[(len(likeliest) - 1) // 2]])


@dataclass(frozen=True)
class Seed(Marginal):
    """Equally likely whole numbers, too many to list. A model's response is not smooth in them."""

    lower: int
    upper: int

    @property
    def discrete(self) -> bool:
        return True

    @property
    def _count(self) -> int:
        return self.upper - self.lower + 1

    def from_normal(self, z: Array) -> Array:
        steps = np.floor(special.ndtr(-np.abs(z)) * self._count)
        return np.asarray(np.where(z < 0, self.lower + steps, self.upper - steps))

    def to_normal(self, x: Array) -> Array:
        inside = np.clip(x, self.lower, self.upper)
        below, above = (inside - self.lower + 0.5) / self._count, (self.upper - inside + 0.5) / self._count
        return normal_score(below, above)

    def log_density(self, x: Array) -> Array:
        return np.where((self.lower <= x) & (x <= self.upper), -log(self._count), -inf)

    def slope(self, z: Array) -> Array:
        return np.zeros(np.shape(z))

    @property
    def mean(self) -> float:
        return (self.lower + self.upper) / 2

    @property
    def std(self) -> float:
        return sqrt((self._count**2 - 1) / 12)

    @property
    def support(self) -> tuple[float, float]:
        return float(self.lower), float(self.upper)

    @property
    def nominal(self) -> float:
        return float((self.lower + self.upper) // 2)


def checked_masses(masses: Sequence[float] | None, count: int, key: str, noun: str) -> Array:
    """Return `count` probabilities, equal by default. A sum that is off by more than rounding is refused.

    `key` is their name in the study, and `noun` that of the things which they belong to.
    """
    if masses is None:
        return np.full(count, 1 / count)
    given = np.array(masses, dtype=float)
    if len(given) != count:
        raise InputError(f"there are {len(given)} {key} for {count} {noun}. Give one for each.", at=(key,))
    for position in np.flatnonzero(given <= 0).tolist():
        raise InputError(f"{key} must be positive. Leave out what cannot occur.", at=(key, position))
    if abs(given.sum() - 1) > _ROUNDING:
        raise InputError(
            f"the {key} sum to {given.sum():.7g}, not to 1. Correct them; a fraction such as 1/3 will do.",
            at=(key,),
        )
    return np.asarray(given / given.sum())


def listed(values: Sequence[float], probabilities: Sequence[float] | None = None) -> Marginal:
    """Return the distribution on these values, equally likely by default."""
    if len(set(values)) < max(len(values), 2):
        raise InputError("give at least two values, each of them once.", at=("values",))
    masses = checked_masses(probabilities, len(values), "probabilities", "values")
    order = np.argsort(values)
    return Discrete(np.array(values, dtype=float)[order], masses[order])


def point_mass(value: float) -> Marginal:
    """Return the distribution of a constant."""
    return Discrete(np.array([value]), np.ones(1))


def unordered(count: int, probabilities: Sequence[float] | None = None) -> Marginal:
    """Return the distribution on the positions of `count` labels."""
    masses = checked_masses(probabilities, int(count), "probabilities", "choices")
    return Unordered(np.arange(float(count)), masses)


def integers(lower: float, upper: float) -> Marginal:
    """Return the uniform distribution on whole numbers. A range too wide to list is taken for a seed's."""
    _require_whole(lower=lower, upper=upper)
    return _tabulated("randint", lower, upper + 1) if upper - lower < MOST_VALUES else seed(lower, upper)


def seed(lower: float = 1, upper: float = _LARGEST_SEED) -> Marginal:
    """Return the distribution of a seed for a simulator's own random numbers."""
    _require_whole(lower=lower, upper=upper)
    if upper <= lower:
        raise InputError("upper must be above lower.", at=("upper",))
    if max(-lower, upper) > _LARGEST_EXACT:
        raise InputError(f"a whole number beyond {_LARGEST_EXACT} loses digits. Narrow the range.")
    return Seed(int(lower), int(upper))


def binomial(trials: float, probability: float) -> Marginal:
    """Return the distribution of the number of successes."""
    _require_whole(trials=trials)
    return _tabulated("binom", trials, _chance(probability))


def poisson(mean: float) -> Marginal:
    """Return the Poisson distribution."""
    if mean <= 0:
        raise InputError("a Poisson's mean must be positive.", at=("mean",))
    return _tabulated("poisson", mean)


def geometric(probability: float) -> Marginal:
    """Return the distribution of the trial of the first success, counted from 1."""
    return _tabulated("geom", _chance(probability))


def _tabulated(family: str, *parameters: float) -> Marginal:
    from scipy import stats

    law = getattr(stats, family)(*parameters)
    first, last = law.ppf(_NEGLECTED_TAIL), law.ppf(1 - _NEGLECTED_TAIL)
    if not last - first < MOST_VALUES:
        raise InputError(f"this takes more than {MOST_VALUES:,} values. Use a continuous distribution.")
    values = np.arange(first, last + 1, dtype=float)
    masses = law.pmf(values)
    return Discrete(values[masses > 0], masses[masses > 0] / masses.sum())


def _require_whole(**parameters: float) -> None:
    for key, value in parameters.items():
        if value != round(value):
            raise InputError(f"{key} must be a whole number, not {value:g}.", at=(key,))


def _chance(probability: float) -> float:
    if not 0 < probability < 1:
        raise InputError("the probability must lie between 0 and 1. Write 5% as 0.05.", at=("probability",))
    return probability
