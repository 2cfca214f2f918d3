"""Weighted samples of the inputs, at which a surrogate and its rivals are compared point for point."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.estimation.polynomial.coordinates import Coordinates
from harness.numerics.sampling.margin_sample import MarginSample
from harness.numerics.sampling.streams import SobolStreams

GROUPS = 8


@dataclass(frozen=True, eq=False)
class InputSample:
    coordinates: Coordinates
    u: Array
    weights: Array
    groups: Indices
    group_count: int

    @cached_property
    def t(self) -> Array:
        return self.coordinates.from_u(self.u)

    @cached_property
    def x(self) -> Array:
        return self.coordinates.to_x(self.t)

    def of(self, values: Array) -> MarginSample:
        return MarginSample(values, self.weights, self.groups, self.group_count, self.u, 0.0)


def normal_points(count: int, dimension: int, seed: Sequence[int], groups: int = 1) -> tuple[Array, Indices]:
    """Randomised Sobol points, and their groups. A larger count begins with the same points."""
    cube, streams = SobolStreams(dimension, groups, np.random.default_rng(seed)).take(count // groups)
    return np.asarray(special.ndtri(cube)), streams


def widened_weights(u: Array, scales: Sequence[float]) -> Array:
    """The standard normal density, over that of an equal mixture of normals with these deviations."""
    squares = np.einsum("ij,ij->i", u, u)
    logs = [squares / 2 * (1 - scale**-2) - u.shape[1] * np.log(scale) for scale in scales]
    return np.asarray(len(scales) * np.exp(-np.logaddexp.reduce(logs)))


def broad_sample(coordinates: Coordinates, count: int, seed: int) -> InputSample:
    """`count` points at each of three widths, so that one sample serves the bulk and both tails."""
    u, groups = normal_points(count, coordinates.size, [seed, 1], GROUPS)
    scales = [1 + reach / coordinates.size**0.5 for reach in (0.0, 1.2, 3.0)]
    u, groups = np.vstack([scale * u for scale in scales]), np.tile(groups, len(scales))
    weights = widened_weights(u, scales)
    weights /= GROUPS * np.bincount(groups, weights)[groups]
    return InputSample(coordinates, u, weights, groups, GROUPS)


def weighted_moments(values: Array, weights: Array) -> tuple[float, float]:
    """The mean and the deviation. Values without weight may be anything."""
    values, weights = values[weights > 0], weights[weights > 0]
    if not len(values):
        return np.nan, np.nan
    origin = values[np.argmax(weights)]
    shift = np.average(values - origin, weights=weights)
    return float(origin + shift), float(np.sqrt(np.average((values - origin - shift) ** 2, weights=weights)))
