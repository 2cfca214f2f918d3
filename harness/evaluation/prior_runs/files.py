"""Reading a file of `prior_runs`: a CSV, Dakota's tabular file, or an earlier study's results."""

import json
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from harness.arrays import Array, Mask
from harness.errors import InputError
from harness.evaluation.digits import parse_printed, unit
from harness.tables import NO_VALUE, Table, read_table
from harness.text import read_text

_RESULTS = "results.h5"
_NEWEST_FORMAT = 1
_LONGEST_HEADER = 100_000  # bytes
_STATE_COLUMNS = ("run.state", "status", "state")
_FAILED = re.compile(r"(?i)fail(ed|ure)?|error|crashed|diverged|timeout")


@dataclass(frozen=True)
class RunFile:
    """One run a row. An earlier study's constants are columns too, and its arrays stand beside them."""

    table: Table
    arrays: Mapping[str, list[Array | None]] = field(default_factory=dict)
    inputs: frozenset[str] = frozenset()  # the columns that are known to be no response

    @property
    def failed(self) -> Mask:
        """The rows that a column of states marks as failed, whatever numbers they hold."""
        failed = np.zeros(len(self.table.rows), dtype=bool)
        for name in self.table.header:
            if name.lower() in _STATE_COLUMNS:
                failed |= [bool(_FAILED.fullmatch(text)) for text in self.table.texts(name)]
        return failed

    def holds_numbers(self, name: str) -> bool:
        """Whether the column's first value is a number, or the table has no rows to say otherwise."""
        given = (text for text in self.table.texts(name) if not _is_missing(text))
        return not self.table.rows or parse_printed(next(given, "")) is not None

    def response(self, name: str) -> Array:
        """Return a column, with NaN for the words and gaps that stand for a failed run."""
        column = self.table.header.index(name)
        rows = [
            [*row[:column], "", *row[column + 1 :]] if _is_missing(row[column]) else row
            for row in self.table.rows
        ]
        return np.where(self.failed, np.nan, replace(self.table, rows=rows).numbers(name, gaps=True))

    def rounding(self, name: str) -> tuple[Array, Array]:
        """Return half a unit of each cell's last digit, and its number of significant digits.

        The zeros that end a whole number are not counted, since a spreadsheet writes 2.1e5 as 210000.
        """
        found = np.zeros((2, len(self.table.rows)))
        for row, text in enumerate(self.table.texts(name)):
            if number := parse_printed(text.replace("−", "-")):
                zeros = (
                    len(text) - len(text.rstrip("0")) if number.value and text.lstrip("-").isdigit() else 0
                )
                found[:, row] = unit(number.place + zeros) / 2, number.digits - zeros
        return found[0], found[1]


def read_run_file(path: Path, names: Collection[str]) -> RunFile:
    """Read a table, or the results in an output folder. `names` are headings that it may have."""
    if path.is_dir() or path.name == "result.json":
        folder = path if path.is_dir() else path.parent
        if not (path := folder / _RESULTS).exists():
            raise InputError(
                f"there is no {_RESULTS} here. Name a CSV, or the output folder of a finished study.",
                place=str(folder),
            )
    if path.suffix == ".h5":
        return _read_results(path)
    if path.is_file() and path.stat().st_size < _LONGEST_HEADER:
        text = read_text(path, fallback="cp1252").strip()
        if "\n" not in text and not set(header := re.findall(r'[^\s,;|"]+', text)).isdisjoint(names):
            return RunFile(Table(path, ",", tuple(header), 1, [], [], False))  # no run has been made yet
    return RunFile(read_table(path, names))


def _is_missing(text: str) -> bool:
    """Fortran prints stars for a number that does not fit."""
    return not text.strip("-*") or bool(NO_VALUE.fullmatch(text) or _FAILED.fullmatch(text))


def _read_results(path: Path) -> RunFile:
    import h5py  # a study with no such file need not load it

    try:
        with h5py.File(path, "r", locking=False) as file:
            if file.attrs["format"] > _NEWEST_FORMAT:
                raise InputError("it is from a later version. Upgrade reliability-harness.", place=str(path))
            count = len(file["failed"])
            inputs, responses = _columns(file["variables"]), _columns(file["responses"])
            arrays = {name: _rows(group) for name, group in file["curves"].items()}
            stated = json.loads(file["provenance"][()])["study"]["variables"]
    except (OSError, KeyError, ValueError):
        raise InputError(
            "this is not the results.h5 of a study. Check the path, or save the runs as CSV.", place=str(path)
        ) from None
    if not count:
        raise InputError("that study made no runs. Name the table that it was given.", place=str(path))
    inputs |= {name: [str(x)] * count for name, x in stated.items() if not isinstance(x, dict | list)}
    columns = inputs | responses
    rows = list(zip(*columns.values(), strict=True))
    return RunFile(
        Table(path, ",", tuple(columns), 1, rows, range(1, count + 1), False), arrays, frozenset(inputs)
    )


def _columns(group: Any) -> dict[str, list[str]]:
    return {
        unquote(name): list(column.asstr()) if column.dtype == object else [f"{x:.16e}" for x in column[()]]
        for name, column in group.items()
    }


def _rows(group: Any) -> list[Array | None]:
    return [row if len(row) else None for row in np.split(group["values"][()], group["start"][1:-1])]
