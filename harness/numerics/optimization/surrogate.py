"""What stands for the costly values within the trust region: a smooth model of each sheet seen nearby."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from harness.arrays import Array
from harness.numerics.optimization.branches import Unfolded, counterpart, sheets_of
from harness.numerics.optimization.kriging import Interpolant, Knot
from harness.numerics.optimization.program import Branch, Point
from harness.numerics.optimization.subproblem import Model
from harness.numerics.optimization.taylor import Hessians

type Kind = Literal["adaptive", "kriging", "second-order", "first-order"]
type Fit = Callable[[Array], tuple[float, Array]]  # y -> a sheet's value and slopes

_MEMORY = 5.0  # radii, within which a sheet that the centre does not show is still allowed for
_MOST_SHEETS = 7  # of one costly value
_FADING = 0.7  # of the score, at each trial
_HEAD_START = 0.3  # of the Taylor series


class TrustRegionModel:
    """A design point that was nearest at a rejected trial holds back the next step, as in a bundle method.

    With `adaptive`, each costly value has the model that has lately predicted it better: the Taylor series
    is soon exact for a mild function, and kriging follows a winding valley.
    """

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self._hessians = Hessians()
        self._seen: dict[Point, list[Branch]] = {}
        self._bare: set[Point] = set()  # those of them whose slopes were not paid for
        self._fits: list[Fit] = []
        self._scores: dict[int, float] = defaultdict(float)  # by costly value: positive favours kriging

    def learn(self, centre: Point, other: Point, *, with_slopes: bool) -> None:
        if self._kind == "adaptive" and self._seen:
            self._score(centre, other, with_slopes)
        self._seen |= {centre: sheets_of(centre), other: sheets_of(other, with_slopes=with_slopes)}
        if not with_slopes:
            self._bare.add(other)
        if self._kind != "first-order":
            (self._hessians.learn_slopes if with_slopes else self._hessians.learn_values)(centre, other)

    def model(self, centre: Point, radius: float) -> tuple[Unfolded, Model]:
        """The formulas exactly, of the surrogates of the costly values."""
        sheets = sheets_of(centre)
        shown, anchors = len(sheets), [centre] * len(sheets)
        for point in sorted(self._seen, key=lambda point: np.abs(point.y - centre.y).max()):
            if point not in self._bare and np.abs(point.y - centre.y).max() <= _MEMORY * radius:
                counts = Counter(sheet.column for sheet in sheets)
                hidden = [
                    sheet
                    for sheet in self._seen[point]
                    if counts[sheet.column] < _MOST_SHEETS and counterpart(sheet, sheets) is None
                ]
                sheets, anchors = sheets + hidden, anchors + [point] * len(hidden)
        fits = [
            self._kriging(anchor, sheet, sheets)
            if self._kind == "kriging" or self._scores[sheet.column] > _HEAD_START
            else self._taylor(anchor, sheet)
            for anchor, sheet in zip(anchors, sheets, strict=True)
        ]

        # A hidden sheet cannot be the deciding one at the centre. If it seems to be, it is that far off.
        lifts = np.zeros(len(fits))
        for k in range(shown, len(fits)):
            value, slopes = fits[k](centre.y)
            side = 1 if sheets[k].least else -1
            lifts[k] = 2 * side * max(0.0, side * (sheets[sheets[k].column].value - value))
            sheets[k] = replace(sheets[k], value=value + lifts[k], slopes=slopes)
        unfolded, self._fits = Unfolded.at(centre, sheets[shown:]), fits[: len(centre.measurement.values)]

        def predict(y: Array) -> tuple[Array, Array]:
            found = [fit(y) for fit in fits]
            slopes = np.array([slopes for _, slopes in found]).reshape(-1, len(y))
            return unfolded.rows(y, np.array([value for value, _ in found]) + lifts, slopes)

        return unfolded, predict

    def values(self, y: Array) -> Array:
        """The costly values, by the last model."""
        return np.array([fit(y)[0] for fit in self._fits])

    def hidden(self, centre: Point, radius: float) -> Sequence[Branch]:
        """The sheets that were seen nearby and that the centre does not show, carried to it."""
        return self.model(centre, radius)[0].sheets[len(sheets_of(centre)) :]

    def _score(self, centre: Point, other: Point, with_slopes: bool) -> None:
        sheets, step = sheets_of(centre), other.y - centre.y
        for there in sheets_of(other, with_slopes=with_slopes)[: len(other.measurement.values)]:
            if (here := counterpart(there, sheets)) is None:
                continue
            errors = []
            for fit in (self._taylor(centre, here), self._kriging(centre, here, sheets)):
                value, slopes = fit(other.y)
                tilt = with_slopes * np.linalg.norm(slopes - there.slopes) * np.linalg.norm(step) / 2
                errors.append(abs(value - there.value) + tilt + 1e-300)
            vote = float(np.clip(np.log(errors[0]) - np.log(errors[1]), -2, 2))
            self._scores[here.column] = _FADING * self._scores[here.column] + vote

    def _taylor(self, anchor: Point, sheet: Branch) -> Fit:
        hessian = self._hessians.of(sheet)

        def series(y: Array) -> tuple[float, Array]:
            step = y - anchor.y
            bend = hessian @ step
            return float(sheet.value + (sheet.slopes + bend / 2) @ step), sheet.slopes + bend

        return series

    def _kriging(self, anchor: Point, sheet: Branch, sheets: list[Branch]) -> Fit:
        knots = [
            Knot(point.y, there.value, None if point in self._bare else there.slopes)
            for point, seen in self._seen.items()
            if point is not anchor
            and (there := counterpart(sheet, seen))
            and counterpart(there, sheets) is sheet
        ]
        return Interpolant(Knot(anchor.y, sheet.value, sheet.slopes), knots)
