"""Live progress on standard error: one line that updates on a terminal, plain log lines elsewhere."""

import shutil
import sys
import time
from collections.abc import Callable
from datetime import timedelta
from typing import TextIO

from harness.events import Caution, Counts, Event, Progress, Underway
from harness.results.result import describe_counts

_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 5.0


class ProgressDisplay:
    """Prints the events of a running study."""

    def __init__(self, stream: TextIO | None = None, clock: Callable[[], float] = time.monotonic) -> None:
        self._stream = stream or sys.stderr
        self._terminal = self._stream.isatty()
        self._clock = clock
        self._started = self._shown = self._paying_since = clock()
        self._counts = Counts()

    def __enter__(self) -> "ProgressDisplay":
        return self

    def __exit__(self, *exception: object) -> None:
        self._write("")

    def __call__(self, event: Event) -> None:
        now = self._clock()
        stamp = f"[{_duration(now - self._started)}]"
        if isinstance(event, Progress | Caution):
            self._write(f"{stamp} {'warning: ' if isinstance(event, Caution) else ''}{event.message}\n")
        else:
            self._counts = event
            if not event.new:
                self._paying_since = now  # a replay from the cache says nothing of the pace
            if now - self._shown < (_REDRAW_SECONDS if self._terminal else _LOG_SECONDS):
                return
        status = f"{stamp} evaluations: {describe_counts(self._counts)}{self._time_left(now)}"
        if self._terminal:
            self._write(status[: shutil.get_terminal_size().columns - 1])
        elif isinstance(event, Counts):
            self._write(status + "\n")
        self._shown = now

    def _time_left(self, now: float) -> str:
        """Estimate the time left in the running batch. A search does not know how many will follow."""
        counts = self._counts
        if not counts.new or not isinstance(counts, Underway) or not counts.pending:
            return ""
        left = counts.pending * (now - self._paying_since) / counts.new
        return f"; about {_duration(left + 0.5)} left in this batch"

    def _write(self, text: str) -> None:
        self._stream.write(("\r\x1b[K" if self._terminal else "") + text)
        self._stream.flush()


def _duration(seconds: float) -> str:
    return str(timedelta(seconds=int(seconds)))
