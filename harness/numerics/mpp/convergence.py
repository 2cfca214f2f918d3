"""How far a run of the true model is from the design point, in units of the index.

The index is insensitive to the direction to first order. A run that misses the optimality conditions
by t sideways and r along the gradient is therefore off by terms in t² and r² alone, once the tangent
plane has been used. The bound adds these up, and the answer is corrected for them.

The ways in which a search ends without a design point.
"""

from dataclasses import dataclass, replace

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.formulations import Goal, Pma, Ria
from harness.numerics.mpp.history import LimitStateRun, RunHistory, length
from harness.numerics.mpp.kriging import Kriging

_DEVIATIONS = 4.0  # of an interpolated gradient's error, that the bound allows for
_SAFETY = 2.0  # for curvature in directions that no run has explored
_LEAST_STIFFNESS = 0.02
_ROUNDED_STEP = 0.3  # of the evaluator's differences, when few digits are printed
_LEAST_BEND = 0.5  # assumed along the gradient, for each deviation
FARTHEST = 38.0  # Φ(-38) is the last probability that a float can hold
REMOTE = 8.0  # a search must get this far before it may call a level out of reach


@dataclass(frozen=True, eq=False)
class MppResult:
    """P(G <= level) = Φ(-index) to first order. `trouble` says why it has not converged, if it has not."""

    u: Array
    index: float
    level: float
    gradient: Array
    sample: LimitStateRun  # the run of the true model that it rests on
    error: float = np.inf  # bounds that of the index
    design_gradient: Array | None = None
    stiffness: Array | None = None  # 1 + index * curvature, as far as the runs in hand show it
    softest: Array | None = None  # the direction of the least stiffness
    rivals: tuple["MppResult", ...] = ()  # other design points that were found, nearly as likely
    suspicion: str | None = None  # a sign of another one that could not be confirmed
    trouble: str | None = None
    out_of_reach: bool = False  # the level lies so far out that the index is an extrapolation

    @property
    def converged(self) -> bool:
        return self.trouble is None


@dataclass(frozen=True, eq=False)
class ConvergenceTest:
    point: MppResult
    model: Kriging
    doubt: float  # the angle by which the gradient may be off; zero for a true one
    doubt_error: float  # the part of the error that only a true gradient removes
    floor: float  # the part that noise leaves, whatever the search does
    escape: Array | None  # the way off a stationary point that is not a minimum


def check_convergence(evidence: RunHistory, goal: Goal, sample: LimitStateRun) -> ConvergenceTest | None:
    """None where the gradient vanishes."""
    if sample.gradient is None and not evidence.has_gradients:
        return None
    model, u = Kriging(evidence, sample), sample.u
    gradient = model.gradient(u) if sample.gradient is None else sample.gradient
    if not 1e-150 < (slope := length(gradient)) < 1e150:
        return None
    normal, hessian = gradient / slope, model.hessian(u) / slope
    index, level = goal.on_plane(u, sample.value, gradient)
    across = np.eye(len(u)) - np.outer(normal, normal)
    stiffness, axes = np.linalg.eigh(np.eye(len(u)) + index * across @ hessian @ across)
    tangent = next((axis for axis in axes.T if abs(axis @ normal) < 0.8), None)
    softest = float(np.clip(stiffness[0], _LEAST_STIFFNESS, 1))
    yielding = (axes / np.maximum(stiffness, _LEAST_STIFFNESS)) @ axes.T

    doubt, stretch = (0.0, 0.0) if sample.gradient is not None else _doubts(model, u, normal, slope)
    along = -index - float(u @ normal)
    aside = across @ (u + index * along * hessian @ normal)

    def sideways_error(miss: float) -> float:
        return _SAFETY * float(np.hypot(index, miss / np.sqrt(softest)) - abs(index))

    bend = abs(float(normal @ hessian @ normal))
    error = sideways_error(max(length(aside), length(across @ u)) + doubt * length(u))
    error += _SAFETY * along**2 * max(bend, _LEAST_BEND) / 2 + abs(along) * stretch
    error += abs(index) * min(stiffness[0], 0) ** 2 / 2
    noise = evidence.noise_of(sample) / slope
    blur = (len(u) - 1) * (noise / (evidence.step or _ROUNDED_STEP)) ** 2 / 2 + (0.2 * evidence.step**2) ** 2
    floor = noise + abs(index) * blur / 2  # the blur is the square of the gradient's error in angle
    error += floor
    if along != 0 and len(evidence.samples) == 1:  # no second run has borne the gradient out
        error = np.inf
    if abs(along) * bend > 0.1:  # G may turn back before it gets to the level
        error = np.inf

    best = u + along * normal
    close = error < 0.1 + 3 * floor
    if close:
        best = best - yielding @ aside
        gradient = model.gradient(best)
        index, level = goal.on_plane(best, model.value(best), gradient)
    else:
        best = -index * normal
    if length(best) > 0:
        best = best * abs(index) / length(best)
    if isinstance(goal, Pma) and goal.index == 0 and not u.any():
        error, level = 0.0, sample.value
    design_gradient = sample.design_gradient
    if design_gradient is not None and close:
        design_gradient = model.design_gradient(best)
    point = MppResult(best, index, level, gradient, sample, float(error), design_gradient, stiffness, tangent)
    escape = axes[:, 0] * (1 if axes[:, 0] @ u >= 0 else -1) if stiffness[0] < 0 else None
    return ConvergenceTest(point, model, doubt, sideways_error(doubt * length(u)), floor, escape)


def _doubts(model: Kriging, u: Array, normal: Array, slope: float) -> tuple[float, float]:
    """The relative errors that an interpolated gradient may have, across itself and along itself."""
    covariance = model.gradient_covariance(u)
    if covariance is None:
        return 1e3, 1e3
    along = float(normal @ covariance @ normal)
    across = float(np.trace(covariance)) - along
    return _DEVIATIONS * abs(across) ** 0.5 / slope, _DEVIATIONS * abs(along) ** 0.5 / slope


def out_of_reach(goal: Goal, point: MppResult) -> MppResult | None:
    """The search has gone far, straight downhill, and the level is still beyond all probability."""
    u, gradient = point.sample.u, point.gradient
    if not isinstance(goal, Ria) or length(u) < REMOTE or abs(point.index) < FARTHEST:
        return None
    downhill = -np.sign(point.index) * float(gradient @ u) > 0
    return replace(point, u=u, out_of_reach=True) if downhill else None


def stall(goal: Goal, point: MppResult, failures: int) -> str:
    if failures > 3:
        return "the model fails where the design point seems to lie"
    if isinstance(goal, Pma) and goal.index * float(point.gradient @ point.sample.u) > 0:
        return "the response has its extreme nearer the median than this probability allows"
    if isinstance(goal, Ria) and abs(point.sample.value - goal.level) > 0.1 * length(point.gradient):
        return f"the response got no nearer to the level than {point.sample.value:.6g}"
    return "no step improves it, so the response may have a kink or a jump there"
