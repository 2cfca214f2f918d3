"""The nonlinear program that the optimisers solve: cheap formulas of x and of a few costly values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from harness.arrays import Array, Mask


@dataclass(frozen=True)
class SmoothBranch:
    """One of the smooth functions whose minimum, or maximum, is a costly value: one MPP's index, say."""

    column: int  # the costly value's position
    value: float
    gradient: Array  # (n,)
    direction: Array | None = None  # a unit vector, such as the MPP's, that identifies it at a nearby x
    of_minimum: bool = True  # the costly value is the minimum of its branches
    y: Array | None = None  # where it was evaluated


@dataclass(frozen=True)
class CostlyValues:
    """The m costly values at one x."""

    values: Array  # (m,)
    gradients: Callable[[], Array]  # computes them, (m, n) in x; NaN where there are none
    gradients_free: bool = True  # calling `gradients` takes no more runs
    accuracy: Array | float = 0.0  # how closely a constraint on each value need be met
    noise: Array | float = 0.0  # the standard error of each value
    directions: Mapping[int, Array] = field(default_factory=dict)  # by column: that of the active branch
    inactive_branches: tuple[SmoothBranch, ...] = ()  # the other branches that are known here
    maxima: frozenset[int] = frozenset()  # the columns that are the maximum of their branches


@dataclass(frozen=True)
class ProgramRows:
    """The objective, then the k constraints, with their partial derivatives."""

    values: Array  # (1 + k,)
    by_variable: Array  # (1 + k, n)
    by_costly: Array  # (1 + k, m)

    def gradients(self, costly_gradients: Array) -> Array:
        """Return the total derivatives (1 + k, n), given those of the costly values (m, n)."""
        return np.asarray(self.by_variable + self.by_costly @ costly_gradients)


@dataclass(frozen=True)
class Limits:
    """lower <= constraints <= upper, each (k,). Either may be infinite; they are equal for an equality.

    In the methods, `rows` (1 + k,) are the values of the objective and the constraints.
    """

    lower: Array
    upper: Array

    def violations(self, rows: Array) -> Array:
        """Return how far each constraint is outside its limits, (k,)."""
        return np.asarray(np.maximum(0, np.maximum(self.lower - rows[1:], rows[1:] - self.upper)))

    def margins(self, rows: Array) -> Array:
        """Return minus the objective, then how far each constraint is inside its limits: more is better."""
        return np.append(-rows[0], np.minimum(rows[1:] - self.lower, self.upper - rows[1:]))

    def merit(self, rows: Array, weights: Array) -> float:
        """Return the l1 merit function: the objective plus the violations, by `weights` (1 + k,)."""
        return float(weights @ np.append(rows[0], self.violations(rows)))

    def tightened(self, margin: Array) -> "Limits":
        """Return the limits moved inward by `margin` (k,), at most until they meet."""
        margin = np.minimum(margin, (self.upper - self.lower) / 2)
        return Limits(self.lower + margin, self.upper - margin)

    def relaxed_to(self, rows: Array) -> "Limits":
        """Return the limits moved outward just so far that these rows meet them."""
        return Limits(np.minimum(self.lower, rows[1:]), np.maximum(self.upper, rows[1:]))

    @cached_property
    def magnitudes(self) -> Array:
        """The smaller absolute value of each constraint's limits, zero left out; infinite if none."""
        magnitudes = np.abs([self.lower, self.upper])
        return np.asarray(np.where(magnitudes > 0, magnitudes, np.inf).min(axis=0))


@dataclass(frozen=True)
class Box:
    """Finite bounds (n,), and the map to the unit cube in which the optimisers work.

    A variable that cannot reach zero is mapped by its logarithm: responses tend to be power laws of
    sizes, and a range of many decades then needs no other care.
    """

    lower: Array
    upper: Array
    allowed: Mapping[int, Array] = field(default_factory=dict)  # the values of the discrete variables

    @cached_property
    def continuous(self) -> Mask:
        """Which variables are not discrete, (n,)."""
        return ~np.isin(np.arange(len(self.lower)), list(self.allowed))

    def to_unit(self, x: Array) -> Array:
        """Return y at x."""
        origin, width = self._origin_and_width
        return np.asarray((self._transform(x) - origin) / width)

    def from_unit(self, y: Array) -> Array:
        """Return x at y, or the nearest allowed values. The faces of the cube give the bounds exactly."""
        origin, width = self._origin_and_width
        transformed = origin + width * y
        x = np.where(self._logarithmic, np.exp(np.where(self._logarithmic, transformed, 0.0)), transformed)
        x = np.where(y < 1e-10, self.lower, np.where(y > 1 - 1e-10, self.upper, x))
        for j, values in self.allowed.items():
            x[j] = values[np.argmin(np.abs(values - x[j]))]
        return x

    def gradients_in_unit(self, x: Array, gradients: Array) -> Array:
        """Return gradients (..., n) at x as gradients in y. They are zero for discrete variables."""
        return np.where(self.continuous, gradients * self.jacobian(x), 0.0)

    def jacobian(self, x: Array) -> Array:
        """Return the diagonal of dx/dy, (n,)."""
        return np.asarray(self._origin_and_width[1] * np.where(self._logarithmic, x, 1.0))

    def magnitudes(self, x: Array) -> Array:
        """Return |x| as lengths in the unit cube, kept off zero.

        Tests are relative to these, so that wide bounds do not loosen them.
        """
        jacobian = self.jacobian(x)
        near_zero = np.where(self._logarithmic, 0.0, np.clip(1.0, 1e-6 * jacobian, 0.01 * jacobian))
        return np.asarray(np.minimum(np.maximum(np.abs(x), near_zero) / jacobian, 1.0))

    @cached_property
    def _logarithmic(self) -> Mask:
        return self.lower > 0

    @cached_property
    def _origin_and_width(self) -> tuple[Array, Array]:
        origin = self._transform(self.lower)
        return origin, self._transform(self.upper) - origin

    def _transform(self, x: Array) -> Array:
        return np.where(self._logarithmic, np.log(np.where(self._logarithmic, x, 1.0)), x)


