"""An importance density of several parts, and randomised Sobol points from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import sqrt

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.numerics.sampling.discrete_tilt import DiscreteTilt
from harness.numerics.sampling.mixture import Component, Mixture
from harness.numerics.sampling.streams import SobolStreams

STREAMS = 32


@dataclass(frozen=True)
class DensityPart:
    """A normal mixture in the space of a tilt, and its fraction of the draws."""

    fraction: float
    mixture: Mixture
    tilt: DiscreteTilt = field(default_factory=DiscreteTilt)


@dataclass(frozen=True)
class ImportanceDensity:
    """A density in standard normal space: a `defensive` part about the origin, and parts for each target."""

    defensive: Sequence[DensityPart]
    targets: Sequence[Sequence[DensityPart]] = ()

    @property
    def dimension(self) -> int:
        """The number of random variables."""
        return self._parts[0].mixture.dimension

    def draw(self, choice: Array, z: Array) -> Array:
        """Return points from uniform numbers (n,), which choose the component, and normal ones like u."""
        edges = np.cumsum([0.0, *(part.fraction for part in self._parts)])
        chosen = np.searchsorted(edges[1:-1], choice, side="right")
        u = np.empty_like(z)
        for k, part in enumerate(self._parts):
            rows = chosen == k
            u[rows] = part.tilt.to_u(part.mixture.draw((choice[rows] - edges[k]) / part.fraction, z[rows]))
        return u

    def log_ratio(self, u: Array) -> Array:
        """Return the logarithm (n,) of this density over the standard normal one."""
        logs = [
            np.log(part.fraction) + part.mixture.log_ratio(part.tilt.to_v(u)) + part.tilt.log_ratio(u)
            for part in self._parts
        ]
        return np.asarray(np.logaddexp.reduce(logs))

    @cached_property
    def _parts(self) -> list[DensityPart]:
        return scaled([*self.defensive, *(part for parts in self.targets for part in parts)], 1.0)


class ImportanceSampler:
    """Draws from a density by `STREAMS` independent randomisations of one Sobol sequence."""

    def __init__(self, density: ImportanceDensity | Mixture, rng: np.random.Generator) -> None:
        self.density = density
        self._streams = SobolStreams(density.dimension + 1, STREAMS, rng)

    def take(self, count: int) -> tuple[Array, Array, Indices]:
        """Return the next `count` points, a multiple of `STREAMS`.

        Returns:
            u (count, dimension); the normal density over this one at each, which gives the weights when
            it is divided by the size of the whole sample; and the group of each.
        """
        cube, groups = self._streams.take(count // STREAMS)
        # The first coordinate, which is the most even, goes to the most important axis.
        u = self.density.draw(cube[:, 1], special.ndtri(np.delete(cube, 1, axis=1)))
        return u, np.exp(-self.density.log_ratio(u)), groups


def scaled(parts: Sequence[DensityPart], total: float) -> list[DensityPart]:
    """Return the parts with fractions that sum to `total`."""
    factor = total / (sum(part.fraction for part in parts) or 1.0)
    return [replace(part, fraction=part.fraction * factor) for part in parts]


def about_origin(dimension: int) -> Mixture:
    """Return a mixture of the standard normal density and two wider ones."""
    components = (
        Component(
            fraction, np.zeros(dimension), np.eye(dimension), np.full(dimension, sqrt(1 + extra / dimension))
        )
        for fraction, extra in ((0.6, 0.0), (0.25, 4.0), (0.15, 16.0))
    )
    return Mixture(tuple(components), np.empty((0, dimension)))
