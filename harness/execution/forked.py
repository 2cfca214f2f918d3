"""Calls of a Python model in forked copies of the driver: truly parallel, and able to be timed out."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

import numpy as np

from harness.errors import HarnessError
from harness.execution import reaper
from harness.execution.cache.record import Failure, Record
from harness.execution.cache.store import Cache
from harness.execution.executor import Task
from harness.execution.processes import ENDING, Supervisor
from harness.execution.running import record_call
from harness.execution.success import failure_from_status

_LOOK_AGAIN = 1.0  # seconds; a dead worker's own children can hold its pipe open


@dataclass(frozen=True)
class _ForkedWorker:
    process: BaseProcess
    pipe: Connection
    mark: str

    def end(self) -> None:
        assert self.process.pid is not None
        reaper.end_marked(self.mark, [self.process.pid])
        self.process.kill()
        self.process.join()
        self.pipe.close()


class ForkExecutor:
    def __init__(
        self,
        perform: Callable[[Task], Record],
        supervisor: Supervisor,
        jobs: int,
        cache: Cache | None,
        timeout: float | None = None,
    ) -> None:
        self.capacity = self.slots = jobs
        self._perform = perform
        self._supervisor = supervisor
        self._cache = cache
        self._timeout = timeout
        self._idle: list[_ForkedWorker] = []
        self._busy: dict[_ForkedWorker, tuple[Task, float]] = {}  # with the time of its start

    def submit(self, task: Task) -> None:
        worker = self._idle.pop() if self._idle else self._start()
        self._busy[worker] = (task, time.monotonic())
        with suppress(OSError):  # `collect` finds a worker that has died
            worker.pipe.send(task)

    def collect(self, timeout: float = inf) -> Record | None:
        until = time.monotonic() + timeout
        while True:
            deadline = min(started for _, started in self._busy.values()) + (self._timeout or inf)
            pause = min(max(min(deadline, until) - time.monotonic(), 0), _LOOK_AGAIN)
            ready = wait([worker.pipe for worker in self._busy], pause)
            for worker, (_, started) in self._busy.items():
                if worker.pipe in ready:
                    return self._receive(worker)
                if not worker.process.is_alive():
                    return self._handle_end(worker)
                if time.monotonic() - started >= (self._timeout or inf):
                    reason = f"timeout: the model was ended after {self._timeout:g} s"
                    return self._handle_end(worker, Failure("timeout", reason, "", (self._timeout,)))
            if time.monotonic() >= until:
                return None

    def close(self) -> None:
        for worker in self._idle:
            with suppress(OSError):
                worker.pipe.send(None)
        for worker in self._idle:
            worker.process.join(reaper.GRACE)
        for worker in (*self._idle, *self._busy):
            worker.end()
        self._idle, self._busy = [], {}
        self._supervisor.close()

    def _receive(self, worker: _ForkedWorker) -> Record:
        try:
            answer: Record | HarnessError = worker.pipe.recv()
        except (EOFError, OSError):
            worker.process.join(reaper.GRACE)
            return self._handle_end(worker)
        del self._busy[worker]
        self._idle.append(worker)
        if isinstance(answer, HarnessError):
            raise answer
        return answer

    def _handle_end(self, worker: _ForkedWorker, failure: Failure | None = None) -> Record:
        task, started = self._busy.pop(worker)
        worker.end()
        failure = failure or failure_from_status("the model's process", worker.process.exitcode or 0)
        return record_call(task, time.monotonic() - started, self._cache, failure)

    def _start(self) -> _ForkedWorker:
        ours, theirs = multiprocessing.Pipe()
        mark = self._supervisor.new_mark()
        process = multiprocessing.get_context("fork").Process(target=self._serve, args=(theirs, mark))
        process.start()
        theirs.close()
        return _ForkedWorker(process, ours, mark)

    def _serve(self, pipe: Connection, mark: str) -> None:
        os.setsid()
        os.environ[reaper.MARK] = mark  # for the programs that the model starts
        for number in ENDING:
            signal.signal(number, signal.SIG_DFL)
        np.random.seed()  # noqa: NPY002  or all workers would draw the driver's numbers
        threading.Thread(target=_die_with_driver, daemon=True).start()
        while (task := pipe.recv()) is not None:
            try:
                answer: Record | HarnessError = self._perform(task)
            except HarnessError as error:
                answer = error
            sys.stdout.flush()
            pipe.send(answer)


def _die_with_driver() -> None:
    driver = multiprocessing.parent_process()
    assert driver is not None
    driver.join()
    os.killpg(0, signal.SIGKILL)  # this worker's own group
