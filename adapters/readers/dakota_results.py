"""Dakota's results file: the values, then the gradients in [ ], then the Hessians in [[ ]]; or JSON."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from harness.errors import Unreadable

from .cells import Cell, Number, watch_for_truncation
from .json_values import cells_of, load_json
from .numbers import stands_for_number
from .scanning import chunks, matches

_TOKEN = re.compile(r"\[\s*\[|\]\s*\]|[\[\]]|[^\s\[\]]+")


@dataclass(frozen=True)
class Request:
    responses: Sequence[str]
    gradients: Sequence[str]
    hessians: Sequence[str]
    size: int  # the number of derivative variables


@dataclass(frozen=True)
class DakotaResults:
    values: dict[str, Number] = field(default_factory=dict)
    gradients: dict[str, list[float]] = field(default_factory=dict)
    hessians: dict[str, list[float]] = field(default_factory=dict)  # row after row


def read_results(path: Path, request: Request) -> DakotaResults:
    start = next(chunks(path), "").lstrip()
    if start[:4].lower() == "fail":
        raise Unreadable(f"the driver reports '{start.splitlines()[0][:80].strip()}'")
    return _from_json(path, request) if start.startswith("{") else _from_text(path, request)


def _from_json(path: Path, request: Request) -> DakotaResults:
    document = load_json(path)
    if isinstance(document, dict) and str(document.get("fail", False)).lower() != "false":
        raise Unreadable("the driver reports a failure")

    def cells(section: str, name: str) -> list[Cell]:
        return list(cells_of(document, [section, name]))

    results = DakotaResults()
    for name in request.responses:
        results.values[name] = _numbers(f"response '{name}'", cells("functions", name), 1)[0]
    for name in request.gradients:
        results.gradients[name] = _derivative("gradient", name, cells("gradients", name), request.size)
    for name in request.hessians:
        results.hessians[name] = _derivative("Hessian", name, cells("hessians", name), request.size**2)
    return results


def _from_text(path: Path, request: Request) -> DakotaResults:
    values: list[Cell] = []
    labels: dict[int, str] = {}
    blocks: dict[str, list[list[Cell]]] = {"[": [], "[[": []}
    opened = ""
    for line, match in matches(path, _TOKEN):
        token = "".join(match[0].split())
        cell = Cell(token, line, ends_file=match.end() == len(match.string))
        if token in blocks and not opened:
            opened = token
            blocks[token].append([])
        elif token[0] in "[]":
            if token != "]" * len(opened):
                raise Unreadable(f"the bracket '{token}' is out of place", line)
            opened = ""
        elif opened:
            blocks[opened][-1].append(cell)
        elif blocks["["] or blocks["[["]:
            raise Unreadable(f"'{token}' follows a gradient or a Hessian. All the values come first", line)
        elif values and len(values) - 1 not in labels and _is_label(token, values[-1], line, request):
            labels[len(values) - 1] = token
        else:
            values.append(cell)
    if opened:
        raise Unreadable(f"a '{opened}' is never closed: the file is truncated")
    results = DakotaResults()
    for name, cell in zip(_names(values, labels, request), watch_for_truncation(values), strict=True):
        results.values[name] = _numbers(f"response '{name}'", [cell], 1)[0]
    for kind, names, found, size, into in (
        ("gradient", request.gradients, blocks["["], request.size, results.gradients),
        ("Hessian", request.hessians, blocks["[["], request.size**2, results.hessians),
    ):
        # A driver may ignore the request, and always write all that it has.
        owners = request.responses if len(found) == len(request.responses) else names
        if names and len(found) != len(owners):
            raise Unreadable(
                f"there are {len(found)} {kind}s, where those of {', '.join(names)} were asked for"
            )
        into.update({name: _derivative(kind, name, found[owners.index(name)], size) for name in names})
    return results


def _is_label(token: str, value: Cell, line: int, request: Request) -> bool:
    """Return whether a word labels a value. On a line of its own it is more likely a message."""
    return token in request.responses or (line == value.line and not stands_for_number(token))


def _names(values: list[Cell], labels: dict[int, str], request: Request) -> Sequence[str]:
    """Return the response of each value: by label where all have theirs, and else by position."""
    names = request.responses
    if len(values) != len(names):
        for cell in values:
            cell.number()
        lacking = f", so none for '{names[len(values)]}'" if len(values) < len(names) else ""
        raise Unreadable(f"there are {len(values)} values for the responses {', '.join(names)}{lacking}")
    for position, label in labels.items():
        if label in names and label != names[position]:
            if sorted(labels.values()) == sorted(names) and not request.gradients and not request.hessians:
                return list(labels.values())
            raise Unreadable(
                f"the value of '{label}' is where that of '{names[position]}' belongs. "
                "List the `responses` in the driver's order",
                values[position].line,
            )
    return names


def _derivative(kind: str, name: str, cells: list[Cell], size: int) -> list[float]:
    cure = ". List the variables that the driver differentiates in under `wrt`"
    return [number.value for number in _numbers(f"the {kind} of '{name}'", cells, size, cure)]


def _numbers(what: str, cells: list[Cell], size: int, cure: str = "") -> list[Number]:
    try:
        numbers = [cell.number() for cell in cells]
    except Unreadable as error:
        raise Unreadable(f"in {what}, {error}", error.line) from None
    if len(numbers) != size:
        raise Unreadable(
            f"{what} has {len(numbers)} numbers, not {size}{cure}", cells[0].line if cells else None
        )
    return numbers
