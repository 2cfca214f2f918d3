"""From goals to the optimiser's program: the statistics at a design are its costly values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import exp, pi, sqrt
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.estimation.expressions import estimate_statistics
from harness.methods.rbdo.formulation import Goal, as_index, has_single_limit_state, probability_of
from harness.numerics.optimization.program import (
    Box,
    CostlyValues,
    Limits,
    NonlinearProgram,
    Point,
    ProgramRows,
    SmoothBranch,
)
from harness.problem.estimate import DesignPoint, Estimate
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Nominal, Probability, Quantile, Statistic, Threshold
from harness.problem.variables import Variables

type Column = tuple[int, Statistic]  # an estimator's position, and what it is asked

_MAX_INDEX = 38.0  # a probability beyond it is zero in double precision
_WIDE_STEP = 0.02  # of a variable's magnitude, for finite differences of counts and ranks
_NEGLIGIBLE_INDEX_ERROR = 1e-3
_MAX_PARALLEL_TRIALS = 3
# A constraint keeps an old gradient while its margin exceeds these multiples of its change and its value.
_CLEARANCE, _MIN_CLEARANCE = 2.0, 0.5


@dataclass(frozen=True)
class Analysis(CostlyValues):
    """The statistics at one design, with the estimates that they come from."""

    estimates: Mapping[Column, Estimate] = field(default_factory=dict)


def estimates_at(point: Point) -> Mapping[Column, Estimate]:
    """Return the estimates behind a point of a `DesignProgram`."""
    assert isinstance(point.costly, Analysis)
    return point.costly.estimates


def column_of(goal: Goal, statistic: Statistic) -> Column:
    """Return the costly value that gives one of a goal's statistics."""
    return 0 if isinstance(statistic, Nominal) else goal.estimator, as_index(statistic)


def seeded_for(problem: Problem, position: int) -> Problem:
    """Return the problem with the seed of the estimator at `position`, so that a check is independent."""
    return replace(problem, seed=problem.seed + position)


def search_box(variables: Variables, start: Array) -> Box:
    """Return the design variables' box. One without bounds gets a range round `start`, by its scale."""
    reach = np.where([v.bounded for v in variables.design], np.inf, variables.design_scales_at(start))
    return Box(
        np.maximum(variables.lower, start - reach),
        np.minimum(variables.upper, start + reach),
        {column - len(variables.random): values for column, values in variables.allowed.items()},
    )


def single_mpp(statistic: Statistic, estimate: Estimate) -> DesignPoint | None:
    """Return the MPP behind the estimate of a statistic with one limit state, if its method has one."""
    points = estimate.design_points
    return points[0] if len(points) == 1 and has_single_limit_state(statistic) else None


def mpp_coordinates(u: Mapping[str, float]) -> Array:
    """Return an MPP's coordinates as an array, (random variables,)."""
    return np.array(list(u.values()))


