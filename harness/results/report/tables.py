"""The report's tables as text, from a result alone."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import isclose, isfinite
from typing import Any

from harness.problem.estimate import DesignPoint, Estimate
from harness.results.formatting import estimate_texts, number, unit_of
from harness.results.report.answer import counterpart
from harness.results.result import Result, constraint_state, constraint_text, describe_peak
from harness.study.labels import LABEL_KEYS

_MOST_FAILURE_POINTS = 4
_MOST_ROWS = 20  # of a failure point
_LONGEST_CELL = 120
_AT_BOUND = 1e-6


@dataclass(frozen=True)
class ReportTable:
    """Rows of text by heading. A column that is empty throughout is not shown."""

    rows: Sequence[Mapping[str, str]]
    caption: str = ""

    @property
    def headings(self) -> list[str]:
        every = dict.fromkeys(heading for row in self.rows for heading in row)
        return [heading for heading in every if any(row.get(heading) for row in self.rows)]


def statistics_table(result: Result) -> ReportTable:
    """Return each statistic with its interval; a probability has its reliability index beside it."""
    rows = []
    for estimate in result.statistics:
        value, interval = estimate_texts(estimate)
        row = {"statistic": estimate.name, "value": value, "unit": unit_of(estimate.name, result.units)}
        row |= {"95% interval": interval, "reliability index": "", "probability": ""}
        if other := counterpart(estimate):
            row[other[0]] = other[1] + f" ({other[2]})" * bool(other[2])
        rows.append(row | {"state": "" if estimate.converged else "NOT CONVERGED"})
    return ReportTable(rows)


def design_table(result: Result) -> ReportTable:
    """Return the design against its start and its bounds."""
    rows = []
    for name, value in (result.design or {}).items():
        entry = result.provenance["study"]["variables"].get(name, {})
        given = result.inputs.get(name) or dict(
            zip(("lower", "upper"), entry.get("bounds", ()), strict=False)
        )
        start = given.get("start", entry.get("start"))
        ends = {side: end for side in ("lower", "upper") if isinstance(end := given.get(side), int | float)}
        reached = [
            side for side, end in ends.items() if isclose(value, end, rel_tol=_AT_BOUND, abs_tol=1e-300)
        ]
        is_number = isinstance(start, int | float)
        rows.append(
            _named(name, result)
            | {"start": number(start) if is_number else "", "final": number(value)}
            | {"change": f"{(value - start) / abs(start):+.1%}" if is_number and start else ""}
            | {f"{side} bound": number(ends[side]) if side in ends else "" for side in ("lower", "upper")}
            | {"state": f"at its {reached[0]} bound" if reached else ""}
        )
    return ReportTable(rows)


def constraints_table(result: Result) -> ReportTable:
    """Return each constraint with its value at the final design."""
    return ReportTable(
        [
            {"constraint": each.name, "value": constraint_text(each, result), "state": constraint_state(each)}
            for each in result.constraints
        ]
    )


def failure_points(result: Result) -> list[tuple[Estimate, DesignPoint]]:
    """Return the most probable point of each limit state; of several levels of one, the rarest."""
    rarest: dict[str, tuple[Estimate, DesignPoint]] = {}
    for estimate in result.statistics:
        for position, point in enumerate(estimate.design_points):
            key = point.limit_state or estimate.name
            is_other_region = any(
                (p.limit_state or estimate.name) == key for p in estimate.design_points[:position]
            )
            if is_other_region or point.out_of_reach or not isfinite(point.index):
                continue
            if key not in rarest or abs(point.index) > abs(rarest[key][1].index):
                rarest[key] = estimate, point
    return sorted(rarest.values(), key=lambda pair: abs(pair[1].index))[:_MOST_FAILURE_POINTS]


def importance_by_input(point: DesignPoint) -> dict[str, float]:
    """Return the importance factors, largest first. A random field has the sum over its terms."""
    total = sum(u * u for u in point.u.values())
    factors = point.importance or {name: u * u / total for name, u in point.u.items() if total}
    summed: dict[str, float] = {}
    for name, factor in factors.items():
        owner = name.partition(".")[0]
        summed[owner] = summed.get(owner, 0.0) + (factor or 0.0)
    return dict(sorted(summed.items(), key=lambda pair: -pair[1]))


def failure_point_tables(result: Result) -> Iterator[ReportTable]:
    """Yield each of the `failure_points` in the user's units, with the most important input first."""
    for estimate, point in failure_points(result):
        rows, factors = [], importance_by_input(point)
        for name, factor in list(factors.items())[:_MOST_ROWS]:
            given, value = result.inputs.get(name, {}), point.x.get(name)
            mean, std = given.get("mean"), given.get("std")
            row = _named(name, result) | {"at failure": "", "mean": "", "standard deviations away": ""}
            if value is not None and "labels" in given:
                row["at failure"] = given["labels"][min(max(round(value), 0), len(given["labels"]) - 1)]
            elif value is not None:
                row["at failure"] = _resolved(value, std)
            elif "field" in result.provenance["study"]["variables"].get(name, ()):
                row["at failure"] = "a random field"
            if value is not None and mean is not None and std:
                row |= {
                    "mean": _resolved(mean, std),
                    "standard deviations away": f"{(value - mean) / std:+.2f}",
                }
            rows.append(row | {"importance": f"{factor:.1%}"})
        alike = [other for other in estimate.design_points if other.limit_state == point.limit_state]
        part = f", limit state {point.limit_state}" * (len(alike) < len(estimate.design_points))
        caption = (
            f"Of {estimate.name}{part}, at a distance of {abs(point.index):.2f} in standard normal space."
        )
        if (regions := len(alike) + len(point.secondary)) > 1:
            caption += f" It is the most probable of {regions} such points; result.json has all."
        if len(factors) > _MOST_ROWS:
            caption += f" These are the {_MOST_ROWS} most important of {len(factors)} inputs."
        yield ReportTable(rows, caption)


