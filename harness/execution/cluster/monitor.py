"""Looking at the queue: seldom, with one query for all jobs, and telling the user why they wait."""

from collections.abc import Callable, Collection, Mapping
from math import inf

from harness.errors import RunError
from harness.events import Reporter
from harness.execution.cluster.scheduler import QueueEntry, Scheduler, Unreachable
from harness.execution.cluster.spool import Submission
from harness.execution.cluster_options import ClusterOptions

_SOON = 3.0  # seconds between looks when the driver can do nothing before the next


class WaitTimedOut(RunError):
    """The driver stops waiting, and leaves its jobs where they are."""


class QueueMonitor:
    def __init__(
        self, scheduler: Scheduler, cluster: ClusterOptions, reporter: Reporter, clock: Callable[[], float]
    ) -> None:
        self.answering = True
        self._scheduler = scheduler
        self._cluster = cluster
        self._reporter = reporter
        self._clock = clock
        self._looked = -inf
        self._trouble: tuple[float, str] | None = None  # since when, and what
        self._reasons: set[str] = set()

    def is_due(self, in_a_hurry: Callable[[], bool]) -> bool:
        waited = self._clock() - self._looked
        return waited >= self._cluster.poll or (waited >= _SOON and self.answering and in_a_hurry())

    def look(self, submissions: Collection[Submission]) -> Mapping[str, QueueEntry] | None:
        """Return the submissions' queue entries by name, or None if the scheduler gave no answer."""
        try:
            everything = self._scheduler.look([submission.id for submission in submissions])
        except Unreachable as error:
            self.note_no_answer(error)
            return None
        self.answering, self._looked = True, self._clock()
        seen = {s.name: everything[s.name] for s in submissions if s.name in everything}
        live = [job for job in seen.values() if job.is_live]
        for job in seen.values():
            if job.can_never_start:
                raise job.refusal()
        self._report_reasons(live)
        if any(not job.is_blocked for job in live):
            self.note_progress()
        elif live:
            self._check_patience(_describe(live[0]))
        return seen

    def note_no_answer(self, error: Unreachable) -> None:
        if self._trouble is None:
            self._reporter.warn(f"The scheduler did not take a request, and is asked again later. {error}")
        self.answering, self._looked = False, self._clock()
        self._check_patience(str(error))

    def note_progress(self) -> None:
        self._trouble = None

    def _check_patience(self, what: str) -> None:
        since = self._trouble[0] if self._trouble else self._clock()
        self._trouble = (since, what)
        if self._clock() - since > self._cluster.patience:
            raise WaitTimedOut(
                f"nothing has moved for {self._cluster.patience:g} s (`execution.cluster.patience`): "
                f"{what.rstrip('.')}. The jobs are left in the queue: run the study again to go on, or "
                "`harness cancel` to withdraw them."
            )

    def _report_reasons(self, live: list[QueueEntry]) -> None:
        waiting = {job.reason: job for job in live if job.state != "running" and job.reason}
        blocked = {reason for reason, job in waiting.items() if job.is_blocked}
        for reason in blocked:
            self._reporter.warn(f"Jobs have had to wait: {reason}.")
        for reason in waiting.keys() - self._reasons - blocked:
            self._reporter.progress(_describe(waiting[reason]))
        self._reasons = set(waiting)


def _describe(job: QueueEntry) -> str:
    return f"job {job.id} is {'pending' if job.state == 'queued' else job.state}: {job.reason}"
