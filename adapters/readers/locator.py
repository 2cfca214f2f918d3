"""The keys with which a study says where a number is, and the reader that they describe."""

from array import array
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.errors import InputError, Unreadable, within
from harness.options import Options

from . import reductions
from .anchored import AnchoredReader, PlainReader
from .cells import Cell, Choice, Number, choose, only, watch_for_truncation
from .hdf5 import Hdf5Reader
from .json_values import JsonReader
from .numbers import Decimal
from .pattern import PatternReader
from .table import SPACE, TableReader

MOST_KEPT = 1_000_000  # values behind one reduced number; of more, the cache would hold gigabytes

type Reduction = Literal["first", "last", "min", "max", "max_abs", "sum", "mean", "integral", "zero_crossing"]


class Locator(Options):
    file: str | None = Field(
        None, description="A file of the run folder; by default what the command printed."
    )
    dataset: str | None = Field(None, description="HDF5: `group/name`, `name[:, 1]` or `group@attribute`.")
    key: str | None = Field(None, description="JSON: a path such as `results.tip` or `steps[*].force`.")
    regex: str | None = Field(None, description="Text: a pattern with the number in brackets.")
    anchor: str | None = Field(None, description="Text: words that mark the place.")
    line: int | None = Field(None, description="Lines after the anchor; without one, the line's number.")
    through: int | Literal["blank"] | None = Field(None, description="The last line of a block of lines.")
    column: int | str | None = Field(None, description="A table's heading, or a field counted from 1.")
    characters: tuple[int, int] | None = Field(None, description="First and last character of a field.")
    match: Choice | None = Field(None, description="Which match of a pattern or an anchor.")
    row: int | str | None = Field(None, description="`first`, `last`, a number from 1, or a row's label.")
    separator: Literal[",", ";", "|", "tab", "space"] | None = Field(None, description="Found by default.")
    decimal: Decimal | None = Field(None, description="The decimal mark, where a file leaves it in doubt.")
    reduce: Reduction | None = Field(None, description="How a series becomes one number.")
    against: int | str | None = Field(None, description="The abscissa: another column, dataset or pattern.")
    at: float | None = Field(None, description="The abscissa at which the curve is interpolated.")
    level: float | None = Field(None, description="The ordinate that `zero_crossing` looks for, if not 0.")
    crossing: Choice | None = Field(None, description="Which of several crossings.")


@dataclass(frozen=True)
class Extraction:
    """What is read for a response."""

    numbers: Sequence[Number]  # its value; of a curve, the last few
    place: str  # in the file: a line, a dataset, or a time and a node
    array: Array | None = None  # a curve, or the signed values that were reduced
    warning: str = ""


class Reader(Protocol):
    """Finds a series of values in a file."""

    def cells(self, path: Path) -> Iterator[Cell]:
        """Yield at least one cell, or raise Unreadable."""


# The key that selects a kind of reader, the key that `against` stands in for, and the other keys it takes.
_KINDS: dict[str, tuple[str, tuple[str, ...]]] = {
    "dataset": ("dataset", ()),
    "key": ("key", ()),
    "regex": ("regex", ("match", "decimal")),
    "anchor": ("column", ("line", "through", "column", "characters", "match", "decimal")),
    "line": ("column", ("through", "column", "characters", "decimal")),
    "column": ("column", ("row", "separator", "decimal")),
    "file": ("", ("decimal",)),
}
_OF_ANY_KIND = ("file", "reduce", "against", "at", "level", "crossing")


@dataclass(frozen=True)
class Extractor:
    """Reads text, JSON or HDF5 where a checked locator says."""

    locator: Locator
    reader: Reader
    abscissa: Reader | None
    choice: Choice | None
    cure: str

    @classmethod
    def compile(cls, locator: Locator) -> "Extractor":
        """Check a locator's keys, and choose its reader. Raises InputError."""
        kind = next((key for key in _KINDS if getattr(locator, key) is not None), "file")
        _check_keys(locator, kind)
        with within(kind):
            reader = _reader(locator, kind)
        abscissa = None
        if locator.against is not None:
            with within("against"):
                swapped = _KINDS[kind][0]
                against = locator.against if swapped == "column" else str(locator.against)
                abscissa = _reader(locator.model_copy(update={swapped: against, "characters": None}), kind)
        chosen: Any = locator.row if locator.match is None or locator.through is not None else locator.match
        chosen = locator.reduce if locator.reduce in ("first", "last") else chosen
        choice = chosen if isinstance(chosen, int) or chosen in ("first", "last") else None
        word = "row" if kind == "column" else "match" if kind in ("regex", "anchor") else "reduce"
        word = "reduce" if locator.through is not None else word
        return cls(locator, reader, abscissa, choice, f"`{word}: first`, `{word}: last` or `reduce: max`")

    def one(self, path: Path) -> Extraction:
        """Return the one chosen number, or the reduction of a series."""
        how, kept = self.locator.reduce, array("d")

        def numbers(cells: Iterator[Cell]) -> Iterator[Number]:
            for number in map(Cell.number, cells):
                if len(kept) <= MOST_KEPT:
                    kept.append(number.value)
                yield number

        with _opened(self.reader, path) as cells:
            if self.choice is not None:
                number = choose(cells, self.choice, "value").number()
            elif self.abscissa is not None:
                with _opened(self.abscissa, path) as abscissas:
                    number = self._from_curve(_points(abscissas, cells))
            elif how in reductions.SUMMARIES:
                number = reductions.summarise(numbers(cells), how)
            else:
                number = only(cells, self.cure)
        return Extraction([number], self._place(number), np.array(kept) if len(kept) <= MOST_KEPT else None)

    def whole(self, path: Path) -> Extraction:
        """Return the whole series."""
        with _opened(self.reader, path) as cells:
            numbers = [cell.number() for cell in cells]
        return Extraction(numbers[-5:], self._place(numbers[0]), np.array([n.value for n in numbers]))

    def _place(self, number: Number) -> str:
        return str(number.line or self.locator.dataset or self.locator.key)

    def _from_curve(self, points: Iterator[reductions.Point]) -> Number:
        if self.locator.at is not None:
            return reductions.value_at(points, self.locator.at)
        if self.locator.reduce == "integral":
            return reductions.integral(points)
        level = self.locator.level or 0.0
        found = list(reductions.crossings(points, level))
        if not found:
            raise Unreadable(f"the curve does not cross {level:g}")
        if len(found) > 1 and self.locator.crossing is None:
            raise Unreadable(
                f"the curve crosses {level:g} at {found[0].value:g} and again at {found[1].value:g}. "
                "Say which is meant, with `crossing: first`, `crossing: last` or its number",
                found[0].line,
            )
        return choose(found, self.locator.crossing or "first", "crossing")


