"""What a refinement scheme returns at each stage: a surrogate, with estimates of its error."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from harness.arrays import Array, Indices, Mask
from harness.charts import Chart


class Approximation(Protocol):
    """A polynomial chaos expansion or a piecewise interpolant, with one column for each output."""

    def __call__(self, t: Array, columns: Sequence[int]) -> Array:
        """Return these outputs at the points t (n, size), as (n, columns)."""

    @property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of each output."""


class LocalErrors(Protocol):
    """The error of a piecewise surrogate, element by element."""

    @property
    def errors(self) -> Array:
        """How far off a value may be, as (elements, outputs)."""

    def locate(self, t: Array) -> Indices:
        """Return the element of each point t (n, size)."""

    def total(self, contributions: Array) -> Array:
        """Return the 95% error of a sum over the elements, from the most that each term can be off."""


@dataclass(frozen=True)
class SurrogateFit:
    """A surrogate at one stage of its refinement.

    Attributes:
        alternatives: other fits, to fewer runs. A statistic's error is at least `safety_factor` times its
            greatest change among them.
        residual: by output, the root-mean-square error of the values.
        moment_error: by output, an error of the mean and standard deviation that the alternatives may miss.
        note: describes the fit in the summary, as `details` do in result.json.
        refit: fits other values, one row for each run, in the same way. It is None if there is a jump,
            whose motion with the design a fit of gradients would miss.
        local: the errors of the elements, if it has any.
        background_error: by output, an error that is in all elements alike.
        outside: tells which points t lie beyond the region that more runs would refine.
        last: the options leave no further stage.
        stops_at_tolerance: refinement ends at `tolerance`, and not by a criterion of the scheme's own.
        accepted: that other criterion is met, and no `tolerance` was given.
        untested: a sentence, if the runs cannot have tested the surrogate.
    """

    model: Approximation
    alternatives: Sequence[Approximation]
    safety_factor: float
    residual: Array
    moment_error: Array
    note: str
    details: Mapping[str, Any]
    refit: Callable[[Array], Approximation] | None
    local: LocalErrors | None = None
    background_error: Array | None = None
    outside: Callable[[Array], Mask] | None = None
    last: bool = False
    stops_at_tolerance: bool = True
    accepted: bool = False
    untested: str = ""
    charts: Callable[[], Sequence[Chart]] = field(default=tuple)


class RefinementScheme(Protocol):
    """A way to add runs and to fit them."""

    def advance(self, element_errors: Array | None) -> SurrogateFit:
        """Run the points of the next stage and return its fit. Raises BudgetSpent.

        Args:
            element_errors: each element's part in the errors of the statistics, if the last fit had elements.
        """
