"""CalculiX reads the first 20 characters of a number, and drops the rest without a word."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from .formats import fixed, plain

FIELD = 20

# A run of the characters of a number, long enough to be cut.
_LONG = re.compile(rb"[-+0-9.][-+0-9.eEdD]{%d,}" % FIELD)
_INCLUDE = re.compile(rb"^[ \t]*\*INCLUDE[ \t]*,[ \t]*INPUT[ \t]*=[ \t]*\"?([^\r\n\",]*)", re.I | re.M)


def write_number(value: object) -> object:
    """What a bare placeholder writes: all the digits that fit the field, which is at least 14."""
    text = plain(value)
    return fixed(value, FIELD).strip() if isinstance(value, float) and len(str(text)) > FIELD else text


def keep_exponent(value: object) -> object:
    """Write as `write_number` does, but leave alone a number that the cut would only round."""
    return write_number(value) if "e" in str(plain(value)) else plain(value)


def calls_calculix(words: Iterable[object], folder: Path) -> bool:
    """Return whether the words of a command, or a script in `folder` that they name, mention ccx."""
    texts = [str(word) for word in words]
    for path in (folder / name for text in list(texts) for name in text.split()):
        with suppress(OSError, ValueError), path.open("rb") as file:
            texts.append(head.decode("latin-1") if b"\0" not in (head := file.read(1 << 16)) else "")
    return any(re.search(r"\bccx(?![a-z])", text) for text in texts)


def find_cut_number(deck: bytes) -> tuple[int, str] | None:
    """The line of the first number that the cut would change, and what is wrong with it."""
    for match in _LONG.finditer(deck):
        before = deck[deck.rfind(b"\n", 0, match.start()) + 1 : match.start()]
        if before.lstrip().startswith(b"**") or before.rstrip()[-1:] not in (b"", b",", b"="):
            continue  # a comment, or a part of a name
        text = match[0].decode()
        whole, cut = _number(text), _number(text[:FIELD])
        if whole is not None and (cut is None or not math.isclose(cut, whole, rel_tol=1e-13)):
            return deck.count(b"\n", 0, match.start()) + 1, (
                f"CalculiX reads only {FIELD} characters of a number, so it would take {text} for "
                f"{text[:FIELD]}. Use a bare placeholder, or a format such as %.12e."
            )
    return None


def included_files(deck: bytes) -> Iterator[str]:
    return (match[1].decode(errors="surrogateescape").strip() for match in _INCLUDE.finditer(deck))


def _number(text: str) -> float | None:
    try:
        return float(text.lower().replace("d", "e"))
    except ValueError:
        return None