@dataclass(frozen=True)
class NonlinearProgram:
    """Minimise the first row of `compose(x, costly(x).values)`, with the other rows within `limits`.

    Attributes:
        costly: Gives the costly values at x, or None where it has none that can be trusted.
        compose: Gives the rows from x (n,) and the costly values (m,).
        screen: Gives those costly values that are cheap beside the rest, and NaN for the rest. They may
            show that a trial point is not worth a full evaluation.
        prefetch: Runs the cheap values at several x together, so that they are free when asked for.
        parallel_trials: How many x it is worth giving to `prefetch`.
    """

    box: Box
    limits: Limits
    costly: Callable[[Array], CostlyValues | None]
    compose: Callable[[Array, Array], ProgramRows]
    screen: Callable[[Array], Array] | None = None
    prefetch: Callable[[Sequence[Array]], None] | None = None
    parallel_trials: int = 1

    def held_at(self, x: Array) -> "NonlinearProgram":
        """Return the program in which each discrete variable keeps its value in x."""
        return replace(self, box=replace(self.box, allowed={j: x[j : j + 1] for j in self.box.allowed}))

    def rows(self, y: Array, costly: Array) -> ProgramRows:
        """Return `compose` at y (n,) and the costly values (m,), with derivatives in y."""
        x = self.box.from_unit(y)
        rows = self.compose(x, costly)
        return ProgramRows(rows.values, self.box.gradients_in_unit(x, rows.by_variable), rows.by_costly)

    def evaluate(self, x: Array) -> "Point | None":
        """Evaluate the costly values and the rows at x (n,). Return None if a row has no finite value."""
        costly = self.costly(x)
        return None if costly is None else self.point(x, costly)

    def point(self, x: Array, costly: CostlyValues) -> "Point | None":
        """Like `evaluate`, from costly values that are known already."""
        y = self.box.to_unit(x)
        rows = self.rows(y, costly.values)
        return Point(self, x, y, costly, rows) if np.isfinite(rows.values).all() else None


@dataclass(frozen=True, eq=False)
class Point:
    """The program evaluated at x, which is y in the unit cube. All gradients are in y."""

    program: NonlinearProgram
    x: Array
    y: Array
    costly: CostlyValues
    rows: ProgramRows

    @property
    def values(self) -> Array:
        """The objective and the constraints, (1 + k,)."""
        return self.rows.values

    @cached_property
    def costly_gradients(self) -> Array:
        """The gradients of the costly values, (m, n). The first use may take runs."""
        box = self.program.box
        if not box.continuous.any():
            return np.zeros((len(self.costly.values), len(self.x)))
        return box.gradients_in_unit(self.x, self.costly.gradients())

    @cached_property
    def gradients(self) -> Array:
        """The gradients of the rows, (1 + k, n). The first use may take runs."""
        return self.rows.gradients(self.costly_gradients)

    @property
    def differentiable(self) -> bool:
        """Whether every gradient is finite."""
        return bool(np.isfinite(self.gradients).all())

    @cached_property
    def noise(self) -> Array:
        """The standard error of each row, (1 + k,)."""
        return self._propagate(self.costly.noise)

    @cached_property
    def accuracy(self) -> Array:
        """How closely each row need be met, (1 + k,); zero where its costly values do not say."""
        return self._propagate(self.costly.accuracy)

    @cached_property
    def row_scales(self) -> Array:
        """How much each row changes, to first order, when every variable changes by its own magnitude."""
        return np.asarray(np.abs(self.gradients) @ self.program.box.magnitudes(self.x))

    def distance(self, y: Array) -> float:
        """Return the greatest change of a variable from here to y, relative to its magnitude."""
        return float(np.max(np.abs(y - self.y) / self.program.box.magnitudes(self.x)))

    def neighbours(self, points: Sequence["Point"], distance: float) -> list["Point"]:
        """Return the other points among `points` that lie within this `distance`."""
        return [point for point in points if point is not self and self.distance(point.y) <= distance]

    def _propagate(self, errors: Array | float) -> Array:
        return np.asarray((np.abs(self.rows.by_costly) * errors).sum(axis=1))
