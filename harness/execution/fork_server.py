"""The process that forks a Python model's workers. It has one thread, so that forking it is safe.

A fork copies the locks that other threads hold, and none of those threads. So the server is a fork of the
driver only if that has no other threads. If it has, as in a notebook, the server is a new interpreter,
which builds the model again from the study.
"""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from multiprocessing.reduction import recv_handle, send_handle
from typing import Any, Literal

import numpy as np
import psutil

from harness.errors import HarnessError, RunError
from harness.execution import reaper
from harness.execution.cache.store import Cache
from harness.execution.lookup import RunAdapter
from harness.execution.model_source import WORKER, ModelSource
from harness.execution.processes import ENDING
from harness.execution.running import perform_call
from harness.problem.adapter import PointAdapter

type Load = Callable[[], RunAdapter]

FLAG = "--fork-server"
READY = "ready"  # a worker's first message, once it has its model


class ForkServer:
    """The driver's side of the server."""

    def __init__(
        self,
        adapter: PointAdapter[Any],
        cache: Cache | None,
        source: ModelSource | None,
        warn: Callable[[str], None],
    ) -> None:
        self._wait: Callable[[], object]
        if source and not is_single_threaded() and self._start_interpreter(source, cache):
            return
        if threading.active_count() > 1:
            warn(
                "The model is forked from a process with other threads, and hangs if it needs a lock that "
                "one of them holds. To be safe, put it in a file, as in `function: model.py:evaluate`."
            )
        self._pipe, theirs = multiprocessing.Pipe()
        with _without_fork_warning():
            self._wait = _fork(partial(_serve, theirs, lambda: adapter, cache), closing=self._pipe).join
        theirs.close()

    def start_worker(self, mark: str) -> tuple[int, Connection]:
        """Return the id of a new worker, and its pipe. `mark` goes to the programs that its model starts."""
        try:
            self._pipe.send(mark)
            return self._pipe.recv(), Connection(recv_handle(self._pipe))
        except (EOFError, OSError):
            raise RunError(
                "no process can be started for the model. Lower `jobs`, or see to memory and `ulimit -u`."
            ) from None

    def exit_status(self, pid: int) -> int | None:
        """Return a worker's status, negative for a signal, or None while it is alive."""
        try:
            self._pipe.send(pid)
            status: int | None = self._pipe.recv()
        except (EOFError, OSError):
            return -signal.SIGKILL
        return status

    def close(self) -> None:
        """End the server, and any worker that is left."""
        with suppress(OSError):
            self._pipe.send(None)
        self._pipe.close()
        self._wait()

    def _start_interpreter(self, source: ModelSource, cache: Cache | None) -> bool:
        """Return whether it could build the model. If that starts threads, each worker builds its own."""
        try:
            request = pickle.dumps((source, cache))
        except (pickle.PicklingError, TypeError, AttributeError):
            return False
        for builds_it in (True, False):
            self._pipe, theirs = multiprocessing.Pipe()
            argv = [*WORKER, FLAG, str(theirs.fileno())]
            self._wait = subprocess.Popen(argv, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()]).wait
            theirs.close()
            answer: Literal["ready", "threads", "failed"] = "failed"
            with suppress(EOFError, OSError):
                self._pipe.send((sys.path, request, builds_it))
                answer = self._pipe.recv()
            if answer == READY:
                return True
            self.close()
            if answer == "failed":
                break
        return False


def serve_in_new_interpreter(descriptor: int, load: Callable[[ModelSource], RunAdapter]) -> None:
    """Be the server at the other end of this pipe. `load` builds a model, or raises HarnessError."""
    os.set_inheritable(descriptor, False)
    pipe = Connection(descriptor)
    sys.path[:], request, builds_it = pipe.recv()
    source, cache = pickle.loads(request)
    try:
        adapter = load(source) if builds_it else None
    except HarnessError:
        pipe.send("failed")
        return
    if adapter and not is_single_threaded():
        pipe.send("threads")
        return
    pipe.send(READY)
    _serve(pipe, lambda: adapter or load(source), cache)


def is_single_threaded() -> bool:
    """Tell whether a fork would find no other thread, of Python's or of a library's."""
    process = psutil.Process()
    if threading.active_count() == 1 and process.num_threads() > 1:
        # OpenBLAS ends its threads before any fork. Only a fork shows whether those were all.
        with _without_fork_warning():
            if (pid := os.fork()) == 0:
                os._exit(0)
        os.waitpid(pid, 0)
        time.sleep(0.005)  # the kernel still counts a thread that has just ended
    return bool(process.num_threads() == 1)


@contextmanager
def _without_fork_warning() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
        yield


def _fork(target: Callable[[], None], closing: Connection) -> BaseProcess:
    def run() -> None:
        closing.close()
        target()

    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    return process


def _serve(pipe: Connection, load: Load, cache: Cache | None) -> None:
    """Start a worker for each mark, and give the status for each id. The workers end with the driver."""
    os.setsid()
    for number in ENDING:
        signal.signal(number, signal.SIG_DFL)
    workers: dict[int, BaseProcess] = {}
    with suppress(EOFError, OSError):
        while (request := pipe.recv()) is not None:
            if isinstance(request, int):
                pipe.send(workers[request].exitcode)
                continue
            drivers_end, workers_end = multiprocessing.Pipe()
            with drivers_end, workers_end:
                worker = _fork(partial(_work, workers_end, request, load, cache, drivers_end), closing=pipe)
                assert worker.pid is not None
                workers[worker.pid] = worker
                pipe.send(worker.pid)
                send_handle(pipe, drivers_end.fileno(), os.getppid())
    for pid, worker in workers.items():
        if worker.is_alive():
            worker.kill()
            with suppress(OSError):
                os.killpg(pid, signal.SIGKILL)


def _work(pipe: Connection, mark: str, load: Load, cache: Cache | None, drivers_end: Connection) -> None:
    drivers_end.close()
    os.setsid()
    os.environ[reaper.MARK] = mark
    np.random.seed()  # noqa: NPY002  or all workers would draw the server's numbers
    with suppress(EOFError, ConnectionError):
        try:
            adapter = load()
            assert isinstance(adapter, PointAdapter)
            pipe.send(READY)
            while (task := pipe.recv()) is not None:
                record = perform_call(task, adapter, cache)
                sys.stdout.flush()
                pipe.send(record)
        except HarnessError as error:
            pipe.send(error)
