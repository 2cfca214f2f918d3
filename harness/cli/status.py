"""How a study stands: from its status file, its cache and the scheduler."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

from harness.errors import HarnessError
from harness.evaluation.opening import CACHE_FOLDER
from harness.execution.cache.inventory import entries
from harness.execution.cache.store import Cache
from harness.execution.cluster.overview import StudyJob, study_jobs
from harness.execution.cluster.spool import Spool
from harness.execution.status import FORMAT, read_status

_LATEST_FAILURES = 5


def study_status(out: Path) -> dict[str, Any]:
    """Return the state of the study in `out`, as `harness status --json` prints it.

    `queued`, `running`, `done` and `failed` count evaluations; the last two, all that the cache holds.
    """
    status: dict[str, Any] = {"format": FORMAT, "state": "not started", "queued": 0, "running": 0}
    status |= read_status(out) or {}
    if status["state"] != "running":
        status |= {"queued": 0, "running": 0}
    cache = Cache(Path(os.path.normpath(out.resolve() / (status.get("cache") or CACHE_FOLDER))))
    spool, jobs = Spool(out), []
    try:
        jobs = study_jobs(spool)
    except HarnessError as error:
        status["scheduler_error"] = str(error)
    _enter_jobs(status, jobs, cache)
    records: Counter[str] = Counter()
    failures = []
    for entry in entries(cache):
        records[entry.state] += 1
        if entry.state == "failed":
            failures.append(entry)
    latest = sorted(failures, key=lambda entry: entry.finished)[-_LATEST_FAILURES:]
    done, failed = records["ok"], records["failed"]
    if not records and (counts := status.get("evaluations")):  # a formula is not cached
        done, failed = counts["total"] - counts["failed"], counts["failed"]
    described = sorted((_describe(job, spool) for job in jobs), key=lambda job: job["state"] != "queued")
    return status | {
        "done": done,
        "failed": failed,
        "jobs": described,
        "cache": str(cache.folder),
        "records": dict(records.most_common()),
        "failures": [{"reason": entry.reason, "folder": entry.folder} for entry in latest],
    }


def _enter_jobs(status: dict[str, Any], jobs: list[StudyJob], cache: Cache) -> None:
    if packs := [job for job in jobs if job.submission.work]:
        live = [(job.entry, job.evaluations_left(cache)) for job in packs if job.is_live]
        running = sum(1 for entry, left in live if left and entry and entry.state == "running")
        # The driver knows of evaluations that are in no job yet.
        asked = max(status["queued"] + status["running"], sum(left for _, left in live))
        status |= {"running": running, "queued": asked - running}
    for job in jobs:
        if job.submission.work:
            continue
        if job.entry and job.is_live and status["state"] != "running":
            # The status file is that of an earlier run, unless this job is writing its result.
            status["state"] = job.entry.state
        elif not job.is_live and status["state"] == "not started":
            status["state"] = "stopped"
        elif not job.is_live and status["state"] == "running" and status.get("job") == job.submission.id:
            status |= {"state": "killed", "queued": 0, "running": 0}


def _describe(job: StudyJob, spool: Spool) -> dict[str, Any]:
    return {
        "id": job.entry.id if job.entry else job.submission.id,
        "name": job.submission.name,
        "state": job.entry.state if job.entry else "ended",
        "reason": job.entry.reason if job.entry else "",
        "whole_study": not job.submission.work,
        "log": str(spool.path(job.submission.name, ".log")),
    }
