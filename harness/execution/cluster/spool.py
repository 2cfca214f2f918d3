"""The folder `cluster/` of a study's output, through which a driver and its jobs talk.

NAME.json  a submission. It is written before the scheduler hears of the job, and a job that finds it
           gone does nothing more.
NAME.sh, NAME.log, NAME.work   the job's script, its output, and the evaluations that it is to make.
done/      one file for each outcome that the driver has yet to collect.
"""

import hashlib
import io
import json
import os
import pickle
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from harness.errors import RunError
from harness.execution.cache.record import Record
from harness.execution.cache.store import writing_to
from harness.execution.status import has_died, is_here, this_process
from harness.storage import atomic_write

FOLDER = "cluster"
FORMAT = 1
# Work and replies are pickled, and a pickle names classes by module. Version 2 has today's names.
_HEAD, _FIRST_HEAD = b"harness-spool 2\n", b"harness-spool 1\n"
_MOVED_MODULES = {
    "harness.cache.record": "harness.execution.cache.record",
    "harness.cache.store": "harness.execution.cache.store",
    "harness.evaluation.digests": "harness.problem.digests",
    "harness.evaluation.options": "harness.execution.options",
    "harness.executors.cluster.assignment": "harness.execution.cluster.assignment",
    "harness.executors.cluster.options": "harness.execution.cluster_options",
    "harness.executors.cluster.spool": "harness.execution.cluster.spool",
    "harness.executors.executor": "harness.execution.executor",
    "harness.executors.performing": "harness.execution.running",
}
_RENAMED_CLASSES = {"Job": "Task", "Outcome": "WorkerReply"}
_RENEWAL = 10.0  # seconds
_TERM = 300.0  # a driver on another host that has been silent so long is dead


@dataclass
class Submission:
    name: str  # the job's, which unlike its id is known beforehand and is never reused
    scheduler: str
    work: dict[str, int] = field(default_factory=dict)  # the attempt at each key; none for a whole study
    id: str | None = None
    turn: int = 0  # how often a whole study has resubmitted itself


@dataclass(frozen=True)
class WorkerReply:
    name: str
    record: Record | None = None
    error: str = ""  # why the study cannot go on
    warning: str = ""  # of a run that is still under way


class Spool:
    def __init__(self, out: Path) -> None:
        self.folder = out.resolve() / FOLDER
        # A copy of the output folder has another prefix, and so no hold on the jobs of the original.
        self.prefix = f"harness-{hashlib.sha256(os.fsencode(self.folder)).hexdigest()[:8]}-"
        self._done = self.folder / "done"

    def new_name(self) -> str:
        return self.prefix + os.urandom(5).hex()

    def path(self, name: str, suffix: str) -> Path:
        return self.folder / f"{name}{suffix}"

    def save(self, submission: Submission) -> None:
        write(self.path(submission.name, ".json"), json.dumps({"format": FORMAT} | vars(submission)).encode())

    def submissions(self) -> list[Submission]:
        found = []
        for path in sorted(self.folder.glob(f"{self.prefix}*.json")):
            with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
                content = json.loads(path.read_bytes())
                if content.pop("format") == FORMAT:
                    found.append(Submission(**content))
        return found

    def withdraw(self, name: str, *, keep_log: bool = True) -> None:
        for suffix in (".json", ".work", *(() if keep_log else (".sh", ".log"))):
            with suppress(OSError):
                self.path(name, suffix).unlink()

    def post(self, outcome: WorkerReply) -> None:
        write(self._done / os.urandom(8).hex(), encode(outcome))

    def take_replies(self) -> Iterator[WorkerReply]:
        """Yield and remove the workers' replies. One that is dropped is found later in the cache."""
        names = []
        with suppress(OSError):
            names = [name for name in os.listdir(self._done) if name[0] != "."]  # noqa: PTH208
        for path in (self._done / name for name in names):
            with suppress(OSError, RunError):
                data = path.read_bytes()
                path.unlink()
                yield decode(data)

    @property
    def cancelled(self) -> bool:
        """Whether `harness cancel` was called, so that nothing is to be resubmitted."""
        return (self.folder / "cancelled").exists()

    @cancelled.setter
    def cancelled(self, value: bool) -> None:
        if value:
            write(self.folder / "cancelled", b"")
        else:
            (self.folder / "cancelled").unlink(missing_ok=True)


def write(path: Path, data: bytes) -> None:
    """Write a file of the spool atomically. Raises RunError."""
    with writing_to(path.parent), atomic_write(path) as file:
        file.write(data)


def encode(content: object) -> bytes:
    return _HEAD + pickle.dumps(content)


class _FirstVersionUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module in _MOVED_MODULES:
            module, name = _MOVED_MODULES[module], _RENAMED_CLASSES.get(name, name)
        return super().find_class(module, name)


def decode(data: bytes) -> Any:
    if data.startswith((_HEAD, _FIRST_HEAD)):
        unpickler = pickle.Unpickler if data.startswith(_HEAD) else _FirstVersionUnpickler
        with suppress(pickle.UnpicklingError, EOFError, AttributeError, ImportError):
            return unpickler(io.BytesIO(data[len(_HEAD) :])).load()
    raise RunError(
        "a job's file is damaged, or comes from another version of the harness. Run the study again."
    )


class Lease:
    def __init__(self, spool: Spool) -> None:
        self._path = spool.folder / "driver"
        with suppress(OSError, ValueError, KeyError, TypeError):
            other, silence = json.loads(self._path.read_bytes()), time.time() - self._path.stat().st_mtime
            if other["prefix"] == spool.prefix and (
                not has_died(other) if is_here(other) else silence < _TERM
            ):
                cure = "" if is_here(other) else f" If it has died, try again in {_TERM - silence:.0f} s."
                raise RunError(
                    f"process {other['pid']} on {other['host']} drives the jobs of {spool.folder.parent}. "
                    f"Wait for it, or give another --out.{cure}"
                )
        write(self._path, json.dumps({"format": FORMAT, "prefix": spool.prefix} | this_process()).encode())
        self._renewed = time.monotonic()

    def renew(self) -> None:
        if time.monotonic() - self._renewed > _RENEWAL:
            self._renewed = time.monotonic()
            with suppress(OSError):
                self._path.touch()

    def release(self) -> None:
        with suppress(OSError):
            self._path.unlink()
