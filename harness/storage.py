"""What the files of an output folder share: atomic writes, strict JSON and a format version."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from math import isfinite
from pathlib import Path
from typing import Any, BinaryIO

from harness.errors import InputError, RunError
from harness.text import read_text

UNFINISHED = ".tmp"


def plain(value: Any) -> Any:
    """Return a value as strict JSON data: lists for arrays, and null for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value


@contextmanager
def atomic_write(path: str | Path, *, sync: bool = False) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` when the block ends, making its folder if need be.

    A reader on any node finds the old file or the new one, never a part. Raises OSError.

    Args:
        path: The file to write. Until then it has a hidden name beside it, which ends in `UNFINISHED`.
        sync: Wait until the bytes are on the disk, so that they survive a power cut.
    """
    folder, name = os.path.split(path)  # text and not Path, since this is on the hot path of every run
    unfinished = os.path.join(folder, f".{name}.{os.urandom(6).hex()}{UNFINISHED}")  # noqa: PTH118
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    try:
        descriptor = os.open(unfinished, flags, 0o666)
    except FileNotFoundError:
        Path(folder).mkdir(parents=True, exist_ok=True)
        descriptor = os.open(unfinished, flags, 0o666)
    try:
        with os.fdopen(descriptor, "wb", buffering=8192) as file:
            yield file
            if sync:
                file.flush()
                os.fsync(descriptor)
        os.replace(unfinished, path)  # noqa: PTH105
    except BaseException:
        with suppress(OSError):
            Path(unfinished).unlink()
        raise


def write_whole(path: Path, content: bytes) -> None:
    """Write a file of the output folder atomically. Raises RunError."""
    try:
        with atomic_write(path) as file:
            file.write(content)
    except OSError as error:
        raise RunError(
            f"{path} cannot be written ({error.strerror}). Mend that; the runs are cached."
        ) from None


def read_versioned[T](path: Path, newest: int, build: Callable[[Mapping[str, Any]], T]) -> T:
    """Read a JSON file of a format up to `newest`, and return what `build` makes of it. Raises InputError."""
    cure = "Run the study again: its runs are cached."
    try:
        content = json.loads(read_text(path))
        if content["format"] > newest:
            raise InputError(
                f"it has format {content['format']}, from a later version. Upgrade reliability-harness.",
                place=str(path),
            )
        return build(content)
    except json.JSONDecodeError as error:
        raise InputError(f"the file is damaged. {cure}", place=f"{path}:{error.lineno}") from None
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"this is not a file that a study wrote ({error}). {cure}", place=str(path)
        ) from None
