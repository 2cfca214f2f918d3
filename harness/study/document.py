"""YAML to plain data that remembers its lines.

Scalars follow YAML 1.2, not PyYAML's 1.1: `1e-3` is a number, `no` is text, and `010` is ten.
Keys are always text. The data is built from the parser's events, so that the limits bite early.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

import yaml

from harness.errors import InputError, Key
from harness.text import read_text

MAX_BYTES = 2_000_000  # also the most characters of text, with aliases expanded
MAX_DEPTH = 24
MAX_VALUES = 100_000  # with aliases expanded

_TOO_DEEP = f"the study is nested deeper than the limit of {MAX_DEPTH} levels."
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200b\u202f\u205f\u2060\u3000\ufeff]")
_SYNTAX_CURES = {
    "{{": "Put quotes around a value that has {{ }} in it.",
    "\\": "Use single quotes around text that has a backslash in it.",
}

type KeyPath = tuple[Key, ...]


@dataclass(frozen=True)
class Document:
    """A file's data, with the line of each key."""

    data: Any
    path: Path | None = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    text: str = field(default="", repr=False)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Give an InputError raised inside the file and line of its keys."""
        try:
            yield
        except InputError as error:
            if error.place is None and self.path is not None:
                prefixes = (error.at[:length] for length in range(len(error.at), 0, -1))
                line = next((self.lines[p] for p in prefixes if p in self.lines), 1)
                error.place = f"{self.path}:{line}"
                if cure := _odd_space_in(self.text.split("\n"), [line - 1]):
                    error.message += f" {cure}"
            raise


def scalar(text: str) -> Any:
    """Return the value of an unquoted scalar."""
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text.lower().replace("d", "e"))
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return _WORDS.get(text.lower(), text)


def read_document(path: Path, is_text: Callable[[KeyPath], bool] = lambda keys: False) -> Document:
    """Read a YAML file. `is_text` picks the scalars that keep their spelling, even if they are numbers."""
    return _parse(read_text(path, limit=MAX_BYTES), path, is_text)


def typed_value(text: str, option: str) -> Any:
    """Parse the value of a command-line `option`: a scalar, or a list or a mapping in YAML's brackets."""
    if not text.startswith(("[", "{")) or text.startswith("{{"):
        return scalar(text)
    try:
        return _parse(text, Path(), lambda keys: False).data
    except InputError as error:
        raise InputError(f"{option}: {error.message}") from None


def _parse(text: str, path: Path, is_text: Callable[[KeyPath], bool]) -> Document:
    builder = _Builder(text, path, is_text)
    try:
        return Document(builder.document(), path, builder.lines, text)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        if "nesting depth" in (error.problem or ""):  # the scanner reads ahead, and has a limit of its own
            raise InputError(_TOO_DEEP, place=f"{path}:{line + 1}") from None
        lines = text.split("\n")
        line = min(line, len(text.rstrip().split("\n")) - 1)
        first = error.context_mark.line if error.context_mark else line
        # The parser may notice a fault some lines later.
        suspects = [line, first, *range(line - 1, max(first, line - 4) - 2, -1)]
        cure = _odd_space_in(lines, suspects, tabs=True) or next(
            (cure for sign, cure in _SYNTAX_CURES.items() if sign in lines[line]),
            "Check indentation and brackets, and put quotes around a value that has ': ' or '[' in it.",
        )
        opened = f" {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
        raise InputError(
            f"this is not YAML: {error.problem}{opened}. {cure}", place=f"{path}:{line + 1}"
        ) from None
    except yaml.reader.ReaderError as error:
        line = text.encode()[: error.position].count(b"\n") + 1
        raise InputError("there is a control character here. Remove it.", place=f"{path}:{line}") from None


def _odd_space_in(lines: Sequence[str], suspects: Iterable[int], *, tabs: bool = False) -> str:
    """Return the sentence that names the first space which is not one, on these lines counted from 0."""
    for k in suspects:
        code = re.split(r"(?:^|\s)#", lines[k])[0] if 0 <= k < len(lines) else ""
        if found := _ODD_SPACE.search(code):
            kind = "no-break space" if found[0] == "\u00a0" else unicodedata.name(found[0]).lower()
            return (
                f"Line {k + 1} has a {kind} (U+{ord(found[0]):04X}) in column {found.start() + 1}, as text "
                "from a web page may. Type a plain space."
            )
        if tabs and "\t" in code:
            return f"Line {k + 1} has a tab. Indent with spaces, not tabs."
    return ""


