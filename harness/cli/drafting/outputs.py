"""Numbers in a run's files that look like answers, each with the keys that would read it."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from harness.text import sniff_encoding

type Candidate = tuple[str, dict[str, Any]]  # a label, and a response's keys but for `file`

_HEAD_AND_TAIL = 500_000  # bytes
_HDF5 = b"\x89HDF"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_UNIT = r"[(\[][^\s\d()\[\]][^\s()\[\]]{0,11}[)\]]"
_LABELLED = re.compile(
    rf"(?<![\w.])(?P<label>[^\W\d]\w*(?: [^\W\d]\w*){{0,4}}(?: ?{_UNIT})?)"
    rf"(?P<gap>[ \t]*[=:][ \t]*|[ \t]*\.{{2,}}[ \t]*|[ \t]+)(?P<number>{_NUMBER})(?![\w.:/-])"
)


def candidates_in(path: Path) -> Iterator[Candidate]:
    with path.open("rb") as file:
        data = file.read(_HEAD_AND_TAIL)
        file.seek(max(len(data), path.stat().st_size - _HEAD_AND_TAIL))
        data += file.read()
    if data.startswith(_HDF5):
        yield from _in_hdf5(path)
        return
    encoding, mark = sniff_encoding(data)
    text = data[mark:].decode(encoding, "replace")
    if "\0" in text:
        return
    if re.fullmatch(_NUMBER, text.strip()):
        yield path.name.partition(".")[0], {}
        return
    try:
        yield from _in_json(json.loads(text), ())
    except (ValueError, RecursionError):
        yield from list(_in_table(text)) or _in_text(text)


def _in_hdf5(path: Path) -> list[Candidate]:
    import h5py

    found: list[Candidate] = []

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.size == 1 and item.dtype.kind == "f":
            found.append((name.rpartition("/")[2], {"dataset": name}))

    try:
        with h5py.File(path, "r", locking=False) as file:
            file.visititems(visit)
    except OSError:
        pass  # damaged, so there is nothing to suggest
    return found


def _in_json(content: object, keys: tuple[str, ...]) -> Iterator[Candidate]:
    if isinstance(content, dict):
        for key, item in content.items():
            if key.isidentifier():
                yield from _in_json(item, (*keys, key))
    elif keys and isinstance(content, int | float) and not isinstance(content, bool):
        yield keys[-1], {"key": ".".join(keys)}


def _in_table(text: str) -> Iterator[Candidate]:
    lines = text.strip().splitlines()
    for separator in (",", ";", "\t", None) if len(lines) > 1 else ():
        heading, *rows = ([cell.strip(' "') for cell in line.split(separator)] for line in lines)
        is_numeric = all(re.fullmatch(_NUMBER, cell) for row in rows for cell in row)
        if is_numeric and all(len(row) == len(heading) for row in rows):
            named = [name for name in heading if name and not re.fullmatch(_NUMBER, name)]
            yield from ((name, {"column": name, "row": "last"}) for name in named)
            return


def _in_text(text: str) -> Iterator[Candidate]:
    """A whole number with no sign of assignment is most often a count or a date."""
    matches = list(_LABELLED.finditer(text))
    counts = Counter(match["label"] for match in matches)
    telling = (m for m in reversed(matches) if m["gap"].strip() or not m["number"].lstrip("+-").isdecimal())
    for label in reversed(dict.fromkeys(match["label"] for match in telling)):
        yield label, {"anchor": label, **({"match": "last"} if counts[label] > 1 else {})}
