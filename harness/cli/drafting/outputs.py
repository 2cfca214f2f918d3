"""Numbers in a run's files that look like answers, each with the keys that would read it."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, Unreadable
from harness.hdf5 import SIGNATURE, open_hdf5
from harness.meshes import open_mesh_file
from harness.meshes.files import check_format
from harness.text import sniff_encoding

type Candidate = tuple[str, dict[str, Any]]  # a label, and a response's keys but for `file`

_HEAD_AND_TAIL = 500_000  # bytes
_MOST_COLUMNS = 30
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_UNIT = r"[(\[][^\s\d()\[\]][^\s()\[\]]{0,11}[)\]]"
_LABELLED = re.compile(
    rf"(?<![\w.])(?P<label>[^\W\d]\w*(?: [^\W\d]\w*){{0,4}}(?: ?{_UNIT})?)"
    rf"(?P<gap>[ \t]*[=:][ \t]*|[ \t]*\.{{2,}}[ \t]*|[ \t]+)(?P<number>{_NUMBER})(?![\w.:/-])"
)
# What a program says of itself. A rise time or a time of failure is a result.
_BOOKKEEPING = re.compile(
    r"(?i)cpu|wall[-_ ]?time|elapsed|clock|took|memory|version|\bpid\b|threads|\biterations\b|^time$"
    r"|(?:exec\w*|run|solver?|solution|total|user|system|real|calculix)[_ ]?time"
    r"|(?:finished|completed|done) in"
)
_ABSCISSA = re.compile(r"(?i)(?:t|time|step|iter\w*|increment)(?:[ (\[].*)?")


def candidates_in(path: Path) -> Iterator[Candidate]:
    """Yield what a file offers, less timings and the like."""
    return (found for found in _in_file(path) if not _BOOKKEEPING.search(found[0]))


def _in_file(path: Path) -> Iterator[Candidate]:
    with suppress(InputError):
        check_format(path.name)
        yield from _in_mesh_file(path)
        return
    with path.open("rb") as file:
        data = file.read(_HEAD_AND_TAIL)
        file.seek(max(len(data), path.stat().st_size - _HEAD_AND_TAIL))
        data += file.read()
    if data.startswith(SIGNATURE):
        yield from _in_hdf5(path)
        return
    encoding, mark = sniff_encoding(data)
    text = data[mark:].decode(encoding, "replace")
    if "\0" in text or "FoamFile" in text[:2000]:  # OpenFOAM's own fields have no reader
        return
    if re.fullmatch(_NUMBER, text.strip()):
        yield path.name.partition(".")[0], {}
        return
    try:
        yield from _in_json(json.loads(text), ())
    except (ValueError, RecursionError):
        yield from _in_table(text, path.name.partition(".")[0])
        yield from _in_text(text)


def _in_mesh_file(path: Path) -> Iterator[Candidate]:
    """Yield the peak of each field: of a vector's magnitude, and of a tensor's von Mises value."""
    with suppress(Unreadable), open_mesh_file(path) as file:
        for name in (name for name in file.field_names() if name != "ERROR"):  # which ccx adds unasked
            with suppress(Unreadable):
                field = file.frames(name)[-1].load()
                how = {"component": "mises" if "xx" in field.components else "magnitude", "reduce": "max"}
                yield (
                    f"{name}_peak",
                    {"field": name} | (how if field.values.shape[1] > 1 else {"reduce": "max_abs"}),
                )


def _in_hdf5(path: Path) -> list[Candidate]:
    found: list[Candidate] = []

    def visit(name: str, item: Any) -> None:
        label = name.rpartition("/")[2]
        if hasattr(item, "dtype") and item.dtype.kind == "f" and not _ABSCISSA.fullmatch(label):
            if item.size == 1:
                found.append((label, {"dataset": name}))
            elif item.size in item.shape:
                found.append((f"{label}_peak", {"dataset": name, "reduce": "max_abs"}))

    with suppress(Unreadable), open_hdf5(path) as file:
        file.visititems(visit)
    return found


def _in_json(content: object, keys: tuple[str, ...]) -> Iterator[Candidate]:
    if isinstance(content, dict):
        for key, item in content.items():
            if key.isidentifier():
                yield from _in_json(item, (*keys, key))
    elif keys and isinstance(content, int | float) and not isinstance(content, bool):
        yield keys[-1], {"key": ".".join(keys)}
    elif keys and isinstance(content, list) and content and all(isinstance(x, float | int) for x in content):
        yield f"{keys[-1]}_peak", {"key": ".".join(keys), "reduce": "max_abs"}


def _in_table(text: str, stem: str) -> Iterator[Candidate]:
    """Yield each column's last value, and its peak if that is another. `stem` names those with no heading."""
    lines = [line for line in text.splitlines() if line.strip()]
    tables = (_parse_table(lines, separator) for separator in (",", ";", "\t", None))
    headings, table = next(filter(None, tables), ([], np.empty((0, 0))))
    for k, column in enumerate(table.T[:_MOST_COLUMNS]):
        heading = headings[k] if headings and not re.fullmatch(f"{_NUMBER}|", headings[k]) else None
        is_rising = len(column) > 2 and (np.diff(column) > 0).all()
        if table.shape[1] > 1 and (_ABSCISSA.fullmatch(heading) if heading else k == 0 and is_rising):
            continue
        label, keys = heading or f"{stem}_{k + 1}", {"column": heading or k + 1}
        yield label, keys | {"row": "last"}
        if np.abs(column).max() > abs(column[-1]):
            yield f"{label} peak", keys | {"reduce": "max_abs"}


def _parse_table(lines: list[str], separator: str | None) -> tuple[list[str], Array] | None:
    """Return the headings, if any, and the numbers; or None if this is no table with this separator."""
    above: list[list[str]] = []
    rows: list[list[float]] = []
    strays = 0
    for line in lines:
        is_comment = line.lstrip().startswith(("#", "%"))
        cells = [cell.strip(' "') for cell in line.lstrip("#% ").split(separator)]
        cells = [cell.strip("()[]") for cell in cells] if separator is None else cells
        if not is_comment and cells and all(re.fullmatch(_NUMBER, cell) for cell in cells):
            rows.append([float(cell.lower().replace("d", "e")) for cell in cells])
        elif not rows:
            above.insert(0 if is_comment else len(above), cells)  # of comments, the last has the headings
        strays += not is_comment and not (rows and len(cells) == len(rows[0]))
    rows = [row for row in rows if len(row) == len(rows[0])]
    # A title, headings and units may be above, and a row is cut where a long file's middle was left out.
    if not rows or strays > min(4, len(rows)) or (separator and len(rows[0]) == 1):
        return None
    return next((cells for cells in above if len(cells) == len(rows[0])), []), np.array(rows)


def _in_text(text: str) -> Iterator[Candidate]:
    """Yield the labelled numbers. A whole number with no = or : before it is most often a count."""
    matches = list(_LABELLED.finditer(re.sub(r"(?m)^#.*", "", text)))
    counts = Counter(match["label"] for match in matches)
    telling = (m for m in reversed(matches) if m["gap"].strip() or not m["number"].lstrip("+-").isdecimal())
    for label in reversed(dict.fromkeys(match["label"] for match in telling)):
        yield label, {"anchor": label, **({"match": "last"} if counts[label] > 1 else {})}
