"""Keeping an executor busy with a batch, and handing back the outcomes in the order asked."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import inf

from harness.arrays import Array
from harness.execution.cache.record import Failure, Record
from harness.execution.counter import RunCounter
from harness.execution.executor import Executor, Task
from harness.execution.lookup import CacheLookup
from harness.execution.rounds import ArrivalLog, SlotMeter
from harness.problem.adapter import Values
from harness.problem.reading import EvaluationFailed

_MOST_WAITING = 20_000  # outcomes that are held while an earlier point is still running
_SILENCE, _LONGEST_SILENCE = 60.0, 3600.0  # seconds between two words on a wait
_MOST = 0.75  # of a round's new runs must be back before any is called late
_LATE = 1.2  # times as long as the slowest of those took
_NEVER_LATE = 0.25  # seconds; below this, run times differ by chance alone


@dataclass(slots=True)
class PointRequest:
    """A point to be evaluated, and its record once there is one."""

    label: bytes
    point: Array
    values: Values
    record: Record | None = None
    counted: bool = True  # not so if it differs from an earlier point only where no input does
    repeat: int = 0  # tells apart the runs of a stochastic model on the same inputs


@dataclass(slots=True)
class _Run:
    task: Task
    requests: list[PointRequest]  # none while no batch waits for it
    started: float = field(default_factory=time.monotonic)


class Dispatcher:
    """Answers points from the cache or by runs, within the budget.

    A run that `wait_for_most` has started is counted only when `run_batch` is asked for it.
    So all that a method can see follows from the arrival log, and never from the clock.
    """

    def __init__(
        self,
        lookup: CacheLookup,
        executor: Executor,
        counter: RunCounter,
        attempts: int,
        note_twins: Callable[[Values, bytes], bool] | None,
        meter: SlotMeter,
        arrivals: ArrivalLog,
    ) -> None:
        self.lookup = lookup
        self.meter = meter
        self._executor = executor
        self._counter = counter
        self._attempts = attempts
        self._note_twins = note_twins
        self._arrivals = arrivals
        # All by key.
        self._first_with: dict[str, bytes] = {}
        self._failed: dict[str, Record] = {}  # this study does not try them again
        self._running: dict[str, _Run] = {}
        self._reserved: dict[str, Task] = {}  # given to `wait_for_most`, and not yet to `run_batch`
        self._unclaimed: dict[str, Record] = {}  # those of them that have been run
        self._awaited = 0  # the runs that a batch waits for

    def run_batch(self, requests: Iterable[PointRequest]) -> Iterator[PointRequest]:
        """Yield the requests with their records. They end early where the budget does."""
        waiting: deque[PointRequest] = deque()
        known = self._known
        for request in requests:
            # Waiting before the look-up lets another study that shares the cache get there first.
            while self._awaited >= self._executor.capacity or len(waiting) >= _MOST_WAITING:
                self._collect()
                yield from _finished(waiting)
            if not self._admit(request):
                break
            waiting.append(request)
            yield from _finished(waiting)
        while waiting:
            self._collect()
            yield from _finished(waiting)
        self.meter.add_round(self._known - known)

    def wait_for_most(self, requests: Sequence[PointRequest]) -> list[bool] | None:
        """Start the requests, and return which have finished once most have. The others keep running.

        Returns None, with nothing started, if the budget does not cover them all.
        """
        tasks = [self._task_or_none(request) for request in requests]
        keys = [task.key if task else "" for task in tasks]
        if sum(key not in self._reserved for key in keys) > self._counter.runs_left:
            return None
        finished = self._arrivals.replay(keys)
        if finished is None and self._counter.out_of_time:
            return None
        known = self._known
        wanted = {task.key: task for task in tasks if task and task.key not in self._first_with}
        passed_again = wanted.keys() & self._reserved
        self._reserved |= wanted
        self._counter.reserved = len(self._reserved)
        self.meter.add_round(self._known - known)
        if finished is None:
            self._run_most(wanted, passed_again)
            finished = [key not in self._running for key in keys]
            self._arrivals.record(keys, finished)
        return finished

    def close(self) -> None:
        """Cancel what still runs, and count the late runs that finished though no batch asked for them."""
        self._executor.close()
        for key, task in self._reserved.items():
            is_new = key in self._unclaimed or key in self._running
            if record := self._unclaimed.get(key) or self.lookup.find(task):
                self._counter.count(new=is_new, cached=not is_new)
                if key in self._running:
                    self.meter.add_run(record.seconds)
            else:
                self.meter.cancelled += is_new

    @property
    def _known(self) -> int:
        """The number of distinct tasks that have been asked for."""
        return len(self._first_with) + len(self._reserved)

    def _task_or_none(self, request: PointRequest) -> Task | None:
        try:
            return self.lookup.task_for(request.values, request.repeat)
        except EvaluationFailed:  # `run_batch` reports it
            return None

    def _run_most(self, tasks: dict[str, Task], passed_again: set[str]) -> None:
        """Start the tasks that are not cached, and collect runs until the rest are stragglers.

        Those `passed_again` do not set the pace, since stragglers of earlier rounds may pile up.
        """
        started: dict[str, _Run] = {}
        durations: list[float] = []

        def collect(timeout: float = inf) -> bool:
            run = self._collect(timeout)
            if run and run.task.key not in self._running and started.pop(run.task.key, None):
                durations.append(time.monotonic() - run.started)
            return run is not None

        for key, task in tasks.items():
            if key in self._running or key in self._unclaimed:
                continue
            record = self.lookup.find(task)
            if record is None or self._should_retry(record):
                while len(self._running) >= self._executor.capacity:
                    collect()
                run = self._submit(task, record, [])
                started |= {} if key in passed_again else {key: run}
            elif key not in passed_again:  # as after a kill in this round
                durations.append(record.seconds)
        most = int(_MOST * (len(started) + len(durations)))
        while started and len(durations) < max(most, 1):
            collect()
        allowed = max(_LATE * max(durations, default=0), _NEVER_LATE)
        while (
            started
            and (left := max(run.started for run in started.values()) + allowed - time.monotonic()) > 0
        ):
            collect(left)
        while self._running and collect(0):
            pass
        while (out := tasks.keys() & self._running) and (len(out) == len(tasks) or self._only_failures_known):
            collect()

    @property
    def _only_failures_known(self) -> bool:
        """Whether a run has failed before any succeeded. Alone, it would pass for a broken model."""
        return not self._counter.succeeded and bool(self._failed)

    def _admit(self, request: PointRequest) -> bool:
        is_spent = self._counter.runs_left <= self._awaited
        try:
            task = self.lookup.task_for(request.values, request.repeat)
        except EvaluationFailed as error:
            if not is_spent:
                request.record = Record("", request.values, Failure("input", str(error)))
                self._counter.count(new=1)
            return not is_spent
        if is_spent and task.key not in self._reserved:
            return False
        if (twin := self._first_with.get(task.key)) is not None:
            request.counted = self._note_twins is not None and self._note_twins(request.values, twin)
            self._counter.count(cached=request.counted)
        if run := self._running.get(task.key):
            self._awaited += not run.requests
            run.requests.append(request)
        elif record := self._unclaimed.pop(task.key, None):
            request.record = record
            self._counter.count(new=1)
        elif (record := self._failed.get(task.key) or self.lookup.find(task)) and not self._should_retry(
            record
        ):
            request.record = record
            self._counter.count(cached=twin is None)
        elif self._counter.out_of_time:
            return False
        else:
            while len(self._running) >= self._executor.capacity:  # late runs hold the slots
                self._collect()
            self._submit(task, record, [request])
            self._awaited += 1
        self._first_with.setdefault(task.key, request.label)
        self._reserved.pop(task.key, None)
        self._counter.reserved = len(self._reserved)
        return True

    def _submit(self, task: Task, earlier: Record | None, requests: list[PointRequest]) -> _Run:
        task = replace(task, attempt=earlier.attempts + 1) if earlier else task
        run = self._running[task.key] = _Run(task, requests)
        self.meter.start()
        self._executor.submit(task)
        return run

    def _collect(self, timeout: float = inf) -> _Run | None:
        """Take in one run that has ended, and start it again if it is to be retried."""
        record = self._wait() if timeout == inf else self._executor.collect(timeout)
        if record is None:
            return None
        run = self._running.pop(record.key)
        self.meter.add_run(record.seconds)
        record = self.lookup.complete(run.task, record)
        if self._should_retry(record):
            return self._submit(run.task, replace(record, attempts=run.task.attempt), run.requests)
        if record.failure:
            self._failed[record.key] = record
        for request in run.requests:
            request.record = record
        if run.requests:
            self._awaited -= 1
            self._counter.count(new=1)
            self._counter.announce()
        else:
            self._unclaimed[record.key] = record
        return run

    def _wait(self) -> Record:
        """Wait for any run, and say so at growing intervals."""
        waited = 0.0
        while not (record := self._executor.collect(pause := min(max(waited, _SILENCE), _LONGEST_SILENCE))):
            waited += pause
            self._counter.announce_wait(len(self._running), waited)
        return record

    def _should_retry(self, record: Record) -> bool:
        if record.failure is None:
            return False
        return record.attempts < (max(self._attempts, 2) if record.failure.kind == "lost" else self._attempts)


def _finished(waiting: deque[PointRequest]) -> Iterator[PointRequest]:
    while waiting and waiting[0].record:
        yield waiting.popleft()
