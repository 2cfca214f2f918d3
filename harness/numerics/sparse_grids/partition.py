"""A box cut into elements, as a binary tree."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class Partition:
    """Cell 0 is the box. Cut k divides cell `parents[k]` into the cells 2k + 1, below it, and 2k + 2.

    The elements are the undivided cells, in order.
    """

    cell_lower: Array  # (cells, axes)
    cell_upper: Array
    parents: Indices
    axes: Indices
    cuts: Array

    @classmethod
    def whole(cls, lower: Array, upper: Array) -> "Partition":
        """Return the undivided box between two corners (axes,)."""
        return cls(lower[None], upper[None], np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))

    @cached_property
    def cells(self) -> Indices:
        """The cell of each element."""
        return np.setdiff1d(np.arange(len(self.cell_lower)), self.parents)

    @cached_property
    def lower(self) -> Array:
        """The elements' lower corners (elements, axes)."""
        return self.cell_lower[self.cells]

    @cached_property
    def upper(self) -> Array:
        """The elements' upper corners (elements, axes)."""
        return self.cell_upper[self.cells]

    @property
    def widths(self) -> Array:
        """The elements' widths (elements, axes), as fractions of the box."""
        return np.asarray((self.upper - self.lower) / (self.cell_upper[0] - self.cell_lower[0]))

    def cut(self, cells: Indices, axes: Indices, cuts: Array) -> "Partition":
        """Return the partition with each of `cells` cut along its axis, at its coordinate in `cuts`."""
        lower, upper = (np.repeat(ends[cells], 2, axis=0) for ends in (self.cell_lower, self.cell_upper))
        below = 2 * np.arange(len(cells))
        upper[below, axes] = lower[below + 1, axes] = cuts
        return Partition(
            np.vstack([self.cell_lower, lower]),
            np.vstack([self.cell_upper, upper]),
            np.append(self.parents, cells),
            np.append(self.axes, axes),
            np.append(self.cuts, cuts),
        )

    def divide(self, elements: Indices, along: Mask, centres: Array) -> "Partition":
        """Cut each of `elements` at its centre, along the axes that its row of `along` marks."""
        partition, cells = self, self.cells[elements]
        for axis in np.flatnonzero(along.any(axis=0)):
            chosen, first = along[:, axis], len(partition.cell_lower)
            partition = partition.cut(cells[chosen], np.full(chosen.sum(), axis), centres[chosen, axis])
            cells = np.append(cells[~chosen], np.arange(first, len(partition.cell_lower)))
            rows = np.append(np.flatnonzero(~chosen), np.repeat(np.flatnonzero(chosen), 2))
            along, centres = along[rows], centres[rows]
        return partition

    def locate(self, t: Array) -> Indices:
        """Return the element of each point t (n, axes), or the nearest. A point on a cut belongs below it."""
        first, axis, cut, element = self._tree
        cell, rows = np.zeros(len(t), dtype=np.intp), np.arange(len(t))
        while len(rows := rows[element[cell[rows]] < 0]):
            here = cell[rows]
            cell[rows] = first[here] + (t[rows, axis[here]] > cut[here])
        return element[cell]

    def touching(self, t: Array) -> tuple[Indices, Indices]:
        """Return all pairs of a row of t (n, axes) and an element that contains it, boundaries included."""
        first, axis, cut, element = self._tree
        rows, cell = np.arange(len(t)), np.zeros(len(t), dtype=np.intp)
        points, elements = [], []
        while len(rows):
            done = element[cell] >= 0
            points.append(rows[done])
            elements.append(element[cell[done]])
            rows, cell = rows[~done], cell[~done]
            offset = t[rows, axis[cell]] - cut[cell]
            rows = np.append(rows[offset <= 0], rows[offset >= 0])
            cell = np.append(first[cell[offset <= 0]], first[cell[offset >= 0]] + 1)
        return np.concatenate(points), np.concatenate(elements)

    @cached_property
    def _tree(self) -> tuple[Indices, Indices, Array, Indices]:
        """By cell: its lower child, the axis and the place of its cut, and its element or −1."""
        count = len(self.cell_lower)
        first, axis, cut = np.zeros(count, np.intp), np.zeros(count, np.intp), np.zeros(count)
        first[self.parents] = 2 * np.arange(len(self.parents)) + 1
        axis[self.parents], cut[self.parents] = self.axes, self.cuts
        element = np.full(count, -1, dtype=np.intp)
        element[self.cells] = np.arange(len(self.cells))
        return first, axis, cut, element
