"""Points in the inputs: designs to run the model at, and weighted samples to integrate a surrogate on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.estimation.model import Values
from harness.estimation.polynomial.coordinates import Coordinates
from harness.numerics.sampling.density import STREAMS, ImportanceDensity, ImportanceSampler
from harness.numerics.sampling.streams import SobolStreams
from harness.numerics.sampling.weighted import WeightedSample
from harness.problem.formula import Formula


@dataclass(frozen=True, eq=False)
class InputSample:
    """An importance sample of the inputs, on which a surrogate and its alternatives are compared."""

    coordinates: Coordinates
    density: ImportanceDensity
    u: Array
    weights: Array
    groups: Indices

    @classmethod
    def draw(
        cls, coordinates: Coordinates, density: ImportanceDensity, count: int, seed: Sequence[int]
    ) -> "InputSample":
        """Return `count` points of `density`, a power of two."""
        u, ratios, groups = ImportanceSampler(density, np.random.default_rng(seed)).take(count)
        return cls(coordinates, density, u, ratios / count, groups)

    @cached_property
    def t(self) -> Array:
        """The points in the coordinates of the fit."""
        return self.coordinates.from_u(self.u)

    @cached_property
    def x(self) -> Array:
        """The points as values of the random variables."""
        return self.coordinates.to_x(self.t)

    def of(self, values: Values) -> WeightedSample[Formula]:
        """Return the weighted sample of quantities that have these values at the points."""
        return WeightedSample(values, self.weights, self.groups, STREAMS)


def normal_points(count: int, dimension: int, seed: Sequence[int], groups: int = 1) -> tuple[Array, Indices]:
    """Return standard normal Sobol points and their groups. A larger count begins with the same points."""
    cube, streams = SobolStreams(dimension, groups, np.random.default_rng(seed)).take(count // groups)
    return np.asarray(special.ndtri(cube)), streams


def widened_design(count: int, dimension: int, seed: Sequence[int]) -> tuple[Array, Array]:
    """Return Sobol points u that are a little wider than standard normal, and weights that undo that.

    Runs in the tails stabilise the high degrees of a polynomial.
    """
    scale = 1 + 0.6 / dimension**0.5
    z = normal_points(count, dimension, seed)[0]
    return scale * z, np.exp((z**2).sum(axis=1) / 2 * (1 - scale**2) + dimension * np.log(scale))
