"""Numbers as programs print them."""

import math
import re
from typing import Literal

from harness.errors import Unreadable

type Decimal = Literal[".", ","]

# Fortran drops the letter from an exponent of three digits: 3.14-114.
_NUMBER = re.compile(
    r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eEdDqQ]([-+]?[0-9]+)|(?<=[0-9.])([-+][0-9]{3}))?"
)
NO_VALUE = r"[-+]?(?:\*{3,}|(?i:nanq?|inf(?:inity)?)\b|1\.#[A-Z]+)"
_NO_VALUE = re.compile(rf"{NO_VALUE}\S*|\*+|#[A-Z/0]+[!?]?|(?i:n/?a|null|none)")
_COMMA_NUMBER = re.compile(r"[-+]?[0-9]*,[0-9]+(?:[eEdD][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,'’ \u00a0\u202f])[0-9]{3}(?:\1[0-9]{3})*(?:[.,][0-9]*)?")
# A time of day or a duration, and a date: 12:30:00.5, 2024-01-31T12:30Z, 01/31/2024, 31.01.2024.
CLOCK = r"[0-9]{1,3}:[0-5][0-9](?::[0-5][0-9](?:\.[0-9]+)?)?(?:Z|[-+][0-9]{2}:[0-9]{2})?"
_DATE = r"[0-9]{4}([-/.])[01]?[0-9]\1[0-3]?[0-9]|[0-3]?[0-9]([-/.])[0-3]?[0-9]\2(?:19|20)[0-9]{2}"
_DATE += r"|[0-3]?[0-9]/[0-3]?[0-9]/[0-9]{2}|[0-3]?[0-9]-[A-Za-z]{3}-[0-9]{2,4}"
_DATE_OR_TIME = re.compile(rf"(?:{_DATE})(?:[T _]{CLOCK})?|{CLOCK}")
_RUN_TOGETHER = re.compile(r"[-+*0-9.eEdD]*[0-9][-+*0-9.eEdD]*")


def parse_number(text: str, decimal: Decimal | None = None) -> tuple[float, str]:
    """Return the finite value of the whole of `text`, and the digits as printed, in Python's spelling."""
    plain = text.strip().replace("−", "-")
    if decimal == ",":
        if "." in plain:
            raise Unreadable(f"'{_brief(text)}' has a point, where the decimal mark is a comma")
        plain = plain.replace(",", ".")
    match = _NUMBER.fullmatch(plain)
    if match is None or (match[3] and "." not in match[1]):
        raise Unreadable(_why_not(text.strip()))
    mantissa, exponent = match[1], match[2] or match[3]
    printed = f"{mantissa}e{exponent}" if exponent else mantissa
    value = float(printed)
    if math.isinf(value):
        raise Unreadable(f"'{_brief(text)}' is beyond the range of a double")
    return value, printed


def unbracketed(word: str) -> str:
    """Strip the brackets from an element of a vector. (1.5) stays, since accounts write -1.5 so."""
    if word.startswith("(") and word.endswith(")"):
        return word
    return word.lstrip("([{").rstrip(")]}")


def is_number(text: str) -> bool:
    """Return whether the whole of `text` is a number with a decimal point, if any."""
    return _NUMBER.fullmatch(text.replace("−", "-")) is not None


def stands_for_number(text: str) -> bool:
    """Return whether `text` is a number, a date, a time of day, or printed in place of a number."""
    text = text.replace("−", "-")
    return any(
        kind.fullmatch(text) for kind in (_RUN_TOGETHER, _NO_VALUE, _COMMA_NUMBER, _GROUPED, _DATE_OR_TIME)
    )


def runs_together(text: str) -> bool:
    """Return whether `text` may be several fixed-width fields with no space between them."""
    if _DATE_OR_TIME.fullmatch(text):
        return False
    return "**" in text or (text.count(".") > 1 and bool(_RUN_TOGETHER.fullmatch(text)))


def shows_decimal_comma(text: str) -> bool:
    """Return whether the comma can only be a decimal mark, as in 1,5 and not in 1,250."""
    text = text.replace("−", "-")
    return bool(_COMMA_NUMBER.fullmatch(text)) and not _GROUPED.fullmatch(text)


def _why_not(text: str) -> str:
    shown = _brief(text)
    if not text:
        return "the field is empty"
    if "**" in text or text == "*":
        return f"'{shown}' is a Fortran overflow: the value did not fit the program's field"
    if _NO_VALUE.fullmatch(text):
        return f"'{shown}' is not a finite number"
    if _DATE_OR_TIME.fullmatch(text):
        return f"'{shown}' is a date or a time of day, which counts as one field. Choose another `column`"
    if _COMMA_NUMBER.fullmatch(text.replace("−", "-")):
        return f"the comma in '{shown}' is ambiguous. If it is the decimal mark, add `decimal: ','`"
    if _GROUPED.fullmatch(text.replace("−", "-")):
        return f"'{shown}' has a thousands separator. Have the program print plain numbers"
    if text[-1] in "eEdD+-" and is_number(text.rstrip("eEdD+-")):
        return f"'{shown}' is cut short: the file is truncated"
    if _RUN_TOGETHER.fullmatch(text):
        return f"'{shown}' looks like fields that run together. Read them with `characters: [first, last]`"
    return f"'{shown}' is not a number"


def _brief(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:37] + "...")[1:-1]
