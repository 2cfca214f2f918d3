"""Writing CSV that a spreadsheet shows as it was meant."""

import csv
import io
from collections.abc import Iterable, Sequence
from math import isfinite


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Return a table as CSV. Numbers keep every digit, and what is not finite leaves an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, float):
        return float(value) if isfinite(value) else None
    if isinstance(value, str) and (value.lstrip()[:1] in set("=+-@") or value[:1] in set("\t\r")):
        return f"'{value}"  # a spreadsheet would take it for a formula
    return value
