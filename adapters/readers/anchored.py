"""Numbers in text, found by an anchor, a number of lines from it, and a field."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile
from pathlib import Path
from typing import Literal

from harness.errors import Unreadable

from .cells import Cell, Choice, choose
from .line_fields import character_field, nth_field
from .numbers import Decimal, unbracketed
from .scanning import lines, matches


@dataclass(frozen=True)
class AnchoredReader:
    """Without an anchor, `line` counts from the top of the file, whose first line is 1."""

    anchor: str | None
    line: int
    through: int | Literal["blank"] | None
    column: int | None
    characters: tuple[int, int] | None
    match: Choice | None  # which block; among single values, the caller chooses
    decimal: Decimal | None

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        words = (self.anchor or "").split()
        # TIP is not to be found in TIP2 or in MULTIPLE. The look-behind comes late, for a fast search.
        start = rf"(?<!\w{re.escape(words[0])})" if re.match(r"\w", words[0]) else ""
        end = r"(?!\w)" if re.search(r"\w\Z", words[-1]) else ""
        rest = "".join(rf"[^\S\n]+{re.escape(word)}" for word in words[1:])
        return re.compile(re.escape(words[0]) + start + rest + end)

    def cells(self, path: Path) -> Iterator[Cell]:
        anchors = self._anchors(path)
        if self.through is not None:
            if self.match is not None:
                anchors = iter([choose(anchors, self.match, "match")])
            return self._block(path, anchors)
        if self.anchor and self.line == 0:
            return (self._beside(line, match) for line, match in anchors if match)
        return self._on_lines(path, (line + self.line for line, _ in anchors))

    def _anchors(self, path: Path) -> Iterator[tuple[int, re.Match[str] | None]]:
        if not self.anchor:
            yield 0, None
            return
        line = 0
        for line, match in matches(path, self._pattern):
            yield line, match
        if not line:
            raise Unreadable(f"the anchor '{self.anchor}' is not in the file")

    def _beside(self, line: int, match: re.Match[str]) -> Cell:
        text = match.string
        end = text.find("\n", match.end())
        start = text.rfind("\n", 0, match.start()) + 1 if self.characters else match.end()
        return self._field(line, text[start:] if end < 0 else text[start:end], end >= 0)

    def _block(self, path: Path, anchors: Iterator[tuple[int, re.Match[str] | None]]) -> Iterator[Cell]:
        (origin, _), *others = islice(anchors, 2)
        if others:
            raise Unreadable(
                f"the anchor is also on line {others[0][0]}. Say which is meant, with `match: first` or "
                "`match: last`",
                origin,
            )
        first = origin + self.line
        if isinstance(self.through, int):
            yield from self._on_lines(path, range(first, origin + self.through + 1))
            return
        row = None
        for row in takewhile(lambda row: row[1].strip(), islice(lines(path), max(0, first - 1), None)):
            yield self._field(*row)
        if row is None:
            raise Unreadable("the block is empty", first)

    def _on_lines(self, path: Path, wanted: Iterable[int]) -> Iterator[Cell]:
        rows, current = lines(path), 0
        for number in wanted:
            if number > current or number < 1:
                row = next(islice(rows, number - current - 1, None), None) if number >= 1 else None
                fault = f"there is no line {number}: the file may be truncated"
                yield self._field(*row) if row else Cell("", None, fault=fault)
                current = max(number, current)

    def _field(self, line: int, text: str, ended: bool) -> Cell:
        if self.characters:
            return character_field(text, self.characters, line, ended, self.decimal)
        return nth_field(text, self.column or 1, line, ended, self.decimal)


@dataclass(frozen=True)
class PlainReader:
    """A file that holds nothing but numbers, most often one."""

    decimal: Decimal | None

    def cells(self, path: Path) -> Iterator[Cell]:
        found = False
        for line, match in matches(path, re.compile(r"\S+")):
            if word := unbracketed(match[0].removesuffix(",")):
                found = True
                yield Cell(
                    word,
                    line,
                    self.decimal,
                    ends_file=match.end() == len(match.string) and match[0].endswith(word),
                )
        if not found:
            raise Unreadable("the file is empty")
