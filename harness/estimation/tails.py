"""An event, or the tail beyond a quantile, as one margin that is low where it happens."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf, nextafter

import numpy as np
from scipy import special

from harness.arrays import Array, Mask
from harness.numerics.sampling.weighted import LEAST_MARGIN
from harness.problem.formula import Formula
from harness.problem.statistics import Conditional, Event, Probability, Quantile, Threshold

type _Values = Mapping[Formula, Array]


@dataclass(frozen=True)
class Tail:
    """The set `margin <= level`. A quantile knows its `probability`, and not its level.

    The margin of one threshold is its quantity, or the negative, so that all its levels can share a
    sample. A system's margin compares the parts in units of their `scales`. The level of a strict
    threshold lies just inside it, so that `<` and `<=` differ on a plateau.
    """

    event: Event
    probability: float | None = None
    scales: Mapping[Formula, float] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, statistic: Probability | Conditional | Quantile, pilot: _Values) -> "Tail":
        """Return a statistic's event, or a quantile's nearer tail. Values in `pilot` give the scales."""
        if isinstance(statistic, Quantile):
            below = statistic.index >= 0
            probability = statistic.probability if below else float(special.ndtr(statistic.index))
            return cls(Threshold(statistic.quantity, 0.0, below), probability)
        if isinstance(statistic.event, Threshold):
            return cls(statistic.event)
        return cls(statistic.event, scales={q: _scale(pilot[q]) for q in statistic.quantities})

    @property
    def quantities(self) -> list[Formula]:
        """The distinct quantities that the margin depends on."""
        return list(dict.fromkeys(threshold.quantity for threshold in self.event.thresholds))

    @property
    def sign(self) -> float:
        """The factor from the quantity of one threshold to its margin."""
        return -1.0 if isinstance(self.event, Threshold) and not self.event.below else 1.0

    @property
    def level(self) -> float:
        """The greatest margin in the event."""
        return _level(self.event) if isinstance(self.event, Threshold) else 0.0

    @property
    def family(self) -> object:
        """A key that is equal for tails with the same margin."""
        return (self.event.quantity, self.event.below) if isinstance(self.event, Threshold) else self.event

    def opposite(self) -> "Tail":
        """Return the tail of the opposite event."""
        return replace(self, event=self.event.opposite())

    def margin(self, values: _Values) -> Array:
        """Return the margin (n,). It is NaN where a missing quantity leaves the event undecided."""
        if isinstance(self.event, Threshold):
            return self.sign * values[self.event.quantity]
        return self._system(values, None)[0]

    def gradient(self, values: _Values, gradients: _Values) -> Array:
        """Return the gradient (n, k) of the margin, from the values (n,) and gradients (n, k)."""
        if isinstance(self.event, Threshold):
            return self.sign * gradients[self.event.quantity]
        return self._system(values, gradients)[1]

    def _system(self, values: _Values, gradients: _Values | None) -> tuple[Array, Array]:
        def leaf(part: Threshold) -> tuple[Array, Array]:
            sign, scale = 1.0 if part.below else -1.0, self.scales[part.quantity]
            excess = sign * values[part.quantity] - _level(part)
            # Scaling must not round a point outside the event onto its edge.
            margin = np.where(excess > 0, np.maximum(excess / scale, LEAST_MARGIN), excess / scale)
            if gradients is None:
                return margin, np.empty((len(margin), 0))
            return margin, sign / scale * gradients[part.quantity]

        margin, gradient = self.event.fold(
            leaf, partial(_governing, all_of=True), partial(_governing, all_of=False)
        )
        return margin, gradient


def outcomes(event: Event, values: _Values) -> tuple[Mask, Mask]:
    """Return where the event surely happens, and where it may, given that NaN could be anything."""

    def leaf(part: Threshold) -> Mask:
        happens = part.happens(values)
        return np.array([happens, happens | np.isnan(values[part.quantity])])

    surely, possibly = event.fold(leaf, np.logical_and.reduce, np.logical_or.reduce)
    return surely, possibly


def _governing(parts: Sequence[tuple[Array, Array]], *, all_of: bool) -> tuple[Array, Array]:
    """Return, point by point, the margin and the gradient of the part that decides."""
    margins, gradients = map(np.array, zip(*parts, strict=True))
    missing = np.isnan(margins)
    rows = np.where(missing, inf, -margins if all_of else margins).argmin(axis=0), np.arange(margins.shape[1])
    undecided = missing.any(axis=0) & ((margins[rows] <= 0) == all_of)
    return np.where(undecided, np.nan, margins[rows]), gradients[rows]


def _level(threshold: Threshold) -> float:
    level = threshold.level if threshold.below else -threshold.level
    return nextafter(level, -inf) if threshold.strict else level


def _scale(values: Array) -> float:
    """Return a positive measure of scatter that a heavy tail does not upset."""
    known = values[np.isfinite(values)][:4096]
    if not len(known):
        return 1.0
    lower, upper = np.quantile(known, [0.16, 0.84])
    return float(upper - lower) / 2 or float(np.ptp(known)) or abs(float(lower)) or 1.0
