"""The trust-region subproblem: the best step that a cheap model offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Array, Mask
from harness.numerics.optimization.program import Limits

type Model = Callable[[Array], tuple[Array, Array]]  # y -> the rows, and their gradients

_ROUND_OFF = 1e-7  # of a row's change across the region
_OUT_OF_DOMAIN = 1e6  # stands for NaN, likewise


@dataclass(frozen=True)
class TrialStep:
    y: Array
    rows: Array  # as predicted
    feasible: bool  # the model meets its constraints there; if not, the step only reduces the violation
    multipliers: Array  # (k,), the absolute Lagrange multipliers


def solve_subproblem(
    model: Model, centre: Array, radius: Array, limits: Limits, weights: Array, objectives: Mask
) -> TrialStep:
    """Minimise the weighted violation first, and then the objective among the steps that leave none.

    Args:
        model: Gives the rows (1 + k,) and their gradients (1 + k, n) at y.
        centre: The trust region's centre, (n,), in y.
        radius: Its half-widths, (n,).
        limits: Those of the constraints.
        weights: Those of the violations, (k,).
        objectives: Marks the rows whose maximum is the objective, (1 + k,). They include the first.
    """
    region = _Region(model, centre, radius, objectives)
    z = np.zeros(len(centre))
    if not region.meets(z, limits):
        z = _minimize_violation(region, limits, weights)
        if not region.meets(z, limits):
            return TrialStep(region.y(z), region.rows(z), False, np.zeros(len(weights)))
    z = _minimize_objective(region, z, limits)
    return TrialStep(region.y(z), region.rows(z), True, _multipliers(region, z, limits))


class _Region:
    """The model in steps z of the radius, with each row in units of its change across the region."""

    def __init__(self, model: Model, centre: Array, radius: Array, objectives: Mask) -> None:
        self.objectives = objectives
        self.model, self.centre, self.radius = model, centre, radius
        self.low, self.high = np.maximum(-1, -centre / radius), np.minimum(1, (1 - centre) / radius)
        self.base, gradients = model(centre)
        change = np.linalg.norm(gradients * radius, axis=1)
        self.scale = np.where(change > 0, np.maximum(change, 1e-8 * np.abs(self.base)), 1.0)
        self.scale[objectives] = self.scale[objectives].max()
        self._last: tuple[bytes, Array, Array] | None = None

    def y(self, z: Array) -> Array:
        return np.clip(self.centre + self.radius * z, 0, 1)

    def rows(self, z: Array) -> Array:
        return self.model(self.y(z))[0]

    def scaled(self, z: Array) -> tuple[Array, Array]:
        if self._last is None or self._last[0] != z.tobytes():
            rows, gradients = self.model(self.y(z))
            self._last = (
                z.tobytes(),
                np.where(np.isfinite(rows), (rows - self.base) / self.scale, _OUT_OF_DOMAIN),
                np.where(np.isfinite(gradients), gradients * self.radius / self.scale[:, None], 0.0),
            )
        return self._last[1:]

    def meets(self, z: Array, limits: Limits) -> bool:
        return bool((limits.violations(self.rows(z)) <= _ROUND_OFF * self.scale[1:]).all())

    def objective_branches(self) -> tuple[Array, Array]:
        """Return (signs, levels) such that `levels - signs @ scaled rows` are the objective's branches."""
        return -np.eye(len(self.base))[self.objectives], (
            self.base[self.objectives] - self.base[0]
        ) / self.scale[0]

    def inequalities(self, limits: Limits) -> tuple[Array, Array]:
        """Return (signs, levels) such that `signs @ scaled rows >= levels`, one for each finite limit."""
        pick = np.eye(len(self.base))[1:]
        signs = np.vstack([pick, -pick])
        levels = np.concatenate([limits.lower - self.base[1:], self.base[1:] - limits.upper])
        finite = np.isfinite(levels)
        return signs[finite], (levels / np.tile(self.scale[1:], 2))[finite]


def _slsqp(objective: Callable[..., Any], start: Array, bounds: Any, constraints: list[Any]) -> Array:
    from scipy.optimize import minimize

    options = {"maxiter": 100 + 5 * len(start), "ftol": 1e-11}
    found = minimize(
        objective, start, jac=True, method="SLSQP", bounds=bounds, constraints=constraints, options=options
    )
    return np.asarray(found.x if np.isfinite(found.x).all() else start)


