"""Live progress on standard error: one line that updates on a terminal, plain log lines elsewhere."""

import shutil
import sys
import time
from datetime import timedelta
from typing import TextIO

from harness.events import Caution, Counts, Event, Progress
from harness.results.summary import describe_counts

_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 10.0


class ProgressDisplay:
    def __init__(self, stream: TextIO | None = None) -> None:
        self._stream = stream or sys.stderr
        self._terminal = self._stream.isatty()
        self._started = self._shown = time.monotonic()
        self._counts = Counts()

    def __enter__(self) -> "ProgressDisplay":
        return self

    def __exit__(self, *exception: object) -> None:
        self._write("")

    def __call__(self, event: Event) -> None:
        now = time.monotonic()
        clock = f"[{timedelta(seconds=int(now - self._started))}]"
        if isinstance(event, Progress | Caution):
            self._write(f"{clock} {'warning: ' if isinstance(event, Caution) else ''}{event.message}\n")
        else:
            self._counts = event
            if now - self._shown < (_REDRAW_SECONDS if self._terminal else _LOG_SECONDS):
                return
        self._shown = now
        status = f"{clock} evaluations: {describe_counts(self._counts)}"
        if self._terminal:
            self._write(status[: shutil.get_terminal_size().columns - 1])
        elif isinstance(event, Counts):
            self._write(status + "\n")

    def _write(self, text: str) -> None:
        self._stream.write(("\r\x1b[K" if self._terminal else "") + text)
        self._stream.flush()
