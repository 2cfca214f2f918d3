"""What every reader yields: a series of cells, of which only the chosen ones have to be numbers."""

import math
import re
from collections import deque
from collections.abc import Generator, Iterable
from itertools import islice
from typing import Literal, NamedTuple

from harness.errors import Unreadable

from .numbers import Decimal, parse_number

type Choice = Literal["first", "last"] | int

_SHAPE = str.maketrans("0123456789-", "0000000000+")
_CUT_EXPONENT = re.compile(r"[eEdD][-+]?0$")
_PADDED = re.compile(r"\.\d+0$|[eEdD]")


class Number(NamedTuple):
    """A value, with the digits and the line that it was printed in."""

    value: float
    printed: str | None  # None for a double that never was text
    line: int | None

    @property
    def digits(self) -> int:
        if self.printed is None:
            return 17
        figures = self.printed.partition("e")[0].lstrip("+-").replace(".", "")
        return len(figures.lstrip("0")) or len(figures)

    def with_value(self, value: float) -> "Number":
        """Return a number that was computed from this one, and so has no more digits."""
        return Number(value, self.printed and f"{value:.{self.digits - 1}e}", self.line)


class Cell(NamedTuple):
    """A field of a file that is not yet parsed."""

    content: str | float
    line: int | None = None
    decimal: Decimal | None = None
    fault: str = ""  # why the content is not to be trusted
    ends_file: bool = False  # not even a line end follows it
    digits: int | None = None  # of a binary value

    def number(self) -> Number:
        """Parse the field. Raises Unreadable."""
        if self.fault:
            raise Unreadable(self.fault, self.line)
        if not isinstance(self.content, str):
            if not math.isfinite(self.content):
                raise Unreadable(f"'{self.content}' is not a finite number", self.line)
            printed = f"{self.content:.{self.digits - 1}e}" if self.digits else None
            return Number(self.content, printed, self.line)
        try:
            return Number(*parse_number(self.content, self.decimal), self.line)
        except Unreadable as error:
            error.line = self.line
            raise


def choose[T](items: Iterable[T], choice: Choice, noun: str) -> T:
    """Return the item number `choice`, counted from 1, or from the end if it is negative."""
    position = {"first": 1, "last": -1}[choice] if isinstance(choice, str) else choice
    kept = deque(islice(items, position), maxlen=position) if position > 0 else deque(items, -position)
    if len(kept) < abs(position):
        raise Unreadable(f"there is no {noun} {choice}, since there are only {len(kept)}")
    return kept[-1 if position > 0 else 0]


def only(cells: Iterable[Cell], cure: str) -> Number:
    """Return the one value of a series. To take the first of several would hide a choice from the user."""
    series = iter(cells)
    first = next(series)
    number = None
    for other in series:
        if other.content == first.content and not other.fault:
            continue
        number = number or first.number()
        if other.number().value != number.value:
            where = f" on line {other.line}" if other.line and other.line != first.line else ""
            raise Unreadable(
                f"there are several values ({first.content}, then {other.content}{where}). "
                f"Say which is meant, with {cure}",
                first.line,
            )
    return number or first.number()


def watch_for_truncation(cells: Iterable[Cell]) -> Generator[Cell, None, None]:
    """Mark a number at the very end of a file that stops short of the format of those before it."""
    earlier: deque[Cell] = deque(maxlen=20)
    for cell in cells:
        if cell.ends_file and _is_cut(str(cell.content).strip(), [str(c.content).strip() for c in earlier]):
            cell = cell._replace(fault=f"the file ends in the middle of '{cell.content}': it is truncated")
        earlier.append(cell)
        yield cell


def _is_cut(text: str, earlier: list[str]) -> bool:
    if _CUT_EXPONENT.search(text):
        return True
    shapes = {_fraction_shape(other) for other in earlier}
    # Shortest forms vary in length by nature. Only an exponent or a padding zero shows a fixed format.
    if len(shapes) != 1 or not any(_PADDED.search(other) for other in earlier):
        return False
    (usual,) = shapes
    shape = _fraction_shape(text)
    return shape != usual and usual.startswith(shape)


def _fraction_shape(text: str) -> str:
    return text.lstrip("+-0123456789").translate(_SHAPE)
