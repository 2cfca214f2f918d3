"""Dakota's parameter studies and designs of experiments, as analyses of a study."""

from collections.abc import Sequence
from math import ceil
from typing import Any

from harness.cli.converting.source import DakotaInput, DakotaModel, Plan
from harness.cli.converting.syntax import Block
from harness.cli.converting.tabular import read_rows, tabulated_variables
from harness.cli.converting.uncertainty import continuous_names, convert_statistics
from harness.cli.converting.variables import DakotaVariable, Entry
from harness.spreadsheet import csv_text

_MOST_INLINE = 20  # points; more go to a CSV
_MOST_STEPS = 100_000
_DESIGNS = {"oas": "orthogonal_array", "box_behnken": "box_behnken", "central_composite": "central_composite"}


def convert_list(source: DakotaInput, method: Block, model: DakotaModel) -> Plan:
    """Return the plan of list_parameter_study."""
    active = _active(model)
    method.require("list_of_points", "import_build_points_file")
    if flat := method.numbers("list_of_points"):
        if len(flat) % len(active):
            raise method.error(
                f"{len(flat)} values make no points of {len(active)} variables.", "list_of_points"
            )
        columns = [[_value(v, x, method) for x in flat[k :: len(active)]] for k, v in enumerate(active)]
    else:
        listed = tabulated_variables(method, model, active)
        rows = read_rows(method, "import_build_points_file", len(listed))
        if any(
            isinstance(x, str) and v.type != "string"
            for row in rows
            for v, x in zip(listed, row, strict=True)
        ):
            raise method.error("this table has a word in the place of a number.", "import_build_points_file")
        columns = [[v.typed(row[listed.index(v)]) for row in rows] for v in active]
    return _at_points(source, model, active, columns)


def convert_vector(source: DakotaInput, method: Block, model: DakotaModel) -> Plan:
    """Return the plan of vector_parameter_study."""
    active = _active(model)
    method.require("num_steps")
    method.require("step_vector", "final_point")
    count = _counts(method, "num_steps", 1)[0]
    steps = method.numbers("step_vector", len(active)) or [
        (end - _position(v)) / max(count, 1)
        for v, end in zip(active, method.numbers("final_point", len(active)), strict=True)
    ]
    columns = [_walk(v, step, range(count + 1), method) for v, step in zip(active, steps, strict=True)]
    return _at_points(source, model, active, columns)


def convert_centered(source: DakotaInput, method: Block, model: DakotaModel) -> Plan:
    """Return the plan of centered_parameter_study."""
    active = _active(model)
    method.require("step_vector")
    method.require("steps_per_variable")
    given = zip(
        active,
        method.numbers("step_vector", len(active)),
        _counts(method, "steps_per_variable", len(active)),
        strict=True,
    )
    lines = {
        v.name: sorted(set(_walk(v, step, range(-count, count + 1), method))) for v, step, count in given
    }
    varied = [variable for variable in active if lines[variable.name][1:]]
    if varied and all(variable.type == "continuous" for variable in varied):
        analysis = {"method": "sweep", "vary": {variable.name: lines[variable.name] for variable in varied}}
        entries = {variable.name: _free(variable, lines[variable.name]) for variable in varied}
        return Plan(model, model.variables.entries(entries), analysis, continuous_names(active))
    moves = [(None, None), *((v, x) for v in varied for x in lines[v.name] if x != v.initial)]
    return _at_points(
        source, model, active, [[x if v is moved else v.initial for moved, x in moves] for v in active]
    )


def convert_multidim(source: DakotaInput, method: Block, model: DakotaModel) -> Plan:
    """Return the plan of multidim_parameter_study."""
    method.require("partitions")
    active = _active(model)
    return _on_grid(source, method, model, active, _counts(method, "partitions", len(active)))


def convert_dace(source: DakotaInput, method: Block, model: DakotaModel) -> Plan:
    """Return the plan of a classical design, or of a sample that fills the box."""
    design = method.choice("grid", *_DESIGNS)
    if design is None:
        return convert_statistics(source, method, model)
    active = _active(model)
    power = len(active) if design == "grid" else 2
    levels = 0
    if design in ("grid", "oas"):
        levels = method.integer("symbols") or ceil(
            max(method.integer("samples") or 0, 2) ** (1 / power) - 1e-9
        )
    if design == "grid":
        source.note(method, design, "the points are at the nodes of the grid, and not scattered about them")
        return _on_grid(source, method, model, active, [levels - 1] * len(active))
    options = {"design": _DESIGNS[design]} | ({"levels": levels} if levels else {})
    return _over_ranges(model, active, {"method": "doe", **options})


def convert_moat(source: DakotaInput, method: Block, model: DakotaModel) -> Plan:
    """Return the plan of psuade_moat."""
    active = _active(model)
    trajectories = ceil((method.integer("samples") or 0) / (len(active) + 1)) or 10
    levels = (method.integer("partitions") or 3) + 1
    options = {"trajectories": max(trajectories, 2), "levels": levels + levels % 2}
    return _over_ranges(model, active, {"method": "morris", **options})


