"""The trade-off of the objective against reliability: the best design at each of several required indices."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.charts import Band, Chart, Layer, Line, Points
from harness.methods.rbdo.local_search import search_locally
from harness.methods.rbdo.search import SearchContext, SearchResult
from harness.methods.rbdo.surrogate_search.loop import search_on_surrogate, suits_surrogate
from harness.problem.estimate import MethodResult


@dataclass(frozen=True)
class _Optimum:
    """An entry of `details.trade_off` in result.json. Where no design was found, it has only its index."""

    index: float
    design: dict[str, float] | None = None
    objective: float | None = None
    error: float | None = None  # of the objective, at 95%, where it is from the surrogate alone


def trade_off(context: SearchContext, result: MethodResult) -> tuple[list[dict[str, Any]], list[str]]:
    """Find the designs of `trade_off`, starting from the result's, and draw them.

    Returns:
        The entries of `details.trade_off` by rising index, and a note for each.
    """
    assert result.design is not None
    problem, name, found = context.problem, context.rbdo.objective.asked.name, []
    start = np.array(list(result.design.values()))
    for index in sorted(set(context.options.trade_off)):
        problem.reporter.progress(f"trade-off: the best design with a reliability index of {index:g}")
        search = _search(SearchContext(problem, context.rbdo.at_index(index)), start)
        if search.optimal and search.point is not None:
            start, value = search.point.x, search.goals[0].as_asked(search.point.values[0])
            design = dict(zip(result.design, start.tolist(), strict=True))
            found.append(_Optimum(index, design, value, search.details.get("objective_error")))
        else:
            reason = " ".join(search.warnings) or "No feasible one was found."
            problem.reporter.warn(f"The trade-off has no design at an index of {index:g}. {reason}")
            found.append(_Optimum(index))
    if solved := [optimum for optimum in found if optimum.design]:
        problem.show(_chart(solved, name))
    return list(map(asdict, found)), [_note(optimum, name) for optimum in solved]


def _search(context: SearchContext, start: Array) -> SearchResult:
    if suits_surrogate(context):
        search = context.search(partial(search_on_surrogate, checked=False), context.rbdo.index_goals, start)
        if search.point is not None or search.exhausted:
            return search
    for goals in context.rbdo.formulations(context.problem):
        search = context.search(search_locally, goals, start)
        if search.optimal or search.exhausted:
            break
    return search


def _note(optimum: _Optimum, name: str) -> str:
    error = "" if optimum.error is None else f" ± {optimum.error:.2g}, on the surrogate alone"
    return f"at an index of {optimum.index:g}, the best {name} is {optimum.objective:.5g}{error}"


def _chart(optima: list[_Optimum], name: str) -> Chart:
    indices, values, errors = np.array([(o.index, o.objective, o.error or 0.0) for o in optima]).T
    layers: list[Layer] = [Line(name, indices, values), Points("best designs", indices, values)]
    if errors.any():
        layers.insert(0, Band("the surrogate's 95% error", indices, values - errors, values + errors))
    caption = (
        "The best objective at each required index. The designs are in result.json, under details.trade_off."
    )
    return Chart("The price of reliability", layers, "required reliability index", name, caption)
