"""Rows that are the minimum or the maximum of several smooth branches, and so have kinks where these meet.

With one constraint for each branch, a surrogate follows the kink as fast as it follows a smooth constraint.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from harness.arrays import Array, Mask
from harness.numerics.optimization.program import Limits, Point, SmoothBranch

# The angle, in radians, by which one branch's direction may turn, and its growth with the step in y.
_MIN_ANGLE, MAX_ANGLE, _ANGLE_PER_STEP = 0.1, 0.8, 10.0


def cosine(direction: Array | None, other: Array | None) -> float:
    """Return the cosine of the angle between two unit vectors, or 1 if either is unknown."""
    return 1.0 if direction is None or other is None else float(direction @ other)


def is_same_branch(branch: SmoothBranch, other: SmoothBranch) -> bool:
    """Return whether two evaluations lie on one branch.

    They do if their directions differ by less than an angle that grows with the step between them. A
    direction that turns further has passed a bend which, to the optimiser, is as sharp as a kink.
    """
    assert branch.y is not None and other.y is not None
    angle = min(_MIN_ANGLE + _ANGLE_PER_STEP * float(np.abs(branch.y - other.y).max()), MAX_ANGLE)
    return branch.column == other.column and cosine(branch.direction, other.direction) > np.cos(angle)


def matching_branch(branch: SmoothBranch, among: Sequence[SmoothBranch]) -> SmoothBranch | None:
    """Return the one in `among` that is the same branch and nearest in direction, if any."""
    same = [other for other in among if other.column == branch.column and is_same_branch(branch, other)]
    return max(same, key=lambda other: cosine(branch.direction, other.direction), default=None)


def branches_at(point: Point, *, with_gradients: bool = True) -> list[SmoothBranch]:
    """Return the active branch of each costly value, in order, then the inactive ones.

    Gradients are in y. Without `with_gradients`, those of the active branches are zero and take no runs.
    """
    costly, box = point.costly, point.program.box
    gradients = point.costly_gradients if with_gradients else np.zeros((len(costly.values), len(point.x)))
    return [
        *(
            SmoothBranch(
                column, value, gradient, costly.directions.get(column), column not in costly.maxima, point.y
            )
            for column, (value, gradient) in enumerate(zip(costly.values, gradients, strict=True))
        ),
        *(
            replace(other, gradient=box.gradients_in_unit(point.x, other.gradient), y=point.y)
            for other in costly.inactive_branches
        ),
    ]


@dataclass(frozen=True)
class BranchRows:
    """A point's rows, followed by a copy of each row for each inactive branch that it depends on."""

    point: Point
    branches: Sequence[SmoothBranch]  # the active one of each costly value, then the inactive ones
    owners: NDArray[np.intp]  # the program's row that each is, or is a copy of
    inactive: NDArray[np.intp]  # for each copy: its position among the inactive branches
    of_maximum: Mask  # for each copy: its row is the maximum over the branches, not the minimum

    @classmethod
    def at(cls, point: Point, remembered: Sequence[SmoothBranch] = ()) -> "BranchRows":
        """Expand the rows of a point. `remembered` are more inactive branches, seen at other points."""
        partials, branches = point.rows.by_costly, [*branches_at(point), *remembered]
        copies = [
            (row, position, (partials[row, branch.column] > 0) != branch.of_minimum)
            for position, branch in enumerate(branches[partials.shape[1] :])
            for row in np.flatnonzero(partials[:, branch.column])
        ]
        table = np.array([copy for copy in copies if copy[0] or copy[2]], dtype=np.intp).reshape(-1, 3)
        owners = np.append(np.arange(len(partials)), table[:, 0])
        return cls(point, branches, owners, table[:, 1], table[:, 2] > 0)

    def at_point(self) -> tuple[Array, Array]:
        """Return the expanded rows and their gradients at the point itself."""
        gradients = np.array([branch.gradient for branch in self.branches]).reshape(-1, len(self.point.y))
        return self.rows(self.point.y, np.array([branch.value for branch in self.branches]), gradients)

    def rows(self, y: Array, values: Array, gradients: Array) -> tuple[Array, Array]:
        """Return the expanded rows and their gradients at y, from the b branches' (b,) and (b, n) there."""
        program, m = self.point.program, len(self.point.costly.values)
        active = program.rows(y, values[:m])
        rows, row_gradients = active.values[self.owners], active.gradients(gradients[:m])[self.owners]
        for position, branch in enumerate(self.branches[m:]):
            chosen = np.arange(m)
            chosen[branch.column] = m + position
            other = program.rows(y, values[chosen])
            copies = len(active.values) + np.flatnonzero(self.inactive == position)
            rows[copies] = other.values[self.owners[copies]]
            row_gradients[copies] = other.gradients(gradients[chosen])[self.owners[copies]]
        return rows, row_gradients

    def limits(self, limits: Limits) -> Limits:
        """Expand the limits: an upper one on a maximum holds for all branches, as a lower on a minimum."""
        owners = self.owners[1 + len(limits.lower) :]
        lower = np.where(self.of_maximum, -np.inf, np.append(-np.inf, limits.lower)[owners])
        upper = np.where(self.of_maximum, np.append(np.inf, limits.upper)[owners], np.inf)
        return Limits(np.append(limits.lower, lower), np.append(limits.upper, upper))

    def reduce(self, rows: Array) -> Array:
        """Return the program's rows (1 + k,): the minimum or the maximum over each one's copies."""
        size = len(self.point.values)
        reduced = rows[:size].copy()
        for owner, of_maximum, value in zip(self.owners[size:], self.of_maximum, rows[size:], strict=True):
            reduced[owner] = (max if of_maximum else min)(reduced[owner], value)
        return reduced