def fields_table(result: Result) -> ReportTable:
    """Return the peak of each field statistic, and the file that has all of it."""
    return ReportTable(
        [
            {"statistic": field.name, "peak": describe_peak(field, result.units), "file": field.file or ""}
            | {"state": "" if field.converged else "NOT CONVERGED"}
            for field in result.field_statistics
        ]
    )


def inputs_table(result: Result) -> ReportTable:
    """Return the variables that are not in the design's table, with the moments of the random ones."""
    rows = []
    for name, entry in result.provenance["study"]["variables"].items():
        if name in (result.design or ()):
            continue
        given = result.inputs.get(name, {})
        moments = {"mean": given.get("mean"), "standard deviation": given.get("std")}
        texts = {
            heading: "" if x is None else _resolved(x, given.get("std")) for heading, x in moments.items()
        }
        rows.append(_named(name, result) | {"given as": _definition(entry)} | texts)
    return ReportTable(rows)


def responses_table(result: Result) -> ReportTable:
    """Return the responses that the study describes."""
    names = [name for name in result.descriptions if name not in result.provenance["study"]["variables"]]
    return ReportTable([_named(name, result, "response") for name in names])


def methods_table(result: Result) -> ReportTable:
    """Return how the statistics were found. Those that were found alike share a row."""
    alike: dict[str, list[str]] = {}
    for name, notes in ((each.name, each.notes) for each in result.all_estimates):
        if notes:
            alike.setdefault("; ".join(notes), []).append(name)
    return ReportTable(
        [{"statistics": _brief(", ".join(names)), "how they were found": how} for how, names in alike.items()]
    )


def mesh_error_table(result: Result) -> ReportTable:
    """Return the estimated discretisation error of each response."""
    rows = [
        {"response": name, "exact minus computed": f"{error:+.3g}", "unit": unit_of(name, result.units)}
        for name, error in result.error_estimates.items()
    ]
    return ReportTable(rows, "The estimated discretisation error at the nominal point.")


def _named(name: str, result: Result, heading: str = "variable") -> dict[str, str]:
    return {
        heading: name,
        "description": result.descriptions.get(name, ""),
        "unit": result.units.get(name, ""),
    }


def _resolved(value: float, std: float | None) -> str:
    """Return four digits, or as many more as it takes to show a hundredth of the standard deviation."""
    ratio = abs(value) / std if std else 0.0
    return f"{float(number(value, 4 + (ratio > 10) + (ratio > 100) + 3 * (ratio > 1000))):.10g}"


def _definition(entry: Any) -> str:
    if not isinstance(entry, Mapping):
        return _plain(entry)
    keys = {key: value for key, value in entry.items() if key not in LABEL_KEYS}
    if keys.keys() == {"value"}:
        return _plain(keys["value"])
    kind = keys.pop("distribution", "design variable" if keys.keys() & {"start", "bounds", "values"} else "")
    return _brief(": ".join(filter(None, [str(kind), _plain(keys)])))


def _plain(value: Any) -> str:
    if isinstance(value, Mapping):
        parts = ((key, f"({_plain(x)})" if isinstance(x, Mapping) else _plain(x)) for key, x in value.items())
        return ", ".join(f"{key} {text}" for key, text in parts)
    if isinstance(value, list):
        return f"[{', '.join(map(_plain, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else "none" if value is None else str(value)


def _brief(text: str) -> str:
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 1] + "…"
