"""One point of a quantity's distribution function, and how an MPP becomes one."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.numerics.mpp import Formulation, MppResult, Ria, RunHistory
from harness.numerics.mpp.history import length
from harness.numerics.mpp.integration import series_index
from harness.numerics.mpp.secondary import curvature_factor, second_region_hint
from harness.problem.estimate import DesignPoint
from harness.problem.formula import Formula

type TailQuery = tuple[Formula, Formulation]

_LARGEST_NOISE_ERROR = 0.1  # of an index that noise keeps from the default tolerance, and that still counts
_INFINITE_INDEX = 1e6  # stands for infinity, in a result that must hold numbers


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
    index_derivative: float = 1.0  # d(index)/d(first-order index)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    design_point: DesignPoint | None = None


def subject(query: TailQuery) -> str:
    """Name the query in a message."""
    quantity, formulation = query
    where = (
        f"level {formulation.level:g}"
        if isinstance(formulation, Ria)
        else f"reliability index {formulation.index:.4g}"
    )
    return f"{quantity} at the {where}"


def first_order(query: TailQuery, point: MppResult, ranges: Array) -> CdfPoint:
    """Return the FORM tail (equations 2.39, 2.77, 2.78). `ranges` scale the point's design gradient."""
    gradient_norm, sensitivity = length(point.gradient), None
    index = float(np.clip(point.index, -_INFINITE_INDEX, _INFINITE_INDEX))
    if point.design_gradient is not None:
        sensitivity = point.design_gradient / ranges
        if isinstance(query[1], Ria):
            sensitivity = sensitivity / gradient_norm * (index == point.index)
    warnings: tuple[str, ...] = ()
    if point.reason:
        warnings = (f"the search for {subject(query)} did not converge: {point.reason}.",)
    elif point.out_of_reach:
        warnings = (
            f"{query[0]} is still far from {point.level:g} at {length(point.u):.3g} standard deviations "
            "from the median. The probability is 0 or 1 to within its interval; the reliability index is an "
            "extrapolation.",
        )
    normal = point.gradient / gradient_norm
    return CdfPoint(index, point.level, point.converged, sensitivity, normal, point, warnings=warnings)


def with_noise_limit(query: TailQuery, tail: CdfPoint, tolerance: float, strict: bool) -> CdfPoint:
    """Warn if noise kept the search from its tolerance. With `strict`, it has then not converged."""
    point = tail.point
    if point is None or not tail.converged or point.out_of_reach or point.error <= tolerance:
        return tail
    converged = not strict and point.error <= _LARGEST_NOISE_ERROR
    outcome = (
        "a reliability index is less exact than the tolerance" if converged else "a search did not converge"
    )
    warning = (
        f"{query[0]} is noisy or has few digits, so {outcome}. "
        "Have the model give more digits or solve more tightly, or set a looser 'tolerance'."
    )
    note = f"noise leaves the reliability index uncertain by about {point.error:.1g}"
    return replace(tail, converged=converged, notes=(*tail.notes, note), warnings=(*tail.warnings, warning))


def with_diagnostics(
    query: TailQuery, tail: CdfPoint, history: RunHistory, failure_is_event: bool
) -> CdfPoint:
    """Add what the runs say against the local answer, in the same words for all levels."""
    if (point := tail.point) is None or not tail.converged or point.out_of_reach:
        return tail
    quantity, hints = query[0], []
    if reason := second_region_hint(history, point):
        hints.append(
            f"{quantity} may have a second failure region, which one design point leaves out: {reason}. "
            "Check with 'method: auto'."
        )
    notes = tail.notes
    if point.secondary and isinstance(query[1], Ria):
        notes += (_joint_effect([point, *point.secondary]),)
    if failure_is_event and any(length(s.u) < abs(point.index) + 1 for s in history.failures):
        tail = replace(tail, converged=False)
        hints.append(
            f"the model fails about as near the median as {quantity} reaches its level. A design point "
            "cannot count those failures, as 'on_failure: event' asks. Use 'method: auto'."
        )
    if tail.curvatures is None and (factor := curvature_factor(point)):
        notes += (f"curvature may change the tail's probability by a factor of {factor:.2g}",)
        hints.append(
            f"the limit state of {quantity} is strongly curved, so a first-order result may be far off. "
            "Check with 'method: sorm' or 'method: auto'."
        )
    return replace(tail, notes=notes, warnings=(*tail.warnings, *hints))


def _joint_effect(points: list[MppResult]) -> str:
    distances = np.array([abs(point.index) for point in points])
    together, _ = series_index(distances, np.array([point.u / length(point.u) for point in points]))
    factor = np.exp(special.log_ndtr(-together) - special.log_ndtr(-distances[0]))
    return f"{len(points)} design points together make the tail {factor:.2g} times as likely"
