"""The batch jobs of one study, each with its pack of evaluations: sent, followed and cancelled."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from harness.errors import RunError
from harness.events import Reporter
from harness.execution.cluster.assignment import Assignment
from harness.execution.cluster.scheduler import Scheduler, Unreachable
from harness.execution.cluster.scripts import Shape, render_script
from harness.execution.cluster.spool import Spool, Submission, encode, write
from harness.execution.cluster.watch import Watch
from harness.execution.executor import Task

WORKER = (sys.executable, "-P", "-m", "harness.cli.worker")
_SETTLING = 10.0  # seconds for the last files of a job to show on this node


@dataclass(eq=False)
class Pack:
    submission: Submission
    adopted: bool = False  # from an earlier driver
    ending: str = ""  # how it ended, in words
    over_since: float | None = None
    left: dict[str, int] = field(init=False)

    def __post_init__(self) -> None:
        self.left = dict(self.submission.work)


class Packs:
    def __init__(
        self,
        scheduler: Scheduler,
        spool: Spool,
        assignment: Assignment,
        shape: Shape,
        reporter: Reporter,
        clock: Callable[[], float],
    ) -> None:
        self.live: dict[str, Pack] = {}
        self._cluster = assignment.execution.cluster
        self.watch = Watch(scheduler, self._cluster, reporter, clock)
        self._scheduler = scheduler
        self._spool = spool
        self._assignment = assignment
        self._shape = shape
        self._clock = clock

    def adopt(self) -> None:
        self.live = {s.name: Pack(s, adopted=True) for s in self._spool.submissions() if s.work}

    def send(self, jobs: Sequence[Task]) -> None:
        spool, name = self._spool, self._spool.new_name()
        submission = Submission(name, self._cluster.scheduler, {job.key: job.attempt for job in jobs})
        work, script, log = (spool.path(name, suffix) for suffix in (".work", ".sh", ".log"))
        text = render_script(self._cluster, self._shape, name, [*WORKER, str(work)], spool.folder, log)
        write(work, encode((self._assignment, list(jobs))))
        write(script, text.encode(errors="surrogateescape"))
        spool.enter(submission)
        self.live[name] = Pack(submission)
        try:
            submission.id = self._scheduler.submit(script)
        except Unreachable as error:  # it may have been taken all the same, and then a look finds its name
            self.watch.note_silence(error)
        else:
            spool.enter(submission)

    def ended(self) -> Iterator[Pack]:
        """Look at the queue. A job with work left has ended only if a later look says so again."""
        seen = self.watch.look([pack.submission for pack in self.live.values()])
        if seen is None:
            return
        now = self._clock()
        for name, pack in list(self.live.items()):
            job = seen.get(name)
            if job:
                pack.submission.id = job.id
            if job and job.state != "ended":
                pack.over_since = None
                continue
            pack.ending = job.reason if job else pack.ending or "the scheduler does not know it"
            if pack.left and pack.over_since is None:
                pack.over_since = now
            elif not pack.left or now - (pack.over_since or 0) >= min(_SETTLING, self._cluster.poll):
                yield pack

    def forget(self, pack: Pack, *, keep_log: bool) -> None:
        del self.live[pack.submission.name]
        self._spool.withdraw(pack.submission.name, keep_log=keep_log)

    def cancel(self, packs: Sequence[Pack]) -> None:
        """If the scheduler is away they run on, and the next driver adopts them."""
        if not packs:
            return
        with suppress(RunError):
            seen = self._scheduler.look([pack.submission.id for pack in packs if pack.submission.id])
            jobs = [seen[name] for pack in packs if (name := pack.submission.name) in seen]
            self._scheduler.cancel([job.id for job in jobs if job.state != "ended"])
            for pack in packs:
                self.forget(pack, keep_log=True)
