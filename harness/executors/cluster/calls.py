"""Calls of a Python model in job steps that stay alive, one on each slot."""

import subprocess
from base64 import b64decode, b64encode
from collections import deque
from contextlib import suppress
from time import time

from harness.cache.record import Record
from harness.errors import RunError
from harness.executors.cluster.assignment import Assignment
from harness.executors.cluster.packs import WORKER
from harness.executors.cluster.spool import Outcome, decode, encode
from harness.executors.executor import Job
from harness.executors.judging import judge_status
from harness.executors.processes import Cancelled, Child, Supervisor

_MARK = b"harness-message "


def to_line(content: object) -> bytes:
    return _MARK + b64encode(encode(content)) + b"\n"


def from_line(line: bytes) -> object:
    return decode(b64decode(line.partition(_MARK)[2]))


class StepCalls:
    """`perform` is called from one thread for each slot."""

    def __init__(self, assignment: Assignment, supervisor: Supervisor) -> None:
        self._assignment = assignment
        self._supervisor = supervisor
        self._idle: deque[Child] = deque()

    def perform(self, job: Job) -> Record:
        try:
            worker, request = self._idle.pop(), to_line(job)
        except IndexError:
            worker = self._supervisor.spawn(WORKER, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            request = to_line(self._assignment) + to_line(job)
        assert worker.stdin is not None and worker.stdout is not None
        with suppress(BrokenPipeError):
            worker.stdin.write(request)
            worker.stdin.flush()
        said: deque[bytes] = deque(maxlen=10)
        for line in worker.stdout:
            if _MARK in line and line.endswith(b"\n"):
                outcome = from_line(line)
                assert isinstance(outcome, Outcome)
                if outcome.record is None:
                    raise RunError(outcome.error)
                self._idle.append(worker)
                return outcome.record
            said.append(line)
        self._supervisor.end(worker)
        if self._supervisor.cancelled:
            raise Cancelled
        failure = judge_status("the model's job step", worker.returncode)
        if failure.kind != "lost":  # the model runs in a child of the worker, so this is not its fault
            raise RunError(f"{failure.reason}:\n{b''.join(said).decode(errors='replace')}")
        return Record(job.key, job.values, failure, attempts=job.attempt, finished=time())
