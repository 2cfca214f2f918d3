"""The ways to start an MPP search, and its restart when a run contradicts its answer."""

from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.convergence import REMOTE_DISTANCE, MppResult, check_convergence
from harness.numerics.mpp.formulations import Formulation, Pma, Ria
from harness.numerics.mpp.history import LimitStateRun, RunHistory, RunRequest, length
from harness.numerics.mpp.kriging import LimitStateKriging
from harness.numerics.mpp.search import FIRST_RADIUS, MppSearch, Observe, SearchSettings, SearchSteps, drive
from harness.numerics.mpp.solvers import generic_direction, solve_within, sqp

_START_DISTANCES = (1.0, -1.0, 2.0, -2.0, 3.5, -3.5)  # at which to look for a gradient that is not zero
_MOST_RESTARTS = 2
_WARM_RADIUS = 2.0
_CLEARANCE = 2.0
_LEAST_MARGIN = 1e-6


def from_scratch(search: MppSearch, start: Array) -> SearchSteps[MppResult | None]:
    """Search from `start`, or from near it if the model fails or is flat there. None if all are."""
    centre = yield RunRequest(start, gradient=True)
    for which, distance in enumerate(_START_DISTANCES):
        if _has_gradient(centre):
            break
        centre = yield RunRequest(start + distance * generic_direction(len(start), which // 2), gradient=True)
    if not _has_gradient(centre):
        return None
    return (yield from from_run(search, centre, break_symmetry=True))


def from_run(
    search: MppSearch, centre: LimitStateRun, break_symmetry: bool = False
) -> SearchSteps[MppResult | None]:
    """Search from a run at this design, such as the MPP of the next level."""
    return (
        yield from restart_if_contradicted(
            search, (yield from search.descend_from(centre, FIRST_RADIUS, break_symmetry))
        )
    )


def restart_if_contradicted(search: MppSearch, point: MppResult | None) -> SearchSteps[MppResult | None]:
    """Search again from any run that proves the point not to be the nearest."""
    for restarts in range(_MOST_RESTARTS + 1):
        if point is None or not point.converged:
            break
        other = contradicting_run(search.history, point, search.settings.tolerance)
        if other is None:
            break
        if restarts == _MOST_RESTARTS:
            reason = "a run nearer the median lies beyond the level, so this is not the nearest design point"
            return replace(point, reason=reason)
        radius = length(other.u - point.u) / 2 ** (restarts + 2)
        point = yield from search.descend_from(other, radius, False)
    return point


def from_other_design(search: MppSearch, earlier: MppResult, start: Array) -> SearchSteps[MppResult | None]:
    """Search from where the runs at other designs put the MPP; from `start` if that fails."""
    formulation, guess = search.formulation, projected(search, earlier, _WARM_RADIUS)
    centre = yield RunRequest(guess, gradient=search.settings.expansion is not None)
    if not centre.failed:
        point = yield from from_run(search, centre)
        if point is not None and point.converged:
            if isinstance(formulation, Pma) or point.index * earlier.index > 0:
                return point
            yield RunRequest(start)  # the median has changed sides, or the search has crossed a pole
            if contradicting_run(search.history, point, search.settings.tolerance) is None:
                return point
    search.steps = 0
    return (yield from from_scratch(search, start))


def projected(search: MppSearch, earlier: MppResult, radius: float) -> Array:
    """Predict where the MPP of another design lies at this one, within `radius` of where it was."""
    history = search.history
    if not history.has_gradients:
        return earlier.u
    model = LimitStateKriging(history, history.latest(earlier.run))
    return solve_within(sqp, model, search.formulation, earlier.u, radius)


def still_out_of_reach(history: RunHistory, earlier: MppResult) -> SearchSteps[MppResult | None]:
    """Check by one run that a level that was remote at another design still is. If not, None."""
    if abs(earlier.index) < REMOTE_DISTANCE + _CLEARANCE:
        return None
    run = yield RunRequest(earlier.u * REMOTE_DISTANCE / length(earlier.u))
    check = None if run.failed else check_convergence(history, Ria(earlier.level), run)
    if check is None or check.point.index * np.sign(earlier.index) < REMOTE_DISTANCE + _CLEARANCE:
        return None
    if check.point.index * float(check.point.gradient @ run.u) >= 0:  # the gradient has turned
        return None
    design_gradient = check.model.design_gradient(run.u)
    return replace(check.point, u=run.u, design_gradient=design_gradient, out_of_reach=True)


def contradicting_run(history: RunHistory, point: MppResult, tolerance: float) -> LimitStateRun | None:
    """Return the innermost run that is nearer than the MPP and yet lies beyond its level, if any."""
    side, gradient_norm, distance = np.sign(point.index), length(point.gradient), length(point.u)
    distance = min(distance, REMOTE_DISTANCE) if point.out_of_reach else distance
    contradicting = [
        run
        for run in history.current
        if (beyond := side * (point.level - run.value) / gradient_norm) > 0
        and (inside := distance - length(run.u)) > -1e-9
        and beyond + inside
        > 2 * max(tolerance, point.error, _LEAST_MARGIN) + history.noise_of(run) / gradient_norm
    ]
    return min(contradicting, key=lambda run: length(run.u), default=None)


def _has_gradient(run: LimitStateRun) -> bool:
    return run.gradient is not None and length(run.gradient) > 1e-150


def find_design_point(
    limit_state: Observe,
    formulation: Formulation,
    start: Array,
    settings: SearchSettings | None = None,
    history: RunHistory | None = None,
) -> MppResult | None:
    """Return the MPP of a costly limit state by one local search; None if no gradient is found.

    Args:
        limit_state: Answers a request with a run. It may be asked for a point twice: for its value, and
            then for its gradient.
        formulation: RIA or PMA.
        start: The first point, (d,).
        settings: The variant and its limits.
        history: Searches that are given the same one share their runs, and none of them accepts an MPP
            that is farther out than a failure in it.
    """
    known = RunHistory() if history is None else history
    steps = from_scratch(MppSearch(known, formulation, settings or SearchSettings()), start)
    return drive(steps, lambda request: known.add(limit_state(request)))
