"""Distributions as maps from a standard normal z, computed from the nearer tail to keep the digits."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import exp, expm1, inf, isfinite, log, pi, sqrt
from typing import Any

import numpy as np
from scipy import special

from harness.arrays import Array, Mask

_STEP = 1e-4
_MOMENT_GRID = np.linspace(-16, 16, 2049)


def normal_log_density(z: Array) -> Array:
    """Return ln φ(z)."""
    return -0.5 * z**2 - 0.5 * log(2 * pi)


def normal_score(below: Array, above: Array) -> Array:
    """Return the z with Φ(z) = `below` and Φ(−z) = `above`, from the smaller, which has the digits."""
    return np.asarray(np.where(below < above, special.ndtri(below), -special.ndtri(above)))


class Marginal(ABC):
    """The distribution of one variable.

    A continuous family may have arrays for parameters, one entry for each point. It then has no moments.
    """

    @property
    def discrete(self) -> bool:
        """Whether some values have a probability of their own, so that x is not smooth in z."""
        return False

    @abstractmethod
    def from_normal(self, z: Array) -> Array:
        """Return the x with F(x) = Φ(z)."""

    @abstractmethod
    def to_normal(self, x: Array) -> Array:
        """Return the inverse of `from_normal`; infinite beyond the support."""

    @abstractmethod
    def log_density(self, x: Array) -> Array:
        """Return the logarithm of the density, or of the probability of a discrete value."""

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @property
    @abstractmethod
    def std(self) -> float: ...

    @property
    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    @property
    def nominal(self) -> float:
        """The mean, or the median where there is none. A discrete variable takes one of its values."""
        return self.mean if isfinite(self.mean) else float(self.from_normal(np.zeros(())))

    def slope(self, z: Array) -> Array:
        """Return dx/dz. It is zero where x has been rounded onto an end of the support."""
        with np.errstate(all="ignore"):
            log_density = self.log_density(self.from_normal(z))
            return np.where(np.isfinite(log_density), np.exp(normal_log_density(z) - log_density), 0.0)

    def second_derivative(self, z: Array) -> Array:
        """Return d²x/dz²."""
        return (self.slope(z + _STEP) - self.slope(z - _STEP)) / (2 * _STEP)


@dataclass(frozen=True)
class Normal(Marginal):
    """The normal distribution, with the mean `centre` and the standard deviation `spread`."""

    centre: float
    spread: float

    def from_normal(self, z: Array) -> Array:
        return self.centre + self.spread * z

    def to_normal(self, x: Array) -> Array:
        return (x - self.centre) / self.spread

    def log_density(self, x: Array) -> Array:
        return np.asarray(normal_log_density(self.to_normal(x)) - np.log(self.spread))

    def slope(self, z: Array) -> Array:
        return np.full(np.shape(z), self.spread)

    @property
    def mean(self) -> float:
        return self.centre

    @property
    def std(self) -> float:
        return self.spread

    @property
    def support(self) -> tuple[float, float]:
        return -inf, inf


@dataclass(frozen=True)
class Lognormal(Marginal):
    """The distribution whose logarithm is normal, with this mean and standard deviation."""

    log_mean: float
    log_std: float

    def from_normal(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self.log_mean + self.log_std * z)

    def to_normal(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray((np.log(np.maximum(x, 0)) - self.log_mean) / self.log_std)

    def log_density(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(x > 0, normal_log_density(self.to_normal(x)) - np.log(x * self.log_std), -inf)

    def slope(self, z: Array) -> Array:
        return self.log_std * self.from_normal(z)

    @property
    def mean(self) -> float:
        return exp(self.log_mean + self.log_std**2 / 2)

    @property
    def std(self) -> float:
        return self.mean * sqrt(expm1(self.log_std**2))

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, inf


@dataclass(frozen=True)
class ScipyMarginal(Marginal):
    """A frozen continuous distribution of `scipy.stats`.

    Some of those compute their upper tail as one minus the lower. For them, `mirror` is the law of -X.
    """

    law: Any
    mirror: Any = None

    def from_normal(self, z: Array) -> Array:
        z = np.asarray(z, dtype=float)
        tail = np.maximum(special.ndtr(-np.abs(z)), np.finfo(float).tiny)
        x, upper = np.empty(z.shape), z > 0
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Error in function boost")  # a root finder's, far in a tail
            if not upper.all():
                x[~upper] = _call_at(self.law, "ppf", tail, ~upper)
            if upper.any() and self.mirror is None:
                x[upper] = _call_at(self.law, "isf", tail, upper)
            elif upper.any():
                x[upper] = -_call_at(self.mirror, "ppf", tail, upper)
        return np.asarray(np.clip(x, *self.support))

    def to_normal(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            below = self.law.cdf(x)
            above = self.law.sf(x) if self.mirror is None else self.mirror.cdf(-x)
        return normal_score(below, above)

    def log_density(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.law.logpdf(x))

    @cached_property
    def mean(self) -> float:
        return float(self.law.mean())

    @cached_property
    def std(self) -> float:
        return float(np.nan_to_num(self.law.std(), nan=inf, posinf=inf))

    @cached_property
    def support(self) -> tuple[float, float]:
        lower, upper = self.law.support()
        return (lower, upper) if np.ndim(lower) else (float(lower), float(upper))


def _call_at(law: Any, method: str, values: Array, chosen: Mask) -> Array:
    """Call a method of a frozen distribution on the chosen values, each with its own parameters."""

    def own(parameter: Any) -> Any:
        return np.broadcast_to(parameter, chosen.shape)[chosen] if np.ndim(parameter) else parameter

    keywords = {key: own(value) for key, value in law.kwds.items()}
    return np.asarray(getattr(law.dist, method)(values[chosen], *map(own, law.args), **keywords))


@dataclass(frozen=True)
class ShiftedTruncated(Marginal):
    """The distribution of `base` plus `shift`, given that the sum lies between `lower` and `upper`."""

    base: Marginal
    shift: float = 0.0
    lower: float = -inf
    upper: float = inf

    @cached_property
    def _scores(self) -> tuple[Array, Array]:
        """The z of `base` at the two ends."""
        lower, upper = (self.base.to_normal(np.asarray(end - self.shift)) for end in (self.lower, self.upper))
        return lower, upper

    @cached_property
    def probability(self) -> Array:
        """The probability that the shifted `base` has between the ends."""
        return _normal_probability(*self._scores)

    def from_normal(self, z: Array) -> Array:
        lower, upper = self._scores
        below = special.ndtr(lower) + special.ndtr(z) * self.probability
        above = special.ndtr(-upper) + special.ndtr(-z) * self.probability
        return np.asarray(
            np.clip(self.base.from_normal(normal_score(below, above)) + self.shift, *self.support)
        )

    def to_normal(self, x: Array) -> Array:
        lower, upper = self._scores
        z = np.clip(self.base.to_normal(x - self.shift), lower, upper)
        below, above = _normal_probability(lower, z), _normal_probability(z, upper)
        return normal_score(below / self.probability, above / self.probability)

    def log_density(self, x: Array) -> Array:
        inside = self.base.log_density(x - self.shift) - np.log(self.probability)
        return np.where((self.lower <= x) & (x <= self.upper), inside, -inf)

    @cached_property
    def mean(self) -> float:
        if self.probability == 1 or not (isfinite(self.base.mean) or np.isfinite(self.support).all()):
            return self.base.mean + self.shift
        return self._expectation(self.from_normal(_MOMENT_GRID))

    @cached_property
    def std(self) -> float:
        if self.probability == 1 or not (isfinite(self.base.std) or np.isfinite(self.support).all()):
            return self.base.std
        return sqrt(self._expectation((self.from_normal(_MOMENT_GRID) - self.mean) ** 2))

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = self.base.support
        return np.maximum(lower + self.shift, self.lower), np.minimum(upper + self.shift, self.upper)

    @staticmethod
    def _expectation(values: Array) -> float:
        return float(np.average(values, weights=np.exp(normal_log_density(_MOMENT_GRID))))


def _normal_probability(lower: Array, upper: Array) -> Array:
    """Return Φ(upper) − Φ(lower), from the nearer tail."""
    side = np.where(lower > 0, -1, 1)
    return np.asarray(np.abs(special.ndtr(side * upper) - special.ndtr(side * lower)))
