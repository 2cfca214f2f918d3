"""`method: nested`: an outer loop over the epistemic variables, around any estimator of statistics."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field
from scipy import special

from harness.arrays import Array
from harness.charts import Chart, Layer, Line, Points
from harness.errors import BudgetSpent, InputError, within
from harness.estimation.epistemic.cells import (
    STREAMS,
    FocalElements,
    count_focal_elements,
    designs_at,
    epistemic_values,
    focal_elements,
    mass_quantile,
)
from harness.estimation.epistemic.extremes import Extreme, ExtremeTarget
from harness.estimation.epistemic.learning import ExtremeLearner
from harness.estimation.epistemic.responses import LearningOptions, surrogate_summary
from harness.estimation.experiments.table import format_point, write_table
from harness.estimation.expressions import combine, estimate_statistics
from harness.estimation.listed import ListedStatistics, ListOptions
from harness.methods.registry import build_estimator, require
from harness.numerics.doe.designs import full_factorial
from harness.numerics.sampling.intervals import TAIL, student_factor
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.method import Estimator, Method
from harness.problem.problem import Problem
from harness.problem.statistics import Expression, Probability, Quantile, Scope, Threshold

_MAX_INDEX = 10.0  # a reliability index beyond it stands for 0 or 1
_SUMMARIES: dict[str, Callable[[Array, Array], float]] = {
    "mean({})": lambda values, masses: float(np.average(values, weights=masses)),
    f"quantile({{}}, {TAIL:g})": partial(mass_quantile, probability=TAIL),
    f"quantile({{}}, {1 - TAIL:g})": partial(mass_quantile, probability=1 - TAIL),
}
_MAX_CORNER_VARIABLES = 8  # variables at whose corners the distributions are built in advance


@dataclass
class InnerLoop:
    """Estimates the statistics at given epistemic points, and keeps every estimate.

    A probability is returned as its normal score, so that a surrogate keeps its relative accuracy.
    """

    problem: Problem
    estimator: Estimator[Any]
    expressions: Sequence[Expression]
    points: list[Array] = field(default_factory=list)
    estimates: list[list[Estimate]] = field(default_factory=list)  # at each point
    scores: list[Array] = field(default_factory=list)  # (expressions, 3): the value and its interval

    def __call__(self, coordinates: Array) -> Array:
        """Return the expressions (n, expressions) at the epistemic `coordinates` (n, d)."""
        problem, wanted = self.problem, [s for e in self.expressions for s in e.statistics.values()]
        for point, design in zip(coordinates, designs_at(problem.variables, coordinates), strict=True):
            problem.reporter.progress(
                f"statistics at {format_point(epistemic_values(problem.variables, point))}"
            )
            if problem.evaluator.runs_left < 1:
                raise BudgetSpent("The budget of runs is spent. Raise it to go on.")
            # What one inner analysis draws says nothing of the range.
            quiet = Problem(problem.variables, problem.evaluator, problem.reporter, problem.seed)
            found = estimate_statistics(self.estimator, quiet, wanted, design)
            estimates = [combine(expression, found, quiet, design) for expression in self.expressions]
            self.points.append(point)
            self.estimates.append(estimates)
            self.scores.append(np.array([self._scores(k, estimate) for k, estimate in enumerate(estimates)]))
        return np.array(self.scores[-len(coordinates) :])[..., 0]

    def from_scores(self, position: int, scores: Array) -> Array:
        """Map the values of one expression back from normal scores, if it is a probability."""
        return np.asarray(special.ndtr(scores)) if self._is_probability(position) else scores

    def noise(self, position: int) -> float:
        """Return the median half-width of one expression's confidence intervals."""
        widths = np.diff(np.array(self.scores)[:, position, 1:]).ravel()
        return float(np.median(widths[np.isfinite(widths)])) / 2 if np.isfinite(widths).any() else 0.0

    def nearest(self, coordinates: Array) -> Any:
        """Return the row of the estimated point nearest to each of `coordinates` (n, d)."""
        from scipy.spatial import KDTree

        points = np.array(self.points)
        spans = np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1.0)
        return KDTree(points / spans).query(coordinates / spans)[1]

    def _is_probability(self, position: int) -> bool:
        single = self.expressions[position].single
        return isinstance(single, Probability) and not single.as_index

    def _scores(self, position: int, estimate: Estimate) -> Array:
        scores = np.array([estimate.value, *(estimate.interval or (estimate.value, estimate.value))])
        if not isinstance(self.expressions[position].single, Probability):
            return scores
        scores = special.ndtri(np.clip(scores, 0, 1)) if self._is_probability(position) else scores
        if np.isinf(scores[0]) and np.isfinite(scores).any():  # only a bound: stay near it, not off a cliff
            scores[0] = scores[np.isfinite(scores)][0] + 0.5 * np.sign(scores[0])
        scores[0] = np.clip(scores[0], -_MAX_INDEX, _MAX_INDEX)
        return scores


