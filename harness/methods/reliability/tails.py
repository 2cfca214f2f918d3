"""One point of a quantity's distribution function, and how a design point becomes one."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.numerics.mpp import Goal, MppResult, Ria, RunHistory
from harness.numerics.mpp.history import length
from harness.numerics.mpp.integration import series_index
from harness.numerics.mpp.secondary import curvature_factor, second_region
from harness.problem.estimate import DesignPoint
from harness.problem.formula import Formula

type Question = tuple[Formula, Goal]

_MOST_BLUR = 0.1  # of an index that noise keeps from the default tolerance, and that still counts
_LARGEST_INDEX = 1e6  # stands for infinity, in a result that must hold numbers


@dataclass(frozen=True, eq=False)
class CdfPoint:
    """P(quantity <= level) = Φ(-index). `sensitivity` is that of whichever of the two was asked for."""

    index: float = np.nan
    level: float = np.nan
    converged: bool = False
    sensitivity: Array | None = None
    normal: Array | None = None  # the unit gradient in u
    point: MppResult | None = None
    curvatures: Array | None = None
    stretch: float = 1.0  # d(index)/d(first-order index)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    design_point: DesignPoint | None = None


def subject(question: Question) -> str:
    quantity, goal = question
    where = f"level {goal.level:g}" if isinstance(goal, Ria) else f"index {goal.index:.4g}"
    return f"{quantity} at the {where}"


def first_order(question: Question, point: MppResult, ranges: Array) -> CdfPoint:
    """Equations 2.39, 2.77 and 2.78. `ranges` are the units of the point's design gradient."""
    slope, sensitivity = length(point.gradient), None
    index = float(np.clip(point.index, -_LARGEST_INDEX, _LARGEST_INDEX))
    if point.design_gradient is not None:
        sensitivity = point.design_gradient / ranges
        if isinstance(question[1], Ria):
            sensitivity = sensitivity / slope * (index == point.index)
    warnings: tuple[str, ...] = ()
    if point.trouble:
        warnings = (f"the search for {subject(question)} did not converge: {point.trouble}.",)
    elif point.out_of_reach:
        warnings = (
            f"{question[0]} is still far from {point.level:g} at {length(point.u):.3g} deviations from the "
            "median. The probability is 0 or 1 to within its interval; the index is an extrapolation.",
        )
    normal = point.gradient / slope
    return CdfPoint(index, point.level, point.converged, sensitivity, normal, point, warnings=warnings)


def within_noise(question: Question, tail: CdfPoint, tolerance: float, insists: bool) -> CdfPoint:
    """A search stops short of the tolerance where noise leaves no choice. `insists` makes that a failure."""
    point = tail.point
    if point is None or not tail.converged or point.out_of_reach or point.error <= tolerance:
        return tail
    converged = not insists and point.error <= _MOST_BLUR
    outcome = "an index is less exact than the tolerance" if converged else "a search did not converge"
    warning = (
        f"{question[0]} is noisy or has few digits, so {outcome}. "
        "Have the model give more digits or solve more tightly, or set a looser 'tolerance'."
    )
    note = f"noise leaves the index uncertain by about {point.error:.1g}"
    return replace(tail, converged=converged, notes=(*tail.notes, note), warnings=(*tail.warnings, warning))


def with_hints(question: Question, tail: CdfPoint, evidence: RunHistory, failure_is_event: bool) -> CdfPoint:
    """Add what the runs in hand say against the local answer. The words are the same for all levels."""
    if (point := tail.point) is None or not tail.converged or point.out_of_reach:
        return tail
    quantity, hints = question[0], []
    if reason := second_region(evidence, point):
        hints.append(
            f"{quantity} may have a second failure region, which one design point leaves out: {reason}. "
            "Check with 'method: auto'."
        )
    notes = tail.notes
    if point.rivals and isinstance(question[1], Ria):
        notes += (_joint_effect([point, *point.rivals]),)
    if failure_is_event and any(length(s.u) < abs(point.index) + 1 for s in evidence.failures):
        tail = replace(tail, converged=False)
        hints.append(
            f"the model fails about as near the median as {quantity} reaches its level. A design point "
            "cannot count those failures, as 'on_failure: event' asks. Use 'method: auto'."
        )
    if tail.curvatures is None and (factor := curvature_factor(point)):
        notes += (f"curvature may change the tail's probability by a factor of {factor:.2g}",)
        hints.append(
            f"the limit state of {quantity} is strongly curved, so a first-order result may be far off. "
            "Check with 'integration: hohenbichler_rackwitz' or 'method: auto'."
        )
    return replace(tail, notes=notes, warnings=(*tail.warnings, *hints))


def _joint_effect(points: list[MppResult]) -> str:
    distances = np.array([abs(point.index) for point in points])
    together, _ = series_index(distances, np.array([point.u / length(point.u) for point in points]))
    factor = np.exp(special.log_ndtr(-together) - special.log_ndtr(-distances[0]))
    return f"{len(points)} design points together make the tail {factor:.2g} times as likely"
