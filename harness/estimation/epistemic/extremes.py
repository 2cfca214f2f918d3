"""The minima and maxima of functions over focal elements, and their direct search on a cheap model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.estimation.epistemic.cells import FocalElements
from harness.numerics.optimization.boxes import THOROUGH, minimise_in_boxes

type Function = Callable[[Array], Array]
"""From coordinates (n, d) to outputs (n, k), NaN where there is none."""

SIDES = (1.0, -1.0)  # the least value, then the greatest


@dataclass(frozen=True)
class ExtremeTarget:
    """A function of the model's outputs whose extremes are wanted.

    Attributes:
        uses: The columns of the outputs that it depends on.
        least: `least(low, high)` is its minimum for outputs between `low` and `high` (n, uses), so that
            `least(high, low)` is its maximum.
        levels: Thresholds. The side of each on which an extreme lies must be decided.
        needs_value: The value of an extreme matters too, and not only its side of the levels.
    """

    uses: tuple[int, ...]
    least: Callable[[Array, Array], Array] = lambda low, high: low[:, 0]
    levels: tuple[float, ...] = ()
    needs_value: bool = True

    def value(self, outputs: Array) -> Array:
        """Evaluate the function for `outputs` (n, k)."""
        return self.least(outputs[:, self.uses], outputs[:, self.uses])


@dataclass(frozen=True)
class Extreme:
    """The minimum or the maximum of one target in every box, with bounds `lower` and `upper` on it."""

    values: Array  # (m,)
    lower: Array
    upper: Array
    points: Array  # (m, d)


@dataclass(frozen=True)
class Extremes:
    """The result of a search, with a `warning` if it has not converged."""

    extremes: Sequence[tuple[Extreme, Extreme]]  # for each target, the least and the greatest
    runs: int = 0  # under the surrogate; 0 without one
    error: float = 0.0  # the surrogate's widest band at an extreme that matters, over the range
    warning: str = ""


def search_directly(
    function: Function, targets: Sequence[ExtremeTarget], cells: FocalElements, rng: np.random.Generator
) -> Extremes:
    """Find each target's minimum and maximum in every box by global optimisation of a cheap `function`."""
    warnings = []

    def one_side(target: ExtremeTarget, sign: float) -> Extreme:
        found = minimise_in_boxes(
            lambda x: sign * target.value(function(x)), cells.lower, cells.upper, rng, THOROUGH
        )
        if not found.converged.all():
            warnings.append(
                "An extreme keeps growing as the search closes in on it: the model may have a pole there."
            )
        values = np.where(np.isfinite(found.values), sign * found.values, np.nan)
        return Extreme(values, values, values, found.points)

    extremes = [(one_side(target, 1), one_side(target, -1)) for target in targets]
    return Extremes(extremes, warning=warnings[0] if warnings else "")