def show_probability_boxes(
    problem: Problem, expressions: Sequence[Expression], groups: Sequence[Sequence[Estimate]]
) -> None:
    """Chart the probability boxes and write `bounds.csv`, from each expression's group of estimates."""
    edges: defaultdict[str, list[tuple[str, float, float]]] = defaultdict(list)  # side, level, probability
    for expression, group in zip(expressions, groups, strict=True):
        statistic, values = expression.single, np.array([estimate.value for estimate in group])
        if isinstance(statistic, Quantile):
            p = statistic.probability
            edges[str(statistic.quantity)] += [("upper", values.min(), p), ("lower", values.max(), p)]
        elif isinstance(statistic, Probability) and isinstance(event := statistic.event, Threshold):
            probabilities = special.ndtr(-values) if statistic.as_index else values
            below = probabilities if event.below else 1 - probabilities
            edges[str(event.quantity)] += [
                ("upper", event.level, below.max()),
                ("lower", event.level, below.min()),
            ]
    rows = []
    for quantity, entries in edges.items():
        layers: list[Layer] = []
        for side in ("upper", "lower"):
            x, y = np.array(sorted((level, p) for own, level, p in entries if own == side)).T
            layers.append(Line(f"{side} bound", x, y) if len(x) > 1 else Points(f"{side} bound", x, y, True))
            rows += [(quantity, side, level, p) for level, p in zip(x.tolist(), y.tolist(), strict=True)]
        caption = "" if len(groups[0]) == 2 else "At each level, the central 95% of what is believed."
        problem.show(Chart(f"Probability box of {quantity}", layers, "z", f"P({quantity} <= z)", caption))
    if rows:
        columns = zip(("quantity", "bound", "level", "probability"), zip(*rows, strict=True), strict=True)
        write_table(problem, "bounds.csv", dict(columns))


class NestedOptions(ListOptions, LearningOptions):
    """The options of `nested`."""

    using: dict[str, Any] | str | None = Field(
        None, description="The method for the statistics at each point, with its options; `auto` by default."
    )
    max_points: int = Field(
        100, ge=5, le=2000, description="The most points at which statistics are estimated."
    )


class Nested(Method[NestedOptions]):
    """Double-loop propagation of epistemic and random variables."""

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
        count_focal_elements(variables.epistemic)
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
            focal_elements(problem.variables.epistemic, rng),
            InnerLoop(problem, self.estimator, self.expressions),
        )
        targets = [ExtremeTarget((k,)) for k in range(len(self.expressions))]
        found = ExtremeLearner(
            inner, targets, cells, rng, options.tolerance, options.max_points, inner.noise
        ).learn()
        if found.warning:
            problem.reporter.warn(found.warning)
        groups = []
        for k, pair in enumerate(found.extremes):
            group = (
                _interval_bounds(inner, k, pair)
                if len(cells.masses) == 1
                else _summary_statistics(inner, k, pair, cells)
            )
            inner_converged, warnings = _inner_convergence(inner, k)
            groups.append(
                [
                    replace(
                        e, converged=inner_converged and not found.warning, warnings=(*warnings, *e.warnings)
                    )
                    for e in group
                ]
            )
        places = [epistemic_values(problem.variables, point) for point in inner.points]
        table = {name: [place[name] for place in places] for name in places[0]}
        table |= {e.name: [row[k].value for row in inner.estimates] for k, e in enumerate(self.expressions)}
        write_table(problem, "points.csv", table)
        show_probability_boxes(problem, self.expressions, groups)
        estimates = tuple(estimate for group in groups for estimate in group)
        notes, details = surrogate_summary(found)
        return MethodResult(all(e.converged for e in estimates), estimates, notes=notes, details=details)

    def _check_corners(self) -> None:
        """Build the distributions at the corners, so that a bad parameter is refused before any launch."""
        variables = self.scope.variables
        moving = [j for j in variables.shaping if variables.design[j] in variables.epistemic][
            :_MAX_CORNER_VARIABLES
        ]
        for corner in full_factorial([2] * len(moving)) if moving else ():
            design = variables.start.copy()
            design[moving] = np.where(corner, variables.upper[moving], variables.lower[moving])
            variables.transform(design)


