"""How finely a code prints a response, learnt from what it has printed."""

import re
from collections.abc import Sequence
from math import inf
from sys import float_info
from typing import NamedTuple

# Fortran writes 1.0D+07, and drops the letter from 3.14-114.
_NUMBER = re.compile(r"\s*([-+]?)(\d*)(?:[.,](\d*))?(?:[eEdDqQ]([-+]?\d+)|([-+]\d+))?\s*")
_CONVINCING = 6  # digits; fewer may be a round number from a printer that leaves out trailing zeros


class Printed(NamedTuple):
    value: float
    digits: int  # significant
    place: int  # the power of ten of the last digit
    padded: bool  # it ends with a zero that a shortest-form printer would have left out


def parse_printed(text: str) -> Printed | None:
    match = _NUMBER.fullmatch(text)
    if not match or not (match[2] or match[3]):
        return None
    sign, whole, fraction = match[1], match[2], match[3] or ""
    exponent = max(-400, min(400, int(match[4] or match[5] or 0)))
    return Printed(
        float(f"{sign}{whole}.{fraction}e{exponent}"),
        len((whole + fraction).lstrip("0")),
        exponent - len(fraction),
        len(fraction) > 1 and fraction.endswith("0"),
    )


def unit(place: float) -> float:
    return float(10.0 ** max(-300, min(300, place)))


class Digits:
    """One response's format: so many significant digits (%e, %g), down to so fine a place (%f)."""

    def __init__(self) -> None:
        self.digits = 0
        self.magnitude = 0.0  # the largest value of the response
        self._place = inf
        self._largest: Printed | None = None
        self._padded = False

    def observe(self, value: float, tokens: Sequence[str]) -> None:
        self.magnitude = max(self.magnitude, abs(value))
        for token in tokens:
            if number := parse_printed(token):
                self.digits = max(self.digits, number.digits)
                self._place = min(self._place, number.place)
                self._padded |= number.padded
                if self._largest is None or abs(number.value) > abs(self._largest.value):
                    self._largest = number

    @property
    def is_text(self) -> bool:
        return self._largest is not None

    @property
    def in_doubt(self) -> bool:
        """All that was printed could have been round numbers in full precision, such as 0.5."""
        if self._largest is None:
            return False
        return self._largest.value == 0 or (self.digits < _CONVINCING and not self._padded)

    @property
    def resolution(self) -> float:
        """The last digit's unit, relative to the largest number printed."""
        if self._largest is None:
            return float_info.epsilon
        size = abs(self._largest.value)
        return max(float_info.epsilon, self._quantum(self._largest) / size) if size else 1.0

    def units_between(self, before: Sequence[str], after: Sequence[str]) -> float:
        """The largest change from one run to another, in units of the last digit."""
        pairs = zip(map(parse_printed, before), map(parse_printed, after), strict=False)
        changes = (
            abs(b.value - a.value) / self._quantum(max(a, b, key=lambda number: abs(number.value)))
            for a, b in pairs
            if a and b
        )
        return max(changes, default=0.0)

    def _quantum(self, number: Printed) -> float:
        return unit(max(number.place + number.digits - self.digits, self._place))
