"""Reading a user's table of points, draws or measurements, as a spreadsheet saves it."""

import csv
import io
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isfinite, nan
from pathlib import Path

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, suggest
from harness.text import read_text

UNSETTLED = "# NOT CONVERGED"  # the first line of draws that must not be built on

_LARGEST = 50_000_000
_SEPARATORS = "\t;,|"
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
_WITH_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+([eE][-+]?[0-9]+)?")
_SUMMARY = re.compile(r"(?i)((grand |sub)?totals?|sum|average|avg|mean|std ?dev):?")
_MAY_BE_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


@dataclass(frozen=True)
class Table:
    path: Path
    separator: str
    header: tuple[str, ...]
    header_line: int
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]  # of each row
    unsettled: bool

    def error(self, message: str, row: int | None = None) -> InputError:
        """At a row, or at the header."""
        return InputError(
            message, place=f"{self.path}:{self.header_line if row is None else self.lines[row]}"
        )

    def texts(self, name: str) -> list[str]:
        if name not in self.header:
            raise self.error(f"there is no column '{name}'. {suggest(name, self.header)}")
        column = self.header.index(name)
        return [row[column] for row in self.rows]

    def is_numeric(self, name: str) -> bool:
        """By its first cell, so that a later slip is an error and does not turn numbers into labels."""
        return _looks_numeric(self.texts(name)[0])

    def numbers(self, name: str, *, gaps: bool = False) -> Array:
        """With `gaps`, an empty cell is NaN."""
        return np.array(
            [
                nan if gaps and not text else self._number(text, name, row)
                for row, text in enumerate(self.texts(name))
            ]
        )

    def _number(self, text: str, name: str, row: int) -> float:
        if not text:
            raise self.error(f"{name} is empty. Fill it in, or remove the row.", row)
        plain, marks = text.replace("−", "-"), self._decimal_marks
        if _MAY_BE_GROUPED.fullmatch(plain):
            own = "," if "," in plain else "."
            # Semicolons are the sign of a locale in which a point groups thousands.
            if marks != {own} and (own == "," or marks or self.separator == ";"):
                raise self.error(
                    f"the '{own}' in '{text}' may be a decimal mark or may group thousands. Save the table "
                    "with commas between columns, decimal points, and no thousands separator.",
                    row,
                )
        if _WITH_COMMA.fullmatch(plain):
            plain = plain.replace(",", ".")
        if not _NUMBER.fullmatch(plain) or not isfinite(value := float(plain.lower().replace("d", "e"))):
            raise self.error(
                f"{name} is '{text[:40]}', which is not a number. Give no unit or thousands separator.", row
            )
        return value

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """Those that some cell proves to be in use."""
        cells = (cell.replace("−", "-") for row in self.rows for cell in row)
        telling = (cell for cell in cells if _looks_numeric(cell) and not _MAY_BE_GROUPED.fullmatch(cell))
        return {mark for cell in telling for mark in ".," if mark in cell}


def read_table(path: Path, expected: Collection[str] = ()) -> Table:
    """The header is the last line before the numbers, or the first with an `expected` heading.

    Titles above it, empty rows and columns, and lines that start with '#' are passed over.
    """
    text = read_text(path, limit=_LARGEST)
    if "\0" in text or text.startswith("PK\3\4"):
        raise InputError("this is not a text file. Save the sheet as CSV.", place=str(path))
    separator, records = _records(path, text)
    start = _header_position(records, expected)
    if start is None or start + 1 == len(records):
        line = records[start or 0][0] if records else 1
        raise InputError("expected a line of column names, and rows below it.", place=f"{path}:{line}")
    (line, header), body = records[start], records[start + 1 :]
    for number, row in body:
        stray = any(cell and (j >= len(header) or not header[j]) for j, cell in enumerate(row))
        if stray or (len(row) < len(header) and any(header[len(row) :])):
            hint = " A comma cannot be both separator and decimal mark." if stray and separator == "," else ""
            raise InputError(
                f"this row has {len(row)} cells, but line {line} names {sum(map(bool, header))} columns. "
                f"Give each column a name, and each row a cell for it.{hint}",
                place=f"{path}:{number}",
            )
    kept = [j for j, name in enumerate(header) if name]
    names = tuple(header[j] for j in kept)
    rows = [[row[j] for j in kept] for _, row in body]
    table = Table(path, separator, names, line, rows, [n for n, _ in body], text.startswith(UNSETTLED))
    for last in range(max(len(rows) - 3, 1), len(rows)):
        if word := next((cell for cell in rows[last] if _SUMMARY.fullmatch(cell)), None):
            raise table.error(f"the row '{word}' seems to sum up the others. Remove it, or rename it.", last)
    for name in names:
        if names.count(name) > 1:
            raise table.error(f"the column '{name}' appears twice. Remove or rename one.")
    return table


def _records(path: Path, text: str) -> tuple[str, list[tuple[int, list[str]]]]:
    """The separator, and the cells of each line that has any."""
    lines = ["" if _is_remark(line) else line for line in text.split("\n")]
    separator = _separator([line for line in lines if line.strip()])
    reader = csv.reader(
        io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=separator != "\t"
    )
    records, line = [], 1
    try:
        for row in reader:
            if any("\n" in cell.strip() for cell in row) and (row[-1].count("\n") and separator in row[-1]):
                raise csv.Error("a quotation mark is not closed")
            if any(cells := [cell.strip().strip("\u200b\ufeff") for cell in row]):
                records.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"this is not CSV: {error}.", place=f"{path}:{line}") from None
    return separator, records


def _is_remark(line: str) -> bool:
    """A spreadsheet's #N/A or #DIV/0! is no comment."""
    return bool(re.match(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|sep=.\s*$)', line))


def _separator(lines: Sequence[str]) -> str:
    """One that most lines have. A comma must be in a line of names too, or it may be a decimal mark."""
    bare = [re.sub(r'"[^"]*"', "q", line) for line in lines[:200]]
    for separator in _SEPARATORS:
        having = [line for line in bare if separator in line]
        if 2 * len(having) >= len(bare) and not all(_WITH_COMMA.fullmatch(line.strip()) for line in having):
            return separator
    return " " if bare and all(len(line.split()) > 1 for line in bare) else "\t"


def _header_position(records: Sequence[tuple[int, list[str]]], expected: Collection[str]) -> int | None:
    for position, (_, cells) in enumerate(records):
        if any(cell in expected for cell in cells) and not any(map(_looks_numeric, cells)):
            return position
    first = next((k for k, (_, cells) in enumerate(records) if any(map(_looks_numeric, cells))), 1)
    return first - 1 if first and records else None


def _looks_numeric(text: str) -> bool:
    plain = text.replace("−", "-")
    return bool(_NUMBER.fullmatch(plain) or _WITH_COMMA.fullmatch(plain))
