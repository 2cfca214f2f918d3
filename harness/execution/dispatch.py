"""Keeping an executor busy with a batch, and handing back the outcomes in the order asked."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from harness.arrays import Array
from harness.execution.cache.record import Failure, Record
from harness.execution.counter import RunCounter
from harness.execution.executor import Executor, Task
from harness.execution.lookup import CacheLookup
from harness.problem.adapter import Values
from harness.problem.reading import EvaluationFailed

_MOST_WAITING = 20_000  # outcomes that are held while an earlier point is still running


@dataclass(slots=True)
class PointRequest:
    """One point on its way."""

    label: bytes
    point: Array
    values: Values
    record: Record | None = None
    counted: bool = True  # not so if it differs from an earlier point only where no input does


class Dispatcher:
    def __init__(
        self,
        lookup: CacheLookup,
        executor: Executor,
        counter: RunCounter,
        attempts: int,
        note_twins: Callable[[Values, bytes], bool] | None,
    ) -> None:
        self.lookup = lookup
        self._executor = executor
        self._counter = counter
        self._attempts = attempts
        self._note_twins = note_twins
        self._first_with: dict[str, bytes] = {}  # by key
        self._failed: dict[str, Record] = {}  # by key; this study does not try them again
        self._running: dict[str, tuple[Task, list[PointRequest]]] = {}

    def run_batch(self, requests: Iterable[PointRequest]) -> Iterator[PointRequest]:
        """The requests with their records. They end early where the budget does."""
        waiting: deque[PointRequest] = deque()
        for request in requests:
            # Waiting before the look-up lets another study that shares the cache get there first.
            while len(self._running) >= self._executor.capacity or len(waiting) >= _MOST_WAITING:
                self._collect()
                yield from _finished(waiting)
            if not self._admit(request):
                break
            waiting.append(request)
            yield from _finished(waiting)
        while waiting:
            self._collect()
            yield from _finished(waiting)

    def _admit(self, request: PointRequest) -> bool:
        if self._counter.runs_left <= len(self._running):
            return False
        try:
            task = self.lookup.task_for(request.values)
        except EvaluationFailed as error:
            request.record = Record("", request.values, Failure("input", str(error)))
            self._counter.count(new=1)
            return True
        if (twin := self._first_with.get(task.key)) is not None:
            request.counted = self._note_twins is not None and self._note_twins(request.values, twin)
            self._counter.count(cached=request.counted)
        if task.key in self._running:
            self._running[task.key][1].append(request)
            return True
        record = self._failed.get(task.key) or self.lookup.find(task)
        if record and not self._should_retry(record):
            request.record = record
            self._counter.count(cached=twin is None)
        elif self._counter.out_of_time:
            return False
        else:
            self._submit(replace(task, attempt=record.attempts + 1) if record else task, [request])
        self._first_with.setdefault(task.key, request.label)
        return True

    def _submit(self, task: Task, requests: list[PointRequest]) -> None:
        self._running[task.key] = (task, requests)
        self._executor.submit(task)

    def _collect(self) -> None:
        record = self._executor.collect()
        task, requests = self._running.pop(record.key)
        record = self.lookup.complete(task, record)
        if self._should_retry(record):
            self._submit(replace(task, attempt=task.attempt + 1), requests)
            return
        if record.failure:
            self._failed[record.key] = record
        for request in requests:
            request.record = record
        self._counter.count(new=1)
        self._counter.announce()

    def _should_retry(self, record: Record) -> bool:
        if record.failure is None:
            return False
        return record.attempts < (max(self._attempts, 2) if record.failure.kind == "lost" else self._attempts)


def _finished(waiting: deque[PointRequest]) -> Iterator[PointRequest]:
    while waiting and waiting[0].record:
        yield waiting.popleft()
