"""The best step that a cheap model offers within a trust region."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Array, Mask
from harness.numerics.optimization.program import Limits

type Model = Callable[[Array], tuple[Array, Array]]  # y -> the rows, and their slopes

_ROUND_OFF = 1e-7  # of a row's change across the region
_OUT_OF_DOMAIN = 1e6  # stands for NaN, likewise


@dataclass(frozen=True)
class TrialStep:
    y: Array
    rows: Array  # as predicted
    feasible: bool  # the model meets its constraints there; if not, the step only lessens the violation
    multipliers: Array  # their sizes, by constraint


def best_step(
    model: Model, centre: Array, radius: Array, limits: Limits, weights: Array, objectives: Mask
) -> TrialStep:
    """Lessen the weighted violation first, and the objective only among the steps that leave none.

    The objective is the greatest of the rows marked in `objectives`, which include the first.
    """
    region = _Region(model, centre, radius, objectives)
    z = np.zeros(len(centre))
    if not region.meets(z, limits):
        z = _least_violation(region, limits, weights)
        if not region.meets(z, limits):
            return TrialStep(region.y(z), region.rows(z), False, np.zeros(len(weights)))
    z = _least_objective(region, z, limits)
    return TrialStep(region.y(z), region.rows(z), True, _multipliers(region, z, limits))


class _Region:
    """The model in steps z of the radius, with each row in units of its change across the region."""

    def __init__(self, model: Model, centre: Array, radius: Array, objectives: Mask) -> None:
        self.objectives = objectives
        self.model, self.centre, self.radius = model, centre, radius
        self.low, self.high = np.maximum(-1, -centre / radius), np.minimum(1, (1 - centre) / radius)
        self.base, slopes = model(centre)
        change = np.linalg.norm(slopes * radius, axis=1)
        self.scale = np.where(change > 0, np.maximum(change, 1e-8 * np.abs(self.base)), 1.0)
        self.scale[objectives] = self.scale[objectives].max()
        self._last: tuple[bytes, Array, Array] | None = None

    def y(self, z: Array) -> Array:
        return np.clip(self.centre + self.radius * z, 0, 1)

    def rows(self, z: Array) -> Array:
        return self.model(self.y(z))[0]

    def scaled(self, z: Array) -> tuple[Array, Array]:
        if self._last is None or self._last[0] != z.tobytes():
            rows, slopes = self.model(self.y(z))
            self._last = (
                z.tobytes(),
                np.where(np.isfinite(rows), (rows - self.base) / self.scale, _OUT_OF_DOMAIN),
                np.where(np.isfinite(slopes), slopes * self.radius / self.scale[:, None], 0.0),
            )
        return self._last[1:]

    def meets(self, z: Array, limits: Limits) -> bool:
        return bool((limits.excess(self.rows(z)) <= _ROUND_OFF * self.scale[1:]).all())

    def tops(self) -> tuple[Array, Array]:
        """(signs, levels) such that `levels - signs @ scaled rows` are the objective's sheets."""
        return -np.eye(len(self.base))[self.objectives], (
            self.base[self.objectives] - self.base[0]
        ) / self.scale[0]

    def sides(self, limits: Limits) -> tuple[Array, Array]:
        """(signs, levels) such that `signs @ scaled rows >= levels`, with one line a finite limit."""
        pick = np.eye(len(self.base))[1:]
        signs = np.vstack([pick, -pick])
        levels = np.concatenate([limits.floor - self.base[1:], self.base[1:] - limits.ceiling])
        finite = np.isfinite(levels)
        return signs[finite], (levels / np.tile(self.scale[1:], 2))[finite]


def _slsqp(objective: Callable[..., Any], start: Array, bounds: Any, constraints: list[Any]) -> Array:
    from scipy.optimize import minimize

    options = {"maxiter": 100 + 5 * len(start), "ftol": 1e-11}
    found = minimize(
        objective, start, jac=True, method="SLSQP", bounds=bounds, constraints=constraints, options=options
    )
    return np.asarray(found.x if np.isfinite(found.x).all() else start)


