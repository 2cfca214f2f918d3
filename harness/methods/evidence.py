"""`method: evidence`: Dempster-Shafer belief and plausibility, from intervals with masses."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import inf, nextafter

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.charts import Chart, Line
from harness.errors import InputError, within
from harness.estimation.epistemic.cells import (
    FocalElements,
    count_focal_elements,
    focal_elements,
    mass_quantile,
)
from harness.estimation.epistemic.extremes import Extreme, ExtremeTarget
from harness.estimation.epistemic.responses import (
    EpistemicModel,
    LearningOptions,
    require_only_intervals,
    surrogate_summary,
)
from harness.estimation.experiments.table import write_table
from harness.estimation.model import quantities_of
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.formula import Formula
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import (
    Event,
    Join,
    Moment,
    Probability,
    Quantile,
    Scope,
    Threshold,
    parse_expressions,
)

type BoundedStatistic = Probability | Quantile | Moment

_MAX_PLOTTED = 500


class EvidenceOptions(LearningOptions):
    """The options of `evidence`."""

    statistics: list[str] = Field(
        min_length=1,
        description="`prob(event)` gives its belief and plausibility; `mean` and `quantile` give two bounds.",
    )


class DempsterShafer(Method[EvidenceOptions]):
    """Bounds each statistic from the extremes of its quantity in every focal element."""

    options_type = EvidenceOptions
    takes_discrete = takes_epistemic = True  # it has a better refusal of its own for any distribution

    def __init__(self, options: EvidenceOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        require_only_intervals(scope.variables, "evidence")
        count_focal_elements(scope.variables.epistemic)
        self.requested: list[BoundedStatistic] = []
        for position, text in enumerate(options.statistics):
            with within("statistics", position):
                self.requested += [_checked(e.single, e.name) for e in parse_expressions(text, scope)]
        self.quantities = quantities_of(self.requested)

    def run(self, problem: Problem) -> MethodResult:
        cells = focal_elements(problem.variables.epistemic, np.random.default_rng(problem.seed))
        responses = EpistemicModel(problem, self.quantities)
        subjects = list(dict.fromkeys(map(_subject, self.requested)))
        targets = [self._target(subject, responses, cells) for subject in subjects]
        found = responses.extremes(targets, cells, self.options)
        extremes = dict(zip(subjects, found.extremes, strict=True))
        estimates = []
        for statistic in self.requested:
            for name, ends in _bounds(statistic, extremes[_subject(statistic)], cells.masses):
                value, interval = ends[0], (min(ends), max(ends)) if found.runs else None
                estimates.append(Estimate(name, value, not found.warning, interval))
        _report(problem, cells, {s: pair for s, pair in extremes.items() if isinstance(s, Formula)})
        notes, details = surrogate_summary(found)
        notes = (f"{len(cells.masses):,} boxes, in bounds.csv", *notes)
        return MethodResult(not found.warning, tuple(estimates), notes=notes, details=details)

    def _target(
        self, subject: Formula | Join, responses: EpistemicModel, cells: FocalElements
    ) -> ExtremeTarget:
        if isinstance(subject, Formula):
            own = [statistic for statistic in self.requested if _subject(statistic) == subject]
            levels = tuple(s.event.thresholds[0].level for s in own if isinstance(s, Probability))
            return ExtremeTarget(
                (self.quantities.index(subject),), levels=levels, needs_value=len(levels) < len(own)
            )
        parts = list(dict.fromkeys(threshold.quantity for threshold in subject.thresholds))
        uses = tuple(map(self.quantities.index, parts))
        # The parts must be of one size, or the search sees only the largest. Two corners tell it.
        ends = responses(np.array([cells.lower.min(axis=0), cells.upper.max(axis=0)]))[:, uses]
        scales = {}
        for part, values in zip(parts, ends.T, strict=True):
            sizes = [
                abs(value - t.level) for value in values for t in subject.thresholds if t.quantity == part
            ]
            scales[part] = max((size for size in sizes if size > 0), default=1.0)
        return ExtremeTarget(uses, partial(_least_margin, subject, scales), (0.0,), needs_value=False)


def _checked(statistic: object, name: str) -> BoundedStatistic:
    if (
        isinstance(statistic, Quantile)
        or (isinstance(statistic, Probability) and not statistic.as_index)
        or (isinstance(statistic, Moment) and statistic.kind == "mean")
    ):
        return statistic
    raise InputError(
        f"'evidence' cannot bound {name}. Ask for prob(...), mean(...) or quantile(...), on its own."
    )


def _subject(statistic: BoundedStatistic) -> Formula | Join:
    """Return the quantity or joined event whose extremes bound the statistic."""
    if isinstance(statistic, Probability) and isinstance(statistic.event, Join):
        return statistic.event
    return statistic.quantities[0]


def _least_margin(event: Event, scales: Mapping[Formula, float], low: Array, high: Array) -> Array:
    """Return the least scaled margin for outputs between `low` and `high`: at most zero in the event."""

    def leaf(part: Threshold) -> Array:
        values = (low if part.below else high)[:, list(scales).index(part.quantity)]
        margin = part.margin({part.quantity: values}) / scales[part.quantity]
        return np.where(margin == 0, nextafter(0, inf), margin) if part.strict else margin

    return event.fold(leaf, np.maximum.reduce, np.minimum.reduce)


def _bounds(
    statistic: BoundedStatistic, pair: Sequence[Extreme], masses: Array
) -> list[tuple[str, list[float]]]:
    """Return the lower and the upper bound, each as its name and [value, ends of its interval]."""

    def read(values: Array) -> float:
        if np.isnan(values).any():
            return np.nan
        if isinstance(statistic, Quantile):
            return mass_quantile(values, masses, statistic.probability)
        if isinstance(statistic, Moment):
            return float(masses @ values)
        event = statistic.event
        inside = event.happens({event.quantity: values}) if isinstance(event, Threshold) else values <= 0
        return round(float(masses[inside].sum()), 15) if masses.min() > 1e-9 else float(masses[inside].sum())

    least, greatest = ([read(e.values), read(e.lower), read(e.upper)] for e in pair)
    if not isinstance(statistic, Probability):
        return [(f"lower({statistic.name})", least), (f"upper({statistic.name})", greatest)]
    event = statistic.name[statistic.name.index("(") :]
    # A box counts for belief if all of it is in the event, and for plausibility if any of it is.
    above = isinstance(statistic.event, Threshold) and not statistic.event.below
    return [
        (f"belief{event}", least if above else greatest),
        (f"plausibility{event}", greatest if above else least),
    ]


def _report(problem: Problem, cells: FocalElements, extremes: Mapping[Formula, Sequence[Extreme]]) -> None:
    table: dict[str, list[float]] = {}
    for variable, lower, upper in zip(problem.variables.epistemic, cells.lower.T, cells.upper.T, strict=True):
        table |= {f"lower({variable.name})": lower.tolist(), f"upper({variable.name})": upper.tolist()}
    table["mass"] = cells.masses.tolist()
    for quantity, (least, greatest) in extremes.items():
        table |= {f"lower({quantity})": least.values.tolist(), f"upper({quantity})": greatest.values.tolist()}
        first, last, lines = least.values.min(), greatest.values.max(), []
        for label, extreme in (("plausibility", least), ("belief", greatest)):
            order = np.argsort(extreme.values)
            kept = np.unique(np.linspace(0, len(order) - 1, _MAX_PLOTTED).round().astype(int))
            x, y = extreme.values[order][kept], np.cumsum(cells.masses[order])[kept]
            lines.append(Line(label, [first, *x, last], [0.0, *y, 1.0], steps=True))
        problem.show(Chart(f"Belief and plausibility of {quantity}", lines, "z", f"of {quantity} <= z"))
    write_table(problem, "bounds.csv", table)
