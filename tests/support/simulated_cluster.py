"""A scheduler and its workers on a simulated clock, for what a real Slurm on one machine cannot show."""

import heapq
import time
from collections import Counter, deque
from pathlib import Path

from harness.events import Reporter
from harness.execution.cache.record import Record
from harness.execution.cache.store import Cache
from harness.execution.cluster.assignment import Assignment
from harness.execution.cluster.batch import BatchExecutor
from harness.execution.cluster.scheduler import QueueEntry, Unreachable
from harness.execution.cluster.scripts import JobResources
from harness.execution.cluster.spool import Spool, WorkerReply, decode
from harness.execution.executor import Task
from harness.execution.options import ExecutionOptions
from harness.execution.running import Workplace
from harness.problem.reading import Reading


class SimulatedCluster:
    """Jobs start at once unless there is a `reason`. An evaluation gives g = x after `seconds()`."""

    def __init__(self, out, seconds=lambda: 10.0):
        self.out, self.spool, self.cache = Path(out), Spool(Path(out)), Cache(Path(out) / "cache")
        self.seconds = seconds
        self.now = 0.0
        self.reason = ""
        self.away = lambda request: False
        self.jobs = {}  # those in the queue, by name: the id, and the work that is left
        self.looks, self.sizes, self.performed, self.most_in_queue = [], [], Counter(), 0
        self.events = []
        self._due = []

    def executor(self, jobs, **cluster):
        execution = ExecutionOptions.model_validate({"executor": "batch", "jobs": jobs, "cluster": cluster})
        assignment = Assignment({}, self.out, execution, Workplace(self.cache, self.out / "runs"))
        reporter = Reporter(self.events.append)
        return BatchExecutor(
            self, self.spool, assignment, JobResources(1, 1, None), reporter, self.clock, self.sleep
        )

    def clock(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
        assert self.now < 1e7, "the driver hangs"
        while self._due and self._due[0][0] <= self.now:
            when, name, seconds = heapq.heappop(self._due)
            if name in self.jobs:
                self._perform(name, when, seconds)

    def submit(self, script):
        if self.away("submit"):
            raise Unreachable("no answer")
        work = deque(decode(script.with_suffix(".work").read_bytes())[1])
        self.sizes.append(len(work))
        self.jobs[script.stem] = (str(len(self.sizes)), work)
        self.most_in_queue = max(self.most_in_queue, len(self.jobs))
        if not self.reason:
            self._begin(script.stem, self.now)
        if self.away("reply"):
            raise Unreachable("no reply")
        return str(len(self.sizes))

    def look(self, ids):
        self.looks.append(self.now)
        if self.away("look"):
            raise Unreachable("no answer")
        state = "queued" if self.reason else "running"
        return {name: QueueEntry(job_id, state, self.reason) for name, (job_id, _) in self.jobs.items()}

    def cancel(self, ids):
        self.jobs = {name: job for name, job in self.jobs.items() if job[0] not in ids}

    def _begin(self, name, when):
        seconds = self.seconds()
        heapq.heappush(self._due, (when + seconds, name, seconds))

    def _perform(self, name, when, seconds):
        work = self.jobs[name][1]
        job = work.popleft()
        self.performed[job.key] += 1
        reading = Reading({"g": job.values["x"]})
        record = Record(job.key, job.values, None, reading, None, job.attempt, seconds, time.time())
        self.spool.post(WorkerReply(name, record))
        if work:
            self._begin(name, when)
        else:
            del self.jobs[name]


def numbered(count):
    return [Task(f"{number:040x}", {"x": float(number)}) for number in range(count)]


def drive(executor, jobs):
    """As the evaluator does. Each job's g, by key."""
    waiting, answers = deque(jobs), {}
    for done in range(len(jobs)):
        while waiting and len(jobs) - len(waiting) - done < executor.capacity:
            executor.submit(waiting.popleft())
        record = executor.collect()
        assert record.key not in answers
        answers[record.key] = record.reading.values["g"]
    assert answers == {job.key: job.values["x"] for job in jobs}
