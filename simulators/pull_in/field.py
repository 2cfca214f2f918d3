"""The field around a conductor above the grounded plane y = 0, by boundary elements.

The conductor is a polygon, counter-clockwise, whose corners are complex numbers. Each side carries a
constant charge density, and the potential is matched at its middle. The plane enters by images.
"""

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Points = NDArray[np.complex128]


def surface_field(corners: Points) -> Array:
    """The field strength σ/ε on each side, at a potential of one (equation 5 of Agarwal and Aluru)."""
    sides = np.roll(corners, -1) - corners
    middles = corners + sides / 2
    influence = _log_integrals(middles.conj(), corners, sides) - _log_integrals(middles, corners, sides)
    return np.asarray(np.linalg.solve(influence / (2 * np.pi), np.ones(len(corners))), dtype=float)


def corner_forces(corners: Points) -> Points:
    """The outward pressure σ²/2ε of each side (equation 7), shared by its ends, for εV² = 1."""
    forces = surface_field(corners) ** 2 / 2 * -1j * (np.roll(corners, -1) - corners)
    return np.asarray((forces + np.roll(forces, 1)) / 2)


def _log_integrals(points: Points, starts: Points, sides: Points) -> Array:
    """∫ ln r along each side, plus its length, as (points, sides)."""
    lengths = np.abs(sides)
    local = (starts - points[:, None]) * (lengths / sides)
    x, y = local.real, local.imag
    end, squares = x + lengths, y * y
    logs = end * np.log(end * end + squares) - x * np.log(x * x + squares)
    return np.asarray(logs / 2 + y * np.arctan2(y * lengths, squares + x * end))
