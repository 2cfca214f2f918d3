"""The problem that the optimisers solve: cheap formulas of the variables and of a few costly values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from harness.arrays import Array, Mask


@dataclass(frozen=True)
class Branch:
    """One of the smooth functions of which a costly value is the least, or else the greatest."""

    column: int  # the costly value's position
    value: float
    slopes: Array
    tag: Array | None = None  # a unit vector by which the sheet is known again at a nearby x
    least: bool = True
    y: Array | None = None  # where it was seen, in the unit cube


@dataclass(frozen=True)
class Measurement:
    """m costly values at one x. Their slopes (m, n) are worked out on request, and NaN if they cannot be."""

    values: Array
    slopes: Callable[[], Array]
    slopes_paid: bool = True  # asking for them costs nothing more
    accuracy: Array | float = 0.0  # how closely a constraint on each value need be met
    noise: Array | float = 0.0  # how far each value may be from the smooth function that the slopes describe
    tags: Mapping[int, Array] = field(default_factory=dict)  # of the sheets that the values lie on
    rivals: tuple[Branch, ...] = ()  # the other sheets that are known here
    greatest: frozenset[int] = frozenset()  # the values that are the greatest of their sheets


@dataclass(frozen=True)
class ProgramRows:
    """The objective, then the k constraints, with their partial derivatives."""

    values: Array  # (1 + k,)
    by_variable: Array  # (1 + k, n)
    by_costly: Array  # (1 + k, m)

    def slopes(self, costly_slopes: Array) -> Array:
        return np.asarray(self.by_variable + self.by_costly @ costly_slopes)


@dataclass(frozen=True)
class Limits:
    """floor <= constraints <= ceiling. Either may be infinite; they are equal for an equality."""

    floor: Array
    ceiling: Array

    def excess(self, rows: Array) -> Array:
        """How far each constraint is outside its limits, from the objective and the constraints."""
        return np.asarray(np.maximum(0, np.maximum(self.floor - rows[1:], rows[1:] - self.ceiling)))

    def margins(self, rows: Array) -> Array:
        """How well each row does: greater is better, and a constraint is met from zero on."""
        return np.append(-rows[0], np.minimum(rows[1:] - self.floor, self.ceiling - rows[1:]))

    def merit(self, rows: Array, prices: Array) -> float:
        """The sum of the objective and the violations, each at its price."""
        return float(prices @ np.append(rows[0], self.excess(rows)))

    def narrowed(self, margin: Array) -> "Limits":
        margin = np.minimum(margin, (self.ceiling - self.floor) / 2)
        return Limits(self.floor + margin, self.ceiling - margin)

    def admitting(self, rows: Array) -> "Limits":
        return Limits(np.minimum(self.floor, rows[1:]), np.maximum(self.ceiling, rows[1:]))

    @cached_property
    def sizes(self) -> Array:
        """The smaller finite limit of each constraint that is not zero; infinite if there is none."""
        sizes = np.abs([self.floor, self.ceiling])
        return np.asarray(np.where(sizes > 0, sizes, np.inf).min(axis=0))


@dataclass(frozen=True)
class Box:
    """Finite bounds, and the map to the unit cube in which the optimisers work.

    A variable that cannot reach zero is mapped by its logarithm: responses tend to be power laws of
    sizes, and a range of many decades then needs no other care.
    """

    lower: Array
    upper: Array

    @cached_property
    def _logarithmic(self) -> Mask:
        return self.lower > 0

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        low = self._warp(self.lower)
        return low, self._warp(self.upper) - low

    def _warp(self, x: Array) -> Array:
        return np.where(self._logarithmic, np.log(np.where(self._logarithmic, x, 1.0)), x)

    def to_unit(self, x: Array) -> Array:
        low, width = self._ends
        return np.asarray((self._warp(x) - low) / width)

    def from_unit(self, y: Array) -> Array:
        low, width = self._ends
        warped = low + width * y
        x = np.where(self._logarithmic, np.exp(np.where(self._logarithmic, warped, 0.0)), warped)
        return np.where(y < 1e-10, self.lower, np.where(y > 1 - 1e-10, self.upper, x))

    def stretch(self, x: Array) -> Array:
        """dx/dy."""
        return np.asarray(self._ends[1] * np.where(self._logarithmic, x, 1.0))

    def units(self, x: Array) -> Array:
        """The size of each variable, as a length in the unit cube: wide bounds must not loosen a test."""
        stretch = self.stretch(x)
        near_zero = np.where(self._logarithmic, 0.0, np.clip(1.0, 1e-6 * stretch, 0.01 * stretch))
        return np.asarray(np.minimum(np.maximum(np.abs(x), near_zero) / stretch, 1.0))


@dataclass(frozen=True)
class NonlinearProgram:
    """Minimise the first of `compose(x, measure(x).values)`, with the others within `limits`.

    `measure` gives None where it has no values that can be trusted. `glimpse` gives those that are cheap
    beside the rest, and NaN for the rest: they may show that a trial is not worth measuring.
    """

    box: Box
    limits: Limits
    measure: Callable[[Array], Measurement | None]
    compose: Callable[[Array, Array], ProgramRows]
    glimpse: Callable[[Array], Array] | None = None

    def rows(self, y: Array, costly: Array) -> ProgramRows:
        """`compose` in the unit cube."""
        x = self.box.from_unit(y)
        rows = self.compose(x, costly)
        return ProgramRows(rows.values, rows.by_variable * self.box.stretch(x), rows.by_costly)

    def visit(self, x: Array) -> "Point | None":
        measurement = self.measure(x)
        if measurement is None:
            return None
        y = self.box.to_unit(x)
        rows = self.rows(y, measurement.values)
        return Point(self, x, y, measurement, rows) if np.isfinite(rows.values).all() else None


@dataclass(frozen=True, eq=False)
class Point:
    """The program at x, which is y in the unit cube. All slopes are in y."""

    program: NonlinearProgram
    x: Array
    y: Array
    measurement: Measurement
    rows: ProgramRows

    @property
    def values(self) -> Array:
        return self.rows.values

    @cached_property
    def costly_slopes(self) -> Array:
        return np.asarray(self.measurement.slopes() * self.program.box.stretch(self.x))

    @cached_property
    def slopes(self) -> Array:
        return self.rows.slopes(self.costly_slopes)

    @property
    def differentiable(self) -> bool:
        return bool(np.isfinite(self.slopes).all())

    @cached_property
    def noise(self) -> Array:
        return self._spread(self.measurement.noise)

    @cached_property
    def accuracy(self) -> Array:
        return self._spread(self.measurement.accuracy)

    @cached_property
    def reach(self) -> Array:
        """How much each row changes when every variable changes by its own size."""
        return np.asarray(np.abs(self.slopes) @ self.program.box.units(self.x))

    def distance(self, y: Array) -> float:
        """The greatest change of a variable, relative to its size."""
        return float(np.max(np.abs(y - self.y) / self.program.box.units(self.x)))

    def _spread(self, errors: Array | float) -> Array:
        return np.asarray((np.abs(self.rows.by_costly) * errors).sum(axis=1))
