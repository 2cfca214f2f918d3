"""Taylor surrogates of the costly values (SAND2006-6286, equations 2.85 to 2.88)."""

import numpy as np

from harness.arrays import Array
from harness.optimization.program import Point

_LEAST_ALIGNMENT = 0.02  # of the secant's residual with the step, below which SR1 would blow up


class Surrogate:
    """A Hessian for each costly value, learnt from the slopes at the points visited."""

    def __init__(self, costly: int, size: int, *, curved: bool) -> None:
        self.curved = curved
        self.hessians = np.zeros((costly, size, size))

    def predict(self, centre: Point, y: Array) -> tuple[Array, Array]:
        """The rows and their slopes: the formulas exactly, of the surrogates of the costly values."""
        step = y - centre.y
        bend = self.hessians @ step
        rows = centre.program.rows(y, centre.measurement.values + (centre.costly_slopes + bend / 2) @ step)
        return rows.values, rows.slopes(centre.costly_slopes + bend)

    def learn_slopes(self, centre: Point, other: Point) -> None:
        """Symmetric rank one, or Powell's symmetric Broyden update where that is ill-defined."""
        step = other.y - centre.y
        length = step @ step
        if not self.curved or length == 0:
            return
        for hessian, change in zip(self.hessians, other.costly_slopes - centre.costly_slopes, strict=True):
            residual = change - hessian @ step
            along = residual @ step
            if abs(along) > _LEAST_ALIGNMENT * np.sqrt(length * (residual @ residual)):
                hessian += np.outer(residual, residual) / along
            else:
                cross = np.outer(residual, step)
                hessian += (cross + cross.T - along * np.outer(step, step) / length) / length

    def learn_values(self, centre: Point, other: Point) -> None:
        """Bend along the step so as to pass through the other point, whose slopes were not paid for."""
        step = other.y - centre.y
        length = step @ step
        if not self.curved or length == 0:
            return
        expected = centre.measurement.values + (centre.costly_slopes + self.hessians @ step / 2) @ step
        miss = other.measurement.values - expected
        miss = np.sign(miss) * np.maximum(np.abs(miss) - other.measurement.noise, 0)
        self.hessians += 2 * miss[:, None, None] * np.outer(step, step) / length**2
