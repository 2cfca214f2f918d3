"""The executor whose evaluations are batch jobs. It believes the workers' records, not a job's state."""

import textwrap
import time
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf

from harness.errors import RunError
from harness.events import Reporter
from harness.execution.cache.record import DamagedRecord, ForeignRecord, Record
from harness.execution.cluster.assignment import Assignment
from harness.execution.cluster.monitor import WaitTimedOut
from harness.execution.cluster.packs import Pack, Packing, Packs
from harness.execution.cluster.scheduler import Scheduler
from harness.execution.cluster.scripts import JobResources
from harness.execution.cluster.spool import Lease, Spool
from harness.execution.executor import Task
from harness.execution.success import last_lines

DEFAULT_JOBS = 20
_RESUBMISSIONS = 2
_TICK = 0.5  # seconds between looks into the spool


class BatchExecutor:
    def __init__(
        self,
        scheduler: Scheduler,
        spool: Spool,
        assignment: Assignment,
        resources: JobResources,
        reporter: Reporter,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._cluster = assignment.execution.cluster
        self.slots = assignment.execution.stated_jobs or DEFAULT_JOBS
        self._spool, self._assignment, self._reporter, self._sleep = spool, assignment, reporter, sleep
        self._clock = clock
        self._packs = Packs(scheduler, spool, assignment, resources, reporter, clock)
        self._packing = Packing(self._cluster.pack, self._cluster.seconds)
        self._lease: Lease | None = None
        self._started = time.time()
        self._wanted: dict[str, Task] = {}  # submitted here, with no outcome yet
        self._waiting: deque[Task] = deque()  # those of them that are in no job
        self._ready: deque[Record] = deque()
        self._inherited: dict[tuple[str, int], Pack] = {}  # by key and attempt
        self._unasked: dict[tuple[str, int], Record] = {}
        self._losses: Counter[str] = Counter()
        self._leaving = False

    @property
    def capacity(self) -> int:
        return self.slots * self._packing.most

    def submit(self, task: Task) -> None:
        if self._lease is None:  # only now, so that a replay from the cache leaves the cluster alone
            self._attach()
        self._wanted[task.key] = task
        holder = self._inherited.pop((task.key, task.attempt), None)
        if record := self._unasked.pop((task.key, task.attempt), None):
            self._deliver(record)
        elif not (holder and task.key in holder.left and holder.submission.name in self._packs.live):
            self._waiting.append(task)

    def collect(self, timeout: float = inf) -> Record | None:
        assert self._lease is not None
        until = self._clock() + timeout
        try:
            while not self._ready:
                self._lease.renew()
                if self._spool.cancelled:
                    raise RunError("the study was cancelled by `harness cancel`. Run it again to resume.")
                self._send()
                ended = list(self._packs.ended()) if self._packs.monitor.is_due(self._is_held_up) else []
                self._take_replies()
                for pack in ended:
                    self._handle_end(pack)
                if not self._ready and not ended:
                    if (left := until - self._clock()) <= 0:
                        return None
                    self._sleep(min(_TICK, self._cluster.poll / 2, left))
        except WaitTimedOut:
            self._leaving = True
            raise
        return self._ready.popleft()

    def close(self) -> None:
        if self._lease is None:
            return
        for pack in [pack for pack in self._packs.live.values() if not pack.left]:
            self._packs.forget(pack, keep_log=False)
        if not self._leaving:
            # After a study that has finished, what is left was asked for by another, which may come back.
            self._packs.cancel([p for p in self._packs.live.values() if self._wanted or not p.adopted])
        self._lease.release()
        self._lease = None

    def _attach(self) -> None:
        self._lease = Lease(self._spool)
        self._spool.cancelled = False
        self._packs.adopt()
        self._inherited = {item: pack for pack in self._packs.live.values() for item in pack.left.items()}
        self._take_replies()
        if busy := sum(bool(pack.left) for pack in self._packs.live.values()):
            self._reporter.progress(f"following {busy} job(s) of an earlier run")

    def _send(self) -> None:
        while self._waiting and self._packs.monitor.answering:
            if len(self._packs.live) >= self.slots or self._spool.cancelled:
                return
            size = min(self._packing.size(len(self._wanted), self.slots), len(self._waiting))
            taken = (self._waiting.popleft() for _ in range(size))
            if tasks := [task for task in taken if self._wanted.get(task.key) is task]:
                self._packs.send(tasks)

    def _is_held_up(self) -> bool:
        """Tell whether most jobs are over, and work waits until the scheduler confirms that."""
        packs = self._packs.live.values()
        over = sum(pack.over_since is not None or (not pack.left and bool(self._waiting)) for pack in packs)
        return 2 * over > len(packs)

    def _take_replies(self) -> None:
        for outcome in self._spool.take_replies():
            pack, record = self._packs.live.get(outcome.name), outcome.record
            if outcome.warning:
                self._reporter.warn(outcome.warning)
                continue
            if record is None:
                if pack and not pack.adopted:  # the cause of an earlier run's error may have been mended
                    raise RunError(f"in job {pack.submission.id}: {outcome.error}")
                continue
            if pack:
                pack.left.pop(record.key, None)
            self._packs.monitor.note_progress()
            task = self._wanted.get(record.key)
            if task and (task.attempt == record.attempts or not record.failure):
                self._deliver(record)
            elif (
                not record.failure or record.finished > self._started
            ):  # an older one is for the cache to tell
                self._unasked[record.key, record.attempts] = record

    def _deliver(self, record: Record) -> None:
        task = self._wanted.pop(record.key)
        if not record.failure:
            self._packing.note(record.seconds)
        was_read = record.failure is None or record.failure.kind == "reading"
        if task.launch and was_read and record.reader != self._assignment.reader:
            record = replace(record, reading=None, failure=None)  # the evaluator reads its files again
        self._ready.append(record)

    def _handle_end(self, pack: Pack) -> None:
        lost = []
        for key, attempt in pack.left.items():
            if (task := self._wanted.get(key)) and task.attempt == attempt:
                if record := self._stored(key):
                    self._deliver(record)
                else:
                    lost.append(task)
        ran = pack.submission.id is not None
        self._packs.forget(pack, keep_log=bool(lost) and ran)
        self._waiting.extendleft(reversed(lost))
        if lost and ran and not self._spool.cancelled:
            self._count_loss(pack, lost[0])  # the others had not begun

    def _stored(self, key: str) -> Record | None:
        """Return the record of a worker that was ended before it could announce it."""
        self._assignment.place.cache.refresh(key)
        with suppress(DamagedRecord, ForeignRecord):
            if (record := self._assignment.place.cache.load(key)) and not record.failure:
                return record if record.finished > self._started else None
        return None

    def _count_loss(self, pack: Pack, task: Task) -> None:
        self._losses[task.key] += 1
        what = f"job {pack.submission.id} ended before its work was done ({pack.ending})"
        allowed = _RESUBMISSIONS if self._cluster.resubmit is None else self._cluster.resubmit
        if self._losses[task.key] <= allowed:
            self._reporter.progress(f"{what}, and is resubmitted")
            return
        log = self._spool.path(pack.submission.name, ".log")
        said = f"{log} ends:\n{textwrap.indent(last_lines(log), '    ')}" if last_lines(log) else ""
        if not log.exists():
            said = f"It left no log: did it start, and do the nodes share {self._spool.folder}?"
        raise RunError(
            f"{what}. The same evaluation has now been lost {self._losses[task.key]} time(s), and nothing "
            "is cached for it. Check `walltime`, `memory`, `setup` and `resubmit` in `execution.cluster`, "
            f"and run the study again. {said}".rstrip()
        )
