"""From the shifts of its statistics to the effect of the mesh error on one reported estimate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from harness.estimation.expressions import combine
from harness.estimation.mesh_error.shifts import Shift, index_of
from harness.problem.estimate import Basis, Estimate
from harness.problem.problem import Problem
from harness.problem.statistics import Probability, Statistic


@dataclass(frozen=True)
class Effect:
    """`size` and `width` are in standard deviations, so that they compare between statistics."""

    other: float  # the value with the errors added, or if it has them already, without
    bounds: tuple[float, float]
    size: float
    width: float
    is_rough: bool


def effect_on(basis: Basis, shifts: Mapping[Statistic, Shift], problem: Problem) -> Effect:
    """`shifts` lacks the statistics that no error reaches."""
    moved = {statistic: replace(part, interval=None) for statistic, part in basis.parts.items()}
    ranged, sizes, widths = dict(moved), [0.0], [0.0]
    for statistic, shift in shifts.items():
        part = moved[statistic]
        other, *ends = (
            _after(statistic, part, shift, x) for x in (shift.change, shift.lowest, shift.highest)
        )
        if shift.index is not None and _is_within(other, basis.parts[statistic].interval):
            continue
        moved[statistic] = replace(part, value=other)
        ranged[statistic] = replace(part, interval=(min(*ends, part.value), max(*ends, part.value)))
        unit = shift.unit or np.finfo(float).tiny
        sizes.append(shift.change / unit)
        widths.append(max(-shift.lowest, shift.highest) / unit)
    other = combine(basis.expression, moved, problem, basis.design).value
    whole = combine(basis.expression, ranged, problem, basis.design)
    is_rough = any(shift.is_rough for shift in shifts.values())
    return Effect(other, whole.interval or (whole.value,) * 2, max(sizes, key=abs), max(widths), is_rough)


def _after(statistic: Statistic, estimate: Estimate, shift: Shift, change: float) -> float:
    if not isinstance(statistic, Probability) or not change:
        return estimate.value + change
    index = (index_of(statistic, estimate.value) if shift.index is None else shift.index) + change
    return index if statistic.as_index else float(special.ndtr(-index))


def _is_within(value: float, interval: tuple[float, float] | None) -> bool:
    """A sample with no failure has only a bound to be moved past."""
    return interval is not None and interval[0] <= value <= interval[1]
