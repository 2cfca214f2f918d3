"""Optimising a program that is cheap and vectorised, such as one on a surrogate, within the unit cube.

Its rows are the objective, which is minimised, and then margins, which must not be negative.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

from harness.arrays import Array, Indices

type Rows = Callable[[Array], Array]
"""From points y (m, n) to the rows (m, 1 + k), NaN where they have no value."""


class _Effort(NamedTuple):
    step: float  # of a forward difference
    iterations: int
    accuracy: float  # of a scaled row
    nodes: int  # of a branch and bound, once it has a solution


_FULL, _ROUGH = _Effort(1e-4, 25, 2e-6, 60), _Effort(1e-3, 10, 2e-4, 10)
_SLIGHT = 1e-3  # a violation that the first steps of an optimisation will remove
_SCALING_STEP = 0.05
_NO_VALUE = 1e3  # stands for a scaled row that is NaN
_SCREENED = 64
_APART = 0.2  # of each range, between starts


@dataclass(frozen=True)
class CheapPoint:
    """A point y, with its objective and its weighted violation, which is zero within the tolerances."""

    y: Array
    objective: float
    violation: float

    @property
    def rank(self) -> tuple[float, float]:
        """Less is better."""
        return self.violation, self.objective

    def improves_on(self, other: "CheapPoint", negligible: float) -> bool:
        """Return whether it violates clearly less or, being feasible, gains more than is `negligible`."""
        if self.violation or other.violation:
            return self.violation < 0.99 * other.violation
        return self.objective < other.objective - negligible


class CheapProgram:
    """A program, scaled so that its rows have slopes of about one. `bounds` are (2, n), lower and upper.

    Args:
        rows: The objective and the k margins.
        centre: (n,), where the rows are scaled.
        tolerances: (k,), by which each margin may be negative.
        priorities: (k,), the weight of each scaled violation where not all margins can be met.
    """

    def __init__(self, rows: Rows, centre: Array, tolerances: Array, priorities: Array) -> None:
        self._rows, self._priorities, self._effort = rows, priorities, _FULL
        steps = _SCALING_STEP * np.eye(len(centre))
        found = rows(np.clip(np.vstack([centre, centre + steps, centre - steps]), 0, 1))
        changes = np.nan_to_num(np.abs(found[1:] - found[0]), posinf=0).reshape(2, len(centre), -1)
        scales = np.linalg.norm(changes.max(axis=0), axis=0) / _SCALING_STEP
        self.scales = np.where(scales > 0, scales, 1.0)
        self._tolerances = np.maximum(tolerances / self.scales[1:], _FULL.accuracy)

    def rough(self, rows: Rows | None = None) -> "CheapProgram":
        """Return the program, or one of similar rows in its scales, to be solved with less effort."""
        other = copy(self)
        other._rows, other._effort = rows or self._rows, _ROUGH
        other._tolerances = np.maximum(self._tolerances, _ROUGH.accuracy)
        return other

    def points(self, y: Array) -> list[CheapPoint]:
        """Evaluate the points (m, n)."""
        return self.weighed(y, self._rows(y))

    def weighed(self, y: Array, rows: Array) -> list[CheapPoint]:
        """Return points (m, n) whose rows (m, 1 + k) are known."""
        rows = self._scale(rows)
        violations = np.where(rows[:, 1:] < -self._tolerances, -rows[:, 1:], 0.0) @ self._priorities
        violations[rows[:, 0] == _NO_VALUE] = inf
        return list(map(CheapPoint, y, (rows[:, 0] * self.scales[0]).tolist(), violations.tolist()))

    def minimize(self, start: Array, bounds: Array) -> CheapPoint:
        """Return the local optimum from a start, or the least violation."""
        first = self.points(np.clip(start, *bounds)[None])[0]
        if not (bounds[0] < bounds[1]).any():
            return first
        # SLSQP flounders on a program that has no feasible point, so that one is sought first.
        if first.violation > _SLIGHT:
            first = min(first, self._slsqp(first.y, bounds, elastic=True), key=lambda point: point.rank)
            if first.violation > _SLIGHT:
                return first
        found = self._slsqp(first.y, bounds, elastic=False)
        if found.violation:
            found = min(found, self._slsqp(found.y, bounds, elastic=True), key=lambda point: point.rank)
        return min(first, found, key=lambda point: point.rank)

    def minimize_mixed(
        self, start: Array, bounds: Array, allowed: Mapping[int, Array], excluded: Sequence[Array] = ()
    ) -> CheapPoint | None:
        """Return the optimum at allowed values by branch and bound, or None if all are excluded.

        Args:
            start: (n,).
            bounds: Those of a discrete variable are among its values.
            allowed: The sorted values of each discrete variable.
            excluded: Points whose combinations of those values are not wanted.
        """
        best: CheapPoint | None = None
        nodes, solved = [(start, bounds)], 0
        while nodes and (best is None or solved < self._effort.nodes):
            relaxed, bounds = self.minimize(*nodes[-1]), nodes.pop()[1]
            solved += 1
            if best is not None and not relaxed.improves_on(best, 0.0):
                continue
            free = [j for j in allowed if bounds[0, j] < bounds[1, j]]
            nearest = relaxed.y.copy()
            for j, values in allowed.items():
                nearest[j] = values[np.argmin(np.abs(values - nearest[j]))]
            gaps = np.abs(nearest - relaxed.y)
            wanted = all(np.abs(nearest - other)[list(allowed)].max() > 1e-9 for other in excluded)
            if gaps.max() < 1e-9 and wanted:
                best = CheapPoint(nearest, relaxed.objective, relaxed.violation)
            elif free:
                j = max(free, key=lambda j: gaps[j])
                above = np.searchsorted(allowed[j], max(relaxed.y[j], bounds[0, j] + 1e-12))
                low, high = bounds.copy(), bounds.copy()
                low[1, j], high[0, j] = allowed[j][above - 1 : above + 1]
                children = [(relaxed.y, low), (relaxed.y, high)]
                nodes += children if nearest[j] == high[0, j] else children[::-1]
        return best

    def starts(self, bounds: Array, count: int, rng: np.random.Generator) -> list[Array]:
        """Return up to `count` promising points that lie apart, from a space-filling sample."""
        from scipy.stats import qmc

        lower, upper = bounds
        cube = qmc.Sobol(len(lower), rng=rng).random(_SCREENED)
        points = self.points(lower + cube * (upper - lower))
        # Slightly infeasible points lead to the small feasible regions that the sample has missed.
        merits = [point.objective / self.scales[0] + 3 * point.violation for point in points]
        chosen: list[int] = []
        for k in np.argsort(merits).tolist():
            if len(chosen) < count and all(np.abs(cube[k] - cube[other]).max() > _APART for other in chosen):
                chosen.append(k)
        return [points[k].y for k in chosen]

    def multipliers(self, y: Array, bounds: Array) -> Array:
        """Return the Lagrange multipliers (k,) of the program linearised at y, in the rows' own units."""
        from scipy.optimize import linprog

        values, gradients = self._linearised(y, np.arange(len(y)))
        steps = np.clip(bounds - y, -_SCALING_STEP, _SCALING_STEP).T
        found = linprog(gradients[0], -gradients[1:], np.maximum(values[1:], 0), bounds=steps)
        duals = -found.ineqlin.marginals if found.success else np.ones(len(values) - 1)
        return np.asarray(duals * self.scales[0] / self.scales[1:])

    def _scaled(self, y: Array) -> Array:
        return self._scale(self._rows(y))

    def _scale(self, rows: Array) -> Array:
        rows = rows / self.scales
        return np.where(np.isfinite(rows), rows, np.append(_NO_VALUE, np.full(len(rows[0]) - 1, -_NO_VALUE)))

    def _linearised(self, y: Array, free: Indices) -> tuple[Array, Array]:
        steps = self._effort.step * np.where(y[free] + self._effort.step > 1, -1, 1)
        rows = self._scaled(np.vstack([y, y + steps[:, None] * np.eye(len(y))[free]]))
        return rows[0], np.ascontiguousarray((rows[1:] - rows[0]).T / steps)

    def _slsqp(self, start: Array, bounds: Array, *, elastic: bool) -> CheapPoint:
        """Minimise the objective or, if `elastic`, the violation, with one more unknown for each margin."""
        from scipy.optimize import minimize

        free = np.flatnonzero(bounds[0] < bounds[1])
        size, slacks = len(free), len(self._priorities) * elastic
        identity = np.eye(len(self._priorities), slacks)
        costs = np.append(np.zeros(size), self._priorities[:slacks])

        def placed(z: Array) -> Array:
            y = start.copy()
            y[free] = np.clip(z[:size], *bounds[:, free])
            return y

        @lru_cache(maxsize=1)
        def values(z: bytes) -> Array:
            return np.asarray(self._scaled(placed(np.frombuffer(z))[None])[0])

        @lru_cache(maxsize=1)
        def gradients(z: bytes) -> Array:
            return self._linearised(placed(np.frombuffer(z)), free)[1]

        def unless_stuck(z: Array) -> None:
            if values.cache_info().misses > 2 * self._effort.iterations:  # line searches fail, at a kink
                raise StopIteration

        first = np.append(start[free], np.maximum(-values(start[free].tobytes())[1 : 1 + slacks], 0))
        margins = {
            "type": "ineq",
            "fun": lambda z: values(z.tobytes())[1:] + identity @ z[size:],
            "jac": lambda z: np.hstack([gradients(z.tobytes())[1:], identity]),
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = minimize(
                (lambda z: costs @ z) if elastic else lambda z: values(z.tobytes())[0],
                first,
                jac=(lambda z: costs.copy()) if elastic else lambda z: gradients(z.tobytes())[0].copy(),
                method="SLSQP",
                bounds=[*bounds.T[free], *[(0, None)] * slacks],
                constraints=[margins] if len(identity) else [],
                callback=unless_stuck,
                options={"maxiter": self._effort.iterations, "ftol": self._effort.accuracy / 2},
            )
        return self.points(placed(np.nan_to_num(found.x))[None])[0]
