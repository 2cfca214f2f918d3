"""Hashes of contents, which outlast a copy or a move where times of modification do not."""

import hashlib
import json
from pathlib import Path

_NOT_CONTENT = {"__pycache__", ".git"}


def digest_path(path: Path) -> str:
    """Of a file's bytes, or of the names and bytes of all that a folder holds. Raises OSError."""
    if path.is_dir():
        entries = (entry for entry in path.iterdir() if entry.name not in _NOT_CONTENT)
        return digest_data({entry.name: digest_path(entry) for entry in entries})
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_data(data: object) -> str:
    """Of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()
