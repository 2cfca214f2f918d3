"""The designs that a step may reach: the whole box, or a trust region that follows how steps turn out."""

import numpy as np

from harness.arrays import Array
from harness.methods.rbdo.analyses import search_box
from harness.methods.rbdo.surrogate_search.program import LocalProgram, SurrogateGoals
from harness.numerics.optimization.program import Box
from harness.problem.variables import Variables

_REACH = 4.0  # the factor by which a loosely bounded variable may grow or shrink within one box
_SMALL = 0.1  # of its start: from there it may change its sign
_FIRST_RADIUS = 0.25  # of `first_step`: a step moves all the variables at once
_LEAST_RADIUS, _MOST_RADIUS = 1e-3, 0.125
# Of the predicted gain, what runs must bear out for a step to stand, and for the radius to stay or grow.
REJECT, SHRINK, _GROW = -0.5, 0.25, 0.6
_OWN_ERROR = 0.2  # of the objective's error, which counts even where that of a constraint offsets it
_RESTORED = 0.3  # of the price of a violation: what ending it counts for
_PENALTY = 0.1  # on the scaled violation of a constraint that has no multiplier


def working_box(variables: Variables, design: Array) -> Box:
    """Return the bounds, with those of loosely bounded variables drawn in round this design."""
    box = search_box(variables, design)
    lower, upper = box.lower.copy(), box.upper.copy()
    for j, (variable, x) in enumerate(zip(variables.design, design, strict=True)):
        if variable.loosely_bounded:
            # A size of the other sign is mostly nonsense, which the model need not refuse.
            keeps_sign = abs(variable.start) == variable.magnitude and abs(x) > _SMALL * variable.magnitude
            reach = _REACH * max(abs(x), _SMALL * variable.magnitude)
            ends = sorted([x / _REACH, x * _REACH]) if keeps_sign else [x - reach, x + reach]
            lower[j], upper[j] = np.clip(ends, variable.lower, variable.upper)
    return Box(lower, upper, box.allowed)


class SearchRegion:
    """A part of the unit cube round a design.

    Attributes:
        radius: As a fraction of each range, or None for the whole box.
        first_radius: That with which a trust region starts.
    """

    def __init__(self, goals: SurrogateGoals, first_step: float) -> None:
        self._goals, self.first_radius = goals, _FIRST_RADIUS * first_step
        self.radius: float | None = None
        variables, box = goals.surrogate.problem.variables, goals.box
        self._drawn_in = np.array([box.lower > variables.lower, box.upper < variables.upper])

    @property
    def is_global(self) -> bool:
        """Whether it holds every design within the study's bounds."""
        return self.whole and not self._drawn_in.any()

    def is_outgrown(self, y: Array) -> bool:
        """Return whether this design lies on a face of the box that is none of the study's bounds."""
        return bool((self._drawn_in & (np.array([y, 1 - y]) < _LEAST_RADIUS)).any())

    @property
    def whole(self) -> bool:
        """Whether it is the whole box."""
        return self.radius is None

    def confine(self) -> None:
        """Make it a trust region, if it is none yet."""
        self.radius = self.radius or self.first_radius

    def bounds(self, y: Array, radius: float | None = None) -> Array:
        """Return the bounds (2, n) at its radius or another. They hold a discrete variable's next values."""
        reach = 1.0 if self.radius is None else radius or self.radius
        bounds = np.clip([y - reach, y + reach], 0, 1)
        for j, values in self._goals.allowed.items():
            bounds[0, j] = values[max(np.searchsorted(values, bounds[0, j] + 1e-12) - 1, 0)]
            bounds[1, j] = values[min(np.searchsorted(values, bounds[1, j] - 1e-12), len(values) - 1)]
        return np.asarray(bounds)

    def resize(self, step: Array, ratio: float) -> None:
        """Follow a step (n,) of which the runs bore out this fraction of the predicted gain."""
        if self.radius is not None:
            length = float(np.abs(step).max())
            if ratio < SHRINK:
                self.radius = max(min(length, self.radius) / 2, _LEAST_RADIUS)
            elif ratio > _GROW and length > 0.9 * self.radius:
                self.radius = min(1.5 * self.radius, _MOST_RADIUS)

    def distances(self, points: Array, design: Array) -> Array:
        """Return how far the designs in the evaluator's rows lie from this one, in the unit cube."""
        box, designs = self._goals.box, points[:, -len(design) :]
        offsets = box.to_unit(np.clip(designs, box.lower, box.upper)) - box.to_unit(design)
        return np.asarray(np.linalg.norm(offsets, axis=1))


class PredictedGain:
    """What a step is predicted to gain in the Lagrangian, or in the violation while it cannot end that.

    The Lagrangian is the objective after a next step has made good a small violation, or used up the slack.
    """

    def __init__(self, here: LocalProgram, best: LocalProgram, bounds: Array) -> None:
        scales, self._rows, self._start_rows = best.program.scales, best.rows, here.rows
        multipliers = best.program.multipliers(best.y, bounds) * best.feasible
        self._lagrangian = np.append(float(best.feasible), -multipliers)
        self._penalties = np.append(0.0, np.where(multipliers > 0, 0.0, _PENALTY * scales[0] / scales[1:]))
        restored = _RESTORED * multipliers @ np.maximum(-here.rows[1:], 0)
        gain = max(self._merit(here.rows) - self._merit(best.rows), 0.0) + restored
        self._gain = max(float(gain), 0.1 * best.negligible)

    def borne_out(self, found: LocalProgram, start: LocalProgram | None = None) -> float:
        """Return the fraction of the gain that is left on the surrogate that has learnt the runs there.

        With the step's `start` on that surrogate too, an error that both designs had does not count.
        """
        rows = found.rows if start is None else found.rows - (start.rows - self._start_rows)
        own_error = _OWN_ERROR * self._lagrangian[0] * abs(rows[0] - self._rows[0])
        return float(1 - (self._merit(rows) - self._merit(self._rows) + own_error) / self._gain)

    def _merit(self, rows: Array) -> float:
        return float(self._lagrangian @ rows + self._penalties @ np.maximum(-rows, 0))
