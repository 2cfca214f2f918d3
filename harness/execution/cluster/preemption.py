"""Keeping the scheduler's doings out of the cache.

A job that is cancelled, pre-empted or out of time is signalled process by process. A simulator may answer
with any exit status, 0 included, a moment before the signal reaches the process that watches it.
"""

import re
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from harness.execution.cache.record import Failure, Record
from harness.execution.cache.store import Cache
from harness.execution.processes import Cancelled, Supervisor

GRACE = 1.0  # seconds
_NOTICE = 5.0  # seconds for which a SIGCONT is taken as notice
# From the srun that an mpiexec or a user's script has started, or from an MPI that could not connect.
_CLUSTERS_FAULT = re.compile(
    r"srun: error: (Unable to (create|confirm)|Node failure).*|CANCELLED AT .* DUE TO .*"
    r"|Fatal error in \w*_Init.*|An error occurred in MPI_Init.*|MPII?R?_Init(_thread)?\(\d+\)\.+:.*"
)


@dataclass(frozen=True)
class PreemptionSafeCache(Cache):
    supervisor: Supervisor
    check: Callable[[], None] | None = None  # raises if the record would not be true to its key
    _notices: list[float] = field(default_factory=list)

    def store(self, record: Record, files: Mapping[str, str] | None = None) -> Record:
        if record.failure or self._noticed(_NOTICE):
            time.sleep(GRACE)
        if self.supervisor.cancelled:
            raise Cancelled
        if record.failure and (fault := _CLUSTERS_FAULT.search(record.failure.log)):
            return replace(record, failure=replace(record.failure, kind="lost", reason=fault[0]))
        if record.failure and record.failure.kind == "timeout" and self._noticed(record.seconds + 2 * GRACE):
            return replace(
                record, failure=Failure("lost", "the job was suspended, and the run's time ran out")
            )
        if self.check:
            self.check()
        return super().store(record, files)

    def _noticed(self, seconds: float) -> bool:
        return bool(self._notices) and time.monotonic() - self._notices[-1] < seconds

    @contextmanager
    def watching_for_preemption(self) -> Iterator[None]:
        """Note the time of each SIGCONT within the block.

        Slurm sends SIGCONT to all of a job's processes before SIGTERM to any, and after a suspension.
        """
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = signal.signal(signal.SIGCONT, lambda *_: self._notices.append(time.monotonic()))
        try:
            yield
        finally:
            signal.signal(signal.SIGCONT, before)
