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
_MOST_TITLES = 1000  # lines above the header
_SEPARATORS = "\t;,|"
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
_WITH_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+([eE][-+]?[0-9]+)?")
_SUMMARY = re.compile(r"(?i)((grand |sub)?totals?|sum|average|avg|mean|std ?dev):?")
_REMARKS = re.compile(r"(?i)(remark|comment|note|description|observation)s?")
_BRACKETED = r"\([^()]*\)|\[[^\[\]]*\]"
NO_VALUE = re.compile(
    r"(?i)#.*|n/?a|n\.a\.?|nan|null|none|missing|[-+]?inf(inity)?|\?+|-{2,}|error|fail(ed)?"
)
_SYMBOL = (
    r"[GMkcmµμun]?(m|g|s|N|Pa|Hz|K|V|A|W|J|F|rad|bar)|°[CF]?|deg[CF]?|[Ck]?%|psi|ksi|lbf?|in|ft|t|h|min|[-–1]"
)
_UNIT = re.compile(rf"{_BRACKETED}|(({_SYMBOL})(\^?-?[234]|[²³])?[/*·. ]?){{1,4}}")
_MAY_BE_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")

type _Record = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True)
class Table:
    """The cells of a table as text, by heading, with the lines that they came from."""

    path: Path
    separator: str
    header: tuple[str, ...]
    header_line: int
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]  # of each row
    unsettled: bool

    def error(self, message: str, row: int | None = None) -> InputError:
        """Return an error that is placed at a row, or by default at the header."""
        return InputError(
            message, place=f"{self.path}:{self.header_line if row is None else self.lines[row]}"
        )

    def texts(self, name: str) -> list[str]:
        """Return the cells under a heading. Raises InputError if there is none."""
        if name not in self.header:
            raise self.error(f"there is no column '{name}'. {suggest(name, self.header)}")
        column = self.header.index(name)
        return [row[column] for row in self.rows]

    def is_numeric(self, name: str) -> bool:
        """Return whether a column's first cell is a number. A later slip is an error, and no label."""
        return _looks_numeric(self.texts(name)[0])

    def is_remarks(self, name: str) -> bool:
        """Return whether a column is free text: it has such a heading, or no numbers and empty cells."""
        texts = self.texts(name)
        return bool(_REMARKS.fullmatch(name)) or (not all(texts) and not any(map(_looks_numeric, texts)))

    def numbers(self, name: str, *, gaps: bool = False) -> Array:
        """Return the numbers under a heading. With `gaps`, an empty cell is NaN. Raises InputError."""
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
        """The decimal marks that some cell proves to be in use."""
        cells = (cell.replace("−", "-") for row in self.rows for cell in row)
        telling = (cell for cell in cells if _looks_numeric(cell) and not _MAY_BE_GROUPED.fullmatch(cell))
        return {mark for cell in telling for mark in ".," if mark in cell}


def read_table(path: Path, expected: Collection[str] = ()) -> Table:
    """Read a CSV. Raises InputError.

    Titles above the header, a row of units below it, empty rows and columns, remarks without a heading, and
    lines that start with '#' are passed over.

    Args:
        path: The file.
        expected: All the names that a column may have. They find the header, which is otherwise the last
            line before the numbers. A heading is taken for one in another letter case, or with a unit.
    """
    text = read_text(path, limit=_LARGEST, fallback="cp1252")
    if "\0" in text or text.startswith("PK\3\4"):
        raise InputError("this is not a text file. Save the sheet as CSV.", place=str(path))
    separator, records = _records(path, text)
    start = _header_position(records, expected)
    if start is None or start + 1 == len(records):
        line = records[start or 0][0] if records else 1
        raise InputError("expected a line of column names, and rows below it.", place=f"{path}:{line}")
    (line, header), body = records[start], records[start + 1 :]
    if len(body) > 1 and _is_units(body[0][1], body[1][1]):
        body = body[1:]
    _check_cells(path, separator, records[start], body)
    kept = [j for j, name in enumerate(header) if name]
    names = _expected_names([header[j] for j in kept], expected)
    rows = [[row[j] if j < len(row) else "" for j in kept] for _, row in body]
    table = Table(path, separator, names, line, rows, [n for n, _ in body], text.startswith(UNSETTLED))
    for last in range(max(len(rows) - 3, 1), len(rows)):
        if word := next((cell for cell in rows[last] if _SUMMARY.fullmatch(cell)), None):
            raise table.error(f"the row '{word}' seems to sum up the others. Remove it, or rename it.", last)
    for name in names:
        if names.count(name) > 1:
            raise table.error(f"the column '{name}' appears twice. Remove or rename one.")
    return table


