"""Slurm, PBS and LSF, submitted and cancelled by the commands of PSI/J's executors.

PSI/J's polling thread is not started. It takes a job that it does not know for completed,
and fails every job when the controller has been away for three polls. Nor are its queries
used: they give no names, and take a job that is stuck for one that runs.
"""

import json
import os
import re
import shutil
import subprocess
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from psij import Job, SubmitException
from psij.executors.batch.batch_scheduler_executor import BatchSchedulerExecutor
from psij.executors.batch.lsf import LsfJobExecutor
from psij.executors.batch.pbs import PBSJobExecutor
from psij.executors.batch.slurm import SlurmJobExecutor

from harness.errors import InputError, RunError
from harness.execution.cluster.scheduler import JobState, QueueEntry, Unreachable
from harness.execution.cluster_options import ClusterOptions

_TIMEOUT = 180  # seconds for one command
_MOST_IDS = 500  # in one command
_PASSING = re.compile(
    r"unable to contact|timed out|zero bytes|temporarily|try again|standby mode|connection (refused|reset)"
    r"|cannot connect|is down|not responding|(Max|Grp)Submit|would exceed|job threshold",
    re.IGNORECASE,
)
_GONE = re.compile(
    r"unknown job|invalid job id|not found|no (matching )?job|(has|already) finished", re.IGNORECASE
)
# A job that submits must not hand on its own shape, and a user's defaults must not hide or rename jobs.
_NOT_PASSED_ON = re.compile(
    r"SLURM_(?!CONF$|CONF_SERVER$|CLUSTERS$|JWT$|MPI_TYPE$)"
    r"|SQUEUE_|SCANCEL_|SBATCH_(JOB_NAME|TIMELIMIT|EXPORT|WAIT|ARRAY_INX|CLUSTERS)$"
)
_SLURM_STATES: dict[str, JobState] = {
    **dict.fromkeys(("PD", "CF", "RD", "RF", "RH", "RQ"), "queued"),
    **dict.fromkeys(("S", "ST", "SE"), "suspended"),
    **dict.fromkeys(("CG", "SO"), "ending"),
    **dict.fromkeys(("BF", "CA", "CD", "DL", "F", "NF", "OOM", "PR", "TO", "RV"), "ended"),
}
_PBS_STATES: dict[str, JobState] = {
    **dict.fromkeys("QHMTW", "queued"),
    **dict.fromkeys("SU", "suspended"),
    **dict.fromkeys("FXC", "ended"),
    "E": "ending",
}
_LSF_STATES: dict[str, JobState] = {
    **dict.fromkeys(("PEND", "PROV", "PSUSP", "WAIT"), "queued"),
    **dict.fromkeys(("USUSP", "SSUSP", "UNKWN"), "suspended"),
    **dict.fromkeys(("DONE", "EXIT"), "ended"),
    "ZOMBI": "ending",
}
_NO_HISTORY = "not configured to maintain job history"
_NODE_IS_DOWN = re.compile(r"down|drain|drng|fail|inval|unk|futr|.*\*")


class _Dialect:
    """One scheduler's query and its answer, added to PSI/J's executor."""

    def _start_queue_poll_thread(self) -> Any:
        return None

    def query(self, ids: Sequence[str]) -> list[str]:
        """Return the command that shows these jobs, or with no ids all of the user's."""
        raise NotImplementedError

    def entries(self, answer: str) -> Iterator[tuple[str, QueueEntry]]:
        """Yield each job's name and entry. Raises ValueError or KeyError for what is no answer."""
        raise NotImplementedError


class _Slurm(_Dialect, SlurmJobExecutor):  # type: ignore[misc]
    _NAME_ = "slurm"

    def query(self, ids: Sequence[str]) -> list[str]:
        return ["squeue", "--me", "--all", "--noheader", "--states=all", "--format=%i|%t|%T|%j|%r"]

    def entries(self, answer: str) -> Iterator[tuple[str, QueueEntry]]:
        for fields in (line.split("|", 4) for line in answer.splitlines()):
            if len(fields) == 5:
                job_id, code, word, name, reason = fields
                state = _SLURM_STATES.get(code, "running")
                reasons = [word] * (state not in ("queued", "running")) + [reason] * (reason != "None")
                yield name, QueueEntry(job_id, state, ", ".join(reasons), succeeded=code == "CD")

    def job_id_from_submit_output(self, out: str) -> str:
        match = re.search(r"Submitted batch job (\d+)|^(\d+)(;|$)", out, re.MULTILINE)  # a site may add words
        if match is None:
            raise SubmitException(out)
        return match[1] or match[2]


