"""Read a TOML deck, with errors that name the file, the key and the cure."""

import codecs
import difflib
import json
import math
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .errors import DeckError

FORMAT = 1


class Deck:
    """Values by dotted key. `finish` refuses the keys that nobody asked for."""

    def __init__(self, name: str, data: bytes) -> None:
        self.values = _flatten(_parse(name, data))
        self._name = name
        self._asked: list[str] = []
        if (version := self.integer("format", 1, default=FORMAT)) != FORMAT:
            raise self.error("format", f"is {version}, but this simulator reads format {FORMAT}")

    def error(self, key: str, problem: str) -> DeckError:
        return DeckError(f"{self._name}: {key} {problem}")

    def number(
        self,
        key: str,
        above: float = -math.inf,
        below: float = math.inf,
        default: float | None = None,
    ) -> float:
        value = self._get(key, default)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.error(key, f"must be a number, not {value!r}")
        if not above < value < below:
            limits = [f"above {above:g}"] * (above > -math.inf)
            limits += [f"below {below:g}"] * (below < math.inf)
            raise self.error(key, f"must be {' and '.join(limits) or 'finite'}, not {value:g}")
        return float(value)

    def integer(self, key: str, least: int, most: float = math.inf, default: int | None = None) -> int:
        """A whole number, which a template may have written as 2.0."""
        value = self.number(key, default=default)
        if not value.is_integer() or not least <= value <= most:
            span = f"of {least} or more" if most == math.inf else f"from {least} to {most}"
            raise self.error(key, f"must be a whole number {span}, not {value:g}")
        return int(value)

    def flag(self, key: str, default: bool) -> bool:
        value = self._get(key, default)
        if not isinstance(value, bool):
            raise self.error(key, f"must be true or false, not {value!r}")
        return value

    def choice(self, key: str, choices: Sequence[str]) -> str:
        """The first is the default."""
        value = self._get(key, choices[0])
        if value not in choices:
            raise self.error(key, f"must be {' or '.join(map(json.dumps, choices))}, not {value!r}")
        return str(value)

    def integers(self, key: str, least: int, most: int) -> tuple[int, ...]:
        values = self._get(key, None)
        if not isinstance(values, list) or not all(type(n) is int and least <= n <= most for n in values):
            raise self.error(key, f"must be a list of whole numbers from {least} to {most}")
        return tuple(values)

    def finish(self) -> None:
        for key in self.values:
            if key not in self._asked:
                nearest = difflib.get_close_matches(key, self._asked, n=1, cutoff=0.0)[0]
                raise self.error(key, f"is not a known key; did you mean {nearest}?")

    def _get(self, key: str, default: object) -> object:
        self._asked.append(key)
        value = self.values.get(key, default)
        if value is None:
            table, _, name = key.rpartition(".")
            raise self.error(key, f"is missing; add `{name} = ...` under [{table}]")
        return value


def load_deck(folder: Path, name: str) -> Deck:
    try:
        return Deck(name, (folder / name).read_bytes())
    except OSError as error:
        raise DeckError(
            f"{name}: {error.strerror} in {folder.resolve()}; "
            "start the simulator in a folder that holds its decks"
        ) from None


def _parse(name: str, data: bytes) -> dict[str, Any]:
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only comments can hold other than ASCII, so an unknown code page does no harm.
    text = data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    if "\0" in text:
        raise DeckError(f"{name}: is not UTF-8 text; save it with that encoding")
    try:
        return tomllib.loads("\n".join(text.splitlines()))
    except tomllib.TOMLDecodeError as error:
        raise DeckError(f"{name}: is not valid TOML: {error}") from None


def _flatten(table: dict[str, Any], prefix: str = "") -> dict[str, object]:
    flat: dict[str, object] = {}
    for key, value in table.items():
        flat |= _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat
