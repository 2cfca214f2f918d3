"""What the files of an output folder share: whole writes, strict JSON and a format version."""

import json
import os
from collections.abc import Callable, Mapping
from math import isfinite
from pathlib import Path
from typing import Any

from harness.errors import InputError, RunError
from harness.text import read_text


def plain(value: Any) -> Any:
    """Strict JSON data: lists for arrays, and null for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value


def write_whole(path: Path, content: bytes) -> None:
    """A reader finds the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        if draft.exists():
            draft.unlink()
        raise RunError(
            f"{path} cannot be written ({error.strerror}). Mend that; the runs are cached."
        ) from None


def read_versioned[T](path: Path, newest: int, build: Callable[[Mapping[str, Any]], T]) -> T:
    """What `build` makes of a JSON file. Raises InputError."""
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
