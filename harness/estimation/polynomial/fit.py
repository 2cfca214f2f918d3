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
class Fit:
    """A statistic is in doubt by `caution` times its greatest change from `model` to one of the `rivals`.

    By output, `residual` is the root-mean-square error of the values, and `drift` is an error of the
    mean and the deviation that the rivals may not show.
    """

    model: Approximation
    rivals: Sequence[Approximation]
    caution: float
    residual: Array
    drift: Array
    note: str
    details: Mapping[str, Any]
    # Fits other values, one row for each run, in the same way. None where that would miss a jump's motion.
    refit: Callable[[Array], Approximation] | None
    local: LocalErrors | None = None
    diffuse: Array | None = None  # by output: an error that the elements do not show one by one
    outside: Callable[[Array], Mask] | None = None  # where t lies beyond all that more runs would refine
    last: bool = False  # the options leave no further stage
    settles: bool = True  # refinement ends at `tolerance`, and not by a criterion of the scheme's own
    accepted: bool = False  # that other criterion is met, and no `tolerance` was given
    blind: bool = False  # nothing has tested the surrogate
    charts: Callable[[], Sequence[Chart]] = field(default=tuple)


class Scheme(Protocol):
    def advance(self, stakes: Array | None) -> Fit:
        """The next stage. `stakes` is the share of each element in the statistics' errors, where known.

        Raises BudgetSpent.
        """
