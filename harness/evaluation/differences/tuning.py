"""Revising difference steps from what stencils show, so that round-off never passes for a gradient."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.evaluation.differences.stencils import AxisStencil, moved
from harness.evaluation.differences.steps import COARSEST, DifferenceSteps, rounded
from harness.evaluation.digits import Digits, lattice_unit
from harness.evaluation.source import Source
from harness.events import Reporter

# All in units of a response's last digit.
_AIMED = 1000  # the change that a revised step should bring
_ENOUGH = 150
_ROUGH = 30
_VISIBLE = 5

_FAR_TOO_LONG = 30  # times the step that would do
_LADDER = (1e-3, 1e-2, 1e-1)
_GOLDEN = 0.6180339887498949


class StepTuner:
    """Revises the steps. In its methods, `wanted` (n, r, k) marks the derivatives to be found."""

    def __init__(
        self,
        source: Source,
        steps: DifferenceSteps,
        digits: Sequence[Digits],
        responses: Sequence[str],
        names: Sequence[str],
        reporter: Reporter,
    ) -> None:
        self._source = source
        self._steps = steps
        self._digits = digits
        self._responses = responses
        self._names = names
        self._reporter = reporter
        self._probed: set[int] = set()
        # By response and column: a stencil has shown no change here, and that has been looked into.
        self._explained = np.zeros((len(responses), len(names)), dtype=bool)

    def resolve_ambiguous_digits(self, points: Array, columns: Indices, wanted: Mask) -> None:
        """Find out whether `0.5` was one digit or sixteen, before a whole stencil is paid for."""
        for response in np.flatnonzero(wanted.any(axis=(0, 2))).tolist():
            digits = self._digits[response]
            if response in self._probed or not digits.is_ambiguous:
                continue
            self._probed.add(response)
            row = int(np.argmax(wanted[:, response].any(axis=1)))
            some = columns[wanted[row, response]]
            # First a point of the stencil that full precision calls for, then a long move of everything.
            if self._move_together(points[row], some[:1], rounded(self._steps.finest), response) > 0 or (
                digits.is_ambiguous and self._move_together(points[row], some, COARSEST, response) > 0
            ):
                digits.confirmed = True

    def revise(self, axes: AxisStencil, wanted: Mask) -> None:
        """Change the steps that a finished stencil shows to be too short, or far too long."""
        responses = np.flatnonzero(wanted.any(axis=(0, 2))).tolist()
        used = self._steps.fraction(wanted.any(axis=(0, 2)), axes.columns)
        silent = wanted.any(axis=(0, 1))
        for response in responses:
            units = self._units(axes, response)
            asked = wanted[:, response] & ~np.isnan(units)
            silent &= ~(asked & (axes.changes()[..., response] != 0)).any(axis=0)
            for group in (0, 1):
                part = (
                    asked
                    & (self._steps.group(axes.columns) == group)
                    & (self._steps.floors[axes.columns] == 0)
                )
                if part.any():
                    self._lengthen_steps(
                        axes, response, part, float(used[part.any(axis=0)][0]), units[part].max()
                    )
        if np.array_equal(used, self._steps.fraction(wanted.any(axis=(0, 2)), axes.columns)):
            for response in responses:
                asked = wanted[:, response] & silent & ~self._explained[response, axes.columns]
                if asked.any():
                    row = int(np.argmax(asked.any(axis=1)))
                    self._check_input_rounding(
                        axes.points[row], axes.columns[asked[row]], used[asked[row]], response
                    )

    def _lengthen_steps(
        self, axes: AxisStencil, response: int, asked: Mask, fraction: float, change: float
    ) -> None:
        """Make the steps of a group of columns long enough for the digits that the code prints."""
        steps, columns = self._steps, axes.columns[asked.any(axis=0)]
        where = (response, int(steps.group(columns)[0]))
        too_short = change < _ENOUGH
        if change == 0:
            if self._explained[response, columns].all():
                return
            point = axes.points[int(np.argmax(asked.any(axis=1)))]
            fraction, change = COARSEST, self._move_together(point, columns, COARSEST, response)
            if not change > 0:
                self._declare_flat(response, columns, np.nanmax(np.abs(axes.changes()[..., response][asked])))
                return
        suited = rounded(min(max(fraction * _AIMED / change, steps.finest), COARSEST))
        if too_short:
            steps.fractions[where] = max(suited, steps.fractions[where])
        elif steps.fractions[where] >= _FAR_TOO_LONG * (enough := max(steps.from_digits(response), suited)):
            steps.fractions[where] = enough
        if fraction >= COARSEST and change < _ROUGH:
            self._reporter.warn(
                f"{self._responses[response]} changes only in its last digits, so that its gradient is "
                "rough. Have the model give more digits."
            )

    def _check_input_rounding(self, point: Array, columns: Indices, used: Array, response: int) -> None:
        """Find out whether variables whose steps changed nothing are rounded by the code."""
        self._explained[response, columns] = True
        if not self._move_together(point, columns, COARSEST, response) * used.max() / COARSEST > _VISIBLE:
            return
        for column, fraction in zip(columns.tolist(), used.tolist(), strict=True):
            alone = np.array([column])
            if not self._move_together(point, alone, COARSEST, response) * fraction / COARSEST > _VISIBLE:
                continue
            seen = (s for s in _LADDER if s > fraction and self._move_together(point, alone, s, response) > 0)
            self._steps.floors[column] = floor = rounded(min(100 * next(seen, COARSEST), COARSEST))
            self._reporter.warn(
                f"A small step in {self._names[column]} changes no response, and a larger one does: the "
                f"model rounds it, or has a kink nearby. Its differences span {floor:.2g} of its scale."
            )

    def _declare_flat(self, response: int, columns: Indices, change: float) -> None:
        """Accept zero derivatives. A formula may `change` the value while the printed numbers stay."""
        self._explained[response, columns] = True
        digits = self._digits[response]
        if digits.is_text and digits.digits < 6 and not change:  # with more digits, it is flat indeed
            self._reporter.warn(
                f"{self._responses[response]}, as printed, does not change with "
                f"{', '.join(self._names[column] for column in columns)}, so its derivatives are zero. "
                "If it does depend on them, have the code print more digits."
            )

    def _move_together(self, point: Array, columns: Indices, fraction: float, response: int) -> float:
        """Move all these columns in one run, and give the change in units; NaN if that run fails."""
        # Unequal fractions, so that the effects of like variables do not cancel.
        fractions = fraction * (1 - np.arange(len(columns)) * _GOLDEN % 1 / 2)
        everywhere = np.ones((1, len(columns)), dtype=bool)
        candidates = self._steps.candidates(point[None], columns, fractions, everywhere)[0][0]
        first = candidates[np.arange(len(columns)), np.argmax(~np.isnan(candidates), axis=1)]
        there = point.copy()
        there[columns] = np.where(np.isnan(first), point[columns], first)
        if np.isnan(self._source.evaluate(there[None]).values[0, response]):
            return np.nan
        return self._between(point, there, response)

    def _units(self, axes: AxisStencil, response: int) -> Array:
        """Return how far (n, k) the stencil has moved the response, in units of its last digit."""
        digits, changes = self._digits[response], axes.changes()[..., response]
        if digits.resolution < 1e-12 and not self._steps.quanta[axes.columns].any():
            digits.hidden_unit = lattice_unit(changes[~np.isnan(changes)], _ENOUGH) or digits.hidden_unit
        units = np.full(changes.shape, np.nan)
        rows, ks, choices = np.nonzero(~np.isnan(axes.found[..., response]))
        neighbours = moved(axes.points, rows, (axes.columns[ks], axes.candidates[rows, ks, choices]))
        for row, k, neighbour in zip(rows, ks, neighbours, strict=True):
            units[row, k] = np.fmax(units[row, k], self._between(axes.points[row], neighbour, response))
        return units

    def _between(self, here: Array, there: Array, response: int) -> float:
        before, after = (self._source.printed(point, response) for point in (here, there))
        return self._digits[response].units_between(before, after)
