"""A whole study as one batch job: its script, its submission, and its last minutes."""

import signal
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from harness.errors import InputError, RunError
from harness.execution.cluster.assignment import ranks_of
from harness.execution.cluster.connection import open_scheduler
from harness.execution.cluster.scheduler import QueueEntry, Scheduler, Unreachable
from harness.execution.cluster.scripts import render_script, resources_for
from harness.execution.cluster.spool import Spool, Submission, write
from harness.execution.cluster_options import ClusterOptions
from harness.execution.options import ExecutionOptions
from harness.problem.adapter import Adapter

JOB_FLAG = "--as-job"
_MARGIN = 120.0  # seconds before the wall time, or a tenth of it if that is less
_FIRST_LOOKS = (0.5, 1.5, 3.0)  # seconds; a scheduler takes a moment to find a reason
_RESUBMISSION_PAUSES = (0, 2, 8, 20)


class WallTimeReached(KeyboardInterrupt):
    """The job is about to end. Everything unwinds as it does for Ctrl-C."""


def study_script(
    adapter: Adapter[Any], execution: ExecutionOptions, spool: Spool, name: str, arguments: Sequence[str]
) -> str:
    """Return the batch script, which runs `harness submit` with `arguments` from this folder."""
    resources = resources_for(execution, ranks_of(adapter), execution.stated_jobs)
    command = [sys.executable, "-P", "-m", "harness", "submit", *arguments, JOB_FLAG, name]
    return render_script(execution.cluster, resources, name, command, Path.cwd(), spool.path(name, ".log"))


def submit_study(cluster: ClusterOptions, spool: Spool, name: str, script: str) -> QueueEntry:
    scheduler = open_scheduler(cluster)
    if earlier := spool.submissions():
        seen = scheduler.look([submission.id for submission in earlier])
        for submission in earlier:
            if (job := seen.get(submission.name)) and job.is_live:
                raise InputError(
                    f"job {job.id} of this study is {job.state} already. Wait, or use `harness cancel`."
                )
            spool.withdraw(submission.name)
    write(spool.path(name, ".sh"), script.encode(errors="surrogateescape"))
    spool.cancelled = False
    submission = Submission(name, cluster.scheduler)
    spool.save(submission)
    try:
        job_id = scheduler.submit(spool.path(name, ".sh"))
    except Unreachable as error:
        raise RunError(
            f"{error}\nSubmit the study again. If the job was taken after all, that says so."
        ) from None
    except RunError:
        spool.withdraw(name)
        raise
    spool.save(replace(submission, id=job_id))
    job = _first_queue_entry(scheduler, name, job_id)
    if job.can_never_start:
        scheduler.cancel([job_id])
        spool.withdraw(name)
        raise job.refusal()
    return job


def _first_queue_entry(scheduler: Scheduler, name: str, job_id: str) -> QueueEntry:
    job = QueueEntry(job_id, "queued")
    with suppress(Unreachable):
        for pause in _FIRST_LOOKS:
            time.sleep(pause)
            job = scheduler.look([job_id]).get(name, job)
            if job.state != "queued" or job.reason:
                break
    return job


@contextmanager
def ending_in_time(walltime: float) -> Iterator[None]:
    """Raise WallTimeReached shortly before the wall time, or when the scheduler ends the job."""
    ended: list[int] = []

    def end(number: int, frame: object) -> None:
        ended.append(number)
        if len(ended) == 1:
            raise WallTimeReached(
                "the wall time is nearly over" if number == signal.SIGALRM else "the job was told to end"
            )

    # The script's shell has become this process, so its age includes the set-up lines.
    left = walltime - min(_MARGIN, walltime / 10) - (time.time() - psutil.Process().create_time())
    for number in (signal.SIGALRM, signal.SIGTERM, signal.SIGUSR2):  # the last is LSF's, for the run limit
        signal.signal(number, end)
    signal.setitimer(signal.ITIMER_REAL, max(left, 0.01))
    try:
        yield
    finally:
        ended.append(0)  # from here on, nothing interrupts a resubmission
        signal.setitimer(signal.ITIMER_REAL, 0)


def own_submission(spool: Spool, name: str) -> Submission | None:
    return next((submission for submission in spool.submissions() if submission.name == name), None)


def resubmit(cluster: ClusterOptions, spool: Spool, name: str) -> str | None:
    """Submit the study's next job and return its id, or None if it has no turn left."""
    submission = own_submission(spool, name)
    if submission is None or spool.cancelled or submission.turn >= (cluster.resubmit or 0):
        return None
    scheduler, own_id = open_scheduler(cluster), submission.id
    submission.turn += 1
    spool.save(submission)
    for pause in _RESUBMISSION_PAUSES:
        time.sleep(pause)
        with suppress(Unreachable):
            # A request that got no answer may have been carried out.
            job = scheduler.look([None]).get(name) if pause else None
            submission.id = job.id if job and job.id != own_id else scheduler.submit(spool.path(name, ".sh"))
            spool.save(submission)
            return submission.id
    raise RunError("the scheduler did not take the next job. Submit the study again to resume.")
