"""Hashes of contents, which outlast a copy or a move where times of modification do not."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

_NOT_CONTENT = {"__pycache__", ".git"}
_MOST_NOTED = 1000


@dataclass
class HashedFile:
    """A file that went into a cache key, with its digest at that time."""

    path: Path
    digest: str
    # Size and time of modification. None for a file that is held in memory, so that edits reach no run.
    stamp: tuple[int, int] | None

    def has_changed(self) -> bool:
        """Return whether the file is gone, or has other contents now."""
        if self.stamp is None:
            return False
        try:
            if (stamp := _stamp(self.path)) != self.stamp and digest_path(self.path) != self.digest:
                return True
        except OSError:
            return True
        self.stamp = stamp
        return False


_noted: ContextVar[list[HashedFile] | None] = ContextVar("noted", default=None)


def digest_path(path: Path) -> str:
    """Return the SHA-256 of a file's bytes, or of the names and bytes in a folder. Raises OSError."""
    if path.is_dir():
        entries = (entry for entry in path.iterdir() if entry.name not in _NOT_CONTENT)
        return digest_data({entry.name: digest_path(entry) for entry in entries})
    stamp = _stamp(path)
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return _note(HashedFile(path, digest, stamp))


def digest_loaded(path: Path, data: bytes) -> str:
    """Return the SHA-256 of the `data` of a file that has been read into memory for good."""
    return _note(HashedFile(path, hashlib.sha256(data).hexdigest(), None))


def _note(file: HashedFile) -> str:
    if (noted := _noted.get()) is not None and len(noted) < _MOST_NOTED:
        noted.append(file)
    return file.digest


@contextmanager
def noting_files() -> Iterator[list[HashedFile]]:
    """Collect the files that are digested within the block."""
    noted: list[HashedFile] = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def digest_data(data: object) -> str:
    """Return the SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()