def _line_of(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    def __init__(self, text: str, path: Path, is_text: Callable[[KeyPath], bool]) -> None:
        self.events: Iterator[Any] = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self.text, self.path = text, path
        self.is_text = is_text
        self.lines: dict[KeyPath, int] = {}
        self.anchors: dict[str, Any] = {}
        self.values = self.characters = 0

    def refuse(self, event: Any, message: str) -> NoReturn:
        raise InputError(message, place=f"{self.path}:{_line_of(event)}")

    def check_spaces(self, event: Any, *, is_key: bool = False) -> None:
        """Refuse an odd space in a key, or in a plain value where a space would have parted it."""
        parts = [event.value] if is_key else re.findall(r"(?s)(?:^-?|:+).|.$", event.value)
        if not event.style and _ODD_SPACE.search("".join(parts)):
            lines = range(event.start_mark.line, event.end_mark.line + 1)
            self.refuse(event, f"this is not a space to YAML. {_odd_space_in(self.text.split('\n'), lines)}")

    def document(self) -> Any:
        data = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                found = self.value(next(self.events), (), in_flow=False)
                if data is not None and found is not None:
                    self.refuse(
                        event, "a second document starts here. Keep one study in a file, and remove '---'."
                    )
                data = found if data is None else data
        return data

    def admit(self, event: Any, depth: int, text: object = None) -> None:
        self.values += 1
        self.characters += len(text) if isinstance(text, str) else 0
        if self.characters > MAX_BYTES:
            self.refuse(event, f"aliases make the study longer than the limit of {MAX_BYTES:,} characters.")
        if self.values > MAX_VALUES:
            self.refuse(
                event, f"the study has more than the limit of {MAX_VALUES:,} values, aliases included."
            )
        if depth > MAX_DEPTH:
            self.refuse(event, _TOO_DEEP)

    def value(self, event: Any, keys: KeyPath, *, in_flow: bool) -> Any:
        self.lines.setdefault(keys, _line_of(event))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                self.refuse(event, f"'*{event.anchor}' names no anchor above it. Put quotes around text.")
            return self.copy(self.anchors[event.anchor], event, len(keys))
        self.admit(event, len(keys))
        if event.tag is not None:
            self.refuse(event, f"the tag '{event.tag}' has no meaning in a study. Remove it, or use quotes.")
        if isinstance(event, yaml.MappingStartEvent):
            value: Any = self.mapping(keys, bool(event.flow_style))
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.append(self.value(item, (*keys, len(value)), in_flow=bool(event.flow_style)))
        else:
            self.check_spaces(event)
            if in_flow and not event.style and event.value.count("(") > event.value.count(")"):
                self.refuse(
                    event, f"a comma or a bracket ends the value at '{event.value}'. Put quotes around it."
                )
            value = (
                event.value if event.style or (event.value and self.is_text(keys)) else scalar(event.value)
            )
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def mapping(self, keys: KeyPath, in_flow: bool) -> dict[str, Any]:
        own: dict[str, Any] = {}
        event: Any
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                self.refuse(
                    event, "a key must be a plain name. Put quotes around a value that starts with {{."
                )
            self.check_spaces(event, is_key=True)
            key, place = event.value, (*keys, event.value)
            if key in own:
                self.refuse(
                    event, f"'{key}' is given twice; the first is on line {self.lines[place]}. Keep one."
                )
            self.lines[place] = _line_of(event)
            item = next(self.events)
            value = self.value(item, place, in_flow=in_flow)
            if in_flow and own and getattr(item, "value", None) == "" and _FLOAT.fullmatch(key):
                before, digits = list(own.items())[-1]
                self.refuse(
                    event, f"'{before}: {digits},{key}' has a comma in its number. Use a decimal point."
                )
            own[key] = value
        merged = own.pop("<<", [])
        inherited: dict[str, Any] = {}
        for parent in reversed(merged if isinstance(merged, list) else [merged]):
            if not isinstance(parent, dict):
                self.refuse(event, "'<<' merges a mapping, as in '<<: *common'.")
            inherited |= parent
        return inherited | own

    def copy(self, value: Any, event: Any, depth: int) -> Any:
        self.admit(event, depth, "".join(value) if isinstance(value, dict) else value)
        if isinstance(value, dict):
            return {key: self.copy(item, event, depth + 1) for key, item in value.items()}
        return [self.copy(item, event, depth + 1) for item in value] if isinstance(value, list) else value