def _least_violation(region: _Region, limits: Limits, weights: Array) -> Array:
    size = len(region.centre)
    signs, levels = region.sides(limits)
    prices = np.abs(signs[:, 1:]) @ (weights * region.scale[1:])
    shortfall = np.maximum(levels, 0)
    prices = prices / prices[shortfall > 0].max(initial=1e-300)
    # Each limit has an elastic variable, which starts at zero and may fall to minus the shortfall.
    found = _slsqp(
        lambda v: (prices @ v[size:], np.concatenate([np.zeros(size), prices])),
        np.zeros(size + len(levels)),
        [*zip(region.low, region.high, strict=True), *((-short, None) for short in shortfall)],
        [
            {
                "type": "ineq",
                "fun": lambda v: signs @ region.scaled(v[:size])[0] + v[size:] + (shortfall - levels),
                "jac": lambda v: np.hstack([signs @ region.scaled(v[:size])[1], np.eye(len(levels))]),
            }
        ],
    )[:size]
    trials = [np.zeros(size), *(found * 0.5**halvings for halvings in range(6))]
    return min(trials, key=lambda z: np.nan_to_num(weights @ limits.excess(region.rows(z)), nan=np.inf))


def _least_objective(region: _Region, start: Array, limits: Limits) -> Array:
    """The last unknown is a level that no sheet of the objective may exceed."""
    equal = limits.floor == limits.ceiling
    loose = limits.admitting(region.rows(start))
    kinds = {
        "eq": Limits(np.where(equal, limits.floor, -np.inf), np.full(len(equal), np.inf)),
        "ineq": Limits(np.where(equal, -np.inf, loose.floor), np.where(equal, np.inf, loose.ceiling)),
    }

    def condition(kind: str, signs: Array, levels: Array, lift: float = 0.0) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda v: signs @ region.scaled(v[:-1])[0] + lift * v[-1] - levels,
            "jac": lambda v: np.column_stack([signs @ region.scaled(v[:-1])[1], np.full(len(signs), lift)]),
        }

    def objective(z: Array) -> float:
        return float(np.max(heights - tops @ region.scaled(z)[0]))

    tops, heights = region.tops()
    first, upward = np.append(start, objective(start)), np.eye(len(start) + 1)[-1]
    # SLSQP stops at equalities that repeat one another, and at some degenerate corners; a thin band does not.
    band = loose.narrowed(-0.1 * _ROUND_OFF * region.scale[1:])
    for parts in (kinds, {"ineq": band}):
        conditions = [condition(kind, *region.sides(part)) for kind, part in parts.items()]
        conditions.append(condition("ineq", tops, heights, lift=1.0))
        for shrink in (1.0, 0.25):
            low, high = start + shrink * (region.low - start), start + shrink * (region.high - start)
            bounds = [*zip(low, high, strict=True), (None, None)]
            found = _slsqp(lambda v: (v[-1], upward.copy()), first, bounds, conditions)[:-1]
            if region.meets(found, loose) and objective(found) < first[-1]:
                return found
    return start


def _multipliers(region: _Region, z: Array, limits: Limits) -> Array:
    from scipy.optimize import nnls

    rows, slopes = region.scaled(z)
    signs, levels = region.sides(limits)
    signs = signs[signs @ rows - levels < 1e-5]
    if not len(signs):
        return np.zeros(len(limits.floor))
    tops, heights = region.tops()
    sheets = heights - tops @ rows
    ridges = (tops @ slopes + slopes[0])[sheets > sheets.max() - 1e-5]
    walls = np.eye(len(z))
    normals = np.vstack(
        [signs @ slopes, ridges, walls[z < region.low + 1e-8], -walls[z > region.high - 1e-8]]
    )
    shares = nnls(normals.T, slopes[0], maxiter=100 * len(normals))[0][: len(signs)]
    return np.asarray(np.abs(shares @ signs[:, 1:]) * region.scale[0] / region.scale[1:])
