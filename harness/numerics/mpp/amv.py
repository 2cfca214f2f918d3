"""AMV and AMV²: one expansion at the means, and one run at its design point."""

from dataclasses import replace

from harness.arrays import Array
from harness.numerics.mpp.convergence import FARTHEST, MppResult
from harness.numerics.mpp.formulations import Goal, Pma
from harness.numerics.mpp.history import RunHistory, RunRequest, length
from harness.numerics.mpp.search import SearchSettings, Steps
from harness.numerics.mpp.solvers import solve_within


def one_step(
    evidence: RunHistory, goal: Goal, settings: SearchSettings, start: Array
) -> Steps[MppResult | None]:
    """It has converged only where the true model bears the expansion out at that point."""
    assert settings.expansion is not None
    centre = yield RunRequest(start, gradient=True, hessian=settings.expansion.needs_hessian)
    if centre.gradient is None or not centre.gradient.any():
        return None
    surface = settings.expansion.about(evidence, centre)
    u = solve_within(settings.solver, surface, goal, start, FARTHEST)
    sample = yield RunRequest(u)
    expected, gradient = surface.value(u), surface.gradient(u)
    if not gradient.any():
        gradient = centre.gradient
    if isinstance(goal, Pma):
        index, level = goal.index, sample.value
    else:
        index, level, expected = length(u) * (1 if gradient @ u <= 0 else -1), goal.level, goal.level
    point = MppResult(u, index, level, gradient, sample, abs(sample.value - expected) / length(gradient))
    if sample.failed:
        return replace(point, trouble="the model failed at the expansion's design point")
    if point.error > settings.tolerance:
        trouble = f"it takes one step, after which the true response is {point.error:.2g} deviations off"
        return replace(point, trouble=trouble)
    return point