def _opened(reader: Reader, path: Path) -> closing[Generator[Cell, None, None]]:
    """Open a reader's cells so that the file is closed at once, also when a cell in the middle is refused."""
    return closing(watch_for_truncation(reader.cells(path)))


def _points(abscissas: Iterator[Cell], ordinates: Iterator[Cell]) -> Iterator[reductions.Point]:
    for x, y in zip_longest(abscissas, ordinates):
        if x is None or y is None:
            raise Unreadable("the curve and its abscissa differ in length", (x or y).line)
        yield x.number(), y.number()


def _reader(locator: Locator, kind: str) -> Reader:
    if locator.dataset is not None:
        return Hdf5Reader(locator.dataset)
    if locator.key is not None:
        return JsonReader(locator.key)
    if locator.regex is not None:
        return PatternReader.compile(locator.regex, locator.decimal)
    if kind in ("anchor", "line"):
        if isinstance(locator.column, str):
            raise InputError(f"fields near an anchor go by number, from 1, and not by '{locator.column}'.")
        where = (locator.line or 0, locator.through, locator.column, locator.characters)
        return AnchoredReader(locator.anchor, *where, locator.match, locator.decimal)
    if locator.column is not None:
        label = locator.row if isinstance(locator.row, str) and locator.row not in ("first", "last") else None
        separator = {"tab": "\t", "space": SPACE}.get(locator.separator or "", locator.separator)
        return TableReader(locator.column, label, separator, locator.decimal)
    return PlainReader(locator.decimal)


def _check_keys(locator: Locator, kind: str) -> None:
    given = [key for key in Locator.model_fields if getattr(locator, key) is not None]
    for key in given:
        if key not in (kind, *_KINDS[kind][1], *_OF_ANY_KIND):
            partners = " or ".join(f"'{other}'" for other, (_, keys) in _KINDS.items() if key in keys)
            cure = f"It goes with {partners}." if partners else "Keep one of the two."
            raise InputError(f"'{key}' has no meaning beside '{kind}'. {cure}", at=(key,))
    for key, is_wrong, message in _RULES:
        if key in given and is_wrong(locator):
            raise InputError(message, at=(key,))
    if kind == "file" and locator.against is not None:
        raise InputError("say which `column` is the curve.", at=("against",))


def _needs_abscissa(locator: Locator) -> bool:
    return locator.at is not None or locator.reduce in ("integral", "zero_crossing")


def _is_reduced(locator: Locator) -> bool:
    return locator.at is not None or locator.reduce is not None


_FROM_ONE = "count from 1, or from -1 for the last."
_RULES: tuple[tuple[str, Callable[[Any], object], str], ...] = (
    ("column", lambda k: k.column == 0, _FROM_ONE),
    ("against", lambda k: k.against == 0, _FROM_ONE),
    ("row", lambda k: k.row == 0, _FROM_ONE),
    ("match", lambda k: k.match == 0, _FROM_ONE),
    ("crossing", lambda k: k.crossing == 0, _FROM_ONE),
    ("column", lambda k: not str(k.column).strip(), "give a heading or a number."),
    ("against", lambda k: not str(k.against).strip(), "give a heading or a number."),
    ("anchor", lambda k: not k.anchor.strip(), "give the words that mark the place."),
    ("line", lambda k: k.anchor is None and k.line < 1, "without an anchor, lines count from 1."),
    ("through", lambda k: k.through != "blank" and k.through < (k.line or 0), "it comes before `line`."),
    ("characters", lambda k: not 1 <= k.characters[0] <= k.characters[1], "give [first, last], from 1."),
    ("characters", lambda k: k.column is not None, "give `column` or `characters`, not both."),
    ("at", lambda k: k.reduce is not None, "give `at` or `reduce`, not both."),
    ("at", lambda k: k.against is None, "add `against`, to say what the abscissa is."),
    ("reduce", lambda k: _needs_abscissa(k) and k.against is None, "add `against`, for the abscissa."),
    ("against", lambda k: not _needs_abscissa(k), "it goes with `at`, `integral` or `zero_crossing`."),
    ("level", lambda k: k.reduce != "zero_crossing", "it goes with `reduce: zero_crossing`."),
    ("crossing", lambda k: k.reduce != "zero_crossing", "it goes with `reduce: zero_crossing`."),
    ("match", lambda k: _is_reduced(k) and k.through is None, "one match leaves nothing to reduce."),
    ("row", _is_reduced, "one row leaves nothing to reduce."),
)
