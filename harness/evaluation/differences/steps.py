"""How far the neighbours of a difference stencil lie: a fraction of each variable's scale.

The fraction balances round-off against curvature. It starts from the digits that the model prints, and is
revised when a stencil shows too few digits changing. All of that follows from the outcomes in the order
asked, so a replay makes the same choices.
"""

from collections.abc import Sequence
from math import log10, sqrt
from sys import float_info

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.evaluation.deck_precision import DeckPrecision
from harness.evaluation.digits import Digits
from harness.evaluation.scales import scales_at
from harness.execution.options import DifferenceOptions
from harness.problem.variables import Variables

FINEST_FOR_FORMULAS = 1e-7
# A solver's tolerance, or single precision inside it, makes more noise than its 16 digits admit.
FINEST_FOR_CALLS = 1e-5
FINEST_FOR_LAUNCHES = 10**-3.5
COARSEST = 10**-0.5
CENTRAL_FROM = 0.09
_UNROUND = 0.9732050807568877  # so that a printer that drops trailing zeros shows all its digits
_SIDES = np.array([1.0, -1.0, 2.0, -2.0])


def rounded(fraction: float) -> float:
    """Round to half a decade, so that responses and studies with like digits have the same stencils."""
    return float(10 ** (round(2 * log10(fraction)) / 2))


def for_curvature(fraction: Array) -> Array:
    """Return the step for second differences, at the noise for which `fraction` suits first ones."""
    return np.clip(20 * fraction, 3e-3, 1.0)


def _allowed_neighbours(allowed: Array, x: Array) -> Array:
    """Return the values (n, 4) that lie `_SIDES` places from each x (n,) in a catalogue; NaN beyond it."""
    padded = np.pad(allowed, 3, constant_values=np.nan)
    return np.asarray(padded[3 + np.searchsorted(allowed, x)[:, None] + _SIDES.astype(np.intp)])


class DifferenceSteps:
    """The current step of each response and variable, as a fraction of the variable's scale."""

    def __init__(
        self,
        variables: Variables,
        digits: Sequence[Digits],
        formats: DeckPrecision | None,
        options: DifferenceOptions,
        finest: float,
    ) -> None:
        self.finest = finest
        self._variables = variables
        self._digits = digits
        self._formats = formats
        self._options = options
        # By response, then for the random and for the design variables. NaN until first needed.
        self.fractions = np.full((len(digits), 2), options.step or np.nan)
        self.floors = np.zeros(len(variables.names))  # fractions, where the code reads few digits
        self.floors[list(variables.allowed)] = COARSEST  # so that their long steps do not tune the others
        self.quanta = np.zeros(len(variables.names))  # of the decks, as last found

    def group(self, columns: Indices) -> Indices:
        """Return 0 for each column of a random variable, and 1 for a design variable."""
        return np.asarray(columns >= len(self._variables.random), dtype=np.intp)

    def from_digits(self, response: int) -> float:
        """Return the step that suits a response's digits.

        The response is taken to vary by a tenth over one scale, and its slope by a fifth.
        """
        fraction = (
            0.0 if self._digits[response].resolution < 1e-14 else 15 * sqrt(self._digits[response].resolution)
        )
        return rounded(min(max(fraction, self.finest), COARSEST))

    def fraction(self, responses: Mask, columns: Indices) -> Array:
        """Return the step (k,) in each column that suits all of these responses."""
        for response in np.flatnonzero(responses & np.isnan(self.fractions[:, 0])):
            self.fractions[response] = self.from_digits(int(response))
        fractions = self.fractions[responses].max(axis=0, initial=0.0)[self.group(columns)]
        return np.asarray(np.maximum(fractions, self.floors[columns]))

    def candidates(
        self, points: Array, columns: Indices, fraction: Array, needed: Mask
    ) -> tuple[Array, Indices]:
        """Return the neighbours' coordinates (n, k, 4), and how many a first derivative takes (n, k)."""
        scales = scales_at(self._variables, points)
        x, scale, lower, upper = (a[:, columns] for a in (points, scales.scale, scales.lower, scales.upper))
        step = np.maximum(_UNROUND * fraction * scale, np.sqrt(float_info.epsilon * np.abs(x) * scale))
        step = np.minimum(step, np.maximum(upper - x, x - lower) / 2.5)
        coordinates = x[..., None] + step[..., None] * _SIDES
        if self._formats:
            for row, k in zip(*np.nonzero(needed), strict=True):
                point, column = points[row], int(columns[k])
                if column in self._variables.allowed:
                    continue
                step[row, k], resolution = self._formats.fit(point, column, scale[row, k], step[row, k])
                targets = x[row, k] + step[row, k] * _SIDES
                coordinates[row, k] = self._formats.align(point, column, resolution, targets)
                self.quanta[column] = resolution.quantum
        for k, column in enumerate(columns.tolist()):
            if column in self._variables.allowed:
                coordinates[:, k] = _allowed_neighbours(self._variables.allowed[column], x[:, k])
                step[:, k] = 0  # so that `auto` takes one neighbour
        inside = (coordinates >= lower[..., None]) & (coordinates <= upper[..., None])
        coordinates[~inside | (coordinates == x[..., None])] = np.nan
        scheme = self._options.scheme
        central = step >= CENTRAL_FROM * scale if scheme == "auto" else np.full(x.shape, scheme == "central")
        return coordinates, 1 + central.astype(np.intp)
