"""Reading a user's text file, however it was saved."""

import codecs
from pathlib import Path

from harness.errors import InputError

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


def sniff_encoding(head: bytes) -> tuple[str, int]:
    """Return the encoding that a file's first bytes show, and the length of its byte-order mark."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, len(mark)
    even, odd = head[0:200:2], head[1:200:2]
    if odd and odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le", 0
    if even and even.count(0) > len(even) / 2 and 0 not in odd:
        return "utf-16-be", 0
    return "utf-8", 0


def read_text(path: Path, *, limit: int | None = None, fallback: str | None = None) -> str:
    """Return the text of an input file with Unix line ends. Raises InputError.

    Args:
        path: A file in UTF-8, UTF-16 or UTF-32.
        limit: The most bytes that it may have.
        fallback: The code page of a file that is in none of those. Without one, such a file is refused.
    """
    try:
        with path.open("rb") as file:
            data = file.read(-1 if limit is None else limit + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.", place=str(path)) from None
    if limit is not None and len(data) > limit:
        raise InputError(f"the file is larger than the limit of {limit:,} bytes.", place=str(path))
    encoding, mark = sniff_encoding(data)
    body = data[mark:]
    try:
        text = body.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback and encoding == "utf-8" and not mark:
            return _with_unix_line_ends(body.decode(fallback, "replace"))
        line = body[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"byte 0x{body[error.start]:02x} is not valid in the {encoding.upper()} encoding. "
            "Save the file as UTF-8.",
            place=f"{path}:{line}",
        ) from None
    return _with_unix_line_ends(text)


def _with_unix_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
