"""Telling a simulator's exit status from that of the srun around it.

Each task of a step is a small shell that starts the program and reports on srun's standard error. The
program's own two streams go to standard output, so that its log holds nothing of Slurm's.
"""

import re
import threading
from collections import deque
from typing import IO

SHELL = (
    "/bin/sh",
    "-c",
    "trap 'echo harness-task signalled >&2; exit 143' HUP INT TERM; "
    'echo "harness-task started ${PMI_SIZE-}${PMIX_RANK+pmix}" >&2; '
    '"$@" 2>&1; status=$?; echo "harness-task ended $status" >&2; exit $status',
    "harness-task",
)
LOST = 143  # the status of a program that SIGTERM has ended
_REPORT = re.compile(r"harness-task (started|ended|signalled) ?(\w*)")
_FROM_OUTSIDE = re.compile(r"DUE TO|Node failure")


class StepReports:
    def __init__(self, stream: IO[bytes], tasks: int) -> None:
        self.started = 0
        self.joined = False  # the tasks were given the means to find one another
        self.said: deque[str] = deque(maxlen=5)  # by Slurm
        self.under_way = threading.Event()  # all tasks have started, or never will
        self._tasks = tasks
        self._succeeded = 0
        self._first_failure: int | None = None
        self._reader = threading.Thread(target=self._read, args=(stream,), daemon=True)
        self._reader.start()

    def status(self, *, aborted: bool) -> int:
        """Once srun has ended.

        MPI_Abort has Slurm kill all tasks, mostly before any can report. But under PMI-2 the call
        returns, and the ranks may run on to a status of 0 first.
        """
        self._reader.join(5)
        if self._succeeded == self._tasks:
            return int(aborted)
        if any(map(_FROM_OUTSIDE.search, self.said)):
            return LOST
        if aborted and self._first_failure in (None, 137):
            return 1
        return self._first_failure or LOST

    def _read(self, stream: IO[bytes]) -> None:
        with stream:
            for raw in stream:
                line = raw.decode(errors="replace").strip()
                match = _REPORT.search(line)
                if match is None:
                    self.said.append(line)
                elif match[1] == "started":
                    self.started += 1
                    self.joined = bool(match[2])
                    if self.started == self._tasks:
                        self.under_way.set()
                elif match[2] == "0":
                    self._succeeded += 1
                elif self._first_failure is None:  # the other tasks only fall with it
                    self._first_failure = int(match[2] or LOST)
        self.under_way.set()
