"""Going through a text output of any size in bounded memory."""

import codecs
import re
from collections.abc import Iterator
from io import BufferedReader, FileIO
from pathlib import Path

from harness.errors import Unreadable
from harness.text import sniff_encoding

CHUNK = 1 << 21  # bytes that are read at a time
REACH = 1 << 16  # characters that one match may span, with what it looks at on either side
LONGEST_LINE = 1 << 24


def _as_latin_1(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


# Digits are the same in every code page, so a stray byte in a banner is no reason to refuse a log.
codecs.register_error("harness.latin-1", _as_latin_1)


def chunks(path: Path) -> Iterator[str]:
    """Yield the text in pieces, with Unix line ends, whatever its encoding."""
    with BufferedReader(FileIO(path)) as file:
        data = file.read(4096)
        encoding, mark = sniff_encoding(data)
        decoder = codecs.getincrementaldecoder(encoding)("harness.latin-1")
        data, held = data[mark:], ""
        while data:
            following = file.read(CHUNK) if file.peek(1) else b""
            text = held + decoder.decode(data, final=not following)
            # A CRLF may straddle two pieces.
            text, held = (text[:-1], "\r") if following and text.endswith("\r") else (text, "")
            if "\r" in text:
                text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            yield text if following else text.removesuffix("\x1a")
            data = following


def lines(path: Path) -> Iterator[tuple[int, str, bool]]:
    """Yield each line's number, its text, and whether a line end follows it."""
    number, rest = 1, ""
    for chunk in chunks(path):
        *whole, rest = (rest + chunk).split("\n")
        for line in whole:
            yield number, line, True
            number += 1
        if len(rest) > LONGEST_LINE:
            raise Unreadable(f"the line is longer than {LONGEST_LINE:,} characters. Use `regex`", number)
    if rest:
        yield number, rest, False


def matches(path: Path, pattern: re.Pattern[str]) -> Iterator[tuple[int, re.Match[str]]]:
    """Yield each match, with the line on which it starts. `match.string` is the text around it."""
    window, start = "", 0  # the search goes on from `start`
    line, counted = 1, 0  # the line of the position `counted`
    pieces = chunks(path)
    piece = next(pieces, None)
    while piece is not None:
        window += piece
        piece = next(pieces, None)
        # A match that starts near the end of the window may go on in the next piece.
        settled = len(window) if piece is None else len(window) - REACH
        if settled < start:
            continue
        for match in pattern.finditer(window, start):
            if piece is not None and match.start() >= settled:
                break
            line += window.count("\n", counted, match.start())
            counted, start = match.start(), match.end()
            if piece is not None and start == len(window):
                raise Unreadable(f"the pattern matches more than {REACH:,} characters at once", line)
            yield line, match
        if piece is not None:
            start = max(start, settled)
            line += window.count("\n", counted, start)
            dropped = max(0, start - REACH)
            window, start = window[dropped:], start - dropped
            counted = start
