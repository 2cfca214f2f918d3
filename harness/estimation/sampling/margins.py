"""An event, or the tail beyond a quantile, as one number that is low where it happens."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf, nextafter

import numpy as np
from scipy import special

from harness.arrays import Array, Mask
from harness.estimation.sampling.responses import SampledModel, Values
from harness.numerics.sampling.boundary import Boundary
from harness.problem.formula import Formula
from harness.problem.statistics import Event, Join, Probability, Quantile, Threshold


@dataclass(frozen=True)
class Tail:
    """The set `margin <= level`, where a quantile knows the `probability` and not the level.

    The margin of one threshold is its quantity, or the negative, so that all its levels can share a
    sample. A system's margin compares the parts in units of their `scales`.
    """

    event: Event
    probability: float | None = None
    scales: Mapping[Formula, float] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, statistic: Probability | Quantile, pilot: Values) -> "Tail":
        if isinstance(statistic, Probability):
            return cls(statistic.event, scales={q: _spread(pilot[q]) for q in statistic.quantities})
        below = statistic.index >= 0
        probability = statistic.probability if below else float(special.ndtr(statistic.index))
        return cls(Threshold(statistic.quantity, 0.0, below), probability)

    @property
    def quantities(self) -> list[Formula]:
        return list(dict.fromkeys(threshold.quantity for threshold in self.event.thresholds))

    @property
    def sign(self) -> float:
        return -1.0 if isinstance(self.event, Threshold) and not self.event.below else 1.0

    @property
    def level(self) -> float:
        return _level(self.event) if isinstance(self.event, Threshold) else 0.0

    @property
    def family(self) -> object:
        """Equal for tails with the same margin."""
        return (self.event.quantity, self.event.below) if isinstance(self.event, Threshold) else self.event

    def opposite(self) -> "Tail":
        return replace(self, event=_opposite(self.event))

    def margin(self, values: Values) -> Array:
        """NaN where a quantity is missing, unless the others settle the matter."""
        if isinstance(self.event, Threshold):
            return self.sign * values[self.event.quantity]
        return self._system(self.event, values, None)[0]

    def slopes(self, values: Values, slopes: Values) -> Array:
        """The derivatives (n, k) of the margin, from those of the quantities."""
        if isinstance(self.event, Threshold):
            return self.sign * slopes[self.event.quantity]
        return self._system(self.event, values, slopes)[1]

    def shift(self, responses: SampledModel, boundary: Boundary, u: Array) -> Array | None:
        """How the margin on the surface moves with the design. `u` holds the boundary's rows."""
        return boundary.mean_of(self.slopes(*responses.design_slopes(self.quantities, u)))

    def _system(self, event: Event, values: Values, slopes: Values | None) -> tuple[Array, Array]:
        if isinstance(event, Threshold):
            sign, scale = 1.0 if event.below else -1.0, self.scales[event.quantity]
            excess = sign * values[event.quantity] - _level(event)
            margin = np.where(excess > 0, np.maximum(excess / scale, 1e-300), excess / scale)
            return margin, np.empty((len(margin), 0)) if slopes is None else sign / scale * slopes[
                event.quantity
            ]
        margins, parts = map(
            np.array, zip(*(self._system(p, values, slopes) for p in event.parts), strict=True)
        )
        missing = np.isnan(margins)
        governing = (
            np.where(missing, inf, -margins if event.all else margins).argmin(axis=0),
            np.arange(margins.shape[1]),
        )
        margin = margins[governing]
        open_question = missing.any(axis=0) & ((margin <= 0) == event.all)
        return np.where(open_question, np.nan, margin), parts[governing]


def outcomes(event: Event, values: Values) -> tuple[Mask, Mask]:
    """Where the event surely happens, and where it may, given that NaN could be anything."""
    if isinstance(event, Threshold):
        happens = event.happens(values)
        return happens, happens | np.isnan(values[event.quantity])
    join = np.logical_and if event.all else np.logical_or
    surely, possibly = join.reduce([outcomes(part, values) for part in event.parts])
    return surely, possibly


def _level(threshold: Threshold) -> float:
    level = threshold.level if threshold.below else -threshold.level
    return nextafter(level, -inf) if threshold.strict else level


def _opposite(event: Event) -> Event:
    if isinstance(event, Threshold):
        return replace(event, below=not event.below, strict=not event.strict)
    return Join(tuple(map(_opposite, event.parts)), not event.all)


def _spread(values: Array) -> float:
    known = values[np.isfinite(values)]
    if not len(known):
        return 1.0
    lower, upper = np.quantile(known, [0.16, 0.84])
    return float(upper - lower) / 2 or float(known.std()) or 1.0
