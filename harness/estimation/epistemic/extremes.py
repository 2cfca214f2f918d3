"""What is sought in each box, and what is found; and finding it on a cheap function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.estimation.epistemic.cells import Cells
from harness.numerics.optimization.boxes import THOROUGH, minimise_in_boxes

type Function = Callable[[Array], Array]
"""From coordinates (n, d) to outputs (n, k), NaN where there is none."""

SIDES = (1.0, -1.0)  # the least value, then the greatest


@dataclass(frozen=True)
class ExtremeTarget:
    """A function of the outputs `uses`, whose extremes are wanted.

    `least(low, high)` is its least value where each of those lies between the columns of low and high,
    so that `least(high, low)` is its greatest. It matters on which side of each of the `levels` an
    extreme lies, and unless `whole`, nothing else does.
    """

    uses: tuple[int, ...]
    least: Callable[[Array, Array], Array] = lambda low, high: low[:, 0]
    levels: tuple[float, ...] = ()
    whole: bool = True

    def value(self, outputs: Array) -> Array:
        return self.least(outputs[:, self.uses], outputs[:, self.uses])


@dataclass(frozen=True)
class Extreme:
    """One side of one target in every box. The true extreme lies between `lower` and `upper`."""

    values: Array  # (m,)
    lower: Array
    upper: Array
    points: Array  # (m, d)


@dataclass(frozen=True)
class Extremes:
    extremes: Sequence[tuple[Extreme, Extreme]]  # for each target, the least and the greatest
    runs: int = 0  # under the surrogate; 0 without one
    error: float = 0.0  # the surrogate's widest band at an extreme that matters, as a share of the range
    trouble: str = ""


def search_directly(
    function: Function, targets: Sequence[ExtremeTarget], cells: Cells, rng: np.random.Generator
) -> Extremes:
    troubles = []

    def one_side(target: ExtremeTarget, sign: float) -> Extreme:
        found = minimise_in_boxes(
            lambda x: sign * target.value(function(x)), cells.lower, cells.upper, rng, THOROUGH
        )
        if not found.settled.all():
            troubles.append(
                "An extreme keeps growing as the search closes in on it: the model may have a pole there."
            )
        values = np.where(np.isfinite(found.values), sign * found.values, np.nan)
        return Extreme(values, values, values, found.points)

    extremes = [(one_side(target, 1), one_side(target, -1)) for target in targets]
    return Extremes(extremes, trouble=troubles[0] if troubles else "")
