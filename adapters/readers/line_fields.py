"""Finding one field on a line of text."""

import re

from .cells import Cell
from .numbers import CLOCK, Decimal, is_number, runs_together, unbracketed

# A comma between two digits stays in its field, since it may be a decimal mark. So do the colons of 12:30:00.
_FIELD = re.compile(
    rf"(?:[-0-9]+[T_])?{CLOCK}(?![0-9.]|:[0-9]|[eEdD][-+0-9])|(?:[^\s=:;|()\[\]\",]|(?<=[0-9]),(?=[0-9]))+"
)
# Brackets around nothing but numbers, as in (1 2 3), [1.0, 2.0] or ((1 2) (3 4)).
_VECTOR = re.compile(r"(?<![\w)\]])[(\[{](?:[-+.,0-9eEdD\s(\[{]|nan|inf|[)\]}](?=\s*[(\[{]))*[)\]}]+")
# A sign after a digit starts the next fixed-width field: 1.0E+00-2.0E+00, but not 3.14-114.
_NEXT_FIELD = re.compile(r"(?<=[0-9])(?=[-+][0-9]*\.[0-9])")
_LEADER = re.compile(r"\.{2,}|-{2,}|-+>")


def split_fixed_width(text: str) -> list[str]:
    """Split at white space, and where a sign has filled the space between two numbers."""
    return _NEXT_FIELD.sub(" ", text).split()


def without_brackets(text: str, separator: str) -> str:
    """Return a table's row with the elements of each vector as fields of their own."""

    def elements(vector: re.Match[str]) -> str:
        inside = re.sub(r"[()\[\]{}]", " ", vector[0])
        # Without spaces or points, (1,5) may be one number with a decimal comma.
        parts = re.split(r"\s*,?\s+" + (r"|," if "." in inside or separator == "," else ""), inside.strip())
        return separator.join(parts) if len(parts) > 1 else unbracketed(vector[0])

    return _VECTOR.sub(elements, text) if "(" in text or "[" in text or "{" in text else text


def nth_field(text: str, column: int, line: int, ended: bool, decimal: Decimal | None) -> Cell:
    """Return the field `column` of free-form text, counted from 1, or from the end if it is negative."""
    fields = [
        part
        for token in _FIELD.findall(_NEXT_FIELD.sub(" ", _LEADER.sub(" ", text)))
        for part in (token.split(",") if _is_list(token, decimal) else [token])
    ]
    if len(fields) < abs(column):
        return Cell("", line, fault=f"there is no field {column} in '{text.strip()[:80]}'")
    content = fields[column - 1 if column > 0 else column]
    passed = fields[: column - 1] if column > 0 else fields[len(fields) + column + 1 :]
    fault = miscount(passed)
    if decimal is None and (doubt := next((f for f in passed if re.search(r"[0-9],[0-9]", f)), None)):
        fault = f"'{doubt}' may be one field or several. Say what the decimal mark is, with `decimal`"
    return Cell(content, line, decimal, fault, not ended and text.endswith(content) and content is fields[-1])


def miscount(passed: list[str]) -> str:
    """Return why the fields that were counted past may be more than they seem."""
    if doubt := next((field for field in passed if runs_together(field)), None):
        return f"'{doubt}' may be several fields that run together. Read with `characters: [first, last]`"
    return ""


def character_field(
    text: str, span: tuple[int, int], line: int, ended: bool, decimal: Decimal | None
) -> Cell:
    """Return the characters from `span[0]` to `span[1]` of a line, counted from 1."""
    first, last = span
    before, content, after = text[: first - 1], text[first - 1 : last], text[last:]
    left = re.search(r"\S*\Z", before) if content[:1].strip() else None
    right = re.match(r"\S*", after) if content[-1:].strip() else None
    head, tail = left[0] if left else "", right[0] if right else ""
    fault = ""
    # Neighbours may touch the field, but then the two together are not one number.
    if head.endswith("-") or ("." in head and is_number(head + content.strip())):
        fault = f"characters {first} to {last} cut off the start of '{head}{content.strip()}'"
    elif tail and content.strip() not in split_fixed_width(content + tail) and _is_one(content + tail):
        fault = f"characters {first} to {last} cut off the end of '{content.strip()}{tail}'"
    elif not ended and len(text) < last and content.startswith(" "):
        fault = f"the file ends before character {last}: it is truncated"
    return Cell(content.strip(), line, decimal, fault)


def _is_one(text: str) -> bool:
    return is_number(split_fixed_width(text)[0])


def _is_list(token: str, decimal: Decimal | None) -> bool:
    if decimal is not None:
        return decimal == "."
    return "," in token and all("." in part for part in token.split(","))