def _active(model: DakotaModel) -> list[DakotaVariable]:
    has_design = any(variable.role == "design" for variable in model.variables.listed)
    return model.variables.active(
        "design" if has_design and model.responses.kind != "response_functions" else "all"
    )


def _counts(method: Block, keyword: str, size: int) -> list[int]:
    """Return one count for each variable, where a single one stands for all."""
    counts = method.integers(keyword)
    if not all(0 <= count <= _MOST_STEPS for count in counts):
        raise method.error(f"{keyword} takes numbers from 0 to {_MOST_STEPS:,}.", keyword)
    return counts * size if len(counts) == 1 else method.integers(keyword, size)


def _position(variable: DakotaVariable) -> float:
    """Return where a variable starts. Dakota moves through a set by the positions of its values."""
    if variable.elements and variable.initial not in variable.elements:
        raise variable.block.error(
            f"the initial point of {variable.label} is not in its set.", "initial_point"
        )
    return float(variable.elements.index(variable.initial) if variable.elements else variable.initial)


def _value(variable: DakotaVariable, position: float, method: Block) -> Any:
    if not variable.elements:
        return variable.typed(position)
    if not (position.is_integer() and 0 <= position < len(variable.elements)):
        raise method.error(f"{variable.label} has no value at the position {position:g}. The first is at 0.")
    return variable.elements[int(position)]


def _walk(variable: DakotaVariable, step: float, multiples: range, method: Block) -> list[Any]:
    start = _position(variable)
    # Rounded to the size of the terms, so that 0.3 - 3*0.1 is zero.
    size = abs(start) + abs(step) * len(multiples) or 1.0
    places = 14 - int(f"{size:e}".partition("e")[2])
    return [
        _value(variable, round(start + k * step, places) + 0.0 if k else start, method) for k in multiples
    ]


def _free(variable: DakotaVariable, values: Sequence[Any]) -> Entry:
    """Return the entry of a variable that is set to these values. It keeps its distribution where it can."""
    if variable.type != "continuous":
        return variable.among(sorted(set(values)))
    if variable.role == "aleatory" and "initial_point" not in variable.given:
        return variable.as_random()
    lower, upper = variable.bounds
    is_inside = lower <= min([*values, variable.initial]) and max([*values, variable.initial]) <= upper
    return variable.as_design() if is_inside and lower < upper else {"start": variable.initial}


def _at_points(
    source: DakotaInput,
    model: DakotaModel,
    active: Sequence[DakotaVariable],
    columns: Sequence[Sequence[Any]],
) -> Plan:
    entries = {v.name: _free(v, column) for v, column in zip(active, columns, strict=True)}
    varied = {
        v.name: column for v, column in zip(active, columns, strict=True) if isinstance(entries[v.name], dict)
    }
    rows = list(zip(*varied.values(), strict=True)) or [()]
    analysis: dict[str, Any] = {"method": "points"}
    if len(rows) > _MOST_INLINE:
        analysis["file"] = source.add_table("points", csv_text(list(varied), rows))
    else:
        analysis["points"] = [dict(zip(varied, row, strict=True)) for row in rows]
    return Plan(model, model.variables.entries(entries), analysis, continuous_names(active))


def _on_grid(
    source: DakotaInput,
    method: Block,
    model: DakotaModel,
    active: Sequence[DakotaVariable],
    partitions: Sequence[int],
) -> Plan:
    vary: dict[str, Any] = {}
    entries: dict[str, Entry] = {}
    for variable, count in zip(active, partitions, strict=True):
        if not count:
            continue
        lower, upper = (0, len(variable.elements) - 1) if variable.elements else variable.finite_bounds()
        if variable.type == "continuous":
            values, ranged = [lower, upper], {"lower": lower, "upper": upper, "levels": count + 1}
        elif (upper - lower) % count:
            raise method.error(
                f"the values of {variable.label} do not make {count} equal steps.", "partitions"
            )
        else:
            values = [_value(variable, lower + k * (upper - lower) / count, method) for k in range(count + 1)]
        if lower < upper:
            vary[variable.name] = ranged if variable.type == "continuous" else values
            entries[variable.name] = _free(variable, values)
    if not vary:
        return _at_points(source, model, active, [[variable.initial] for variable in active])
    return Plan(
        model, model.variables.entries(entries), {"method": "grid", "vary": vary}, continuous_names(active)
    )


def _over_ranges(model: DakotaModel, active: Sequence[DakotaVariable], analysis: dict[str, Any]) -> Plan:
    ranges = {v.name: v.finite_bounds() for v in active if v.type == "continuous"}
    ranges = {name: ends for name, ends in ranges.items() if ends[0] < ends[1]}
    entries = {v.name: _free(v, ranges[v.name]) for v in active if v.name in ranges}
    vary = {name: {"lower": lower, "upper": upper} for name, (lower, upper) in ranges.items()}
    return Plan(model, model.variables.entries(entries), analysis | {"vary": vary}, continuous_names(active))
