"""Pictures of a design's history."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from harness.charts import Chart, Layer, Line, Points
from harness.problem.variables import Variables

type Entry = Mapping[str, Any]

_MOST_CONSTRAINTS = 6
_MOST_LINES = 7  # in a chart of design variables
_MOST_VARIABLES = 21


def history_charts(entries: Sequence[Entry], objective: str, variables: Variables) -> Iterator[Chart]:
    if len(entries) < 2:
        return
    steps, values = np.arange(len(entries), dtype=float), np.array([entry["objective"] for entry in entries])
    outside = ~np.array([entry["feasible"] for entry in entries])
    layers: list[Layer] = [Line(objective, steps, values)]
    if outside.any():
        layers.append(Points("not feasible", steps[outside], values[outside]))
    yield Chart("Design history: objective", layers, "iteration", objective)
    yield from _constraints(entries)

    shares = np.array([list(entry["design"].values()) for entry in entries]) - variables.lower
    shares /= variables.upper - variables.lower
    shown = np.sort(np.argsort(-np.ptp(shares, axis=0), kind="stable")[:_MOST_VARIABLES])
    for group in np.array_split(shown, -(-len(shown) // _MOST_LINES)):
        lines = [Line(variables.design[j].name, steps, shares[:, j]) for j in group]
        names = " to ".join(dict.fromkeys([lines[0].label, lines[-1].label]))
        yield Chart(f"Design history: {names}", lines, "iteration", "share of the range between the bounds")


def _constraints(entries: Sequence[Entry]) -> Iterator[Chart]:
    """Those that are active at the end come first."""
    steps = np.arange(len(entries), dtype=float)
    rows = sorted(entries[-1]["constraints"], key=lambda row: not row["active"])
    for imposed, row in list({row["imposed"]: row for row in rows}.items())[:_MOST_CONSTRAINTS]:
        past: list[Entry] = [
            next((r for r in entry["constraints"] if r["imposed"] == imposed), {}) for entry in entries
        ]
        values = np.array([r.get("value", np.nan) for r in past])
        active = np.array([r.get("active", False) and r["satisfied"] for r in past])
        limit = min(
            (end for end in row["limits"] if end is not None),
            key=lambda end: abs(end - values[-1]),
            default=None,
        )
        layers: list[Layer] = [Line(imposed, steps, values)]
        if limit is not None:
            layers.append(Line("limit", steps[[0, -1]], [limit, limit], dashed=True))
        if active.any():
            layers.append(Points("active", steps[active], values[active]))
        caption = "" if imposed in row["name"] else f"This is how the optimiser imposes {row['name']}."
        yield Chart(f"Design history: {imposed}", layers, "iteration", imposed, caption)
