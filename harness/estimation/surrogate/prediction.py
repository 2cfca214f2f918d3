"""The study's formulas applied to predicted responses: quantities, and how sure an event is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from harness.arrays import Array, Mask
from harness.estimation.surrogate.response import Predicted
from harness.problem.formula import Formula
from harness.problem.statistics import Event, Threshold

CERTAIN = 8.0  # standard deviations
_BISECTIONS = 8


@dataclass(frozen=True)
class Prediction:
    """The surrogate at N points. The errors of different responses are taken to be independent."""

    inputs: Mapping[str, Any]  # the constants, and the variables as (N,)
    responses: Mapping[str, Predicted]
    success: Array  # (N,): the standard deviations by which a run is predicted to succeed
    _scores: dict[Threshold, Array] = field(default_factory=dict, init=False, repr=False)
    _directions: dict[Formula, dict[str, Array]] = field(default_factory=dict, init=False, repr=False)

    def inflated(self, factors: Mapping[str, float] | float) -> "Prediction":
        """Return the prediction with the standard deviations times one factor, or one for each response."""
        each = factors if isinstance(factors, Mapping) else dict.fromkeys(self.responses, factors)
        return replace(self, responses={name: r.inflated(each[name]) for name, r in self.responses.items()})

    def continued(self) -> "Prediction":
        """Return the prediction with the responses continued beyond their plateaus."""
        return replace(self, responses={name: r.continued() for name, r in self.responses.items()})

    def at(self, quantity: Formula, scores: Mapping[str, Array | float] | None = None) -> Array:
        """Return a quantity (N,), with each response so many standard deviations from its median."""
        scores = scores or {}
        values = {name: self.responses[name].at(scores.get(name, 0.0)) for name in self._used(quantity)}
        return np.broadcast_to(quantity.evaluate({**self.inputs, **values}), self.success.shape)

    def off_by(self, quantity: Formula, stds: Array | float) -> Array:
        """Return a quantity (N,) with errors of this size in its responses, in the worst direction."""
        return self.at(quantity, {name: stds * part for name, part in self._direction(quantity).items()})

    def failing(self, quantities: Sequence[Formula]) -> Array:
        """Return the probability (N,) that a failed run leaves these quantities without a value."""
        return np.asarray(special.ndtr(-self.success) * any(map(self._used, quantities)))

    def draw(self, quantities: Sequence[Formula], normals: Array) -> dict[Formula, Array]:
        """Return what runs might give, NaN for a failure, from standard `normals` (responses + 1, N or 1)."""
        scores = dict(zip(self.responses, normals, strict=False))
        fails = self.success < normals[-1]
        return {q: np.where(fails & bool(self._used(q)), np.nan, self.at(q, scores)) for q in quantities}

    def scores(self, event: Event) -> Array:
        """Return the standard deviations (N,) by which the points lie outside the event; negative inside."""
        return np.asarray(event.fold(self._threshold_scores, np.maximum.reduce, np.minimum.reduce))

    def least_certain(self, quantities: Sequence[Formula], event: Event | None) -> Array:
        """Return, for each point, the response whose error matters most to an event or a moment."""
        parts = event.thresholds if event else [Threshold(quantity, 0.0, True) for quantity in quantities]
        names, relevance = [], []
        for part in parts:
            nearness = 1 / (1e-3 + np.abs(self._threshold_scores(part))) if event else 1.0
            for name, size in self._direction(part.quantity).items():
                names.append(name)
                relevance.append(np.broadcast_to(np.abs(size) * nearness, self.success.shape))
        if not names:
            return np.full(self.success.shape, None)
        return np.asarray(np.array(names, dtype=object)[np.argmax(relevance, axis=0)])

    def _used(self, quantity: Formula) -> list[str]:
        return [name for name in self.responses if name in quantity.names]

    def _direction(self, quantity: Formula) -> Mapping[str, Array | float]:
        """Return the unit vector of errors in the responses that changes the quantity most."""
        names, size = self._used(quantity), CERTAIN / 2
        if len(names) < 2:
            return dict.fromkeys(names, 1.0)
        if quantity not in self._directions:
            changes = np.nan_to_num(
                [self.at(quantity, {n: size}) - self.at(quantity, {n: -size}) for n in names]
            )
            units = changes / (np.linalg.norm(changes, axis=0) + 1e-300)
            self._directions[quantity] = dict(zip(names, units, strict=True))
        return self._directions[quantity]

    def _threshold_scores(self, threshold: Threshold) -> Array:
        """Find the least error that changes the outcome. Bisection serves any formula, warp and plateau."""
        if threshold not in self._scores:
            quantity = threshold.quantity

            def happens(stds: Array | float) -> Mask:
                return threshold.happens({quantity: self.off_by(quantity, stds)})

            inside = happens(0.0)
            side = np.where(happens(CERTAIN) != inside, 1.0, -1.0)
            # Both ways may change it, as about a band: the nearer counts.
            both = (side > 0) & (happens(-CERTAIN) != inside)
            distance, step = np.full(len(inside), CERTAIN / 2), CERTAIN / 4
            for _ in range(_BISECTIONS):
                changed = happens(side * distance) != inside
                if both.any():
                    changed |= happens(-side * distance) != inside
                distance, step = distance + np.where(changed, -step, step), step / 2
            distance[distance > CERTAIN - 4 * step] = np.inf
            self._scores[threshold] = np.where(inside, -distance, distance)
        return self._scores[threshold]
