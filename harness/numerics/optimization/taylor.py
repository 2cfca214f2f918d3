"""Quasi-Newton Hessians, for Taylor surrogates (SAND2006-6286, equations 2.85 to 2.88)."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.numerics.optimization.branches import MOST_SWING, is_same, likeness, sheets_of
from harness.numerics.optimization.program import Branch, Point

_LEAST_ALIGNMENT = 0.02  # of the secant's residual with the step, below which SR1 would blow up


@dataclass(eq=False)
class _Curvature:
    column: int
    tag: Array | None
    hessian: Array

    def likeness(self, sheet: Branch) -> float:
        return likeness(self.tag, sheet.tag)


class Hessians:
    """One for each sheet of each costly value, learnt from the points visited."""

    def __init__(self) -> None:
        self._known: list[_Curvature] = []

    def of(self, sheet: Branch) -> Array:
        kin = [known for known in self._known if known.column == sheet.column]
        if not kin:
            return np.zeros((len(sheet.slopes), len(sheet.slopes)))
        return max(kin, key=lambda known: known.likeness(sheet)).hessian

    def learn_slopes(self, centre: Point, other: Point) -> None:
        """Symmetric rank one, or Powell's symmetric Broyden update where that is ill-defined."""
        step = other.y - centre.y
        length = step @ step
        if length == 0:
            return
        here, there = self._match(centre), self._match(other)
        for curvature in here.keys() & there.keys():
            if not is_same(here[curvature], there[curvature]):
                continue
            residual = there[curvature].slopes - here[curvature].slopes - curvature.hessian @ step
            along = residual @ step
            if abs(along) > _LEAST_ALIGNMENT * np.sqrt(length * (residual @ residual)):
                curvature.hessian += np.outer(residual, residual) / along
            else:
                cross = np.outer(residual, step)
                curvature.hessian += (cross + cross.T - along * np.outer(step, step) / length) / length

    def learn_values(self, centre: Point, other: Point) -> None:
        """Bend along the step so as to pass through the other point, whose slopes were not paid for."""
        step = other.y - centre.y
        length = step @ step
        if length == 0:
            return
        measured = other.measurement
        noise = np.broadcast_to(measured.noise, measured.values.shape)
        for curvature, sheet in self._match(centre).items():
            if sheet.column not in measured.tags:  # or it is not known which sheet the other point is on
                expected = sheet.value + (sheet.slopes + curvature.hessian @ step / 2) @ step
                miss = measured.values[sheet.column] - expected
                miss = np.sign(miss) * max(abs(miss) - noise[sheet.column], 0)
                curvature.hessian += 2 * miss * np.outer(step, step) / length**2

    def _match(self, point: Point) -> dict[_Curvature, Branch]:
        """In the order of the sheets. A new sheet starts with the Hessian of the one most like it."""
        matched: dict[_Curvature, Branch] = {}
        for sheet in sheets_of(point):
            kin = [known for known in self._known if known.column == sheet.column]
            kin.sort(key=lambda known: -known.likeness(sheet))
            found = next(
                (k for k in kin if k not in matched and k.likeness(sheet) > np.cos(MOST_SWING)), None
            )
            if found is None:
                hessian = self.of(sheet).copy()
                self._known.append(found := _Curvature(sheet.column, sheet.tag, hessian))
            found.tag = sheet.tag
            matched[found] = sheet
        return matched
