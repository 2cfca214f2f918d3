"""One finished run, and its file: a first line, a JSON header, then the bytes of the kept files."""

import json
import os
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Any, BinaryIO, Literal

import numpy as np

from harness.problem.reading import Reading

FORMAT = 1
_MAGIC = b"harness-record"
_CHUNK = 1 << 20
_QUICK = 1 << 16  # a record up to this size is checked whole whenever it is read


class DamagedRecord(Exception):
    pass


class ForeignRecord(Exception):
    """A record in another version of the format."""


@dataclass(frozen=True)
class Failure:
    # "reading": the run itself succeeded, and other readers may too. "lost": it was ended from outside.
    # "setup": a program, a package or a resource is lacking here.
    kind: Literal["exit", "pattern", "timeout", "exception", "input", "reading", "lost", "setup"]
    reason: str
    log: str = ""  # its last lines
    timeouts: tuple[float | None, ...] = ()  # of each step, so that a longer one tries again
    limits: Mapping[str, int] | None = None  # the driver's `ulimit`, so that a higher one tries again

    @property
    def caused_by_model(self) -> bool:
        """Whether the failure would happen again. Only then is it stored."""
        return self.kind not in ("lost", "setup")


@dataclass(frozen=True)
class Record:
    key: str
    values: Mapping[str, Any]
    failure: Failure | None = None
    reading: Reading | None = None  # with no failure either, the files are yet to be read
    reader: str | None = None  # the identity of what made the reading
    attempts: int = 1
    seconds: float = 0.0
    finished: float = 0.0  # Unix time
    folder: str | None = None  # the run folder, if it was retained
    files: Mapping[str, tuple[int, int]] = field(default_factory=dict)  # kept: size and CRC-32, in order
    dropped: tuple[str, ...] = ()  # what else the run folder held


def encode_head(record: Record) -> bytes:
    header = dict(vars(record))
    header["failure"] = record.failure and vars(record.failure)
    header["reading"] = record.reading and {k: v for k, v in vars(record.reading).items() if v}
    body = json.dumps(header, default=_plain, separators=(",", ":")).encode() + b"\n"
    return b"%s %d %d %08x\n%s" % (_MAGIC, FORMAT, len(body), zlib.crc32(body), body)


def decode_head(file: BinaryIO, key: str) -> Record:
    """Read the header and leave `file` at the first kept file."""
    size = os.fstat(file.fileno()).st_size
    try:
        magic, version, *rest = file.readline(80).split()
        if magic != _MAGIC:
            raise DamagedRecord("it is not a record")
        if int(version) != FORMAT:
            raise ForeignRecord(f"it has format {int(version)}, and this version reads format {FORMAT}")
        length, checksum = rest
        body = file.read(min(int(length), size))
        if zlib.crc32(body) != int(checksum, 16):
            raise DamagedRecord("its header is cut short or altered")
        record = _record(json.loads(body.decode()))
    except (ValueError, TypeError, KeyError):
        raise DamagedRecord("its header cannot be read") from None
    start = file.tell()
    if record.key != key:
        raise DamagedRecord("it belongs to another run")
    if start + sum(length for length, _ in record.files.values()) != size:
        raise DamagedRecord("it does not have the size that its header gives")
    if size <= _QUICK and record.files:
        check_files(file, record)
        file.seek(start)
    return record


def kept_chunks(file: BinaryIO, record: Record) -> Iterator[tuple[str, bytes]]:
    """Yield each kept file in one piece or more, checking it as it passes."""
    for name, (left, expected) in record.files.items():
        checksum = 0
        while True:
            chunk = file.read(min(left, _CHUNK))
            checksum, left = zlib.crc32(chunk, checksum), left - len(chunk)
            yield name, chunk
            if not left or not chunk:
                break
        if left or checksum != expected:
            raise DamagedRecord(f"its copy of {name} is altered")


def check_files(file: BinaryIO, record: Record) -> None:
    for _ in kept_chunks(file, record):
        pass


def stays_inside(name: str) -> bool:
    """Tell whether this name, joined to a folder, is in that folder."""
    return not name.startswith("/") and (".." not in name or ".." not in PurePosixPath(name).parts)


def _record(header: dict[str, Any]) -> Record:
    if failure := header["failure"]:
        header["failure"] = Failure(**failure | {"timeouts": tuple(failure["timeouts"])})
    if header["reading"] is not None:
        reading = Reading(**header["reading"])
        if reading.curves:
            curves = {name: np.array(curve, dtype=float) for name, curve in reading.curves.items()}
            reading = replace(reading, curves=curves)
        header["reading"] = reading
    header["dropped"] = tuple(header["dropped"])
    if not all(map(stays_inside, header["files"])):
        raise DamagedRecord("it names a file outside the run folder")
    return Record(**header)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else list(value)
