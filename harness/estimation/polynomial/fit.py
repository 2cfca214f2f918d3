"""A surrogate at one stage of its refinement, with the evidence of its error."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from harness.arrays import Array, Indices, Mask
from harness.charts import Chart


class Approximation(Protocol):
    def __call__(self, t: Array, columns: Sequence[int]) -> Array:
        """These outputs at the points t, as (points, columns)."""

    @property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the deviation of each output."""


class LocalErrors(Protocol):
    """What a piecewise surrogate knows of its error element by element."""

    @property
    def errors(self) -> Array:
        """(elements, outputs)."""

    def locate(self, t: Array) -> Indices: ...

    def total(self, shares: Array) -> Array:
        """The 95% error of a sum over the elements, from the most that each can be off."""


@dataclass(frozen=True)
class SurrogateFit:
    """A statistic's error is `safety_factor` times its greatest change among the `alternatives`.

    By output, `residual` is the root-mean-square error of the values, and `moment_error` is an error of the
    mean and the deviation that the rivals may not show.
    """

    model: Approximation
    alternatives: Sequence[Approximation]
    safety_factor: float
    residual: Array
    moment_error: Array
    note: str
    details: Mapping[str, Any]
    # Fits other values, one row for each run, in the same way. None where that would miss a jump's motion.
    refit: Callable[[Array], Approximation] | None
    local: LocalErrors | None = None
    background_error: Array | None = None  # by output: an error that the elements do not show one by one
    outside: Callable[[Array], Mask] | None = None  # where t lies beyond all that more runs would refine
    last: bool = False  # the options leave no further stage
    stops_at_tolerance: bool = (
        True  # refinement ends at `tolerance`, and not by a criterion of the scheme's own
    )
    accepted: bool = False  # that other criterion is met, and no `tolerance` was given
    unvalidated: bool = False  # nothing has tested the surrogate
    charts: Callable[[], Sequence[Chart]] = field(default=tuple)


class RefinementScheme(Protocol):
    def advance(self, element_errors: Array | None) -> SurrogateFit:
        """The next stage. `element_errors` is each element's part in the statistics' errors, where known.

        Raises BudgetSpent.
        """
