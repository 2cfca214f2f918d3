"""`status.json`: what the study that last used an output folder is doing, for `harness status`."""

import json
import os
import socket
import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from harness.events import Counts

FORMAT = 1
FILE_NAME = "status.json"
_INTERVAL = 1.0  # seconds between writes


class StatusFile:
    def __init__(self, out: Path, cache: Path | None) -> None:
        self._path = out / FILE_NAME
        self._written = 0.0
        self._fixed = {
            "format": FORMAT,
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "started": time.time(),
            "cache": cache and os.path.relpath(cache.resolve(), out.resolve()),
        }

    def update(self, counts: Counts) -> None:
        if time.monotonic() - self._written >= _INTERVAL:
            self.write("running", counts)

    def write(self, state: str, counts: Counts) -> None:
        self._written = time.monotonic()
        status = self._fixed | {"state": state, "updated": time.time(), "evaluations": asdict(counts)}
        unfinished = self._path.with_name(f".{FILE_NAME}.{os.getpid()}.tmp")
        with suppress(OSError):  # a study does not stop for the sake of its status
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                unfinished.write_text(json.dumps(status, indent=1) + "\n")
                unfinished.replace(self._path)
            finally:
                unfinished.unlink(missing_ok=True)


def read_status(out: Path) -> dict[str, Any] | None:
    """Its `state` is running, finished, stopped, interrupted, or killed."""
    try:
        status: dict[str, Any] = json.loads((out / FILE_NAME).read_text())
        if status["format"] != FORMAT:
            return None
        if status["state"] == "running" and status["host"] == socket.gethostname() and not _lives(status):
            status["state"] = "killed"
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return status


def _lives(status: dict[str, Any]) -> bool:
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process(status["pid"])
        # A process that is younger than the study has only inherited its number.
        return bool(
            process.status() != psutil.STATUS_ZOMBIE and process.create_time() <= status["started"] + 2
        )
    return False
