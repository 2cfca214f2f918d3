"""Mixtures of normal densities in u, from which importance sampling draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from harness.arrays import Array

_WIDE_FRACTION = 0.1
_SMALL_STDS = (1.0, 0.3, 0.1, 0.03)  # for a region of unknown size


@dataclass(frozen=True)
class Component:
    """u = centre + axes @ (stds * z). The axes are orthonormal columns, the most important first."""

    fraction: float
    centre: Array
    axes: Array
    stds: Array


@dataclass(frozen=True)
class Mixture:
    """A density in standard normal space that is a weighted sum of normal ones."""

    components: tuple[Component, ...]
    centres: Array  # (k, dimension): one for each region of the event that it aims at

    @property
    def dimension(self) -> int:
        """The number of random variables."""
        return int(self.centres.shape[1])

    def draw(self, choice: Array, z: Array) -> Array:
        """Return points from uniform numbers (n,), which choose the component, and normal ones like u."""
        edges = np.cumsum([component.fraction for component in self.components])
        chosen = np.searchsorted(edges[:-1], choice, side="right")
        u = np.empty_like(z)
        for k, component in enumerate(self.components):
            rows = chosen == k
            u[rows] = component.centre + (z[rows] * component.stds) @ component.axes.T
        return u

    def log_ratio(self, u: Array) -> Array:
        """Return the logarithm (n,) of this density over the standard normal one."""
        logs = np.empty((len(self.components), len(u)))
        squares = squared_norms(u)
        for k, component in enumerate(self.components):
            # Most axes share one std, and only the others need a projection.
            centre, stds, common = component.centre, component.stds, component.stds[-1]
            axes = component.axes[:, stds != common]
            distance = (squares - 2 * (u @ centre) + centre @ centre) / common**2
            distance += (u @ axes - centre @ axes) ** 2 @ (stds[stds != common] ** -2 - common**-2)
            logs[k] = np.log(component.fraction) - np.log(stds).sum() - 0.5 * distance
        top = logs.max(axis=0)
        return np.asarray(top + np.log(np.exp(np.maximum(logs - top, -100.0)).sum(axis=0)) + 0.5 * squares)


def squared_norms(u: Array) -> Array:
    """Return the squared length of each row."""
    return np.asarray(np.einsum("ij,ij->i", u, u))


def axes_along(directions: Array) -> Array:
    """Return an orthonormal basis whose first columns span the rows of `directions`, in turn."""
    return np.asarray(np.linalg.qr(np.hstack([directions.T, np.eye(directions.shape[1])]))[0])


def defensive_mixture(components: Sequence[Component], centres: Array, squared_radius: float) -> Mixture:
    """Return the components with a wide one about the origin, which bounds the weights."""
    dimension = centres.shape[1]
    std = np.sqrt(max(1.0, squared_radius / dimension))
    total = sum(component.fraction for component in components) / (1 - _WIDE_FRACTION)
    scaled = [Component(c.fraction / total, c.centre, c.axes, c.stds) for c in components]
    wide = Component(_WIDE_FRACTION, np.zeros(dimension), axes_along(centres[:1]), np.full(dimension, std))
    return Mixture((*scaled, wide), centres)


def significant_points(points: Array, probability: float = 0.0) -> Array:
    """Return the design points whose first-order probability counts beside the largest, or this one."""
    masses = special.ndtr(-np.sqrt(squared_norms(points)))
    return np.asarray(points[masses > 2e-4 * masses.max(initial=probability)])


def mixture_at(centres: Array, small_regions: Sequence[Array] = ()) -> Mixture:
    """Return unit normals at design points (k, dimension), mostly in proportion to their densities.

    A point in `small_regions` gets narrower ones too, since a unit normal might never hit its region.
    """
    squares = squared_norms(centres)
    densities = np.exp(-0.5 * (squares - squares.min()))
    fractions = 0.8 * densities / densities.sum() + 0.2 / len(centres)
    dimension = centres.shape[1]
    components = [
        Component(float(fraction), centre, axes_along(centre[None]), np.ones(dimension))
        for fraction, centre in zip(fractions, centres, strict=True)
    ]
    components += [
        Component(0.25 / len(small_regions), point, axes_along(point[None]), np.full(dimension, std))
        for point in small_regions
        for std in _SMALL_STDS
    ]
    return defensive_mixture(
        components, np.vstack([centres, *small_regions]), float(squares.min()) + dimension
    )
