"""How numbers are written into a deck. A value that does not fit its field is refused, never cut."""

import math
import re
from decimal import Decimal

_DESCRIPTOR = re.compile(r"\(?\s*(?:([IA])([0-9]+)|(F|ES|1P,?E|E|D)([0-9]+)\.([0-9]+))\s*\)?", re.IGNORECASE)


class DoesNotFit(ValueError):
    """The template is sound, but it cannot be filled in at this point."""


def plain(value: object) -> object:
    """What a bare placeholder writes: the shortest text that reads back as the same double."""
    if isinstance(value, float):
        text = repr(_finite(value))
        # Without a point, Fortran would apply the field's implied decimals, and YAML 1.1 would see a word.
        return text if "." in text else text.replace("e", ".0e")
    if isinstance(value, complex):
        raise DoesNotFit(f"{value} is not a real number")
    if value is None or callable(value) or type(value).__name__ == "TemplateReference":
        raise TypeError("the placeholder has no value, or its name is one of Jinja's own")
    return value


def fixed(value: float | int | str, width: int, decimals: int | None = None) -> str:
    """Exactly `width` characters, with `decimals` places or else with all the digits that fit."""
    if isinstance(value, str):
        return _fitted(value.ljust(width), width, value)
    if decimals is not None:
        return fortran(value, f"F{width}.{decimals}")
    if isinstance(value, int):
        return _fitted(str(int(value)), width, value)
    return _fitted(_closest_within(_finite(value), width), width, value)


def fortran(value: float | int | str, descriptor: str) -> str:
    """As Fortran writes Iw, Aw, Fw.d, Ew.d, ESw.d or Dw.d, but with an error in place of stars."""
    match = _DESCRIPTOR.fullmatch(descriptor)
    if match is None:
        raise TypeError(
            f"'{descriptor}' is not one of the Fortran formats Iw, Aw, Fw.d, Ew.d, ESw.d and Dw.d"
        )
    kind, width = (match[1] or match[3]).upper(), int(match[2] or match[4])
    if kind == "A":
        return _fitted(str(value).ljust(width), width, value)
    if isinstance(value, str):
        raise TypeError(f"{descriptor} takes a number, not the text '{value}'")
    if kind == "I":
        if _finite(value) != int(value):
            raise DoesNotFit(f"{value!r} is not a whole number, which {descriptor} needs")
        return _fitted(str(int(value)), width, value)
    number, decimals = _finite(value), int(match[5])
    text = f"{number:#.{decimals}f}" if kind == "F" else _exponential(number, decimals, kind)
    if len(text) > width and (kind != "F" or decimals):
        text = _without_leading_zero(text)
    return _fitted(text, width, value)


def _exponential(number: float, decimals: int, kind: str) -> str:
    if kind in ("E", "D"):
        if decimals < 1:
            raise TypeError(f"the format {kind}w.0 has no digits")
        mantissa, power = f"{abs(number):.{decimals - 1}e}".split("e")
        sign = "-" if math.copysign(1, number) < 0 else ""
        mantissa, exponent = f"{sign}0.{mantissa.replace('.', '')}", int(power) + (number != 0)
    else:
        mantissa, power = f"{number:#.{decimals}e}".split("e")
        exponent = int(power)
    letter = "" if abs(exponent) > 99 else kind[-1].replace("S", "E")
    return f"{mantissa}{letter}{exponent:+03d}"


def _closest_within(number: float, width: int) -> str:
    if len(text := str(plain(number))) <= width:
        return text
    forms = [f"{number:#.{places}f}" for places in range(min(width, 25))]
    for places in range(min(width, 17)):
        mantissa, power = f"{number:#.{places}e}".split("e")
        forms.append(f"{mantissa}E{int(power)}")
    forms += [_without_leading_zero(form) for form in forms if not form.endswith(".")]
    fitting = [form for form in forms if len(form) <= width and (float(form) or not number)]
    return min(fitting, key=lambda form: abs(Decimal(form) - Decimal(number)), default=text)


def _without_leading_zero(text: str) -> str:
    return re.sub(r"^(-?)0\.", r"\1.", text)


def _finite(value: float) -> float:
    if isinstance(value, complex) or not math.isfinite(value):
        raise DoesNotFit(f"{value} is not a finite real number")
    return float(value)


def _fitted(text: str, width: int, value: object) -> str:
    if len(text) > width:
        raise DoesNotFit(f"{value!r} needs {len(text)} characters, and its field has {width}")
    return text.rjust(width)
