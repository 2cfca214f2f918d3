"""Executors in the driver's own process."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from math import inf
from queue import Empty, SimpleQueue

from harness.execution.cache.record import Record
from harness.execution.cache.store import Cache
from harness.execution.executor import Executor, Task
from harness.execution.lookup import RunAdapter
from harness.execution.model_source import ModelSource
from harness.execution.processes import Supervisor
from harness.execution.reaper import MARK
from harness.execution.running import Workplace, perform_call, perform_launch
from harness.problem.adapter import PointAdapter

type Perform = Callable[[Task], Record]


class SerialExecutor:
    """Performs one task at a time in the calling thread, where a debugger and Ctrl-C reach it."""

    capacity = slots = 1

    def __init__(self, perform: Perform, supervisor: Supervisor) -> None:
        self._perform = perform
        self._supervisor = supervisor
        self._tasks: list[Task] = []

    def submit(self, task: Task) -> None:
        self._tasks.append(task)

    def collect(self, timeout: float = inf) -> Record:
        return self._perform(self._tasks.pop())

    def close(self) -> None:
        self._supervisor.close()


class CallExecutor(SerialExecutor):
    """Calls a model in this process, and ends the programs that it started if it is interrupted."""

    _mark = ""
    _calling = False

    def collect(self, timeout: float = inf) -> Record:
        self._mark = self._mark or self._supervisor.new_mark()
        outer, os.environ[MARK], self._calling = os.environ.get(MARK), self._mark, True
        try:
            record = super().collect()
        finally:
            os.environ.pop(MARK, None)
            os.environ.update({MARK: outer} if outer else {})
        self._calling = False
        return record

    def close(self) -> None:
        if self._calling:
            self._supervisor.cancel()
        self._supervisor.release()


class ThreadExecutor:
    """Performs launches side by side. Each thread does little but wait for its child process."""

    def __init__(self, perform: Perform, supervisor: Supervisor, jobs: int) -> None:
        self.capacity = self.slots = jobs
        self._perform = perform
        self._supervisor = supervisor
        self._threads = ThreadPoolExecutor(jobs, "harness-run")
        self._finished: SimpleQueue[Future[Record]] = SimpleQueue()

    def submit(self, task: Task) -> None:
        self._threads.submit(self._perform, task).add_done_callback(self._finished.put)

    def collect(self, timeout: float = inf) -> Record | None:
        try:
            future = self._finished.get(timeout=None if timeout == inf else timeout)
        except Empty:
            return None
        return future.result()

    def close(self) -> None:
        self._supervisor.cancel()
        self._threads.shutdown(cancel_futures=True)
        self._supervisor.close()


def executor_here(
    adapter: RunAdapter,
    supervisor: Supervisor,
    jobs: int,
    cache: Cache | None,
    place: Workplace | None,
    source: ModelSource | None,
    *,
    fork: bool = False,
) -> Executor:
    """Return the executor for this process. A model that is called needs no `place`.

    It is built again from `source` where a fork of this process would be unsafe. With `fork`, it is
    never called in this process.
    """
    if isinstance(adapter, PointAdapter):
        if jobs == 1 and adapter.timeout is None and not fork:
            return CallExecutor(partial(perform_call, adapter=adapter, cache=cache), supervisor)
        from harness.execution.fork_server import ForkServer
        from harness.execution.forked import ForkExecutor

        start_server = partial(ForkServer, adapter, cache, source, supervisor.warn)
        return ForkExecutor(start_server, supervisor, jobs, cache, adapter.timeout)
    assert place is not None
    launch = partial(perform_launch, place=place, supervisor=supervisor, adapter=adapter)
    return SerialExecutor(launch, supervisor) if jobs == 1 else ThreadExecutor(launch, supervisor, jobs)
