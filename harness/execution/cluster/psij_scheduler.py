"""Slurm, PBS and LSF, by the commands and the parsers of PSI/J's executors.

PSI/J's polling thread is not started. It takes a job that it does not know for completed,
and fails every job when the controller has been away for three polls.
"""

import json
import os
import re
import shutil
import subprocess
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from psij import Job, JobState, JobStatus, SubmitException
from psij.executors.batch.batch_scheduler_executor import BatchSchedulerExecutor
from psij.executors.batch.lsf import LsfJobExecutor
from psij.executors.batch.pbs import PBSJobExecutor
from psij.executors.batch.slurm import SlurmJobExecutor

from harness.errors import InputError, RunError
from harness.execution.cluster.scheduler import QueueEntry, Unreachable
from harness.execution.cluster_options import ClusterOptions

_TIMEOUT = 180  # seconds for one command
_MOST_IDS = 500  # in one command
_PASSING = re.compile(
    r"unable to contact|timed out|zero bytes|temporarily|try again|standby mode|connection (refused|reset)"
    r"|cannot connect|is down|not responding|(Max|Grp)Submit|would exceed|job threshold",
    re.IGNORECASE,
)
_GONE = re.compile(
    r"unknown job|invalid job id|not found|no matching job|(has|already) finished", re.IGNORECASE
)
# A job that submits must not hand on its own shape, and a user's defaults must not hide or rename jobs.
_NOT_PASSED_ON = re.compile(
    r"SLURM_(?!CONF$|CONF_SERVER$|CLUSTERS$|JWT$|MPI_TYPE$)"
    r"|SQUEUE_|SCANCEL_|SBATCH_(JOB_NAME|TIMELIMIT|EXPORT|WAIT)$"
)


class _Unpolled:
    def _start_queue_poll_thread(self) -> Any:
        return None


class _Slurm(_Unpolled, SlurmJobExecutor):  # type: ignore[misc]
    """PSI/J's query cannot take a reason of several words, and gives no names."""

    _NAME_ = "slurm"

    def get_status_command(self, native_ids: Collection[str]) -> list[str]:
        return ["squeue", "--me", "--all", "--noheader", "--states=all", "--format=%i|%t|%T|%j|%r"]

    def parse_status_output(self, exit_code: int, out: str) -> dict[str, JobStatus]:
        found = {}
        for fields in (line.split("|", 4) for line in out.splitlines()):
            if len(fields) == 5:
                native_id, code, word, name, reason = fields
                state = self._STATE_MAP.get(code, JobState.ACTIVE)
                reasons = [word] * state.final + [reason] * (reason != "None")
                found[native_id] = JobStatus(state, message=", ".join(reasons), metadata={"name": name})
        return found

    def job_id_from_submit_output(self, out: str) -> str:
        match = re.search(r"Submitted batch job (\d+)|^(\d+)(;|$)", out, re.MULTILINE)  # a site may add words
        if match is None:
            raise SubmitException(out)
        return match[1] or match[2]


class _Pbs(_Unpolled, PBSJobExecutor):  # type: ignore[misc]
    _NAME_ = "pbs"

    def parse_status_output(self, exit_code: int, out: str) -> dict[str, JobStatus]:
        jobs = json.loads(out).get("Jobs", {})
        found: dict[str, JobStatus] = super().parse_status_output(0, json.dumps({"Jobs": jobs}))
        for native_id, status in found.items():
            status.metadata = {"name": jobs[native_id]["Job_Name"]}
        return found


class _Lsf(_Unpolled, LsfJobExecutor):  # type: ignore[misc]
    """PSI/J's parser fails on any job that has a reason, and bsub reads directives from its input alone."""

    _NAME_ = "lsf"

    def get_submit_command(self, job: Job, submit_file_path: Path) -> list[str]:
        return ["bsub"]

    def get_status_command(self, native_ids: Collection[str]) -> list[str]:
        return ["bjobs", "-o", "JOBID STAT JOB_NAME PEND_REASON EXIT_REASON", "-json", "-a", *native_ids]

    def parse_status_output(self, exit_code: int, out: str) -> dict[str, JobStatus]:
        return {
            job["JOBID"]: JobStatus(
                self._STATE_MAP.get(job["STAT"], JobState.ACTIVE),
                message=job.get("EXIT_REASON") or job.get("PEND_REASON"),
                metadata={"name": job["JOB_NAME"]},
            )
            for job in json.loads(out)["RECORDS"]
            if "ERROR" not in job
        }


