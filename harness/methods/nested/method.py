"""An outer loop over the epistemic variables, around any estimator of statistics."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.errors import InputError, within
from harness.estimation.epistemic.cells import STREAMS, Cells, cells_of, count_cells, mass_quantile, place_of
from harness.estimation.epistemic.extremes import Extreme, ExtremeTarget
from harness.estimation.epistemic.learning import ExtremeLearner
from harness.estimation.epistemic.responses import LearningOptions, account
from harness.estimation.experiments.table import described, leave_table
from harness.estimation.listed import ListedStatistics, ListOptions
from harness.methods.nested.boxes import show_probability_boxes
from harness.methods.nested.inner import Inner
from harness.methods.registry import build_estimator, require
from harness.numerics.doe.designs import full_factorial
from harness.numerics.sampling.intervals import TAIL, student_factor
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import Scope

_SUMMARIES: dict[str, Callable[[Array, Array], float]] = {
    "mean({})": lambda values, masses: float(np.average(values, weights=masses)),
    f"quantile({{}}, {TAIL:g})": partial(mass_quantile, probability=TAIL),
    f"quantile({{}}, {1 - TAIL:g})": partial(mass_quantile, probability=1 - TAIL),
}
_MOST_CHECKED = 8  # variables at whose corners the distributions are built in advance


class NestedOptions(ListOptions, LearningOptions):
    using: dict[str, Any] | str | None = Field(
        None, description="The method for the statistics at each point, with its options; `auto` by default."
    )
    max_points: int = Field(
        100, ge=5, le=2000, description="The most points at which statistics are estimated."
    )


class Nested(Method[NestedOptions]):
    options_type = NestedOptions
    takes_discrete = takes_epistemic = True  # if the inner method takes them

    def __init__(self, options: NestedOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        variables = scope.variables
        if not variables.epistemic:
            raise InputError(
                "no variable is epistemic. Write one as {interval: [1, 2]}, or add 'epistemic: true' to a "
                "distribution. A parameter of another distribution may name it.",
                at=("method",),
            )
        if not variables.random:
            raise InputError("no variable is random. Use the method 'bounds' or 'evidence'.", at=("method",))
        count_cells(variables.epistemic)
        with within("using"):
            self.estimator = build_estimator(options.using, scope)
        listed = ListedStatistics(options, scope, self.estimator).expressions
        for position, expression in listed:
            with within("statistics", position):
                require(self.estimator, list(expression.statistics.values()))
        self.expressions = [expression for _, expression in listed]

    def run(self, problem: Problem) -> MethodResult:
        self._check_corners()
        options, rng = self.options, np.random.default_rng(problem.seed)
        cells, inner = (
            cells_of(problem.variables.epistemic, rng),
            Inner(problem, self.estimator, self.expressions),
        )
        targets = [ExtremeTarget((k,)) for k in range(len(self.expressions))]
        found = ExtremeLearner(
            inner, targets, cells, rng, options.tolerance, options.max_points, inner.noise
        ).learn()
        if found.trouble:
            problem.reporter.warn(found.trouble)
        groups = []
        for k, pair in enumerate(found.extremes):
            group = (
                _attained(inner, k, pair) if len(cells.masses) == 1 else _summarised(inner, k, pair, cells)
            )
            sound, warnings = _soundness(inner, k)
            groups.append(
                [
                    replace(e, converged=sound and not found.trouble, warnings=(*warnings, *e.warnings))
                    for e in group
                ]
            )
        places = [place_of(problem.variables, point) for point in inner.points]
        table = {name: [place[name] for place in places] for name in places[0]}
        table |= {e.name: [row[k].value for row in inner.estimates] for k, e in enumerate(self.expressions)}
        leave_table(problem, "points.csv", table)
        show_probability_boxes(problem, self.expressions, groups)
        estimates = tuple(estimate for group in groups for estimate in group)
        notes, details = account(found)
        return MethodResult(all(e.converged for e in estimates), estimates, notes=notes, details=details)

    def _check_corners(self) -> None:
        """A deviation that reaches zero, say, is bad input, and is found before any launch."""
        variables = self.scope.variables
        moving = [j for j in variables.shaping if variables.design[j] in variables.epistemic][:_MOST_CHECKED]
        for corner in full_factorial([2] * len(moving)) if moving else ():
            design = variables.start.copy()
            design[moving] = np.where(corner, variables.upper[moving], variables.lower[moving])
            variables.transform(design)


def _soundness(inner: Inner, position: int) -> tuple[bool, tuple[str, ...]]:
    """An extreme may be at any point whose estimate is unsound."""
    unsound = [row for row, estimates in enumerate(inner.estimates) if not estimates[position].converged]
    if not unsound:
        return True, ()
    first = inner.estimates[unsound[0]][position]
    place = described(place_of(inner.problem.variables, inner.points[unsound[0]]))
    warning = (
        f"{first.name} has not converged at {len(unsound)} of {len(inner.points)} points, first at {place}."
    )
    return False, (warning, *first.warnings)


def _attained(inner: Inner, position: int, pair: Sequence[Extreme]) -> list[Estimate]:
    """Over one box, each bound is the inner estimate at a point, with room for a better point."""
    estimates = []
    for word, extreme in zip(("lower", "upper"), pair, strict=True):
        row = int(inner.nearest(extreme.points)[0])
        estimate, place = inner.estimates[row][position], place_of(inner.problem.variables, inner.points[row])
        lower, upper = (float(end[0]) for end in _widened(inner, position, extreme))
        value = np.nan if np.isnan(extreme.values[0]) else estimate.value
        interval = (min(lower, value), max(upper, value))
        notes, details = (f"at {described(place)}",), {"at": place}
        estimates.append(
            Estimate(f"{word}({estimate.name})", value, True, interval, notes, estimate.warnings, details)
        )
    return estimates


def _summarised(inner: Inner, position: int, pair: Sequence[Extreme], cells: Cells) -> list[Estimate]:
    """Over many boxes: the mean and the central 95% of the statistic, or the bounds on each."""
    sides = dict(zip(("lower({})", "upper({})"), pair, strict=True))
    if (cells.lower == cells.upper).all():
        sides = {"{}": pair[0]}
    estimates = []
    for pattern, summary in _SUMMARIES.items():
        for side, extreme in sides.items():
            values, spread = inner.natural(position, extreme.values), 0.0
            lower, upper = (summary(end, cells.masses) for end in _widened(inner, position, extreme))
            if cells.streams is not None:
                repeats = [
                    summary(values[cells.streams == k], cells.masses[cells.streams == k])
                    for k in range(STREAMS)
                ]
                spread = student_factor(STREAMS - 1) * float(np.std(repeats, ddof=1)) / STREAMS**0.5
            least, most = inner.natural(position, np.array([-np.inf, np.inf])).tolist()
            name = side.format(pattern.format(inner.expressions[position].name))
            interval = (max(lower - spread, least), min(upper + spread, most))
            warnings = inner.estimates[0][position].warnings
            estimates.append(Estimate(name, summary(values, cells.masses), True, interval, warnings=warnings))
    return estimates


def _widened(inner: Inner, position: int, extreme: Extreme) -> tuple[Array, Array]:
    """The surrogate's band, plus the error of the inner estimate that is nearest."""
    value, lower, upper = np.array(inner.scores)[inner.nearest(extreme.points), position].T
    return inner.natural(position, extreme.lower + lower - value), inner.natural(
        position, extreme.upper + upper - value
    )
