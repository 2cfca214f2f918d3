"""Distributions as maps from a standard normal z, computed from the nearer tail to keep the digits."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import exp, expm1, inf, log, pi, sqrt
from typing import Any

import numpy as np
from scipy import special

from harness.arrays import Array

_BEND_STEP = 1e-4


def normal_log_density(z: Array) -> Array:
    return -0.5 * z**2 - 0.5 * log(2 * pi)


class Marginal(ABC):
    @property
    def discrete(self) -> bool:
        """Whether some values have a probability of their own, so that x is not smooth in z."""
        return False

    @abstractmethod
    def from_normal(self, z: Array) -> Array:
        """The x with F(x) = Φ(z)."""

    @abstractmethod
    def to_normal(self, x: Array) -> Array:
        """The inverse of `from_normal`; infinite beyond the support."""

    @abstractmethod
    def log_density(self, x: Array) -> Array: ...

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
        """The mean, or what stands for it among the values that the variable can take."""
        return self.mean

    def slope(self, z: Array) -> Array:
        """dx/dz. It is zero where x has been rounded onto an end of the support."""
        with np.errstate(all="ignore"):
            log_density = self.log_density(self.from_normal(z))
            return np.where(np.isfinite(log_density), np.exp(normal_log_density(z) - log_density), 0.0)

    def bend(self, z: Array) -> Array:
        """d²x/dz²."""
        return (self.slope(z + _BEND_STEP) - self.slope(z - _BEND_STEP)) / (2 * _BEND_STEP)


@dataclass(frozen=True)
class Normal(Marginal):
    centre: float
    spread: float

    def from_normal(self, z: Array) -> Array:
        return self.centre + self.spread * z

    def to_normal(self, x: Array) -> Array:
        return (x - self.centre) / self.spread

    def log_density(self, x: Array) -> Array:
        return normal_log_density(self.to_normal(x)) - log(self.spread)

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
                x[~upper] = self.law.ppf(tail[~upper])
            if upper.any():
                x[upper] = self.law.isf(tail[upper]) if self.mirror is None else -self.mirror.ppf(tail[upper])
        return np.asarray(np.clip(x, *self.support))

    def to_normal(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            below = self.law.cdf(x)
            above = self.law.sf(x) if self.mirror is None else self.mirror.cdf(-x)
        return np.asarray(np.where(below < above, special.ndtri(below), -special.ndtri(above)))

    def log_density(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.law.logpdf(x))

    @cached_property
    def mean(self) -> float:
        return float(self.law.mean())

    @cached_property
    def std(self) -> float:
        return float(self.law.std())

    @cached_property
    def support(self) -> tuple[float, float]:
        lower, upper = self.law.support()
        return float(lower), float(upper)
