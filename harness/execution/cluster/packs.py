"""The batch jobs of one study, each with its pack of evaluations: sent, followed and cancelled."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from harness.errors import RunError
from harness.events import Reporter
from harness.execution.cluster.assignment import Assignment
from harness.execution.cluster.monitor import QueueMonitor
from harness.execution.cluster.scheduler import QueueEntry, Scheduler, Unreachable
from harness.execution.cluster.scripts import JobResources, render_script
from harness.execution.cluster.spool import Spool, Submission, encode, write
from harness.execution.executor import Task
from harness.execution.model_source import WORKER

_SETTLING = 65.0  # seconds for the last files of a job to show here; NFS may hide them for a minute
_ENDING = 120.0  # seconds after which a job that cannot end is given up
_LONG_ENOUGH = 600.0
_FRACTION_OF_WALLTIME = 0.25
_MOST = 500


class Packing:
    """Chooses how many evaluations a job gets: `fixed`, or else one until some have been timed."""

    def __init__(self, fixed: int | None, walltime: float) -> None:
        self._fixed = fixed
        self._longest = min(_LONG_ENOUGH, _FRACTION_OF_WALLTIME * walltime)
        self._recent: deque[float] = deque(maxlen=50)
        self._seconds = self._longest

    def note(self, seconds: float) -> None:
        """Note the time of a run that has succeeded. Failures are often quick, and tell nothing."""
        self._recent.append(seconds)
        self._seconds = max(sum(self._recent) / len(self._recent), 1e-3)

    @property
    def most(self) -> int:
        return self._fixed or max(1, min(int(self._longest / self._seconds), _MOST))

    def size(self, unfinished: int, slots: int) -> int:
        """Return the size of the next pack: an even share of all runs that are to be made."""
        return self._fixed or min(max(unfinished // slots, 1), self.most)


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
        resources: JobResources,
        reporter: Reporter,
        clock: Callable[[], float],
    ) -> None:
        self.live: dict[str, Pack] = {}
        self._cluster = assignment.execution.cluster
        self.monitor = QueueMonitor(scheduler, self._cluster, reporter, clock)
        self._scheduler = scheduler
        self._spool = spool
        self._assignment = assignment
        self._resources = resources
        self._clock = clock

    def adopt(self) -> None:
        self.live = {s.name: Pack(s, adopted=True) for s in self._spool.submissions() if s.work}

    def send(self, tasks: Sequence[Task]) -> None:
        spool, name = self._spool, self._spool.new_name()
        submission = Submission(name, self._cluster.scheduler, {task.key: task.attempt for task in tasks})
        work, script, log = (spool.path(name, suffix) for suffix in (".work", ".sh", ".log"))
        text = render_script(self._cluster, self._resources, name, [*WORKER, str(work)], spool.folder, log)
        write(work, encode((self._assignment, list(tasks))))
        write(script, text.encode(errors="surrogateescape"))
        spool.save(submission)
        self.live[name] = Pack(submission)
        try:
            submission.id = self._scheduler.submit(script)
        except Unreachable as error:  # it may have been taken all the same, and then a look finds its name
            self.monitor.note_no_answer(error)
        else:
            spool.save(submission)

    def ended(self) -> Iterator[Pack]:
        """Yield the packs whose jobs have ended. With work left, a later look must confirm that."""
        seen = self.monitor.look([pack.submission for pack in self.live.values()])
        if seen is None:
            return
        now = self._clock()
        for name, pack in list(self.live.items()):
            job = seen.get(name)
            if job:
                pack.submission.id = job.id
            if job and job.is_live:
                pack.over_since = None
                continue
            pack.ending = job.reason if job else pack.ending or "the scheduler does not know it"
            is_first_look = pack.over_since is None
            if pack.over_since is None:
                pack.over_since = now
            if not pack.left or (not is_first_look and now - pack.over_since >= self._settling(job)):
                yield pack

    def _settling(self, job: QueueEntry | None) -> float:
        """Return how long after a job's end its unfinished evaluations count as lost."""
        if job and job.state == "ending":
            return min(_ENDING, self._cluster.patience)
        return _SETTLING if job and job.succeeded else min(_SETTLING, 2 * self._cluster.poll)

    def forget(self, pack: Pack, *, keep_log: bool) -> None:
        del self.live[pack.submission.name]
        self._spool.withdraw(pack.submission.name, keep_log=keep_log)

    def cancel(self, packs: Sequence[Pack]) -> None:
        """Cancel these jobs. If the scheduler is away they run on, and the next driver adopts them."""
        if not packs:
            return
        with suppress(RunError):
            seen = self._scheduler.look([pack.submission.id for pack in packs])
            jobs = [seen[name] for pack in packs if (name := pack.submission.name) in seen]
            self._scheduler.cancel([job.id for job in jobs if job.is_live])
            for pack in packs:
                self.forget(pack, keep_log=True)
