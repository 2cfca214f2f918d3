"""The statistics at one design after another, as the optimiser's costly values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.estimation.expressions import estimate_statistics
from harness.methods.rbdo.design_points import design_point_of
from harness.numerics.optimization.program import Box, Branch, Measurement, Point
from harness.problem.estimate import Estimate
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Nominal, Probability, Quantile, Statistic

type Column = tuple[int, Statistic]  # an estimator's position, and what it is asked

_FARTHEST_INDEX = 38.0  # a probability beyond it is zero in double precision
_WIDE_STEP = 0.02
_SHARP = 1e-3  # an index that is known so well is smooth enough


@dataclass(frozen=True)
class Analysis(Measurement):
    estimates: Mapping[Column, Estimate] = field(default_factory=dict)


def is_estimated(point: Point) -> bool:
    """Some value is that of a sample or a surrogate, and not of a search for a design point."""
    assert isinstance(point.measurement, Analysis)
    estimates = point.measurement.estimates.values()
    return any(e.interval is not None and not e.design_points for e in estimates)


def seeded_for(problem: Problem, position: int) -> Problem:
    """Each estimator has random numbers of its own, so that a check is independent."""
    return replace(problem, seed=problem.seed + position)


class Analyses:
    """`trouble` says why the last design that was refused has no values.

    `extras` are estimated along with the columns, so that they share runs, and need not converge.
    """

    def __init__(
        self,
        problem: Problem,
        estimators: Sequence[Estimator[Any]],
        columns: Sequence[Column],
        tolerance: float,
        *,
        sensitivities: bool = True,
    ) -> None:
        self.problem, self.estimators, self.columns = problem, estimators, columns
        self.tolerance, self.sensitivities = tolerance, sensitivities
        self.trouble = ""
        self.extras: Sequence[Column] = ()

    def measure(self, design: Array) -> Analysis | None:
        found = self._estimate([*self.columns, *self.extras], design)
        if found is None:
            return None
        estimates = [found[column] for column in self.columns]
        return Analysis(
            np.array([_finite_value(estimate) for estimate in estimates]),
            lambda: self._slopes(found, design),
            all(self._slope_is_paid(column[1], estimate) for column, estimate in found.items()),
            np.array([self._accuracy(column[1], found[column]) for column in self.columns]),
            np.array([self._noise(column[1], found[column]) for column in self.columns]),
            *self._sheets(found),
            estimates=found,
        )

    def glimpse(self, design: Array) -> Array:
        """The nominal values, which take one run; NaN for the others."""
        found = self._estimate([c for c in self.columns if isinstance(c[1], Nominal)], design) or {}
        return np.array([found[column].value if column in found else np.nan for column in self.columns])

    def _estimate(self, columns: Sequence[Column], design: Array) -> dict[Column, Estimate] | None:
        """The nominal values come first: one run may show that the design is not worth a search."""
        groups: dict[tuple[bool, int], list[Statistic]] = {}
        for position, statistic in columns:
            groups.setdefault((not isinstance(statistic, Nominal), position), []).append(statistic)
        found = {}
        for (uncertain, position), statistics in sorted(groups.items()):
            wanted = uncertain and self.sensitivities
            estimator, problem = self.estimators[position], seeded_for(self.problem, position)
            estimates = estimate_statistics(estimator, problem, statistics, design, sensitivities=wanted)
            for statistic, estimate in estimates.items():
                if (position, statistic) in self.columns and not _is_usable(estimate):
                    self.trouble = " ".join(estimate.warnings) or f"{estimate.name} did not converge."
                    return None
                found[position, statistic] = estimate
        return found

    def _sheets(
        self, found: Mapping[Column, Estimate]
    ) -> tuple[dict[int, Array], tuple[Branch, ...], frozenset[int]]:
        """Each design point makes a smooth function of the design, and is known again by its direction."""
        tags, rivals, greatest = {}, [], set()
        for position, column in enumerate(self.columns):
            point, statistic = design_point_of(column[1], found[column]), column[1]
            index = statistic.index if isinstance(statistic, Quantile) else found[column].value
            if point is not None and point.u.any():
                side = np.sign(index)
                tags[position] = side * point.u / np.linalg.norm(point.u)
                greatest |= {position} if index < 0 else set()
                rivals += [
                    Branch(
                        position, r.value, r.sensitivity, side * r.u / np.linalg.norm(r.u), least=index > 0
                    )
                    for r in point.rivals
                ]
        return tags, tuple(rivals), frozenset(greatest)

    def _slope_is_paid(self, statistic: Statistic, estimate: Estimate) -> bool:
        if isinstance(statistic, Nominal):
            return self.problem.gives_gradients(statistic.quantity)
        return estimate.sensitivity is not None

    def _slopes(self, found: Mapping[Column, Estimate], design: Array) -> Array:
        nominal = [statistic for _, statistic in self.columns if isinstance(statistic, Nominal)]
        exact = estimate_statistics(self.estimators[0], self.problem, nominal, design, sensitivities=True)
        slopes = {column: exact.get(column[1], estimate).sensitivity for column, estimate in found.items()}
        if missing := [column for column, slope in slopes.items() if slope is None]:
            slopes.update(zip(missing, self._differences(missing, found, design), strict=True))
        result = np.array([slopes[column] for column in self.columns]).reshape(-1, len(design))
        result[[np.isinf(found[column].value) for column in self.columns]] = 0
        for (_, statistic), slope in zip(self.columns, result, strict=True):
            if not np.isfinite(slope).all():
                self.trouble = f"{statistic.name} has no derivative in the design variables."
        return result

    def _differences(
        self, columns: Sequence[Column], found: Mapping[Column, Estimate], design: Array
    ) -> Array:
        """Seeded estimators reuse their random numbers, so that only counts and ranks need a wide step."""
        variables, evaluator = self.problem.variables, self.problem.evaluator
        box = Box(variables.lower, variables.upper)
        stepped = any(
            isinstance(column[1], Probability | Quantile) and found[column].interval for column in columns
        )
        # The fourth root, since the statistic may itself hold differences.
        fine = max(np.finfo(float).eps, *map(evaluator.resolution, evaluator.responses)) ** 0.25
        sizes = np.maximum(box.units(design), 0.1) * box.stretch(design)
        steps = (_WIDE_STEP if stepped else min(fine, _WIDE_STEP)) * sizes
        centre = np.array([_finite_value(found[column]) for column in columns])
        slopes = np.full((len(columns), len(design)), np.nan)
        for j, step in enumerate(steps):
            ends = [(design[j], centre)]
            for shift in (step, -step):
                moved = design.copy()
                moved[j] += shift
                if box.lower[j] <= moved[j] <= box.upper[j] and (stepped or len(ends) == 1):
                    there = self._estimate(columns, moved)
                    if there is not None:
                        ends.append((moved[j], np.array([_finite_value(there[c]) for c in columns])))
            if len(ends) > 1:
                (here, before), (beyond, after) = ends[-2:]
                slopes[:, j] = (after - before) / (beyond - here)
        return slopes

    def _accuracy(self, statistic: Statistic, estimate: Estimate) -> float:
        """Half of the tolerance on an index, on either side of where the optimiser aims."""
        if isinstance(statistic, Probability):
            return self.tolerance / 2
        point = design_point_of(statistic, estimate)
        return 0.0 if point is None else point.slope * self.tolerance / 2

    def _noise(self, statistic: Statistic, estimate: Estimate) -> float:
        """One standard error, or the last digit that the model prints."""
        if estimate.interval is not None and np.isfinite(estimate.interval).all():
            return (estimate.interval[1] - estimate.interval[0]) / 4
        if not isinstance(statistic, Nominal):
            point = design_point_of(statistic, estimate)
            return 0.0 if point is None or point.error <= _SHARP else point.rate * point.error / 2
        evaluator = self.problem.evaluator
        used = [name for name in evaluator.responses if name in statistic.quantity.names]
        return max(map(evaluator.resolution, used), default=0.0) * abs(estimate.value)


def _is_usable(estimate: Estimate) -> bool:
    """A failed search says nothing. An estimate that is only too coarse says by its interval how much."""
    return not np.isnan(estimate.value) and (estimate.converged or estimate.interval is not None)


def _finite_value(estimate: Estimate) -> float:
    """An infinite index, as of a sample with no failure, counts for no more than its interval shows."""
    if np.isfinite(estimate.value):
        return estimate.value
    bounds = [end for end in estimate.interval or () if np.isfinite(end)]
    return bounds[0] if bounds else float(np.sign(estimate.value)) * _FARTHEST_INDEX
