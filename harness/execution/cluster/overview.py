"""A study's jobs as another process sees them, for `harness status` and `harness cancel`."""

from dataclasses import dataclass
from pathlib import Path

from harness.execution.cache.store import Cache
from harness.execution.cluster.connection import open_scheduler
from harness.execution.cluster.scheduler import QueueEntry, Scheduler
from harness.execution.cluster.spool import Spool, Submission
from harness.execution.cluster_options import ClusterOptions


@dataclass(frozen=True)
class StudyJob:
    submission: Submission
    entry: QueueEntry | None  # None if the scheduler does not know it

    @property
    def is_live(self) -> bool:
        return self.entry is not None and self.entry.is_live

    def evaluations_left(self, cache: Cache) -> int:
        return sum(not Path(cache.path(key)).exists() for key in self.submission.work)


def study_jobs(spool: Spool) -> list[StudyJob]:
    """Return the study's jobs, from one query of the scheduler at most."""
    if not (submissions := spool.submissions()):
        return []
    seen = _scheduler_of(submissions[0]).look([submission.id for submission in submissions])
    return [StudyJob(submission, seen.get(submission.name)) for submission in submissions]


def cancel_study(spool: Spool) -> list[str]:
    """Cancel the study's jobs and return their ids. They are found by name, since ids are reused."""
    if not spool.folder.is_dir():
        return []
    before = _live_ids(study_jobs(spool))  # a driver that learns of this cancels its jobs too
    spool.cancelled = True  # from here on, nothing is submitted
    jobs = study_jobs(spool)
    if ids := _live_ids(jobs):
        _scheduler_of(jobs[0].submission).cancel(ids)
    for job in jobs:
        spool.withdraw(job.submission.name)
    return list(dict.fromkeys([*before, *ids]))


def _live_ids(jobs: list[StudyJob]) -> list[str]:
    return [job.entry.id for job in jobs if job.entry and job.is_live]


def _scheduler_of(submission: Submission) -> Scheduler:
    return open_scheduler(ClusterOptions.model_validate({"scheduler": submission.scheduler}))
