"""What a first-order method would have said, from the surrogate and so at no run."""

import numpy as np
from scipy import special
from scipy.optimize import minimize

from harness.arrays import Array
from harness.estimation.active_learning.belief import Believer
from harness.estimation.active_learning.focus import EventFocus
from harness.estimation.active_learning.targets import FLOOR, ChanceTarget, Finding, LevelTarget
from harness.numerics.sampling.mixture import squared_norms

_STEP = 1e-3


def first_order_value(finding: Finding, believe: Believer, u: Array, values: Array) -> float | None:
    """At the nearest design point, searched from the sample `u`. None where there is no such thing."""
    focus, target = finding.focus, finding.target
    if not isinstance(focus, EventFocus) or len(focus.event.thresholds) > 1 or finding.value < FLOOR:
        return None
    size = u.shape[1]
    stencil = _STEP * np.vstack([np.eye(size), -np.eye(size)])
    at_median = focus.margin(believe(np.zeros((1, size)), False))[0]
    across = np.flatnonzero(focus.integrand(values)[0] == (at_median > 0))
    if not len(across):
        return None
    start = u[across[np.argmin(squared_norms(u[across]))]]

    def margin(point: Array) -> float:
        return float(focus.margin(believe(point[None], False))[0])

    def slope(point: Array) -> Array:
        above, below = np.split(focus.margin(believe(point + stencil, False)), 2)
        return np.asarray((above - below) / (2 * _STEP))

    scale = float(np.linalg.norm(slope(start)))
    if not 0 < scale < np.inf:
        return None
    limit = (lambda v: margin(v) / scale, lambda v: slope(v) / scale)
    index = -float(special.ndtri(finding.value))
    sphere = (lambda v: (v @ v - index**2) / 2, lambda v: v)
    is_level = isinstance(target, LevelTarget)
    if is_level and index < 1e-6:
        return float(believe(np.zeros((1, size)), False).values[0, focus.used[0]])
    objective, constraint = (limit, sphere) if is_level else (sphere, limit)
    found = minimize(
        objective[0],
        start,
        jac=objective[1],
        method="SLSQP",
        bounds=[(-10, 10)] * size,
        constraints={"type": "eq", "fun": constraint[0], "jac": constraint[1]},
        options={"maxiter": 40, "ftol": 1e-6},
    )
    if not found.success:
        return None
    if not isinstance(target, ChanceTarget):
        return float(believe(found.x[None], False).values[0, focus.used[0]])
    beta = float(np.linalg.norm(found.x)) * (1 if (at_median > 0) != focus.opposite else -1)
    return beta if target.as_index else float(special.ndtr(-beta))
