"""The result of a study and of one evaluation, and their summaries."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import nan
from typing import Any

from harness.errors import suggest
from harness.events import Counts, SlotUse
from harness.problem.estimate import ConstraintValue, Estimate, FieldEstimate
from harness.results.formatting import estimate_texts, number, unit_of, with_interval

_SAMPLING = ("sampling", "monte_carlo", "lhs")


@dataclass(frozen=True)
class Result:
    """The same facts as `result.json`. `result["prob(g <= 0)"]` is that statistic's estimate."""

    name: str
    method: str
    converged: bool
    statistics: tuple[Estimate, ...]
    design: Mapping[str, float] | None
    objective: float | None
    constraints: tuple[ConstraintValue, ...]
    error_estimates: Mapping[str, float]  # of each response at the nominal point: exact minus computed
    evaluations: Counts
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    details: Mapping[str, Any] = field(repr=False)
    provenance: Mapping[str, Any] = field(repr=False)  # the study, the seed, versions and files' hashes
    execution: SlotUse | None = None  # None for a model of formulas
    field_statistics: tuple[FieldEstimate, ...] = ()
    # The evaluations that went to something other than the method's own points, by what they were for.
    evaluations_for: Mapping[str, int] = field(default_factory=dict)
    # By name. `inputs` has a random variable's mean and std, and a design variable's start and bounds.
    inputs: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, repr=False)
    units: Mapping[str, str] = field(default_factory=dict, repr=False)
    descriptions: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def all_estimates(self) -> list[Estimate | FieldEstimate]:
        """The statistics, and then the field statistics."""
        return [*self.statistics, *self.field_statistics]

    def __getitem__(self, name: str) -> Estimate:
        return _find(name, self.statistics)

    def field_statistic(self, name: str) -> FieldEstimate:
        """Return one of the `field_statistics`, such as "mean(u)". Raises KeyError."""
        return _find(name, self.field_statistics)

    def __str__(self) -> str:
        return summarise(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook shows the summary."""
        printer.text(str(self))


@dataclass(frozen=True)
class Evaluation:
    """The model at one point. A response that is undefined there is NaN, and a warning says why."""

    variables: Mapping[str, Any]
    responses: Mapping[str, Any]  # a number, or an array for a curve
    error_estimates: Mapping[str, float]
    warnings: tuple[str, ...]


def _find[T: (Estimate, FieldEstimate)](name: str, estimates: Sequence[T]) -> T:
    for estimate in estimates:
        if estimate.name.replace(" ", "") == name.replace(" ", ""):
            return estimate
    raise KeyError(f"no statistic '{name}'. {suggest(name, (e.name for e in estimates))}")


def describe_counts(counts: Counts) -> str:
    """Return the total of the evaluations, with its parts in brackets."""
    failed = f", {counts.failed:,} failed" if counts.failed else ""
    return f"{counts.total:,} ({counts.new:,} new, {counts.cached:,} cached{failed})"


def explain_counts(result: Result) -> list[str]:
    """Return sentences that say why the number of evaluations differs from a count in the notes."""
    sentences, total = [], result.evaluations.total
    if parts := [f"{count:,} for {purpose}" for purpose, count in result.evaluations_for.items()]:
        sentences.append(f"Of the {total:,} evaluations: {'; '.join(parts)}.")
    samples = max((estimate.details.get("samples", 0) for estimate in result.statistics), default=0)
    if result.method in _SAMPLING and samples > total:
        sentences.append(f"The {samples:,} samples took fewer runs, since those with equal inputs share one.")
    return sentences


def describe_peak(estimate: FieldEstimate, units: Mapping[str, str]) -> str:
    """Return the largest magnitude of a field statistic, with its interval and its place."""
    if (peak := estimate.peak) is None:
        return "no value"
    value, error = float(estimate.values[peak]), float(estimate.errors[peak])
    lower = value - error if estimate.name.startswith("mean") else max(value - error, 0.0)
    upper = min(value + error, 1.0) if estimate.name.startswith("prob") else value + error
    shown, interval = with_interval(value, (lower, upper))
    shown = f"{shown} {unit_of(estimate.name, units)}".rstrip()
    return f"{shown} (95%: {interval}) " + (f"at {estimate.peak_at}" if value else "everywhere")


def objective_text(result: Result) -> str:
    """Return the value of a design's objective, with its unit."""
    return _as_its_estimate(nan if result.objective is None else result.objective, result.statistics, result)


def constraint_text(constraint: ConstraintValue, result: Result) -> str:
    """Return the value of a constraint, with its unit."""
    named = [estimate for estimate in result.statistics if estimate.name in constraint.name]
    return _as_its_estimate(constraint.value, named, result)


def _as_its_estimate(value: float, estimates: Sequence[Estimate], result: Result) -> str:
    for estimate in (each for each in estimates if each.value == value):
        return f"{estimate_texts(estimate)[0]} {unit_of(estimate.name, result.units)}".rstrip()
    return number(value)


def verdict(result: Result) -> str:
    """Return "converged", "NOT CONVERGED" or "NOT FEASIBLE"."""
    feasible = all(constraint.satisfied for constraint in result.constraints)
    return "converged" if result.converged else "NOT CONVERGED" if feasible else "NOT FEASIBLE"


def constraint_state(constraint: ConstraintValue) -> str:
    """Return whether a constraint is met, and whether it is active."""
    return "VIOLATED" if not constraint.satisfied else "met, active" if constraint.active else "met"


def summarise(result: Result) -> str:
    """Return the text that `harness run` prints."""
    title = f"{result.name}: {verdict(result)} (method {result.method})"
    blocks = [[title, *(f"  {note}" for note in result.notes)]]
    if result.design is not None:
        rows = [(name, number(value), result.units.get(name, "")) for name, value in result.design.items()]
        blocks.append(_table("Design", rows))
    if result.objective is not None:
        blocks.append([f"Objective: {objective_text(result)}"])
    constraints = [(c.name, constraint_text(c, result), constraint_state(c)) for c in result.constraints]
    fields = [
        (e.name, describe_peak(e, result.units), e.file or "", "" if e.converged else "NOT CONVERGED")
        for e in result.field_statistics
    ]
    blocks += [
        _table("Constraints", constraints),
        _statistics(result.statistics, result.units),
        _table("Field statistics, at their peaks", fields),
        _table(
            "Estimated discretisation error at the nominal point (exact minus computed)",
            [(name, f"{value:+.3g}") for name, value in result.error_estimates.items()],
        ),
        _warnings(result.warnings),
        [
            *_rounds(result.execution),
            *explain_counts(result),
            f"Evaluations: {describe_counts(result.evaluations)}",
        ],
    ]
    return _join(blocks)


def summarise_evaluation(evaluation: Evaluation) -> str:
    """Return the text that `harness eval` prints."""
    rows = []
    for name, value in evaluation.responses.items():
        error = evaluation.error_estimates.get(name)
        shown = f"{value:.10g}" if isinstance(value, float) else f"a curve of {len(value)} points"
        rows.append((name, shown, "" if error is None else f"estimated error {error:+.3g}"))
    return _join([_table("Responses", rows), _warnings(evaluation.warnings)])


def _statistics(estimates: Sequence[Estimate], units: Mapping[str, str]) -> list[str]:
    rows = []
    for estimate in estimates:
        value, interval = estimate_texts(estimate)
        state = "" if estimate.converged else "NOT CONVERGED"
        rows.append(
            (estimate.name, value, unit_of(estimate.name, units), interval and f"95%: {interval}", state)
        )
    table = _table("Statistics", rows)
    common = (
        [note for note in estimates[0].notes if all(note in e.notes for e in estimates)] if estimates else []
    )
    lines = table[:1]
    for line, estimate in zip(table[1:], estimates, strict=True):
        lines += [line, *(f"      {note}" for note in estimate.notes if note not in common)]
    return [*lines, *(f"  ({note})" for note in common)]


def _rounds(use: SlotUse | None) -> list[str]:
    if use is None:
        return []
    line = f"Rounds: {use.rounds:,}"
    if use.utilization is not None and use.slots > 1:
        line += f", using {use.utilization:.0%} of {use.slots:,} slots"
    return [line + f"; {use.cancelled:,} late run(s) cancelled" * bool(use.cancelled)]


def _warnings(warnings: Sequence[str]) -> list[str]:
    return (
        ["Warnings", *("  - " + warning.replace("\n", "\n    ") for warning in warnings)] if warnings else []
    )


def _table(title: str, rows: Sequence[Sequence[str]]) -> list[str]:
    if not rows:
        return []
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = ([cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width] for row in rows)
    return [title, *(("  " + "  ".join(row)).rstrip() for row in cells)]


def _join(blocks: Iterable[list[str]]) -> str:
    return "\n\n".join("\n".join(block) for block in blocks if block)
