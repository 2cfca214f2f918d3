"""Derivatives by differences, from a function of batches of points that gives NaN where it fails.

Each column of each point has a few candidate coordinates in order of preference, such as x + h, x - h,
x + 2h, x - 2h. The first that succeed are used, so a failed or forbidden side makes the stencil one-sided.
"""

from collections.abc import Callable

import numpy as np

from harness.arrays import Array, Indices, Mask

type Sample = Callable[[Array], Array]  # points (m, d) to values (m, r)


def moved(points: Array, rows: Indices, *moves: tuple[Indices, Array]) -> Array:
    """Return copies of `rows` of the points. Each move is (columns, new coordinates), one a row."""
    neighbours = points[rows]
    for columns, coordinates in moves:
        neighbours[np.arange(len(rows)), columns] = coordinates
    return neighbours


def first_choices(open_: Mask, count: Indices) -> Mask:
    """Return the first `count` (n, k) of the open candidates (n, k, c)."""
    return np.asarray(open_ & (np.cumsum(open_, axis=2) <= count[..., None]))


class AxisStencil:
    """A function along each of k `columns` through n `points`, at which it has the values `centre` (n, r).

    `candidates` is (n, k, c), with NaN for none. `wanted` (n, k, r) marks the derivatives to find,
    and `neighbours` (n, k) is 1 for a forward difference, or 2 for a parabola.
    """

    def __init__(
        self,
        sample: Sample,
        points: Array,
        centre: Array,
        columns: Indices,
        candidates: Array,
        wanted: Mask,
        neighbours: Indices,
    ) -> None:
        self._sample, self.points, self.centre, self.columns = sample, points, centre, columns
        self.candidates = candidates
        self.found = np.full((*candidates.shape, centre.shape[1]), np.nan)  # (n, k, c, r)
        untried = ~np.isnan(candidates)
        while True:
            good = np.count_nonzero(~np.isnan(self.found), axis=2)
            lacking = np.where(wanted, neighbours[..., None] - good, 0).max(axis=2, initial=0)
            chosen = first_choices(untried, lacking)
            if not chosen.any():
                break
            rows, ks, _ = np.nonzero(chosen)
            self.found[chosen] = sample(moved(points, rows, (columns[ks], candidates[chosen])))
            untried &= ~chosen
        # The first two that have a value, for each response: all (n, k, 2, r).
        best = np.argsort(np.isnan(self.found), axis=2, kind="stable")[:, :, :2]
        self._coordinates = np.take_along_axis(
            np.broadcast_to(candidates[..., None], self.found.shape), best, 2
        )
        self._offsets = self._coordinates - points[:, columns, None, None]
        self._rises = np.take_along_axis(self.found, best, 2) - centre[:, None, None]

    def changes(self) -> Array:
        """Return the change (n, k, r) from each centre to its first good neighbour."""
        return np.asarray(self._rises[:, :, 0])

    def derivatives(self) -> tuple[Array, Array]:
        """Return the first and second derivatives along the axes, both (n, k, r)."""
        slopes = self._rises / self._offsets
        near, far = self._offsets[:, :, 0], self._offsets[:, :, 1]
        bend = 2 * (slopes[:, :, 0] - slopes[:, :, 1]) / (near - far)
        return slopes[:, :, 0] - np.where(np.isnan(bend), 0.0, bend * near / 2), bend

    def mixed(self, wanted: Mask, *, both_corners: bool) -> Array:
        """Return the mixed second derivatives (n, k, k, r) that `wanted` marks above the diagonal.

        One corner for each pair has an error of first order in the step, and two opposite ones of second.
        """
        total, count = np.zeros(wanted.shape), np.zeros(wanted.shape)
        for attempt, (side_a, side_b) in enumerate([(0, 0), (1, 1), (0, 1), (1, 0)]):
            lacking = wanted & (count < (2 if both_corners and attempt == 1 else 1))
            usable = ~np.isnan(self._rises[:, :, None, side_a] + self._rises[:, None, :, side_b])
            rows, a, b, r = np.nonzero(lacking & usable)
            if not len(rows):
                continue
            one, other = (rows, a, side_a, r), (rows, b, side_b, r)
            moves = (self.columns[a], self._coordinates[one]), (self.columns[b], self._coordinates[other])
            corners, which = np.unique(moved(self.points, rows, *moves), axis=0, return_inverse=True)
            rise = self._sample(corners)[which.ravel(), r] - self.centre[rows, r]
            twist = (rise - self._rises[one] - self._rises[other]) / (
                self._offsets[one] * self._offsets[other]
            )
            total[rows, a, b, r] += np.nan_to_num(twist)
            count[rows, a, b, r] += ~np.isnan(twist)
        upper = np.divide(total, count, out=np.full(wanted.shape, np.nan), where=count > 0)
        return np.asarray(np.fmax(upper, np.swapaxes(upper, 1, 2)))
