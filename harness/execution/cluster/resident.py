"""One job step on each slot, which stays alive and performs one evaluation after another.

A step of its own would cost each evaluation a tenth of a second and several calls to the controller, and
Slurm allows a job only 40,000 steps.
"""

import subprocess
import time
from base64 import b64decode, b64encode
from collections import deque
from contextlib import suppress

from harness.errors import RunError
from harness.execution.cache.record import Record
from harness.execution.cluster.assignment import Assignment
from harness.execution.cluster.spool import WorkerReply, decode, encode
from harness.execution.executor import Task
from harness.execution.local import ThreadExecutor
from harness.execution.model_source import WORKER
from harness.execution.processes import Cancelled, Child, Supervisor, wait
from harness.execution.success import failure_from_status

_MARK = b"harness-message "
_TIME_TO_LEAVE = 3.0  # seconds


def to_line(content: object) -> bytes:
    return _MARK + b64encode(encode(content)) + b"\n"


def from_line(line: bytes) -> object:
    return decode(b64decode(line.partition(_MARK)[2]))


class ResidentExecutor(ThreadExecutor):
    def __init__(self, assignment: Assignment, supervisor: Supervisor, jobs: int) -> None:
        super().__init__(self._ask_a_worker, supervisor, jobs)
        self._assignment = assignment
        self._idle: deque[Child] = deque()

    def close(self) -> None:
        """End the workers. Idle ones leave by themselves, so that their steps are not booked as cancelled."""
        idle, deadline = list(self._idle), time.monotonic() + _TIME_TO_LEAVE
        for worker in idle:
            with suppress(OSError):
                assert worker.stdin is not None
                worker.stdin.close()
        for worker in idle:
            with suppress(TimeoutError):
                wait(worker, max(deadline - time.monotonic(), 0))
        super().close()

    def _take_idle(self) -> Child | None:
        with suppress(IndexError):
            while (worker := self._idle.pop()).poll() is not None:
                self._supervisor.end(worker)
            return worker
        return None

    def _ask_a_worker(self, task: Task) -> Record:
        worker, request = self._take_idle(), to_line(task)
        if worker is None:
            worker = self._supervisor.spawn(WORKER, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            request = to_line(self._assignment) + request
        assert worker.stdin is not None and worker.stdout is not None
        with suppress(BrokenPipeError):
            worker.stdin.write(request)
            worker.stdin.flush()
        said: deque[bytes] = deque(maxlen=10)
        for line in worker.stdout:
            if _MARK in line and line.endswith(b"\n"):
                outcome = from_line(line)
                assert isinstance(outcome, WorkerReply)
                if outcome.warning:
                    self._supervisor.warn(outcome.warning)
                    continue
                if outcome.record is None:
                    raise RunError(outcome.error)
                self._idle.append(worker)
                return outcome.record
            said.append(line)
        self._supervisor.end(worker)
        if self._supervisor.cancelled:
            raise Cancelled
        failure = failure_from_status("the model's job step", worker.returncode)
        if failure.kind != "lost":  # the model runs in a child of the worker, so this is not its fault
            raise RunError(f"{failure.reason}:\n{b''.join(said).decode(errors='replace')}")
        return Record(task.key, task.values, failure, attempts=task.attempt, finished=time.time())
