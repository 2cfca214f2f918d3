"""A column of a delimited or space-aligned table."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from harness.errors import Unreadable, suggest

from .cells import Cell
from .line_fields import miscount, split_fixed_width, without_brackets
from .numbers import Decimal, shows_decimal_comma, stands_for_number, unbracketed
from .scanning import lines

type Line = tuple[int, str, bool]

SPACE = " "
_SEPARATORS = ("\t", ";", "|", ",")
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|[%!]|//)+")
_RULE = re.compile(r"[-=_+|:,;\s\"]*")  # or an empty row
_EVIDENCE = 200  # rows that are looked at for the decimal mark


class _Layout(NamedTuple):
    separator: str
    width: int
    position: int
    header: str = ""
    has_vectors: bool = False  # each of whose elements is a column

    def split(self, text: str) -> list[str]:
        return _split(without_brackets(text, self.separator) if self.has_vectors else text, self.separator)


@dataclass(frozen=True)
class TableReader:
    """One column of a table, or one cell of it by its row's label."""

    column: str | int  # a heading, or a position from 1
    label: str | None  # the first field of the row that is wanted
    separator: str | None
    decimal: Decimal | None

    def cells(self, path: Path) -> Iterator[Cell]:
        rest = (line for line in lines(path) if not _RULE.fullmatch(line[1]))
        find = self._by_heading if isinstance(self.column, str) else self._by_position
        layout, first = find(rest)
        head = [first, *islice(rest, _EVIDENCE)]
        decimal = self.decimal
        fields = (field for _, text, _ in head for field in layout.split(text))
        if decimal is None and any("," in field and shows_decimal_comma(field) for field in fields):
            decimal = ","
        found = False
        for label, cell in _rows(chain(head, rest), layout, decimal):
            if self.label is None or label == self.label:
                found = True
                yield cell
        if not found:
            raise Unreadable(f"no row starts with '{self.label}'" if self.label else "the table has no rows")

    def _by_heading(self, rest: Iterator[Line]) -> tuple[_Layout, Line]:
        """Find the layout and first row under the last line that has the heading: a title may have it too."""
        name = " ".join(str(self.column).split())
        layouts: list[_Layout] = []
        complaint, previous, seen = None, "", ""
        for line in rest:
            number, text, _ = line
            if found := self._header_layouts(name, text):
                layouts, complaint = found, None
                continue
            if _COMMENT.match(text):
                previous = text
                continue
            for layout in layouts:
                fields = layout.split(text)
                if len(fields) == layout.width and stands_for_number(fields[layout.position]):
                    if complaint:
                        raise complaint
                    if layout.position < 0:
                        raise Unreadable(f"the heading '{name}' appears twice. Give its position", number - 1)
                    return layout, line
            if any(map(stands_for_number, re.split(r"[\s,;|\"]+", text))):
                seen = seen or previous
                if layouts and not complaint and not _is_units(text, layouts[0]):
                    complaint = Unreadable(_misfit(text, layouts[0]), number)
            previous = text
        if layouts:
            raise complaint or Unreadable("the table has no rows")
        headings = re.split(r"\s*[\t;|,]\s*" if re.search(r"[\t;|,]", seen) else r"\s+", seen.strip(" #"))
        raise Unreadable(f"there is no column '{name}'. {suggest(name, filter(None, headings))}".rstrip("."))

    def _header_layouts(self, name: str, text: str) -> list[_Layout]:
        if name.split()[0].casefold() not in text.casefold():
            return []
        marked = _COMMENT.match(text)
        layouts = []
        for header in [text[marked.end() :], text] if marked else [text]:
            choices = (
                [self.separator] if self.separator else [s for s in _SEPARATORS if s in header] + [SPACE]
            )
            splits = [(separator, _split(header, separator)) for separator in choices]
            if SPACE in choices:  # headings of several words, set apart by wider gaps
                splits.append((SPACE, re.split(r"\s{2,}|\t", header.strip())))
            for separator, headings in splits:
                headings = [" ".join(heading.strip('"').split()) for heading in headings]
                hits = [i for i, heading in enumerate(headings) if heading == name]
                hits = hits or [i for i, h in enumerate(headings) if h.casefold() == name.casefold()]
                hits = hits or [i for i, h in enumerate(headings) if unbracketed(h) == name]
                if hits:
                    layout = _Layout(separator, len(headings), hits[0] if len(hits) == 1 else -1, text)
                    layouts += [layout._replace(has_vectors=True), layout]
        return layouts

    def _by_position(self, rest: Iterator[Line]) -> tuple[_Layout, Line]:
        """Find the layout and first row, which is mostly numbers, or a label and then numbers."""
        column, previous, above = int(self.column), "", 0
        for line in rest:
            number, text, _ = line
            if _COMMENT.match(text):
                continue
            separator = self.separator or _guess_separator(without_brackets(text, SPACE))
            has_vectors = self.separator in (None, SPACE) or without_brackets(text, separator).count(
                separator
            ) == text.count(separator)
            fields = _split(without_brackets(text, separator) if has_vectors else text, separator)
            numbers = sum(map(stands_for_number, fields))
            words = sum(map(bool, fields)) - numbers
            if not numbers or (words > numbers and (separator == SPACE or self.label is None)):
                previous, above = text, number
                continue
            before = _split(previous, separator)
            if len(before) == len(fields) and stands_for_number(before[0]):
                raise Unreadable(
                    f"'{previous.strip()[:60]}' may be a heading, or a row with words for numbers. "
                    "If it is a heading, give the column by its name",
                    above,
                )
            if self.separator is None and self.decimal != "." and "." not in text:
                _refuse_doubtful_commas(text, previous, separator, number)
            if len(fields) < abs(column):
                raise Unreadable(f"there is no column {column}: the row has {len(fields)}", number)
            if separator != SPACE:
                _refuse_doubtful_vectors(_split(text, separator), fields, column, number)
            position = column - 1 if column > 0 else len(fields) + column
            return _Layout(separator, len(fields), position, has_vectors=has_vectors), line
        raise Unreadable("the file has no rows of numbers")


