"""A warm worker: one process, or one MPI job, that performs run after run. See protocol.py."""

import json
import os
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from dataclasses import asdict

from mpi4py import MPI
from petsc4py import PETSc

from .job import Job, exit_status
from .protocol import REPLY


def serve(job: Job) -> int:
    """Work until standard input ends."""
    comm = MPI.COMM_WORLD
    inbox = _Inbox() if comm.rank == 0 else None
    while request := _share(inbox.take() if inbox else None):
        with chdir(request["folder"]), _output_to(request["log"]):
            outcome = job.run()
        if outcome.orderly:
            PETSc.garbage_cleanup(comm)
            comm.Barrier()
        if inbox:
            inbox.is_busy = False
        if inbox or not outcome.orderly:
            os.write(1, REPLY + json.dumps(asdict(outcome)).encode() + b"\n")
        if not outcome.orderly:
            return exit_status(outcome)
    return 0


class _Inbox:
    """Reads ahead in a thread, so that the driver's death ends even a run in progress."""

    def __init__(self) -> None:
        self.is_busy = False
        self._requests: queue.SimpleQueue[dict[str, str] | None] = queue.SimpleQueue()
        self._stream = os.fdopen(os.dup(0), "rb", buffering=0)
        with open(os.devnull, "rb") as nothing:  # noqa: PTH123
            os.dup2(nothing.fileno(), 0)  # a script must not read the requests
        threading.Thread(target=self._listen, daemon=True).start()

    def take(self) -> dict[str, str] | None:
        return self._requests.get()

    def _listen(self) -> None:
        try:
            for line in self._stream:
                self.is_busy = True
                self._requests.put(json.loads(line))
        finally:
            if self.is_busy:
                os._exit(1)  # mpiexec then ends the other ranks
            self._requests.put(None)


def _share(request: dict[str, str] | None) -> dict[str, str] | None:
    comm = MPI.COMM_WORLD
    # A blocking call would spin, and take a core from the other jobs for as long as we are idle.
    arrival = comm.Ibarrier()
    while not arrival.Test():
        time.sleep(0.002)
    shared: dict[str, str] | None = comm.bcast(request)
    return shared


@contextmanager
def _output_to(log: str) -> Iterator[None]:
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    file = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
    try:
        for descriptor in saved:
            os.dup2(file, descriptor)
        yield
    finally:
        os.close(file)
        for descriptor, original in saved.items():
            os.dup2(original, descriptor)
            os.close(original)
