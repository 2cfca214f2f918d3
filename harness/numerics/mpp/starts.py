"""Where a search starts, and starting again when the runs in hand contradict its answer."""

from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.convergence import REMOTE, MppResult, check_convergence
from harness.numerics.mpp.formulations import Pma, Ria
from harness.numerics.mpp.history import LimitStateRun, RunHistory, RunRequest, length
from harness.numerics.mpp.kriging import Kriging
from harness.numerics.mpp.search import FIRST_RADIUS, MppSearch, Steps
from harness.numerics.mpp.solvers import generic_direction, solve_within, sqp

_PROBES = (1.0, -1.0, 2.0, -2.0, 3.5, -3.5)  # distances at which to look for a slope
_MOST_RESTARTS = 2
_WARM_RADIUS = 2.0
_CLEARANCE = 2.0
_LEAST_PROOF = 1e-6


def from_scratch(refinement: MppSearch, start: Array) -> Steps[MppResult | None]:
    """Search from `start`, or from near it if the model fails or is flat there. None if it is everywhere."""
    centre = yield RunRequest(start, gradient=True)
    for which, distance in enumerate(_PROBES):
        if _has_slope(centre):
            break
        centre = yield RunRequest(start + distance * generic_direction(len(start), which // 2), gradient=True)
    if not _has_slope(centre):
        return None
    return (yield from from_sample(refinement, centre, sidestep=True))


def from_sample(
    refinement: MppSearch, centre: LimitStateRun, sidestep: bool = False
) -> Steps[MppResult | None]:
    """Search from a run at this design, such as the design point of the next level."""
    return (
        yield from unless_contradicted(
            refinement, (yield from refinement.run(centre, FIRST_RADIUS, sidestep))
        )
    )


def unless_contradicted(refinement: MppSearch, point: MppResult | None) -> Steps[MppResult | None]:
    """Search again from any run that proves the point not to be the nearest."""
    for restarts in range(_MOST_RESTARTS + 1):
        if point is None or not point.converged:
            break
        rival = contradiction(refinement.evidence, point, refinement.settings.tolerance)
        if rival is None:
            break
        if restarts == _MOST_RESTARTS:
            trouble = "a run nearer the median lies beyond the level, so this is not the nearest design point"
            return replace(point, trouble=trouble)
        radius = length(rival.u - point.u) / 2 ** (restarts + 2)
        point = yield from refinement.run(rival, radius, False)
    return point


def from_other_design(refinement: MppSearch, earlier: MppResult, start: Array) -> Steps[MppResult | None]:
    """Search from where the runs at other designs put the design point; from `start` if that goes wrong."""
    goal, guess = refinement.goal, projected(refinement, earlier, _WARM_RADIUS)
    centre = yield RunRequest(guess, gradient=refinement.settings.expansion is not None)
    if not centre.failed:
        point = yield from from_sample(refinement, centre)
        if point is not None and point.converged:
            if isinstance(goal, Pma) or point.index * earlier.index > 0:
                return point
            yield RunRequest(start)  # the median has changed sides, or the search has crossed a pole
            if contradiction(refinement.evidence, point, refinement.settings.tolerance) is None:
                return point
    refinement.steps = 0
    return (yield from from_scratch(refinement, start))


def projected(refinement: MppSearch, earlier: MppResult, radius: float) -> Array:
    """Where the runs in hand put a design point of another design, at this one."""
    evidence = refinement.evidence
    if not evidence.has_gradients:
        return earlier.u
    model = Kriging(evidence, evidence.latest(earlier.sample))
    return solve_within(sqp, model, refinement.goal, earlier.u, radius)


def still_remote(evidence: RunHistory, earlier: MppResult) -> Steps[MppResult | None]:
    """One run towards a level that was far out at another design. None unless it still is."""
    if abs(earlier.index) < REMOTE + _CLEARANCE:
        return None
    sample = yield RunRequest(earlier.u * REMOTE / length(earlier.u))
    verdict = None if sample.failed else check_convergence(evidence, Ria(earlier.level), sample)
    if verdict is None or verdict.point.index * np.sign(earlier.index) < REMOTE + _CLEARANCE:
        return None
    if verdict.point.index * float(verdict.point.gradient @ sample.u) >= 0:  # the slope has turned
        return None
    slopes = verdict.model.design_gradient(sample.u)
    return replace(verdict.point, u=sample.u, design_gradient=slopes, out_of_reach=True)


def contradiction(evidence: RunHistory, point: MppResult, tolerance: float) -> LimitStateRun | None:
    """The innermost run that is nearer than the design point and yet lies beyond its level."""
    side, slope, reach = np.sign(point.index), length(point.gradient), length(point.u)
    reach = min(reach, REMOTE) if point.out_of_reach else reach
    rivals = [
        sample
        for sample in evidence.current
        if (beyond := side * (point.level - sample.value) / slope) > 0
        and (inside := reach - length(sample.u)) > -1e-9
        and beyond + inside
        > 2 * max(tolerance, point.error, _LEAST_PROOF) + evidence.noise_of(sample) / slope
    ]
    return min(rivals, key=lambda sample: length(sample.u), default=None)


def _has_slope(sample: LimitStateRun) -> bool:
    return sample.gradient is not None and length(sample.gradient) > 1e-150
