"""How finely a code prints a response, learnt from what it has printed."""

import re
from collections.abc import Sequence
from math import floor, inf, isfinite, log10
from struct import pack, unpack
from sys import float_info
from typing import NamedTuple

import numpy as np

from harness.arrays import Array

# Fortran writes 1.0D+07, and drops the letter from 3.14-114.
_NUMBER = re.compile(r"\s*([-+]?)(\d*)(?:[.,](\d*))?(?:[eEdDqQ]([-+]?\d+)|([-+]\d+))?\s*")
_CONVINCING = 6  # digits; fewer may be a round number from a printer that leaves out trailing zeros
_CONVINCING_IN_BINARY = 12
_FULL = 16


class Printed(NamedTuple):
    """A number as a code printed it."""

    value: float
    digits: int  # significant
    place: int  # the power of ten of the last digit
    padded: bool  # it ends with a zero that a shortest-form printer would have left out


def parse_printed(text: str) -> Printed | None:
    """Return the number in a text with its digits, or None if it is no number."""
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
    """Return 10 to this power, within the range of a float."""
    return float(10.0 ** max(-300, min(300, place)))


def as_printed(value: float) -> tuple[str, ...]:
    """Return the text that a number may once have been: its shortest form, or single precision."""
    if not isfinite(value):
        return ()
    text = repr(value)
    single = (
        len(text) > _CONVINCING_IN_BINARY and abs(value) < 1e38 and unpack("f", pack("f", value))[0] == value
    )
    return (f"{value:.6e}" if single else text,)


def lattice_unit(changes: Array, most: float) -> float | None:
    """Return the power of ten of which all changes are whole multiples, each below `most`, or None.

    That reveals the printed digits behind a number that has since been added to another.
    """
    largest = float(np.abs(changes).max(initial=0.0))
    if not largest:
        return None
    for place in range(floor(log10(largest) + 1e-3), floor(log10(largest / most)), -1):
        multiples = changes / unit(place)
        if np.abs(multiples - np.round(multiples)).max() < 1e-5:
            return unit(place)
    return None


class Digits:
    """One response's format: so many significant digits (%e, %g), down to so fine a place (%f)."""

    def __init__(self) -> None:
        self.digits = 0
        self.magnitude = 0.0  # the largest value of the response
        self.is_text = False
        self.confirmed = False  # it has changed, and kept to its few digits
        self.hidden_unit = 0.0  # from `lattice_unit`
        self._place = inf
        self._largest: Printed | None = None

    def observe(self, value: float, tokens: Sequence[str]) -> None:
        """Learn from one value, and from the texts of the numbers behind it, if any."""
        self.magnitude = max(self.magnitude, abs(value))
        self.is_text |= bool(tokens)
        if self.digits >= _FULL:
            return
        for token in tokens or as_printed(value):
            if number := parse_printed(token):
                self.digits = max(self.digits, number.digits)
                self._place = min(self._place, number.place)
                self.confirmed |= number.padded and number.value != 0
                if self._largest is None or abs(number.value) > abs(self._largest.value):
                    self._largest = number

    @property
    def is_ambiguous(self) -> bool:
        """Whether all that was printed could be round numbers in full precision, such as 0.5."""
        convincing = _CONVINCING if self.is_text else _CONVINCING_IN_BINARY
        return self._largest is not None and not self.confirmed and self.digits < convincing

    @property
    def resolution(self) -> float:
        """The last digit's unit over the largest number; machine precision while it is ambiguous."""
        relative = self.hidden_unit / self.magnitude if self.magnitude else 0.0
        if self._largest and self._largest.value and self.digits < _FULL and not self.is_ambiguous:
            relative = max(relative, self._quantum(self._largest) / abs(self._largest.value))
        return min(max(relative, float_info.epsilon), 1.0)

    def round_off(self, value: float) -> float:
        """Return the most by which printing has moved a number of this size."""
        exact = float_info.epsilon * abs(value)
        if self._largest is None or self.digits >= _FULL or self.is_ambiguous:
            return max(exact, self.hidden_unit / 2)
        last = floor(log10(abs(value))) + 1 - self.digits if value and isfinite(value) else -inf
        return max(exact, unit(max(last, self._place)) / 2, self.hidden_unit / 2)

    def units_between(self, before: Sequence[str], after: Sequence[str]) -> float:
        """Return the largest change from one run to another, in units of the last digit."""
        pairs = zip(map(parse_printed, before), map(parse_printed, after), strict=False)
        changes = (
            abs(b.value - a.value) / self._quantum(max(a, b, key=lambda number: abs(number.value)))
            for a, b in pairs
            if a and b
        )
        return max(changes, default=0.0)

    def _quantum(self, number: Printed) -> float:
        finest = self._place if self.digits < _FULL else -inf
        return max(unit(max(number.place + number.digits - self.digits, finest)), self.hidden_unit)