def _check_cells(path: Path, separator: str, header: _Record, body: Sequence[_Record]) -> None:
    """Refuse a row that has a number under no heading, or that ends before a column of numbers."""
    line, names = header
    numeric = [j for j, name in enumerate(names) if name and _has_numbers(body, j)]
    for number, row in body:
        stray = any(_looks_numeric(cell) for j, cell in enumerate(row) if j >= len(names) or not names[j])
        # Text beyond the header is a remark. After a label, it may be the rest of that label.
        stray |= (
            any(row[len(names) :])
            and not _looks_numeric(row[len(names) - 1])
            and not _REMARKS.fullmatch(names[-1])
        )
        if stray or len(row) <= max(numeric, default=0):
            hint = " A comma cannot be both separator and decimal mark." if stray and separator == "," else ""
            raise InputError(
                f"this row has {len(row)} cells, but line {line} names {sum(map(bool, names))} columns. "
                f"Give each column a name, and each row a cell for it.{hint}",
                place=f"{path}:{number}",
            )


def _has_numbers(body: Sequence[_Record], column: int) -> bool:
    return any(column < len(row) and _looks_numeric(row[column]) for _, row in body)


def _expected_names(headings: Sequence[str], expected: Collection[str]) -> tuple[str, ...]:
    """Return the headings, each spelt as the one expected name that it can mean."""
    names = []
    for heading in headings:
        bare = _without_unit(heading)
        meant = {bare} & {*expected} or {name for name in expected if name.casefold() == bare.casefold()}
        is_clear = heading not in expected and len(meant) == 1 and meant.isdisjoint(headings)
        names.append(meant.pop() if is_clear else heading)
    return tuple(names)


def _without_unit(heading: str) -> str:
    """Return "load" for "load (kN)" or "load [kN]". The brackets of "max(u)" or "u[3]" hold no unit."""
    return re.sub(rf"\s+({_BRACKETED})$", "", heading)


def _is_units(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Return whether the row under a header holds units, and not values that are missing or mistyped."""
    over_numbers = [cell for cell, other in zip(cells, below, strict=False) if cell and _looks_numeric(other)]
    return (
        (bool(set(over_numbers) - {"-"}) or set(cells) <= {"-", ""})
        and not any(map(_looks_numeric, cells))
        and not any(
            NO_VALUE.fullmatch(cell) or re.match(r"(?!1/)[-+−<>~]?\s*\.?\d", cell) for cell in over_numbers
        )
    )


def _records(path: Path, text: str) -> tuple[str, list[_Record]]:
    """Return the separator, and the cells of each line that has any."""
    lines = ["" if _is_comment(line) else line for line in text.split("\n")]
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


def _is_comment(line: str) -> bool:
    """Return whether a line is a comment. A spreadsheet's #N/A or #DIV/0! is none."""
    return bool(re.match(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|sep=.\s*$)', line))


def _separator(lines: Sequence[str]) -> str:
    """Return the one that most lines have. A comma must be among names too, or may be a decimal mark."""
    bare = [re.sub(r'"[^"]*"', "q", line) for line in lines[:200]]
    for separator in _SEPARATORS:
        having = [line for line in bare if separator in line]
        if 2 * len(having) >= len(bare) and not all(_WITH_COMMA.fullmatch(line.strip()) for line in having):
            return separator
    return " " if bare and all(len(line.split()) > 1 for line in bare) else "\t"


def _header_position(records: Sequence[_Record], expected: Collection[str]) -> int | None:
    """Return the position of the line with most expected names, or else of the last before a number."""
    folded, best = {name.casefold() for name in expected}, (0, 0, 0)
    for position, (_, cells) in enumerate(records[:_MOST_TITLES]):
        if not any(map(_looks_numeric, cells)):
            named = sum(_without_unit(cell).casefold() in folded for cell in cells)
            best = max(best, (named, sum(map(bool, cells)), -position))
        elif best[0]:
            break
    first = next((k for k, (_, cells) in enumerate(records) if any(map(_looks_numeric, cells))), 1)
    position = -best[2] if best[0] else first - 1
    if position < 0 or not records:
        return None
    own, above = ([cell for cell in records[max(k, 0)][1] if cell] for k in (position, position - 1))
    all_units = all(map(_UNIT.fullmatch, own)) and not set(own) <= set(expected)
    return position - 1 if position and all_units and len(above) >= len(own) else position


def _looks_numeric(text: str) -> bool:
    plain = text.replace("−", "-")
    return bool(_NUMBER.fullmatch(plain) or _WITH_COMMA.fullmatch(plain))