class PsijScheduler:
    def __init__(self, cluster: ClusterOptions) -> None:
        self._name = cluster.scheduler
        kinds: dict[str, type[BatchSchedulerExecutor]] = {"slurm": _Slurm, "pbs": _Pbs, "lsf": _Lsf}
        self._psij = kinds[self._name](None)
        program = self._psij.get_submit_command(Job(), Path())[0]
        if shutil.which(program) is None:
            raise InputError(
                f"{program} is not on the PATH. Start this on a login node, or name its scheduler.",
                at=("execution", "cluster", "scheduler"),
            )
        # sbatch would put these above the script's own.
        stated = {"SBATCH_PARTITION": cluster.partition, "SBATCH_ACCOUNT": cluster.account}
        self._environment = {
            name: value
            for name, value in os.environ.items()
            if not _NOT_PASSED_ON.match(name) and not stated.get(name)
        }

    def submit(self, script: Path) -> str:
        done = self._run(self._psij.get_submit_command(Job(), script), script.read_bytes())
        said = f"{done.stdout}\n{done.stderr}".strip()
        if done.returncode < 0 or (done.returncode and _PASSING.search(said)):
            raise Unreachable(f"{done.args[0]} said: {said}")
        if done.returncode:
            raise RunError(f"the scheduler refused the job {script}. Check `execution.cluster`.\n{said}")
        try:
            return str(self._psij.job_id_from_submit_output(done.stdout))
        except (SubmitException, IndexError):
            raise RunError(f"{done.args[0]} gave no job id for {script}. It said: {said}") from None

    def look(self, ids: Collection[str]) -> Mapping[str, QueueEntry]:
        if not ids and self._name != "slurm":
            return {}
        done = self._run(self._psij.get_status_command(ids))
        silence = Unreachable(f"{done.args[0]} said: {done.stderr.strip() or done.stdout.strip()[:200]}")
        if done.returncode and (self._name == "slurm" or not _GONE.search(done.stdout + done.stderr)):
            raise silence
        try:
            statuses = self._psij.parse_status_output(0, done.stdout)
        except (ValueError, KeyError, AssertionError):
            raise silence from None
        found: dict[str, QueueEntry] = {}
        # A job that has resubmitted itself has one name twice, and the one that counts comes last.
        for native_id, status in sorted(statuses.items(), key=lambda s: (not s[1].final, len(s[0]), s[0])):
            assert status.metadata is not None
            found[str(status.metadata["name"])] = QueueEntry(
                native_id,
                "ended" if status.final else "queued" if status.state == JobState.QUEUED else "running",
                status.message or "",
            )
        return found

    def cancel(self, ids: Collection[str]) -> None:
        listed = list(ids)
        for start in range(0, len(listed), _MOST_IDS):
            first, *others = listed[start : start + _MOST_IDS]
            done = self._run([*self._psij.get_cancel_command(first), *others])
            if done.returncode and not _GONE.search(done.stdout + done.stderr):
                raise Unreachable(f"{done.args[0]} said: {done.stderr.strip()}")

    def _run(self, argv: list[str], given: bytes = b"") -> subprocess.CompletedProcess[str]:
        try:
            done = subprocess.run(
                argv, input=given, env=self._environment, capture_output=True, timeout=_TIMEOUT
            )
        except subprocess.TimeoutExpired:
            raise Unreachable(f"{argv[0]} gave no answer in {_TIMEOUT} s.") from None
        except OSError as error:
            raise Unreachable(f"{argv[0]} cannot be started ({error.strerror}).") from None
        out, said = (stream.decode(errors="replace") for stream in (done.stdout, done.stderr))
        return subprocess.CompletedProcess(argv, done.returncode, out, said)