class _Pbs(_Dialect, PBSJobExecutor):  # type: ignore[misc]
    """Reads qstat's plain text, since its JSON is invalid for some values of a job's environment."""

    _NAME_ = "pbs"
    has_history = True  # until it says otherwise

    def query(self, ids: Sequence[str]) -> list[str]:
        return ["qstat", "-f", *(["-x"] if ids and self.has_history else []), *ids]

    def entries(self, answer: str) -> Iterator[tuple[str, QueueEntry]]:
        before, *blocks = re.split(r"^Job Id: *", answer.replace("\n\t", ""), flags=re.MULTILINE)
        if before.strip() and not blocks:
            raise ValueError(answer)
        for block in blocks:
            # The first of a name counts, since a variable of several lines may look like more attributes.
            job = dict(reversed(re.findall(r"^    (\w+) = (.*)", block, re.MULTILINE)))
            state, held = _PBS_STATES.get(job["job_state"], "running"), job["job_state"] == "H"
            reason = ", ".join(filter(None, ["held" * held, job.get("comment")]))
            yield job["Job_Name"], QueueEntry(block.split()[0], state, reason, job.get("Exit_status") == "0")


class _Lsf(_Dialect, LsfJobExecutor):  # type: ignore[misc]
    _NAME_ = "lsf"

    def get_submit_command(self, job: Job, submit_file_path: Path) -> list[str]:
        return ["bsub"]  # it reads directives from its input alone

    def query(self, ids: Sequence[str]) -> list[str]:
        return ["bjobs", "-o", "JOBID STAT JOB_NAME PEND_REASON EXIT_REASON", "-json", "-a", *ids]

    def entries(self, answer: str) -> Iterator[tuple[str, QueueEntry]]:
        for job in json.loads(answer)["RECORDS"] if answer.strip() else ():
            if "ERROR" not in job:
                code, reason = job["STAT"], job.get("EXIT_REASON") or job.get("PEND_REASON")
                words = filter(None, [code if code not in ("PEND", "RUN", "DONE", "EXIT") else "", reason])
                state = _LSF_STATES.get(code, "running")
                yield job["JOB_NAME"], QueueEntry(job["JOBID"], state, ", ".join(words), code == "DONE")


class PsijScheduler:
    def __init__(self, cluster: ClusterOptions) -> None:
        self._name, self._partition = cluster.scheduler, cluster.partition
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

    def look(self, ids: Collection[str | None]) -> Mapping[str, QueueEntry]:
        if not ids and self._name != "slurm":
            return {}
        asked = [] if None in ids else [job_id for job_id in ids if job_id]
        done = self._run(self._psij.query(asked))
        if _NO_HISTORY in done.stderr:
            self._psij.has_history = False
            done = self._run(self._psij.query(asked))
        silence = Unreachable(f"{done.args[0]} said: {done.stderr.strip() or done.stdout.strip()[:200]}")
        only_gone = self._name != "slurm" and _GONE.search(done.stdout + done.stderr)
        if done.returncode and (not only_gone or _PASSING.search(done.stderr)):
            raise silence
        try:
            jobs: list[tuple[str, QueueEntry]] = list(self._psij.entries(done.stdout))
        except (ValueError, KeyError, IndexError):
            raise silence from None
        # A job that has resubmitted itself has one name twice, and the one that counts comes last.
        found = dict(sorted(jobs, key=lambda job: (job[1].is_live, len(job[1].id), job[1].id)))
        lacks_nodes = any(job.lacks_nodes and job.id in ids for job in found.values())
        if self._name == "slurm" and lacks_nodes and self._nodes_are_up():
            return {name: replace(job, nodes_are_up=True) for name, job in found.items()}
        return found

    def _nodes_are_up(self) -> bool:
        """Tell whether any node of the partition takes jobs. With no answer, it is taken to be so."""
        partition = [f"--partition={self._partition}"] if self._partition else []
        states = []
        with suppress(Unreachable):
            states = self._run(["sinfo", "--all", "--noheader", "--format=%t", *partition]).stdout.split()
        return not states or not all(map(_NODE_IS_DOWN.match, states))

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