def _minimize_violation(region: _Region, limits: Limits, weights: Array) -> Array:
    size = len(region.centre)
    signs, levels = region.inequalities(limits)
    penalties = np.abs(signs[:, 1:]) @ (weights * region.scale[1:])
    violation = np.maximum(levels, 0)
    penalties = penalties / penalties[violation > 0].max(initial=1e-300)
    # Each limit has an elastic variable, which starts at zero and may fall to minus the violation.
    found = _slsqp(
        lambda v: (penalties @ v[size:], np.concatenate([np.zeros(size), penalties])),
        np.zeros(size + len(levels)),
        [*zip(region.low, region.high, strict=True), *((-amount, None) for amount in violation)],
        [
            {
                "type": "ineq",
                "fun": lambda v: signs @ region.scaled(v[:size])[0] + v[size:] + (violation - levels),
                "jac": lambda v: np.hstack([signs @ region.scaled(v[:size])[1], np.eye(len(levels))]),
            }
        ],
    )[:size]
    trials = [np.zeros(size), *(found * 0.5**halvings for halvings in range(6))]
    return min(trials, key=lambda z: np.nan_to_num(weights @ limits.violations(region.rows(z)), nan=np.inf))


def _minimize_objective(region: _Region, start: Array, limits: Limits) -> Array:
    """Minimise the objective in epigraph form: the last unknown bounds all its branches from above."""
    equal = limits.lower == limits.upper
    relaxed = limits.relaxed_to(region.rows(start))
    kinds = {
        "eq": Limits(np.where(equal, limits.lower, -np.inf), np.full(len(equal), np.inf)),
        "ineq": Limits(np.where(equal, -np.inf, relaxed.lower), np.where(equal, np.inf, relaxed.upper)),
    }

    def constraint(kind: str, signs: Array, levels: Array, epigraph: float = 0.0) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda v: signs @ region.scaled(v[:-1])[0] + epigraph * v[-1] - levels,
            "jac": lambda v: np.column_stack(
                [signs @ region.scaled(v[:-1])[1], np.full(len(signs), epigraph)]
            ),
        }

    def objective(z: Array) -> float:
        return float(np.max(branch_levels - branch_signs @ region.scaled(z)[0]))

    branch_signs, branch_levels = region.objective_branches()
    first, cost = np.append(start, objective(start)), np.eye(len(start) + 1)[-1]
    # SLSQP stops at equalities that repeat one another, and at some degenerate corners; a thin band does not.
    band = relaxed.tightened(-0.1 * _ROUND_OFF * region.scale[1:])
    for parts in (kinds, {"ineq": band}):
        constraints = [constraint(kind, *region.inequalities(part)) for kind, part in parts.items()]
        constraints.append(constraint("ineq", branch_signs, branch_levels, epigraph=1.0))
        for shrink in (1.0, 0.25):
            low, high = start + shrink * (region.low - start), start + shrink * (region.high - start)
            bounds = [*zip(low, high, strict=True), (None, None)]
            found = _slsqp(lambda v: (v[-1], cost.copy()), first, bounds, constraints)[:-1]
            if region.meets(found, relaxed) and objective(found) < first[-1]:
                return found
    return start


def _multipliers(region: _Region, z: Array, limits: Limits) -> Array:
    from scipy.optimize import nnls

    rows, gradients = region.scaled(z)
    signs, levels = region.inequalities(limits)
    signs = signs[signs @ rows - levels < 1e-5]
    if not len(signs):
        return np.zeros(len(limits.lower))
    branch_signs, branch_levels = region.objective_branches()
    branches = branch_levels - branch_signs @ rows
    kink_normals = (branch_signs @ gradients + gradients[0])[branches > branches.max() - 1e-5]
    bound_normals = np.eye(len(z))
    normals = np.vstack(
        [
            signs @ gradients,
            kink_normals,
            bound_normals[z < region.low + 1e-8],
            -bound_normals[z > region.high - 1e-8],
        ]
    )
    duals = nnls(normals.T, gradients[0], maxiter=100 * len(normals))[0][: len(signs)]
    return np.asarray(np.abs(duals @ signs[:, 1:]) * region.scale[0] / region.scale[1:])
