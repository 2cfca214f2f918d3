"""Rows that are the least or the greatest of several smooth sheets, and so have kinks where these meet.

A model that knows every sheet can follow the kink as fast as it follows a smooth constraint.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from harness.arrays import Array, Mask
from harness.numerics.optimization.program import Branch, Limits, Point

# The angle between two tags of one sheet, and its growth with the distance in the unit cube.
_LEAST_SWING, MOST_SWING, _SWING_RATE = 0.1, 0.8, 10.0


def likeness(tag: Array | None, other: Array | None) -> float:
    return 1.0 if tag is None or other is None else float(tag @ other)


def is_same(sheet: Branch, other: Branch) -> bool:
    """A tag that swings far on a short step has passed over a bend, which is as sharp as a kink."""
    assert sheet.y is not None and other.y is not None
    swing = _LEAST_SWING + _SWING_RATE * float(np.abs(sheet.y - other.y).max())
    return sheet.column == other.column and likeness(sheet.tag, other.tag) > np.cos(min(swing, MOST_SWING))


def counterpart(sheet: Branch, among: Sequence[Branch]) -> Branch | None:
    kin = [other for other in among if other.column == sheet.column and is_same(sheet, other)]
    return max(kin, key=lambda other: likeness(sheet.tag, other.tag), default=None)


def sheets_of(point: Point, *, with_slopes: bool = True) -> list[Branch]:
    """One for each costly value, in order, then the rivals. Their slopes are in the unit cube."""
    measured, stretch = point.measurement, point.program.box.stretch(point.x)
    own = point.costly_slopes if with_slopes else np.zeros((len(measured.values), len(stretch)))
    return [
        *(
            Branch(column, value, slopes, measured.tags.get(column), column not in measured.greatest, point.y)
            for column, (value, slopes) in enumerate(zip(measured.values, own, strict=True))
        ),
        *(replace(rival, slopes=rival.slopes * stretch, y=point.y) for rival in measured.rivals),
    ]


@dataclass(frozen=True)
class Unfolded:
    """A point's rows, then a copy of each row for each rival sheet that it could pass to."""

    point: Point
    sheets: Sequence[Branch]  # one for each costly value, then the rivals
    owners: NDArray[np.intp]  # the row that each is, or is a copy of
    rivals: NDArray[np.intp]  # the rival behind each copy
    greatest: Mask  # for each copy: its row is the greatest of the sheets, not the least

    @classmethod
    def at(cls, point: Point, hidden: Sequence[Branch] = ()) -> "Unfolded":
        """`hidden` are more rivals, which the point itself does not show."""
        partials, sheets = point.rows.by_costly, [*sheets_of(point), *hidden]
        copies = [
            (row, position, (partials[row, rival.column] > 0) != rival.least)
            for position, rival in enumerate(sheets[partials.shape[1] :])
            for row in np.flatnonzero(partials[:, rival.column])
        ]
        table = np.array([copy for copy in copies if copy[0] or copy[2]], dtype=np.intp).reshape(-1, 3)
        owners = np.append(np.arange(len(partials)), table[:, 0])
        return cls(point, sheets, owners, table[:, 1], table[:, 2] > 0)

    def measured(self) -> tuple[Array, Array]:
        sheets = self.sheets
        slopes = np.array([sheet.slopes for sheet in sheets]).reshape(-1, len(self.point.y))
        return self.rows(self.point.y, np.array([sheet.value for sheet in sheets]), slopes)

    def rows(self, y: Array, values: Array, slopes: Array) -> tuple[Array, Array]:
        """The unfolded rows and their slopes, from those of the sheets, carried to y."""
        program, own = self.point.program, len(self.point.measurement.values)
        plain = program.rows(y, values[:own])
        rows, gradients = plain.values[self.owners], plain.slopes(slopes[:own])[self.owners]
        for position, rival in enumerate(self.sheets[own:]):
            chosen = np.arange(own)
            chosen[rival.column] = own + position
            other = program.rows(y, values[chosen])
            copies = len(plain.values) + np.flatnonzero(self.rivals == position)
            rows[copies] = other.values[self.owners[copies]]
            gradients[copies] = other.slopes(slopes[chosen])[self.owners[copies]]
        return rows, gradients

    def limits(self, limits: Limits) -> Limits:
        """A ceiling on the greatest sheet holds for them all, and so does a floor on the least."""
        owners = self.owners[1 + len(limits.floor) :]
        floor = np.where(self.greatest, -np.inf, np.append(-np.inf, limits.floor)[owners])
        ceiling = np.where(self.greatest, np.append(np.inf, limits.ceiling)[owners], np.inf)
        return Limits(np.append(limits.floor, floor), np.append(limits.ceiling, ceiling))

    def fold(self, rows: Array) -> Array:
        size = len(self.point.values)
        folded = rows[:size].copy()
        for owner, greatest, value in zip(self.owners[size:], self.greatest, rows[size:], strict=True):
            folded[owner] = (max if greatest else min)(folded[owner], value)
        return folded
