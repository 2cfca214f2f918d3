"""Quasi-Newton Hessians, for Taylor surrogates (SAND2006-6286, equations 2.85 to 2.88)."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.numerics.optimization.branches import MAX_ANGLE, branches_at, cosine, is_same_branch
from harness.numerics.optimization.program import Point, SmoothBranch
from harness.numerics.quasi_newton import sr1, symmetric_broyden


@dataclass(eq=False)
class _Curvature:
    column: int
    direction: Array | None
    hessian: Array

    def cosine(self, branch: SmoothBranch) -> float:
        return cosine(self.direction, branch.direction)


class Hessians:
    """One for each branch of each costly value, learnt from the points visited."""

    def __init__(self) -> None:
        self._known: list[_Curvature] = []

    def of(self, branch: SmoothBranch) -> Array:
        candidates = [known for known in self._known if known.column == branch.column]
        if not candidates:
            return np.zeros((len(branch.gradient), len(branch.gradient)))
        return max(candidates, key=lambda known: known.cosine(branch)).hessian

    def update_from_gradients(self, centre: Point, other: Point) -> None:
        """Symmetric rank one, or Powell's symmetric Broyden update where that is ill-defined."""
        step = other.y - centre.y
        if not step.any():
            return
        here, there = self._match(centre), self._match(other)
        for curvature in here.keys() & there.keys():
            if not is_same_branch(here[curvature], there[curvature]):
                continue
            change = there[curvature].gradient - here[curvature].gradient
            curvature.hessian = sr1(curvature.hessian, step, change, fallback=symmetric_broyden)

    def update_from_values(self, centre: Point, other: Point) -> None:
        """Bend along the step so as to pass through the other point, whose gradients were not computed."""
        step = other.y - centre.y
        length = step @ step
        if length == 0:
            return
        costly = other.costly
        noise = np.broadcast_to(costly.noise, costly.values.shape)
        for curvature, branch in self._match(centre).items():
            if (
                branch.column not in costly.directions
            ):  # or it is not known which branch the other point is on
                expected = branch.value + (branch.gradient + curvature.hessian @ step / 2) @ step
                error = costly.values[branch.column] - expected
                error = np.sign(error) * max(abs(error) - noise[branch.column], 0)
                curvature.hessian += 2 * error * np.outer(step, step) / length**2

    def _match(self, point: Point) -> dict[_Curvature, SmoothBranch]:
        """In the order of the branches. A new branch starts with the Hessian of the one most like it."""
        matched: dict[_Curvature, SmoothBranch] = {}
        for branch in branches_at(point):
            candidates = [known for known in self._known if known.column == branch.column]
            candidates.sort(key=lambda known: -known.cosine(branch))
            found = next(
                (k for k in candidates if k not in matched and k.cosine(branch) > np.cos(MAX_ANGLE)), None
            )
            if found is None:
                hessian = self.of(branch).copy()
                self._known.append(found := _Curvature(branch.column, branch.direction, hessian))
            found.direction = branch.direction
            matched[found] = branch
        return matched