def _inner_convergence(inner: InnerLoop, position: int) -> tuple[bool, tuple[str, ...]]:
    """Return whether every inner estimate converged, since an extreme may be at any, and the warnings."""
    unconverged = [row for row, estimates in enumerate(inner.estimates) if not estimates[position].converged]
    if not unconverged:
        return True, ()
    first = inner.estimates[unconverged[0]][position]
    place = format_point(epistemic_values(inner.problem.variables, inner.points[unconverged[0]]))
    count = f"{len(unconverged)} of {len(inner.points)}"
    warning = f"{first.name} has not converged at {count} points, first at {place}."
    return False, (warning, *first.warnings)


def _interval_bounds(inner: InnerLoop, position: int, pair: Sequence[Extreme]) -> list[Estimate]:
    """Return the bounds over one box: each is an inner estimate, whose interval allows a better point."""
    estimates = []
    for word, extreme in zip(("lower", "upper"), pair, strict=True):
        row = int(inner.nearest(extreme.points)[0])
        estimate, place = (
            inner.estimates[row][position],
            epistemic_values(inner.problem.variables, inner.points[row]),
        )
        lower, upper = (float(end[0]) for end in _confidence_bounds(inner, position, extreme))
        value = np.nan if np.isnan(extreme.values[0]) else estimate.value
        interval = (min(lower, value), max(upper, value))
        notes, details = (f"at {format_point(place)}",), {"at": place}
        estimates.append(
            Estimate(f"{word}({estimate.name})", value, True, interval, notes, estimate.warnings, details)
        )
    return estimates


def _summary_statistics(
    inner: InnerLoop, position: int, pair: Sequence[Extreme], cells: FocalElements
) -> list[Estimate]:
    """Return the mean and the central 95% of the statistic over many boxes, or the bounds on each."""
    sides = dict(zip(("lower({})", "upper({})"), pair, strict=True))
    if (cells.lower == cells.upper).all():
        sides = {"{}": pair[0]}
    estimates = []
    for pattern, summary in _SUMMARIES.items():
        for side, extreme in sides.items():
            values, sampling_error = inner.from_scores(position, extreme.values), 0.0
            lower, upper = (
                summary(end, cells.masses) for end in _confidence_bounds(inner, position, extreme)
            )
            if cells.streams is not None:
                repeats = [
                    summary(values[cells.streams == k], cells.masses[cells.streams == k])
                    for k in range(STREAMS)
                ]
                sampling_error = student_factor(STREAMS - 1) * float(np.std(repeats, ddof=1)) / STREAMS**0.5
            least, most = inner.from_scores(position, np.array([-np.inf, np.inf])).tolist()
            name = side.format(pattern.format(inner.expressions[position].name))
            interval = (max(lower - sampling_error, least), min(upper + sampling_error, most))
            warnings = inner.estimates[0][position].warnings
            estimates.append(Estimate(name, summary(values, cells.masses), True, interval, warnings=warnings))
    return estimates


def _confidence_bounds(inner: InnerLoop, position: int, extreme: Extreme) -> tuple[Array, Array]:
    """Return the surrogate's confidence band, widened by the interval of the nearest inner estimate."""
    value, lower, upper = np.array(inner.scores)[inner.nearest(extreme.points), position].T
    return inner.from_scores(position, extreme.lower + lower - value), inner.from_scores(
        position, extreme.upper + upper - value
    )
