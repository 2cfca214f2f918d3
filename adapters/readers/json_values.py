"""Numbers in a JSON file."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import NamedTuple

from harness.errors import Unreadable, suggest

from .cells import Cell
from .scanning import chunks

LARGEST = 1 << 26  # bytes: a JSON file has to be parsed whole

_TOKEN = re.compile(r'"(?:\\.|[^"\\])*"|(-?(?:[0-9][-+.eE0-9]*|Infinity)|NaN)')


class _Literal(NamedTuple):
    """A number as it was printed, so that its digits are known."""

    text: str
    line: int


class _Twice:
    """The value of a key that an object has more than once."""


def load_json(path: Path) -> object:
    """Parse a document, with numbers that only `cells_of` can read."""
    if path.stat().st_size > LARGEST:
        raise Unreadable(f"the file is larger than the limit of {LARGEST:,} bytes for JSON. Use `regex`")
    text = "".join(chunks(path))
    # The parser meets numbers in the order of the text, and no string spans lines.
    line_of_next = (
        number
        for number, line in zip(count(1), text.split("\n"))
        for token in _TOKEN.finditer(line)
        if token[1]
    )

    def literal(token: str) -> _Literal:
        return _Literal(token, next(line_of_next, 1))

    try:
        return json.loads(
            text, parse_float=literal, parse_int=literal, parse_constant=literal, object_pairs_hook=_object
        )
    except json.JSONDecodeError as error:
        cause = "it is truncated" if error.pos >= len(text.rstrip()) else error.msg.lower()
        raise Unreadable(f"the file is not JSON: {cause}", error.lineno) from None
    except RecursionError:
        raise Unreadable("the JSON is nested too deeply") from None


def cells_of(node: object, keys: list[str], trail: str = "") -> Iterator[Cell]:
    """Yield the numbers under a path of keys. Lists at its end are flattened, and * is each item of one."""
    where = f"'{trail}'" if trail else "the top level"
    if isinstance(node, _Twice):
        raise Unreadable(f"the key {where} is given twice")
    if isinstance(node, _Literal | str) and not keys:
        yield Cell(*node) if isinstance(node, _Literal) else Cell(node)
    elif isinstance(node, list) and (not keys or keys[0] == "*"):
        if not node:
            raise Unreadable(f"the list at {where} is empty")
        for index, item in enumerate(node):
            yield from cells_of(item, keys[1:], f"{trail}[{index}]")
    elif not keys:
        kind = "an object" if isinstance(node, dict) else json.dumps(node)
        yield Cell("", fault=f"{where} is {kind}, not a number")
    elif isinstance(node, list):
        if not re.fullmatch(r"-?[0-9]+", keys[0]) or not -len(node) <= int(keys[0]) < len(node):
            raise Unreadable(f"{where} is a list of {len(node)}, counted from 0, with no item '{keys[0]}'")
        yield from cells_of(node[int(keys[0])], keys[1:], f"{trail}[{keys[0]}]")
    elif isinstance(node, dict):
        # A key may have dots of its own.
        taken = next((n for n in range(len(keys), 0, -1) if ".".join(keys[:n]) in node), 0)
        if not taken:
            raise Unreadable(f"there is no key '{keys[0]}' at {where}. {suggest(keys[0], node)}".rstrip("."))
        key = ".".join(keys[:taken])
        yield from cells_of(node[key], keys[taken:], f"{trail}.{key}".removeprefix("."))
    else:
        raise Unreadable(f"{where} has no key '{keys[0]}'")


@dataclass(frozen=True)
class JsonReader:
    """The numbers under a path of keys in a JSON file."""

    key: str

    def cells(self, path: Path) -> Iterator[Cell]:
        document = load_json(path)
        keys = re.sub(r"\[(-?[0-9]+|\*)\]", r".\1", self.key).strip(".").split(".")
        return cells_of(document, [key for key in keys if key])


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    result: dict[str, object] = {}
    for key, value in pairs:
        result[key] = _Twice() if key in result else value
    return result
