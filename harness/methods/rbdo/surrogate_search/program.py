"""The goals on the surrogate about one design: their values and errors there, and their continuation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import inf, isfinite
from typing import Any

import numpy as np
from scipy import special

from harness.arrays import Array, Mask
from harness.errors import InputError
from harness.estimation.surrogate.study import StudySurrogate
from harness.methods.rbdo.formulation import Goal, as_index
from harness.methods.rbdo.surrogate_search.statistics import (
    FARTHEST_INDEX,
    LocalMoment,
    LocalNominal,
    LocalStatistic,
    LocalTail,
    Site,
)
from harness.numerics.optimization.cheap import CheapPoint, CheapProgram
from harness.numerics.optimization.program import Box
from harness.problem.statistics import Moment, Nominal, Probability, Quantile, Statistic

_EXACT_PRIORITY = 100.0  # the weight of constraints that cost nothing, when not all can be met
_THINNING = 4  # of the points of a statistic, for its errors within an optimisation
_BACK_OFF = 0.1  # of the tolerance: how far inside its limits a nominal value is aimed, as it must meet them
MET = 0.1  # of a statistic's allowed error: a violation that is smaller is none


@dataclass
class SurrogateGoals:
    """What stays the same from one design to the next.

    The rows are the objective, then a margin for each finite limit of the constraints, and last one that is
    negative where the nominal run is predicted to fail.

    Attributes:
        tolerance: The relative accuracy of the objective.
        accuracy: The relative accuracy of the statistics.
        offsets: By how much the last check found each statistic above the surrogate's.
    """

    surrogate: StudySurrogate
    goals: Sequence[Goal]
    box: Box
    tolerance: float
    accuracy: float
    rng: np.random.Generator
    offsets: dict[Statistic, float] = field(default_factory=dict)

    @cached_property
    def statistics(self) -> list[Statistic]:
        """Those of the goals, with indices for probabilities, in the order of a `DesignProgram`'s values."""
        return list(dict.fromkeys(as_index(s) for g in self.goals for s in g.expression.statistics.values()))

    @cached_property
    def _positions(self) -> dict[Statistic, int]:
        return {statistic: k for k, statistic in enumerate(self.statistics)}

    @cached_property
    def nominal(self) -> Mask:
        """Which of the statistics are nominal values."""
        return np.array([isinstance(statistic, Nominal) for statistic in self.statistics])

    @cached_property
    def allowed(self) -> dict[int, Array]:
        """The values of the discrete variables, in the unit cube."""
        box, positions = self.box, np.arange(len(self.box.lower))
        return {
            j: box.to_unit(np.where(positions == j, values[:, None], box.lower))[:, j].clip(0, 1)
            for j, values in box.allowed.items()
        }

    @cached_property
    def limits(self) -> list[tuple[Goal, float, float]]:
        """For each margin of a constraint: its goal, its limit, and 1 if that is the lower one, else -1."""
        sides = ((g, *side) for g in self.goals[1:] for side in ((g.lower, 1.0), (g.upper, -1.0)))
        return [side for side in sides if isfinite(side[1])]

    @cached_property
    def exact(self) -> Mask:
        """Which of the limits are on formulas of the design alone."""
        return np.array([not goal.expression.statistics for goal, _, _ in self.limits], dtype=bool)

    def admits(self, designs: Array) -> Mask:
        """Return which designs (m, n) meet the inequalities that need no run."""
        with np.errstate(all="ignore"):
            margins = self.rows(designs, np.zeros((len(designs), len(self.statistics))))[:, 1:]
        return np.asarray((margins[:, self.exact & self.inequality] >= 0).all(axis=1))

    @cached_property
    def inequality(self) -> Mask:
        """Which of the limits are not those of an equality."""
        return np.array([goal.lower < goal.upper for goal, _, _ in self.limits], dtype=bool)

    def rows(self, designs: Array, values: Array) -> Array:
        """Return the objective and the margins (m, 1 + limits), from the statistics (m, statistics)."""
        variables = self.surrogate.problem.variables
        named: dict[str, Any] = {v.name: designs[:, j] for j, v in enumerate(variables.design)}

        def value(goal: Goal) -> Array:
            given = {}
            for name, statistic in goal.expression.statistics.items():
                column = values[:, self._positions[as_index(statistic)]]
                given[name] = column if as_index(statistic) == statistic else special.ndtr(-column)
            if goal.expression.single is not None:
                return given[name]
            found = goal.expression.formula.evaluate({**variables.constants, **named, **given})
            return np.broadcast_to(found, len(designs))

        margins = (side * (value(goal) - limit) for goal, limit, side in self.limits)
        return np.column_stack([self.goals[0].sign * value(self.goals[0]), *margins])

    def propagated(self, designs: Array, values: Array, errors: Array) -> Array:
        """Return the errors (m, statistics, 1 + limits) of the rows from those of the statistics."""
        count, size = values.shape
        steps = np.minimum(errors, 1e100)[:, :, None] * np.eye(size)
        moved = np.vstack([(values[:, None] + side * steps).reshape(-1, size) for side in (1, -1)])
        with np.errstate(all="ignore"):
            high, low = np.split(self.rows(np.tile(np.repeat(designs, size, axis=0), (2, 1)), moved), 2)
        return np.asarray(np.nan_to_num(np.abs(high - low) / 2).reshape(count, size, -1))

    def index_range(self, statistic: Statistic) -> tuple[float, float]:
        """Return the range in which a reliability index bears on the goals."""
        uses = [g for g in self.goals if statistic in map(as_index, g.expression.statistics.values())]
        ends = [end for goal in uses for end in (goal.lower, goal.upper) if isfinite(end)]
        if any(goal is self.goals[0] or goal.expression.single != statistic for goal in uses) or not ends:
            return -FARTHEST_INDEX, FARTHEST_INDEX
        return min(ends), max(ends)


