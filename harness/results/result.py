"""The result of a study, and of one evaluation.

A result as text for a person.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import isnan
from typing import Any

from harness.errors import suggest
from harness.events import Counts, SlotUse
from harness.problem.estimate import ConstraintValue, Estimate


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

    def __getitem__(self, name: str) -> Estimate:
        for estimate in self.statistics:
            if estimate.name.replace(" ", "") == name.replace(" ", ""):
                return estimate
        raise KeyError(f"no statistic '{name}'. {suggest(name, (e.name for e in self.statistics))}")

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


def number(value: float) -> str:
    return "no value" if isnan(value) else f"{value:.6g}"


def describe_counts(counts: Counts) -> str:
    failed = f", {counts.failed:,} failed" if counts.failed else ""
    return f"{counts.total:,} ({counts.new:,} new, {counts.cached:,} cached{failed})"


def verdict(result: Result) -> str:
    feasible = all(constraint.satisfied for constraint in result.constraints)
    return "converged" if result.converged else "NOT CONVERGED" if feasible else "NOT FEASIBLE"


def constraint_state(constraint: ConstraintValue) -> str:
    return "VIOLATED" if not constraint.satisfied else "met, active" if constraint.active else "met"


def summarise(result: Result) -> str:
    title = f"{result.name}: {verdict(result)} (method {result.method})"
    blocks = [[title, *(f"  {note}" for note in result.notes)]]
    if result.design is not None:
        blocks.append(_table("Design", [(name, number(value)) for name, value in result.design.items()]))
    if result.objective is not None:
        blocks.append([f"Objective: {number(result.objective)}"])
    blocks += [
        _table("Constraints", [(c.name, number(c.value), constraint_state(c)) for c in result.constraints]),
        _statistics(result.statistics),
        _table(
            "Estimated discretisation error at the nominal point (exact minus computed)",
            [(name, f"{value:+.3g}") for name, value in result.error_estimates.items()],
        ),
        _warnings(result.warnings),
        [*_rounds(result.execution), f"Evaluations: {describe_counts(result.evaluations)}"],
    ]
    return _join(blocks)


def summarise_evaluation(evaluation: Evaluation) -> str:
    rows = []
    for name, value in evaluation.responses.items():
        error = evaluation.error_estimates.get(name)
        shown = f"{value:.10g}" if isinstance(value, float) else f"a curve of {len(value)} points"
        rows.append((name, shown, "" if error is None else f"estimated error {error:+.3g}"))
    return _join([_table("Responses", rows), _warnings(evaluation.warnings)])


def _statistics(estimates: Sequence[Estimate]) -> list[str]:
    rows = []
    for estimate in estimates:
        interval = "95%: {} to {}".format(*map(number, estimate.interval)) if estimate.interval else ""
        rows.append(
            (estimate.name, number(estimate.value), interval, "" if estimate.converged else "NOT CONVERGED")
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
