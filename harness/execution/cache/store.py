"""A folder of records. It takes no locks, so that any number of runs on any nodes can share it."""

import errno
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from harness.errors import RunError
from harness.execution.cache.record import (
    DamagedRecord,
    ForeignRecord,
    Record,
    check_files,
    decode_head,
    encode_head,
    kept_chunks,
)
from harness.storage import atomic_write

SUFFIX = ".record"
# A quicker run is not synced: after a power cut it costs less to repeat than all the syncs would.
_SYNC_ABOVE = 0.05  # seconds
_CHUNK = 1 << 20


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turn a failure to write into an error for the user."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise disk_full(folder) from None
        raise RunError(f"cannot write to {folder}: {error}. Finished evaluations are kept.") from None


def disk_full(folder: Path) -> RunError:
    return RunError(
        f"the disk is full, or its quota of space or of files (inodes) is reached, at {folder}. Finished "
        "evaluations are kept, one file each: free some space and run the same command again. `harness cache "
        "prune --folders` removes run folders, and `execution.cache` can name a folder on another disk."
    )


@dataclass(frozen=True)
class Cache:
    folder: Path

    def path(self, key: str) -> str:
        return f"{self.folder}/{key[:2]}/{key}{SUFFIX}"

    def keys(self) -> Iterator[str]:
        return (path.stem for path in self.folder.glob(f"??/*{SUFFIX}"))

    def load(self, key: str, *, whole: bool = False) -> Record | None:
        """Return the record with this key, or None.

        Raises DamagedRecord or ForeignRecord. `whole` checks the kept files however large they are.
        """
        try:
            with open(self.path(key), "rb", buffering=8192) as file:  # noqa: PTH123 (a replay's hot path)
                record = decode_head(file, key)
                if whole:
                    check_files(file, record)
                return record
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise DamagedRecord(f"it cannot be read ({error.strerror})") from None

    def refresh(self, key: str) -> None:
        """Make NFS forget that a record was missing. It asks the server about a folder that is opened."""
        path = Path(self.path(key))
        for folder in (path.parent.parent, path.parent):
            with suppress(OSError):
                os.close(os.open(folder, os.O_RDONLY | os.O_DIRECTORY))

    def unpack(self, key: str, folder: Path) -> Record:
        """Write a record's kept files into an empty folder."""
        with writing_to(folder):
            try:
                file = Path(self.path(key)).open("rb")  # noqa: SIM115
            except FileNotFoundError:
                raise DamagedRecord("it has just been removed") from None
            with file:
                record = decode_head(file, key)
                for name, chunk in kept_chunks(file, record):
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    with (folder / name).open("ab") as copy:
                        copy.write(chunk)
        return record

    def store(self, record: Record, files: Mapping[str, str] | None = None) -> Record:
        """Write the record with copies of `files` (name: path). It appears whole or not at all."""
        if record.failure and record.failure.kind != "reading":
            with suppress(DamagedRecord, ForeignRecord):
                if (other := self.load(record.key)) and not other.failure:
                    return record  # a run that shares the cache has had better luck
        with writing_to(self.folder):
            contents = {name: _measure(path) for name, path in (files or {}).items()}
            record = replace(record, files={name: found[:2] for name, found in contents.items()})
            with atomic_write(self.path(record.key), sync=record.seconds > _SYNC_ABOVE) as file:
                file.write(encode_head(record))
                for *_, chunks in contents.values():
                    file.writelines(chunks)
        return record

    def remove(self, key: str) -> None:
        with writing_to(self.folder):
            Path(self.path(key)).unlink(missing_ok=True)


def _measure(path: str) -> tuple[int, int, Iterable[bytes]]:
    """Return a file's size, checksum and bytes. A large one is read twice instead of being held."""
    size, checksum, chunk = 0, 0, b""
    for chunk in _chunks(path):
        size, checksum = size + len(chunk), zlib.crc32(chunk, checksum)
    return size, checksum, [chunk] if size == len(chunk) else _chunks(path)


def _chunks(path: str) -> Iterator[bytes]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        left = os.fstat(descriptor).st_size
        while left and (chunk := os.read(descriptor, min(left, _CHUNK))):
            left -= len(chunk)
            yield chunk
    finally:
        os.close(descriptor)