class LocalProgram:
    """The goals about one design, which is y in the unit cube, on the present fit. Raises FlatResponse.

    Attributes:
        values: (statistics,), at the design.
        rows: (2 + limits,), at the design, as `SurrogateGoals` lists them.
    """

    def __init__(self, goals: SurrogateGoals, design: Array, previous: "LocalProgram | None" = None) -> None:
        self.goals, self.design, self.y = goals, design, goals.box.to_unit(design).clip(0, 1)
        self._relaxed = Box(goals.box.lower, goals.box.upper)
        self.site = Site(goals.surrogate, self.design, goals.accuracy, goals.rng)
        before: Sequence[LocalStatistic | None] = previous.parts if previous else [None] * len(goals.nominal)
        self.parts: list[LocalStatistic] = list(map(self._part, goals.statistics, before))
        self._offsets = np.array([goals.offsets.get(statistic, 0.0) for statistic in goals.statistics])
        self.values = np.array([part.value for part in self.parts]) + self._offsets
        self.allowed = np.array([part.allowed for part in self.parts])
        # By statistic and row: the error that the tolerance allows.
        self._allowed = self.row_errors(self.allowed)
        of_nominal, of_others = (
            self._allowed[own, 1:].sum(axis=0) for own in (goals.nominal, ~goals.nominal)
        )
        self._back_off = np.append(0.0, of_nominal * goals.inequality)
        self._tolerances = np.append(of_nominal + MET * of_others, 0.0)
        self.rows = self._rows(self.y[None])[0]

    @cached_property
    def program(self) -> CheapProgram:
        """The program on the surrogate's median."""
        priorities = np.where([*self.goals.exact, True], _EXACT_PRIORITY, 1.0)
        return CheapProgram(self._rows, self.y, self._tolerances, priorities)

    def optimistic(self, known: Array) -> CheapProgram:
        """Return the program at the best end of its errors, where they pass those (statistics,) `known`."""
        return self.program.rough(partial(self._rows, known=known))

    @property
    def feasible(self) -> bool:
        """Whether the design meets the constraints, on the surrogate."""
        return not self.point(self).violation

    def meets(self, margins: Array) -> bool:
        """Return whether the constraints' margins (limits,), as `rows` of the goals gives them, are met."""
        rows = np.append(np.append(0.0, margins) - self._back_off, 1.0)
        return not self.program.weighed(self.y[None], rows[None])[0].violation

    def point(self, other: "LocalProgram") -> CheapPoint:
        """Return another design with its own rows, but in the scales of this one."""
        return self.program.weighed(other.y[None], other.rows[None])[0]

    @cached_property
    def negligible(self) -> float:
        """A gain in the objective that is within the tolerance."""
        tolerance, variation = self.goals.tolerance, float(self.program.scales[0])
        if isinstance(self.goals.goals[0].expression.single, Probability):
            return max(tolerance, MET * float(self._allowed[:, 0].sum()))
        of_sample = MET * float(self._allowed[~self.goals.nominal, 0].sum())
        return max(tolerance * float(np.clip(abs(self.rows[0]), 1e-2 * variation, variation)), of_sample)

    @cached_property
    def errors(self) -> Array:
        """The surrogate's 95% error in each statistic, if its errors at all points go together."""
        return np.asarray(self._errors(self._points(self.y[None])[1])[0])

    @cached_property
    def excesses(self) -> Array:
        """Each statistic's error over what it may be: the tolerance, or half its distance from the limits."""
        caused = self.row_errors(self.errors)
        distances = np.append(0.0, np.abs(self.rows[1:-1]))
        unclear = caused.sum(axis=0) / np.maximum(distances / 2, 1e-300)
        ratios = np.minimum(self.errors / np.maximum(self.allowed, 1e-300), 1e6)
        return np.asarray(np.minimum(ratios, np.where(caused > 0, unclear, 0.0).max(axis=1)))

    def row_errors(self, errors: Array) -> Array:
        """Return the errors (statistics, 1 + limits) that these (statistics,) cause in the rows."""
        return np.asarray(self.goals.propagated(self.design[None], self.values[None], errors[None])[0])

    def decisive(self, factor: float) -> Mask:
        """Return which statistics are in the objective, or in a constraint that is open to their errors.

        Those are the surrogate's and the tolerance's, times the factor.
        """
        caused = self.row_errors(factor * (self.errors + self.allowed))
        margins = np.append(-inf, self.rows[1:-1])
        return np.asarray(((caused > 0) & (margins <= caused.sum(axis=0))).any(axis=1))

    def values_at(self, y: Array) -> Array:
        """Return the statistics (m, statistics) at other designs (m, n)."""
        return self._values(self._points(y)[1])

    def _part(self, statistic: Statistic, previous: LocalStatistic | None) -> LocalStatistic:
        goals = self.goals
        if isinstance(statistic, Nominal):
            return LocalNominal(statistic, self.site, _BACK_OFF * goals.tolerance)
        if isinstance(statistic, Moment):
            return LocalMoment(statistic, self.site, previous)
        assert isinstance(statistic, Probability | Quantile) and isinstance(previous, LocalTail | None)
        return LocalTail(statistic, self.site, goals.index_range(statistic), previous)

    def _points(self, y: Array) -> tuple[Array, list[Array]]:
        """Return the designs, and the rows (m, k, columns) of each statistic, then the nominal ones."""
        variables, u = self.goals.surrogate.problem.variables, np.vstack([part.u for part in self.parts])
        designs = np.array(list(map(self._relaxed.from_unit, y)))
        designs = np.where(y == self.y, self.design, designs)  # free of round-off
        size = len(variables.random)
        points = np.empty((len(y), len(u) + 1, len(variables.names)))
        points[..., size:] = designs[:, None]
        for m, design in enumerate(designs):
            if m and not variables.shaping:
                points[m, :, :size] = points[0, :, :size]
                continue
            try:
                points[m, :-1] = replace(self.site, design=design).points(u)
                points[m, -1] = variables.nominal(design)
            except InputError:  # a distribution has no meaning at this design
                points[m, :, :size], designs[m] = self.site.points(np.zeros((1, size)))[0, :size], np.nan
        own = np.split(points, np.cumsum([len(part.u) for part in self.parts]), axis=1)
        return designs, [rows if rows.size else own[-1] for rows in own]

    def _each(
        self, points: list[Array], predict: Callable[[Array, LocalStatistic], Array]
    ) -> list[tuple[LocalStatistic, Array]]:
        pairs = zip(self.parts, points, strict=False)
        return [
            (part, predict(rows.reshape(-1, rows.shape[2]), part).reshape(len(rows), -1))
            for part, rows in pairs
        ]

    def _values(self, points: list[Array]) -> Array:
        predict = self.goals.surrogate.predict_median
        found = self._each(points, lambda rows, part: part.outcomes(predict(rows, part.statistic.quantities)))
        return np.asarray(
            np.column_stack([part.continued(outcomes) for part, outcomes in found]) + self._offsets
        )

    def _errors(self, points: list[Array], thinning: int = 1) -> Array:
        some = [rows[:, ::thinning] for rows in points]
        found = self._each(some, lambda rows, part: part.errors(part.predict(rows)))
        return np.column_stack([np.average(e, axis=1, weights=p.weights[::thinning]) for p, e in found])

    def _rows(self, y: Array, known: Array | None = None) -> Array:
        goals, (designs, points) = self.goals, self._points(y)
        with np.errstate(all="ignore"):
            values = self._values(points)
            rows = goals.rows(designs, values) - self._back_off
        if known is not None:
            unknown = np.maximum(self._errors(points, _THINNING) - known, 0)
            benefits = goals.propagated(designs, values, unknown).sum(axis=1)
            rows += np.where(np.arange(rows.shape[1]), benefits, -benefits)
        success = np.ones(len(y))
        if goals.surrogate.failures is not None and not goals.surrogate.failures.by_chance:
            success = goals.surrogate.predict_median(points[-1][:, 0], []).success
        return np.where(np.isnan(designs[:, :1]), np.nan, np.column_stack([rows, success]))