class DesignProgram:
    """The nonlinear program of some goals. Only the statistics are costly; the formulas are exact.

    Args:
        problem: What the estimators run.
        goals: The objective, then the constraints.
        estimators: Those that `Goal.estimator` refers to.
        tolerance: The absolute accuracy of a constrained reliability index.
        box: The finite bounds within which the optimiser works, as from `search_box`.
        sensitivities: Whether to ask the estimators for design gradients.
        extras: Estimated along with the goals' statistics, so that they share runs. They need not converge.

    Attributes:
        program: What the optimisers solve.
        failure_reason: Why the last design that was refused has no values or no gradients.
    """

    def __init__(
        self,
        problem: Problem,
        goals: Sequence[Goal],
        estimators: Sequence[Estimator[Any]],
        tolerance: float,
        box: Box,
        *,
        sensitivities: bool = True,
        extras: Sequence[Column] = (),
    ) -> None:
        self._problem, self._goals, self._estimators = problem, goals, estimators
        self._tolerance, self._extras = tolerance, extras
        self._sensitivities = sensitivities and bool(box.continuous.any())
        wanted = (column_of(goal, s) for goal in goals for s in goal.expression.statistics.values())
        self._columns = list(dict.fromkeys(wanted))
        # For each goal: a statistic's name in its formula, its column, and whether it is a probability.
        self._inputs = [
            [
                (name, self._columns.index(column_of(goal, statistic)), as_index(statistic) != statistic)
                for name, statistic in goal.expression.statistics.items()
            ]
            for goal in goals
        ]
        limits = Limits(np.array([g.lower for g in goals[1:]]), np.array([g.upper for g in goals[1:]]))
        mixed = len({isinstance(statistic, Nominal) for _, statistic in self._columns}) > 1
        screen = self._nominal_values if mixed else None
        self.program = NonlinearProgram(box, limits, self._analyse, self._compose, screen)
        self._nominal = [
            statistic.quantity for _, statistic in self._columns if isinstance(statistic, Nominal)
        ]
        if self._nominal and (slots := problem.evaluator.parallel_runs) > 1:
            stencil = 0 if all(map(problem.gives_gradients, self._nominal)) else len(box.lower)
            self._prefetches_gradients = self._sensitivities and stencil < slots
            trials = min(slots // (1 + stencil * self._prefetches_gradients), _MAX_PARALLEL_TRIALS)
            self.program = replace(self.program, prefetch=self._prefetch, parallel_trials=trials)
        self._last_nominal: dict[Statistic, tuple[Array, Estimate]] = {}  # where each gradient was last taken
        self.failure_reason = ""

    def _compose(self, design: Array, costly: Array) -> ProgramRows:
        variables, size = self._problem.variables, len(design)
        names = [variable.name for variable in variables.design]
        directions = np.eye(size + len(costly))
        rows, partials = np.empty(len(self._goals)), np.empty((len(self._goals), len(directions)))
        values: dict[str, Any] = {**variables.constants, **dict(zip(names, design, strict=True))}
        seeds = dict(zip(names, directions, strict=False))
        for row, (goal, inputs) in enumerate(zip(self._goals, self._inputs, strict=True)):
            for name, column, is_probability in inputs:
                value, seed = float(costly[column]), directions[size + column]
                if is_probability:
                    value, seed = probability_of(value), -exp(-value * value / 2) / sqrt(2 * pi) * seed
                values[name], seeds[name] = value, seed
            if goal.expression.single is None:
                rows[row] = goal.sign * goal.expression.formula.evaluate(values)
                partials[row] = goal.sign * goal.expression.formula.gradient(values, seeds)
            else:
                rows[row], partials[row] = goal.sign * value, goal.sign * seed
        return ProgramRows(rows, partials[:, :size], partials[:, size:])

    def _analyse(self, design: Array) -> Analysis | None:
        found = self._estimate([*self._columns, *self._extras], design)
        if found is None:
            return None
        return Analysis(
            np.array([_finite_value(found[column]) for column in self._columns]),
            lambda: self._gradients(found, design),
            all(self._gradient_is_free(column[1], estimate) for column, estimate in found.items()),
            np.array([self._accuracy(column[1], found[column]) for column in self._columns]),
            np.array([self._noise(column[1], found[column]) for column in self._columns]),
            *self._branches(found),
            estimates=found,
        )

    def _nominal_values(self, design: Array) -> Array:
        """Return the nominal values, which take one run, and NaN for the other columns."""
        found = self._estimate([c for c in self._columns if isinstance(c[1], Nominal)], design) or {}
        return np.array([found[column].value if column in found else np.nan for column in self._columns])

    def _prefetch(self, designs: Sequence[Array]) -> None:
        """Run the nominal points of these designs in one round, with their stencils if those fit."""
        variables = self._problem.variables
        moving = np.append(variables.mean_jacobian(designs[0]).any(axis=1), np.ones(len(designs[0])))
        wrt = np.flatnonzero(moving).tolist() if self._prefetches_gradients else []
        self._problem.observe(self._nominal, np.array(list(map(variables.nominal, designs))), wrt=wrt)

    def _estimate(self, columns: Sequence[Column], design: Array) -> dict[Column, Estimate] | None:
        """Estimate the columns, or return None if one has no value. The cheap nominal values come first."""
        groups: dict[tuple[bool, int], list[Statistic]] = {}
        for position, statistic in columns:
            groups.setdefault((not isinstance(statistic, Nominal), position), []).append(statistic)
        found = {}
        for (uncertain, position), statistics in sorted(groups.items()):
            wanted = uncertain and self._sensitivities
            estimator, problem = self._estimators[position], seeded_for(self._problem, position)
            estimates = estimate_statistics(estimator, problem, statistics, design, sensitivities=wanted)
            for statistic, estimate in estimates.items():
                if (position, statistic) in self._columns and not _is_usable(estimate):
                    self.failure_reason = " ".join(estimate.warnings) or f"{estimate.name} did not converge."
                    return None
                found[position, statistic] = estimate
        return found

    def _branches(
        self, found: Mapping[Column, Estimate]
    ) -> tuple[dict[int, Array], tuple[SmoothBranch, ...], frozenset[int]]:
        """Return `directions`, `inactive_branches` and `maxima`: each MPP is one smooth branch."""
        directions, inactive, maxima = {}, [], set()
        for position, column in enumerate(self._columns):
            statistic = column[1]
            mpp = single_mpp(statistic, found[column])
            if mpp is None or not any(mpp.u.values()):
                continue
            index = statistic.index if isinstance(statistic, Quantile) else found[column].value
            directions[position] = _direction(mpp.u, index)
            if index < 0:
                maxima.add(position)
            # An MPP's values are those of the lower tail.
            event = statistic.event if isinstance(statistic, Probability) else None
            sign = -1 if isinstance(event, Threshold) and not event.below else 1
            for other in mpp.secondary:
                if other.sensitivity is not None:
                    gradient, direction = sign * np.array(other.sensitivity), _direction(other.u, index)
                    inactive.append(
                        SmoothBranch(position, sign * other.value, gradient, direction, index > 0)
                    )
        return directions, tuple(inactive), frozenset(maxima)

    def _gradient_is_free(self, statistic: Statistic, estimate: Estimate) -> bool:
        if isinstance(statistic, Nominal):
            return self._problem.gives_gradients(statistic.quantity)
        return estimate.sensitivity is not None

    def _gradients(self, found: Mapping[Column, Estimate], design: Array) -> Array:
        nominal = [column for column in self._columns if isinstance(column[1], Nominal)]
        stale = [c[1] for c in nominal if not self._last_gradient_serves(c, found[c].value, design)]
        exact = estimate_statistics(self._estimators[0], self._problem, stale, design, sensitivities=True)
        self._last_nominal |= {statistic: (design, estimate) for statistic, estimate in exact.items()}
        known = {column: estimate.sensitivity for column, estimate in found.items()}
        known |= {column: self._last_nominal[column[1]][1].sensitivity for column in nominal}
        if missing := [column for column, gradient in known.items() if gradient is None]:
            known.update(zip(missing, self._finite_differences(missing, found, design), strict=True))
        gradients = np.array([known[column] for column in self._columns]).reshape(-1, len(design))
        gradients[[np.isinf(found[column].value) for column in self._columns]] = 0
        for (_, statistic), gradient in zip(self._columns, gradients, strict=True):
            if not np.isfinite(gradient[self.program.box.continuous]).all():
                self.failure_reason = f"{statistic.name} has no derivative in the design variables."
        return gradients

    def _last_gradient_serves(self, column: Column, value: float, design: Array) -> bool:
        """Return whether a nominal value is so far inside its limits that a new gradient would waste runs."""
        statistic = column[1]
        if statistic not in self._last_nominal or self._problem.gives_gradients(statistic.quantities[0]):
            return False
        then, last = self._last_nominal[statistic]
        users = [goal for goal in self._goals if statistic in goal.expression.statistics.values()]
        if last.sensitivity is None or any(g is self._goals[0] or g.expression.single is None for g in users):
            return False
        margin = min(min(value - goal.lower, goal.upper - value) for goal in users)
        change = max(abs(value - last.value), float(np.abs(last.sensitivity) @ np.abs(design - then)))
        return margin > _CLEARANCE * change + _MIN_CLEARANCE * abs(value)

    def _finite_differences(
        self, columns: Sequence[Column], found: Mapping[Column, Estimate], design: Array
    ) -> Array:
        """Return gradients (columns, n) by finite differences of the statistics themselves.

        Seeded estimators reuse their random numbers, so only counts and ranks need a wide, central step.
        """
        evaluator, variables, box = self._problem.evaluator, self._problem.variables, self.program.box
        central = any(
            isinstance(column[1], Probability | Quantile) and found[column].interval for column in columns
        )
        # The fourth root, since the statistic may itself hold finite differences.
        fine = max(np.finfo(float).eps, *map(evaluator.resolution, evaluator.responses)) ** 0.25
        magnitudes = np.maximum(box.magnitudes(design), 0.1) * box.jacobian(design)
        steps = (_WIDE_STEP if central else min(fine, _WIDE_STEP)) * magnitudes
        centre = np.array([_finite_value(found[column]) for column in columns])
        gradients = np.tile(np.where(box.continuous, np.nan, 0.0), (len(columns), 1))
        for j in np.flatnonzero(box.continuous):
            stencil = [(design[j], centre)]
            for shift in (steps[j], -steps[j]):
                moved = design.copy()
                moved[j] += shift
                if variables.lower[j] <= moved[j] <= variables.upper[j] and (central or len(stencil) == 1):
                    there = self._estimate(columns, moved)
                    if there is not None:
                        stencil.append((moved[j], np.array([_finite_value(there[c]) for c in columns])))
            if len(stencil) > 1:
                (x0, values0), (x1, values1) = stencil[-2:]
                gradients[:, j] = (values1 - values0) / (x1 - x0)
        return gradients

    def _accuracy(self, statistic: Statistic, estimate: Estimate) -> float:
        """Return half of the tolerance on a reliability index, in the statistic's units."""
        if isinstance(statistic, Probability):
            return self._tolerance / 2
        mpp = single_mpp(statistic, estimate)
        return 0.0 if mpp is None else mpp.gradient_norm * self._tolerance / 2

    def _noise(self, statistic: Statistic, estimate: Estimate) -> float:
        """Return one standard error, or the last digit that the model prints."""
        if estimate.interval is not None and np.isfinite(estimate.interval).all():
            return (estimate.interval[1] - estimate.interval[0]) / 4
        if isinstance(statistic, Nominal):
            evaluator = self._problem.evaluator
            used = [name for name in evaluator.responses if name in statistic.quantity.names]
            return max(map(evaluator.resolution, used), default=0.0) * abs(estimate.value)
        mpp = single_mpp(statistic, estimate)
        if mpp is None or mpp.error is None or mpp.error <= _NEGLIGIBLE_INDEX_ERROR:
            return 0.0
        return (mpp.gradient_norm if isinstance(statistic, Quantile) else 1.0) * mpp.error / 2


def _direction(u: Mapping[str, float], index: float) -> Array:
    coordinates = mpp_coordinates(u)
    return np.asarray(np.sign(index) * coordinates / np.linalg.norm(coordinates))


def _is_usable(estimate: Estimate) -> bool:
    """Return whether it has converged, or else says by its confidence interval how coarse it is."""
    return not np.isnan(estimate.value) and (estimate.converged or estimate.interval is not None)


def _finite_value(estimate: Estimate) -> float:
    """Return the value or, for an infinite index as of a sample with no failure, its confidence bound."""
    if np.isfinite(estimate.value):
        return estimate.value
    bounds = [end for end in estimate.interval or () if np.isfinite(end)]
    return bounds[0] if bounds else float(np.sign(estimate.value)) * _MAX_INDEX
