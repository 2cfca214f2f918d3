"""Numbers in text, found by a regular expression."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from harness.errors import InputError, Unreadable

from .cells import Cell
from .numbers import NO_VALUE, Decimal, unbracketed
from .scanning import matches

_PARTS = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\?P<\w+>|\(\?|.", re.DOTALL)
_GOES_ON = re.compile(r"[0-9]|\.[0-9]|\.?[eEdDqQ][-+]?[0-9]|\.?[eEdD][-+]?\Z|\.?\*\*|\.?#[A-Z]|\x00")
_BARE_EXPONENT = re.compile(r"[-+][0-9]{3}(?![0-9.])")
_AFTER_COMMA = re.compile(r",[0-9]+(?![0-9.])|,[0-9]{3}\.")
_AFTER_GROUP_MARK = re.compile(r"['’\u00a0\u202f][0-9]{3}(?![0-9])")
_MAY_BE_WHOLE_PART = re.compile(r"[-+]?(?:[0-9]+|[1-9][0-9]{0,2}\.[0-9]{3})")
_BEGAN_EARLIER = re.compile(r"(?:[0-9]|[-−]|(?<!\.)\.|[0-9.][eEdD]\+?)\Z")
_BEFORE_COMMA = re.compile(r"(?<![0-9.])[0-9]+,\Z")
_TOKEN = re.compile(r"[^\s=:]*")


def compile_pattern(source: str) -> re.Pattern[str]:
    """Compile a user's regular expression. Raises InputError."""
    try:
        return re.compile(source, re.MULTILINE)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(
            f"'{source}' is not a regular expression: {error}. Put a \\ before a bracket or a * "
            "that is meant as it stands."
        ) from None


@dataclass(frozen=True)
class PatternReader:
    """The number in one group of each match."""

    pattern: re.Pattern[str]
    group: int
    source: str
    decimal: Decimal | None

    @classmethod
    def compile(cls, source: str, decimal: Decimal | None = None) -> "PatternReader":
        pattern = compile_pattern(source)
        if pattern.groups == 0:
            raise InputError(f"put brackets around the number in the pattern, as in '{source}\\s+(\\S+)'.")
        group = pattern.groupindex.get("value", 1)
        # Groups nested in the first, as in (\d+(\.\d+)?), leave no doubt about which is the number.
        spans = _group_spans(source)
        if "value" not in pattern.groupindex and any(start > spans[0][1] for start, _ in spans):
            raise InputError(
                "the pattern has several groups. Mark the number as (?P<value>...), "
                "or write the others as (?:...)."
            )
        if len(spans) == pattern.groups and not pattern.flags & re.VERBOSE:
            pattern = compile_pattern(_widened(source, *spans[group - 1]))
        return cls(pattern, group, source, decimal)

    def cells(self, path: Path) -> Iterator[Cell]:
        found = False
        for line, match in matches(path, self.pattern):
            if (caught := match[self.group]) is None:
                continue
            found, text, content = True, match.string, caught.strip()
            start = match.start(self.group) + len(caught) - len(caught.lstrip())
            end = start + len(content)
            line += text.count("\n", match.start(), start)
            fault = "" if self._is_whole(text, start, end) else _describe_part(text, start, end)
            yield Cell(_unpunctuated(content), line, self.decimal, fault, end == len(text))
        if not found:
            raise Unreadable(f"nothing matches the pattern '{self.source}'")

    def _is_whole(self, text: str, start: int, end: int) -> bool:
        caught, before, after = text[start:end], text[max(0, start - 24) : start], text[end : end + 24]
        if not caught or (after[:1].isspace() and before[-1:].isspace()):
            return True
        if _GOES_ON.match(after) or _AFTER_GROUP_MARK.match(after):
            return False
        if "." in caught and _BARE_EXPONENT.match(after):
            return False
        if caught[0] in "+-":
            # A sign starts a new number, unless it is an exponent's.
            is_exponent = re.search(r"[0-9.][eEdD]\Z", before) or (
                re.search(r"\.[0-9]*\Z", before) and _BARE_EXPONENT.fullmatch(caught)
            )
            if is_exponent:
                return False
        elif _BEGAN_EARLIER.search(before):
            return False
        if self.decimal == ".":
            return True
        if _MAY_BE_WHOLE_PART.fullmatch(caught) and _AFTER_COMMA.match(after):
            return False
        return not (_BEFORE_COMMA.search(before) and re.match(r"[0-9]+(?![0-9.])|[0-9]{3}\.", caught))


def _unpunctuated(text: str) -> str:
    """Strip the quotes, brackets and punctuation that `(\\S+)` takes along with a number."""
    if text[-1:] in (",", ";") or (text.endswith(".") and text.count(".") == 2 and text[-2].isdigit()):
        text = text[:-1]
    return text[1:-1] if len(text) > 2 and text[0] == text[-1] and text[0] in "'\"" else unbracketed(text)


def _describe_part(text: str, start: int, end: int) -> str:
    before, after = _TOKEN.match(text[max(0, start - 24) : start][::-1]), _TOKEN.match(text, end, end + 24)
    assert before and after
    token = before[0][::-1] + text[start:end] + after[0]
    cure = "Catch the whole number, with (\\S+) for one, or read fixed-width fields with `characters`"
    if "," in token:
        cure = "Say what the decimal mark is, with `decimal: '.'` or `decimal: ','`, and catch all of it"
    return f"the pattern catches '{text[start:end]}', which is only part of {token!r}. {cure}"


def _group_spans(source: str) -> list[tuple[int, int]]:
    """Return where the inside of each capturing group starts and ends, in the groups' order."""
    spans, opened = [], []
    for part in _PARTS.finditer(source):
        if part[0].startswith("("):
            opened.append(None if part[0] == "(?" else part.end())
        elif part[0] == ")" and opened and (start := opened.pop()) is not None:
            spans.append((start, part.start()))
    return sorted(spans)


def _widened(source: str, start: int, end: int) -> str:
    """Return the pattern with a group that also takes a sign, an exponent, stars or NaN.

    Otherwise a last line that the pattern did not foresee is passed over, and an earlier one is read.
    """
    before, inside, after = source[:start], source[start:end], source[end:]
    is_labelled = any(len(part) == 1 and part.isalpha() for part in _PARTS.findall(before + after))
    no_value = f"|{NO_VALUE}" if is_labelled else ""
    return rf"{before}-?(?:{inside})(?:(?<=[0-9.])[eEdD][-+]?[0-9]+)?{no_value}{after}"
