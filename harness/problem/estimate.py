"""What methods return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from harness.arrays import Array
from harness.problem.statistics import Expression, Statistic


@dataclass(frozen=True)
class Basis:
    """What an estimate was made of, so that the effect of the mesh error on it can be found afterwards."""

    expression: Expression
    parts: Mapping[Statistic, "Estimate"]
    design: Array


@dataclass(frozen=True)
class Estimate:
    """The value of one statistic. NaN, and not converged, where there is none."""

    name: str
    value: float
    converged: bool
    interval: tuple[float, float] | None = None  # 95%
    notes: tuple[str, ...] = ()  # short lines for the summary
    warnings: tuple[str, ...] = ()  # reach the result only if this estimate does
    details: Mapping[str, Any] = field(default_factory=dict)  # plain data for result.json
    sensitivity: Array | None = field(default=None, compare=False, repr=False)  # by design variable
    basis: Basis | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class ConstraintValue:
    """A constraint at the final design."""

    name: str
    value: float
    satisfied: bool
    active: bool


@dataclass(frozen=True)
class MethodResult:
    """A method's answer. `converged` covers feasibility too."""

    converged: bool
    statistics: tuple[Estimate, ...] = ()
    design: Mapping[str, float] | None = None
    objective: float | None = None
    constraints: tuple[ConstraintValue, ...] = ()
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