def _guess_separator(text: str) -> str:
    if " " in text.strip() and all(map(shows_decimal_comma, (f for f in text.split() if "," in f))):
        return next((s for s in _SEPARATORS if s in text and s != ","), SPACE)
    return next((separator for separator in _SEPARATORS if separator in text), SPACE)


def _refuse_doubtful_commas(text: str, header: str, separator: str, line: int) -> None:
    if separator == "," and "," not in header and re.fullmatch(r"\s*[-+]?\d+,\d+\s*", text):
        raise Unreadable(
            f"the comma in '{text.strip()}' may part two columns or be a decimal mark. "
            "Add `separator: ','`, or `separator: space` and `decimal: ','`",
            line,
        )


def _refuse_doubtful_vectors(fields: list[str], elements: list[str], column: int, line: int) -> None:
    """Refuse a column that is one number if a vector is one field, and another if it is several."""
    index = column - 1 if column > 0 else column
    passed = fields[:index] if column > 0 else fields[len(fields) + index + 1 :]
    is_shifted = len(fields) < len(elements) and any(
        " " in without_brackets(f, SPACE).strip() for f in passed
    )
    if is_shifted and abs(column) <= len(fields) and stands_for_number(fields[index]):
        raise Unreadable(
            "a vector may count as one column or as several. Give the file's `separator` for one, or "
            "`separator: space` for several",
            line,
        )


def _rows(rest: Iterator[Line], layout: _Layout, decimal: Decimal | None) -> Iterator[tuple[str, Cell]]:
    labelled, interruption = None, None
    for number, text, ended in rest:
        if text.strip() == layout.header.strip() or _COMMENT.match(text):
            interruption = None if text.strip() == layout.header.strip() else interruption
            continue  # a paged listing repeats its title and its header
        fields = layout.split(text)
        starts_with_word = bool(fields and fields[0]) and not stands_for_number(fields[0])
        if labelled is None:
            labelled = starts_with_word
        if starts_with_word and not (labelled and any(map(stands_for_number, fields))):
            interruption = interruption or (number, text)  # a footer, if no row follows
            continue
        if interruption:
            raise Unreadable(
                f"'{interruption[1].strip()[:60]}' is in the middle of the table. If the file has several "
                "tables, pick one with `anchor`",
                interruption[0],
            )
        if len(fields) != layout.width:
            yield fields[0], Cell("", number, fault=_misfit(text, layout))
            continue
        fault = miscount(fields[: layout.position]) if layout.separator == SPACE and not layout.header else ""
        ends_file = not ended and layout.position == layout.width - 1
        yield fields[0], Cell(fields[layout.position], number, decimal, fault, ends_file)


def _is_units(text: str, layout: _Layout) -> bool:
    """Return whether a row is one of units: words, and perhaps a 1."""
    fields = [field for field in layout.split(text) if field]
    return all(field == "1" or not stands_for_number(field) for field in fields) and set(fields) != {"1"}


def _misfit(text: str, layout: _Layout) -> str:
    fields = layout.split(text)
    if len(fields) == layout.width:
        return (
            f"'{fields[layout.position]}' is not a number"
            if fields[layout.position]
            else "the field is empty"
        )
    if len(fields) < layout.width:
        cause = "It is truncated, or its fields run together: then read it with `characters`"
    elif layout.separator == ",":
        cause = "A comma cannot be the decimal mark and the separator at once"
    else:
        cause = "Give `separator`, or the column's position"
    return f"the row has {len(fields)} fields, where the table has {layout.width}. {cause}"


def _split(text: str, separator: str) -> list[str]:
    if separator == SPACE:
        return [field.strip('"') for field in split_fixed_width(text)]
    try:
        quoted = '"' in text
        parts = next(csv.reader([text], delimiter=separator, skipinitialspace=True)) if quoted else None
    except csv.Error:
        parts = None
    return [field.strip() for field in parts or text.split(separator)]
