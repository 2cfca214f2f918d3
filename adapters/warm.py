"""Simulator processes that stay alive between runs, since starting one costs more than a run."""

import json
import os
import select
import subprocess
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from harness.simulators.protocol import REPLY

from harness.execution.folders import remove_all_but
from harness.execution.processes import Cancelled, Supervisor, wait
from harness.problem.launch import LaunchStep

_TIME_TO_EXIT = 5.0


class WorkerPool:
    """Keeps a warm worker for each run at once. `run` may be called from several threads."""

    def __init__(self, argv: Sequence[str]) -> None:
        self._argv = tuple(argv)
        self._idle: list[_Worker] = []
        self._lock = threading.Lock()

    def run(self, step: LaunchStep, folder: Path, supervisor: Supervisor) -> int:
        """Run a step in a warm worker, and return its exit status as `supervisor.run` would.

        A worker may die of something other than this point: the kernel's out-of-memory killer, or
        what earlier runs leaked. So a new one tries once more, in the folder as it was.
        """
        inputs = set(folder.rglob("*"))
        worker = self._take(step, supervisor) or _Worker(self._argv, step, supervisor)
        status = self._attempt(worker, step, folder)
        if status is None:
            if supervisor.cancelled:
                raise Cancelled
            remove_all_but(folder, inputs)
            worker = _Worker(self._argv, step, supervisor)
            status = self._attempt(worker, step, folder)
        return worker.child.returncode if status is None else status

    def close(self) -> None:
        with self._lock:
            workers, self._idle = self._idle, []
        for worker in workers:
            worker.dismiss()
        for worker in workers:
            worker.end(_TIME_TO_EXIT)

    def _take(self, step: LaunchStep, supervisor: Supervisor) -> "_Worker | None":
        with self._lock:
            while self._idle:
                worker = self._idle.pop()
                if worker.serves(step, supervisor):
                    return worker
                worker.end()
        return None

    def _attempt(self, worker: "_Worker", step: LaunchStep, folder: Path) -> int | None:
        try:
            status, is_reusable = worker.perform(folder, step)
        except BaseException:
            worker.end()
            raise
        if is_reusable:
            with self._lock:
                self._idle.append(worker)
        else:
            worker.end(_TIME_TO_EXIT)
        # A script that leaves by os._exit(0) has succeeded, as it would have when launched cold.
        return 0 if status is None and worker.child.returncode == 0 else status


class _Worker:
    def __init__(self, argv: Sequence[str], step: LaunchStep, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._env = step.env
        self.child = supervisor.spawn(
            argv, env=step.env, ranks=step.ranks, stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        assert self.child.stdin is not None and self.child.stdout is not None
        self._requests, self._replies = self.child.stdin, self.child.stdout

    def serves(self, step: LaunchStep, supervisor: Supervisor) -> bool:
        """Tell whether this worker is alive and has the step's supervisor and environment."""
        return self._supervisor is supervisor and self._env == step.env and self.child.poll() is None

    def perform(self, folder: Path, step: LaunchStep) -> tuple[int | None, bool]:
        """Return the run's status, None if the worker died, and whether it will take another run."""
        deadline = None if step.timeout is None else time.monotonic() + step.timeout
        request = {"folder": str(folder.absolute()), "log": step.log}
        with suppress(BrokenPipeError):  # it has died, and its last words are read below
            self._requests.write(json.dumps(request).encode() + b"\n")
            self._requests.flush()
        received = b""
        try:
            while b"\n" not in received.partition(REPLY)[2]:
                if not (chunk := self._read(deadline)):
                    return None, False
                received += chunk
        finally:
            with (folder / step.log).open("ab") as log:
                log.write(received.partition(REPLY)[0])
        reply = json.loads(received.partition(REPLY)[2].partition(b"\n")[0])
        return reply["status"], reply["orderly"]

    def dismiss(self) -> None:
        with suppress(OSError):
            self._requests.close()

    def end(self, patience: float = 0.0) -> None:
        with suppress(TimeoutError):
            wait(self.child, patience)
        self._supervisor.end(self.child)
        self.dismiss()
        self._replies.close()

    def _read(self, deadline: float | None) -> bytes:
        """Return the next output, or nothing if the worker has gone."""
        poller = select.poll()
        poller.register(self._replies, select.POLLIN)
        while True:
            left = 1.0 if deadline is None else deadline - time.monotonic()
            if left <= 0:
                raise TimeoutError
            if poller.poll(1000 * min(left, 1.0)):
                return os.read(self._replies.fileno(), 1 << 16)
            if self.child.poll() is not None:  # a child of its own is holding the pipe open
                return b""
