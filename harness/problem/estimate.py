"""What methods return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import nan
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.meshes import MeshLocation
from harness.problem.statistics import Expression, Statistic

_DESIGN_POINTS = "design_points"


@dataclass(frozen=True)
class SecondaryDesignPoint:
    """Another local MPP of the same limit state, nearly as probable as the main one."""

    x: Mapping[str, float]
    u: Mapping[str, float]
    value: float  # the reliability index (RIA) or the level (PMA), if this were the only MPP
    sensitivity: tuple[float, ...] | None = None  # of that value, by design variable


@dataclass(frozen=True)
class DesignPoint:
    """The most probable point (MPP) of one limit state G. To first order, P(G <= level) = Φ(-index).

    `x` and `u` give each random variable, in the study's order, in physical and in standard normal space.
    Importance sampling knows only the first four fields.
    """

    x: Mapping[str, float]
    u: Mapping[str, float]
    index: float  # the first-order reliability index
    gradient_norm: float  # of G in u
    limit_state: str | None = None
    level: float | None = None
    error: float | None = None  # a bound on the index's error, where there is one
    importance: Mapping[str, float] = field(default_factory=dict)  # the importance factors
    out_of_reach: bool = False  # the level lies so far out that the index is an extrapolation
    sensitivity: tuple[float, ...] | None = None  # of the index (RIA) or level (PMA), by design variable
    secondary: tuple[SecondaryDesignPoint, ...] = ()
    curvatures: tuple[float, ...] | None = None  # the principal ones, under SORM
    # By random variable, then by parameter of its distribution.
    index_sensitivities: Mapping[str, Mapping[str, float]] | None = None
    level_sensitivities: Mapping[str, Mapping[str, float]] | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the entry of `details.design_points` in result.json."""
        entry: dict[str, Any] = {"index": self.index, "slope": self.gradient_norm, "x": self.x, "u": self.u}
        if self.limit_state is not None:
            entry = {"limit_state": self.limit_state, "level": self.level, **entry}
            entry |= {"error": self.error, "importance": self.importance}
        secondary = [
            _given(x=other.x, u=other.u, value=other.value, sensitivity=other.sensitivity)
            for other in self.secondary
        ]
        return entry | _given(
            out_of_reach=self.out_of_reach or None,
            sensitivity=self.sensitivity,
            rivals=secondary or None,
            curvatures=self.curvatures,
            index_sensitivities=self.index_sensitivities,
            level_sensitivities=self.level_sensitivities,
        )

    @classmethod
    def from_dict(cls, entry: Mapping[str, Any]) -> "DesignPoint":
        """Read what `to_dict` wrote. In a file, null stands for a number that is not finite."""
        return cls(
            x=entry["x"],
            u=entry["u"],
            index=_number(entry["index"]),
            gradient_norm=_number(entry["slope"]),
            limit_state=entry.get("limit_state"),
            level=entry.get("level"),
            error=entry.get("error"),
            importance=entry.get("importance", {}),
            out_of_reach=entry.get("out_of_reach", False),
            sensitivity=_numbers(entry.get("sensitivity")),
            secondary=tuple(
                SecondaryDesignPoint(
                    other["x"], other["u"], _number(other["value"]), _numbers(other.get("sensitivity"))
                )
                for other in entry.get("rivals", ())
            ),
            curvatures=_numbers(entry.get("curvatures")),
            index_sensitivities=entry.get("index_sensitivities"),
            level_sensitivities=entry.get("level_sensitivities"),
        )


def design_points_in(details: Mapping[str, Any]) -> tuple[DesignPoint, ...]:
    """Read the design points from the `details` of a stored estimate."""
    return tuple(map(DesignPoint.from_dict, details.get(_DESIGN_POINTS, ())))


def _given(**values: Any) -> dict[str, Any]:
    return {key: list(v) if isinstance(v, tuple) else v for key, v in values.items() if v is not None}


def _number(stored: float | None) -> float:
    return nan if stored is None else stored


def _numbers(stored: list[float | None] | None) -> tuple[float, ...] | None:
    return None if stored is None else tuple(map(_number, stored))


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
    design_points: tuple[DesignPoint, ...] = field(default=(), repr=False)  # also in `details`, as plain data
    # It is constrained, and its interval lies within the limits, so that it need not converge.
    clears_limits: bool = field(default=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.design_points:
            entries = [point.to_dict() for point in self.design_points]
            object.__setattr__(self, "details", {**self.details, _DESIGN_POINTS: entries})


@dataclass(frozen=True, eq=False)
class FieldEstimate:
    """A statistic at each element of an array. It has no elements where it could not be had."""

    name: str
    values: Array = field(repr=False)
    errors: Array = field(repr=False)  # half the width of each 95% interval
    converged: bool
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    file: str | None = None  # in the output folder
    peak_at: str = ""  # where the `peak` is, such as "node 12 (0, 5, 0)"
    # Where the elements are: on a mesh, or along another array. A stored result has these only in `file`.
    location: MeshLocation | None = field(default=None, repr=False)
    abscissa: tuple[str, Array] | None = field(default=None, repr=False)

    @property
    def peak(self) -> int | None:
        """The element of the largest magnitude, or None if none has a value."""
        return None if np.isnan(self.values).all() else int(np.nanargmax(np.abs(self.values)))


@dataclass(frozen=True)
class ConstraintValue:
    """A constraint at the final design."""

    name: str
    value: float
    satisfied: bool
    active: bool


@dataclass(frozen=True)
class MethodResult:
    """A method's answer. `converged` covers feasibility, and each statistic unless it clears its limits."""

    converged: bool
    statistics: tuple[Estimate, ...] = ()
    design: Mapping[str, float] | None = None
    objective: float | None = None
    constraints: tuple[ConstraintValue, ...] = ()
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        settled = all(estimate.converged or estimate.clears_limits for estimate in self.statistics)
        object.__setattr__(self, "converged", bool(self.converged and settled))
