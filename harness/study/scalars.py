"""Names, numbers and constants, as a study's variables may have them."""

import re
from collections.abc import Mapping
from math import isfinite
from numbers import Integral, Real
from typing import Any

from harness.errors import InputError, within
from harness.problem.formula.syntax import KEYWORDS, NAME
from harness.problem.variables import Constant

# A number with a unit, an odd sign or a separator; as a text constant it would reach a deck unnoticed.
_BOTCHED_NUMBER = re.compile(r"[-+−–]?\.?\d[\d.,_']*([eE][-+−]?\d+)?(\s+\S+|%)?")
_FRACTION = re.compile(r"(\d{1,15})\s*/\s*([1-9]\d{0,15})")


def check_name(name: str) -> None:
    """Raise InputError unless a variable may have this name."""
    if name in (*KEYWORDS, "pi"):
        raise InputError(f"'{name}' has a meaning of its own in formulas. Rename the variable.")
    if not NAME.fullmatch(name):
        raise InputError(f"'{name}' cannot be a name. Use letters, digits and '_', and start with a letter.")


def constant(value: object) -> Constant:
    """Return a constant's value. Text that looks like a mistyped number raises InputError."""
    if isinstance(value, str) and _BOTCHED_NUMBER.fullmatch(value):
        try:
            return number(float(value))
        except ValueError:
            raise InputError(
                f"'{value}' is not a number. Use a decimal point, and no unit or separator."
            ) from None
    if isinstance(value, str | bool):
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else number(value)
    raise InputError("give a number, {distribution: ...}, {interval: [..., ...]} or {bounds: [..., ...]}.")


def number(value: object) -> float:
    """Return a finite number as a float. Anything else raises InputError."""
    if isinstance(value, bool) or not isinstance(value, Real) or not isfinite(value):
        raise InputError(f"expected a finite number, not {'nothing' if value is None else repr(value)}.")
    return float(value)


def numbers(values: Any) -> tuple[float, ...]:
    """Return a list of finite numbers. One may be a fraction, since thirds in decimals do not sum to one."""
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__"):
        raise InputError("expected a list of numbers, such as [1, 2, 4].")
    found = []
    for position, value in enumerate(values):
        fraction = _FRACTION.fullmatch(value) if isinstance(value, str) else None
        with within(position):
            found.append(int(fraction[1]) / int(fraction[2]) if fraction else number(value))
    return tuple(found)
