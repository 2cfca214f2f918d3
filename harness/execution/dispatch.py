"""Keeping an executor busy with a batch, and handing back the outcomes in the order asked."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from harness.arrays import Array
from harness.execution.cache.record import Failure, Record
from harness.execution.executor import Executor, Task
from harness.execution.ledger import Ledger
from harness.execution.lookup import CacheLookup
from harness.problem.adapter import Values
from harness.problem.reading import EvaluationFailed

_MOST_WAITING = 20_000  # outcomes that are held while an earlier point is still running


@dataclass(slots=True)
class Ticket:
    """One point on its way."""

    label: bytes
    point: Array
    values: Values
    record: Record | None = None
    counted: bool = True  # not so if it differs from an earlier point only where no input does


class Dispatcher:
    def __init__(
        self,
        recall: CacheLookup,
        executor: Executor,
        ledger: Ledger,
        attempts: int,
        note_twins: Callable[[Values, bytes], bool] | None,
    ) -> None:
        self.recall = recall
        self._executor = executor
        self._ledger = ledger
        self._attempts = attempts
        self._note_twins = note_twins
        self._first_with: dict[str, bytes] = {}  # by key
        self._failed: dict[str, Record] = {}  # by key; this study does not try them again
        self._running: dict[str, tuple[Task, list[Ticket]]] = {}

    def settle(self, tickets: Iterable[Ticket]) -> Iterator[Ticket]:
        """The tickets with their records. They end early where the budget does."""
        waiting: deque[Ticket] = deque()
        for ticket in tickets:
            # Waiting before the look-up lets another study that shares the cache get there first.
            while len(self._running) >= self._executor.capacity or len(waiting) >= _MOST_WAITING:
                self._collect()
                yield from _finished(waiting)
            if not self._admit(ticket):
                break
            waiting.append(ticket)
            yield from _finished(waiting)
        while waiting:
            self._collect()
            yield from _finished(waiting)

    def _admit(self, ticket: Ticket) -> bool:
        if self._ledger.runs_left <= len(self._running):
            return False
        try:
            job = self.recall.job(ticket.values)
        except EvaluationFailed as error:
            ticket.record = Record("", ticket.values, Failure("input", str(error)))
            self._ledger.count(new=1)
            return True
        if (twin := self._first_with.get(job.key)) is not None:
            ticket.counted = self._note_twins is not None and self._note_twins(ticket.values, twin)
            self._ledger.count(cached=ticket.counted)
        if job.key in self._running:
            self._running[job.key][1].append(ticket)
            return True
        record = self._failed.get(job.key) or self.recall.find(job)
        if record and not self._deserves_retry(record):
            ticket.record = record
            self._ledger.count(cached=twin is None)
        elif self._ledger.out_of_time:
            return False
        else:
            self._submit(replace(job, attempt=record.attempts + 1) if record else job, [ticket])
        self._first_with.setdefault(job.key, ticket.label)
        return True

    def _submit(self, job: Task, tickets: list[Ticket]) -> None:
        self._running[job.key] = (job, tickets)
        self._executor.submit(job)

    def _collect(self) -> None:
        record = self._executor.collect()
        job, tickets = self._running.pop(record.key)
        record = self.recall.complete(job, record)
        if self._deserves_retry(record):
            self._submit(replace(job, attempt=job.attempt + 1), tickets)
            return
        if record.failure:
            self._failed[record.key] = record
        for ticket in tickets:
            ticket.record = record
        self._ledger.count(new=1)
        self._ledger.announce()

    def _deserves_retry(self, record: Record) -> bool:
        if record.failure is None:
            return False
        return record.attempts < (max(self._attempts, 2) if record.failure.kind == "lost" else self._attempts)


def _finished(waiting: deque[Ticket]) -> Iterator[Ticket]:
    while waiting and waiting[0].record:
        yield waiting.popleft()
