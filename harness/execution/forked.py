"""Calls of a Python model in worker processes: truly parallel, and able to be timed out."""

import itertools
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from multiprocessing.connection import Connection, wait

from harness.errors import HarnessError
from harness.execution import reaper
from harness.execution.cache.record import Failure, Record
from harness.execution.cache.store import Cache
from harness.execution.executor import Task
from harness.execution.fork_server import READY, ForkServer
from harness.execution.processes import Supervisor
from harness.execution.running import record_call
from harness.execution.success import failure_from_status

_LOOK_AGAIN = 1.0  # seconds; a dead worker's own children can hold its pipe open


@dataclass(eq=False)
class _ForkedWorker:
    pid: int
    pipe: Connection
    mark: str
    started: float = inf  # its current call; loading the model does not count towards a timeout


class ForkExecutor:
    def __init__(
        self,
        start_server: Callable[[], ForkServer],
        supervisor: Supervisor,
        jobs: int,
        cache: Cache | None,
        timeout: float | None = None,
    ) -> None:
        self.capacity = self.slots = jobs
        self._start_server = start_server
        self._server: ForkServer | None = None  # a replay from the cache needs none
        self._supervisor = supervisor
        self._mark, self._serial = "", itertools.count()
        self._cache = cache
        self._timeout = timeout or inf
        self._idle: list[_ForkedWorker] = []
        self._busy: dict[_ForkedWorker, Task] = {}
        self._looked = time.monotonic()

    def submit(self, task: Task) -> None:
        if self._idle:
            worker = self._idle.pop()
            worker.started = time.monotonic()
        else:
            worker = self._start()
        self._busy[worker] = task
        with suppress(OSError):  # `collect` finds a worker that has died
            worker.pipe.send(task)

    def collect(self, timeout: float = inf) -> Record | None:
        assert self._server is not None
        until = time.monotonic() + timeout
        while True:
            deadline = min(until, min(worker.started for worker in self._busy) + self._timeout)
            pause = min(max(deadline - time.monotonic(), 0), _LOOK_AGAIN)
            ready = set(wait([worker.pipe for worker in self._busy], pause))
            now = time.monotonic()
            is_due = now - self._looked >= _LOOK_AGAIN
            for worker in self._busy:
                if worker.pipe in ready:
                    if record := self._receive(worker):
                        return record
                elif is_due and self._server.exit_status(worker.pid) is not None and not worker.pipe.poll():
                    return self._handle_end(worker)
                elif now - worker.started >= self._timeout:
                    reason = f"timeout: the model was ended after {self._timeout:g} s"
                    return self._handle_end(worker, Failure("timeout", reason, "", (self._timeout,)))
            self._looked = now if is_due else self._looked
            if now >= until and not ready:
                return None

    def close(self) -> None:
        for worker in self._idle:
            with suppress(OSError):
                worker.pipe.send(None)
        deadline = time.monotonic() + reaper.GRACE
        for worker in self._idle:
            worker.pipe.poll(max(deadline - time.monotonic(), 0))  # it ends when the worker has left
        if self._server:
            workers = [*self._idle, *self._busy]
            reaper.end_marked(self._mark, [worker.pid for worker in workers])
            self._server.close()
            for worker in workers:
                worker.pipe.close()
        self._idle, self._busy, self._server = [], {}, None
        self._supervisor.close()

    def _start(self) -> _ForkedWorker:
        if self._server is None:
            self._mark, self._server = self._supervisor.new_mark(), self._start_server()
        mark = f"{self._mark}{next(self._serial)}:"
        return _ForkedWorker(*self._server.start_worker(mark), mark)

    def _receive(self, worker: _ForkedWorker) -> Record | None:
        try:
            answer = worker.pipe.recv()
        except (EOFError, OSError):
            return self._handle_end(worker)
        if isinstance(answer, HarnessError):
            raise answer
        if answer == READY:
            worker.started = time.monotonic()
            return None
        del self._busy[worker]
        self._idle.append(worker)
        assert isinstance(answer, Record)
        return answer

    def _handle_end(self, worker: _ForkedWorker, failure: Failure | None = None) -> Record:
        task = self._busy.pop(worker)
        failure = failure or failure_from_status("the model's process", self._final_status(worker))
        reaper.end_marked(worker.mark, [worker.pid])
        worker.pipe.close()
        return record_call(task, max(time.monotonic() - worker.started, 0), self._cache, failure)

    def _final_status(self, worker: _ForkedWorker) -> int:
        """Return a dead worker's status, which comes a moment after its pipe has closed."""
        assert self._server is not None
        deadline = time.monotonic() + reaper.GRACE
        while (status := self._server.exit_status(worker.pid)) is None and time.monotonic() < deadline:
            time.sleep(0.005)
        return -signal.SIGKILL if status is None else status
