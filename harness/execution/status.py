"""`status.json`: what the study that last used an output folder is doing, for `harness status`."""

import json
import os
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from math import inf
from pathlib import Path
from typing import Any

from harness.events import Counts
from harness.execution.cache.record import Record
from harness.execution.counter import RunCounter
from harness.execution.executor import Executor, Task
from harness.storage import atomic_write

FORMAT = 1
FILE_NAME = "status.json"
_INTERVAL = 1.0  # seconds between writes
_SLOW = 0.1  # seconds; beside a longer run, one more write costs nothing
_JOB_IDS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID")


class StatusFile:
    def __init__(self, out: Path, cache: Path | None) -> None:
        self._path = out / FILE_NAME
        self._written = 0.0
        self._under_way = {"running": 0, "queued": 0}
        self._fixed = {
            "format": FORMAT,
            **this_process(),
            "job": next((os.environ[name] for name in _JOB_IDS if name in os.environ), None),
            "cache": cache and os.path.relpath(cache.resolve(), out.resolve()),
        }

    def update(self, counts: Counts) -> None:
        if time.monotonic() - self._written >= _INTERVAL:
            self.write("running", counts)

    def watching(self, executor: Executor, counter: RunCounter) -> Executor:
        """Return the executor, wrapped to write the status whenever the driver is about to wait for long."""

        def note(running: int, urgent: bool) -> None:
            self._under_way = {"running": running, "queued": max(counter.pending - running, 0)}
            if urgent:
                self.write("running", counter.counts)

        return _Watched(executor, note)

    def write(self, state: str, counts: Counts) -> None:
        self._written = time.monotonic()
        status = self._fixed | {"state": state, "updated": time.time(), "evaluations": asdict(counts)}
        status |= self._under_way if state == "running" else {}
        with suppress(OSError), atomic_write(self._path) as file:  # a study does not stop for its status
            file.write(json.dumps(status, indent=1).encode() + b"\n")


class _Watched:
    def __init__(self, executor: Executor, note: Callable[[int, bool], None]) -> None:
        self._executor = executor
        self._note = note
        self._running = 0
        self._slow = True

    @property
    def capacity(self) -> int:
        return self._executor.capacity

    @property
    def slots(self) -> int:
        return self._executor.slots

    def submit(self, task: Task) -> None:
        self._running += 1
        self._executor.submit(task)

    def collect(self, timeout: float = inf) -> Record | None:
        self._note(self._running, self._slow and timeout > 0)
        if record := self._executor.collect(timeout):
            self._running -= 1
            self._slow = record.seconds > _SLOW
        return record

    def close(self) -> None:
        self._executor.close()


def this_process() -> dict[str, Any]:
    return {"host": socket.gethostname(), "pid": os.getpid(), "started": time.time()}


def read_status(out: Path) -> dict[str, Any] | None:
    """Return the status, if any. Its `state` is running, finished, stopped, interrupted or killed."""
    try:
        status: dict[str, Any] = json.loads((out / FILE_NAME).read_text())
        if status["format"] != FORMAT:
            return None
        if status["state"] == "running" and is_here(status) and has_died(status):
            status["state"] = "killed"
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return status


def is_here(described: Mapping[str, Any]) -> bool:
    """Tell whether a process that `this_process` has described is on this host."""
    return bool(described["host"] == socket.gethostname())


def has_died(described: Mapping[str, Any]) -> bool:
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process(described["pid"])
        # A process that is younger than the study has only inherited its number.
        return bool(
            process.status() == psutil.STATUS_ZOMBIE or process.create_time() > described["started"] + 2
        )
    return True
