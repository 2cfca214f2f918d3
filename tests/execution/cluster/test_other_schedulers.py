"""PBS, LSF and rare states of Slurm, against stand-ins for their commands that answer as the manuals say."""

import importlib.util
import json
import os
import signal

import pytest
from support.cluster import Watched
from support.wrapping import write

import harness
from harness.execution.cluster.connection import open_scheduler
from harness.execution.cluster.scheduler import QueueEntry, Unreachable
from harness.execution.cluster_options import ClusterOptions

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("psij"), reason="needs the extra `hpc`")

# Long values go on after a tab. With -V, a job has the shell's functions, and values that break qstat's JSON.
PBS_ANSWER = """\
Job Id: 7.head
    Job_Name = a
    job_state = Q
    comment = Can Never Run: Insufficient amount of res
\tource: ncpus

Job Id: 8.head
    Job_Name = b
    job_state = R
    Variable_List = RUN=005,BASH_FUNC_module%%=() {  eval "$x"
    job_state = F
}

Job Id: 9.head
    Job_Name = c
    job_state = F
    Exit_status = 271

Job Id: 10.head
    Job_Name = d
    job_state = H
"""
LSF_JOBS = [
    {
        "JOBID": "7",
        "STAT": "PEND",
        "JOB_NAME": "a",
        "PEND_REASON": "Job slot limit reached",
        "EXIT_REASON": "",
    },
    {"JOBID": "9", "STAT": "EXIT", "JOB_NAME": "c", "PEND_REASON": "", "EXIT_REASON": "TERM_RUNLIMIT"},
    {"JOBID": "3", "STAT": "UNKWN", "JOB_NAME": "u", "PEND_REASON": "", "EXIT_REASON": ""},
    {"JOBID": "4", "STAT": "ZOMBI", "JOB_NAME": "z", "PEND_REASON": "", "EXIT_REASON": ""},
    {"JOBID": "5", "ERROR": "Job <5> is not found"},
]


@pytest.fixture
def commands(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)

    def install(**bodies):
        write(tmp_path / "bin", {name: f"#!/bin/sh\n{body}\n" for name, body in bodies.items()})

    install(qsub="", bsub="", sbatch="")
    return install


def test_pbs_is_understood_even_where_it_does_not_know_one_id(commands, tmp_path):
    unknown = "echo 'qstat: Unknown Job Id 5.head' >&2; exit 153"
    (tmp_path / "answer").write_text(PBS_ANSWER)
    commands(qstat=f"cat {tmp_path}/answer; {unknown}", qdel=f'echo "$@" >{tmp_path}/deleted')
    pbs = open_scheduler(ClusterOptions(scheduler="pbs"))
    seen = pbs.look(["5.head", "7.head", "8.head", "9.head", "10.head"])
    assert seen["a"].can_never_start and seen["a"].reason.endswith("resource: ncpus")
    assert (seen["b"], seen["c"]) == (QueueEntry("8.head", "running"), QueueEntry("9.head", "ended"))
    assert seen["d"].is_blocked
    pbs.cancel(["7.head", "8.head"])
    assert (tmp_path / "deleted").read_text() == "7.head 8.head\n"
    commands(qstat=unknown)
    assert pbs.look(["5.head"]) == {}
    commands(qstat="echo 'qstat: cannot connect to server head (errno=15010)' >&2; exit 255")
    with pytest.raises(Unreachable, match="cannot connect"):
        pbs.look(["8.head"])


def test_psij_leaves_no_signal_handler_behind(commands):
    open_scheduler(ClusterOptions())
    assert signal.getsignal(signal.SIGCHLD) == signal.SIG_DFL


def test_lsf_is_understood_where_jobs_have_reasons(commands):
    commands(bjobs=f"echo '{json.dumps({'RECORDS': LSF_JOBS})}'; exit 255")
    assert open_scheduler(ClusterOptions(scheduler="lsf")).look(["5", "7", "9"]) == {
        "a": QueueEntry("7", "queued", "Job slot limit reached"),
        "c": QueueEntry("9", "ended", "TERM_RUNLIMIT"),
        "u": QueueEntry("3", "suspended", "UNKWN"),
        "z": QueueEntry("4", "ending", "ZOMBI"),
    }


@pytest.mark.parametrize("scheduler", ["pbs", "lsf"])
def test_the_generated_script_does_the_work(commands, tmp_path, monkeypatch, scheduler):
    commands(qsub='bash "$1"; echo 7.head', qstat="")
    commands(bsub="bash; echo 'Job <7> is submitted to queue <normal>.'", bjobs="""echo '{"RECORDS": []}'""")
    study = Watched(tmp_path, monkeypatch, 2, {"scheduler": scheduler, "pack": 2}, executor="batch")
    harness.run(study.study)
    study.check_result()


def test_pbs_without_a_job_history_is_asked_for_none(commands, tmp_path):
    refusal = "echo 'qstat: PBS is not configured to maintain job history 8.head' >&2; exit 1"
    job = "printf 'Job Id: 8.head\\n    Job_Name = b\\n    job_state = R\\n'"
    commands(qstat=f'echo "$@" >>{tmp_path}/calls; case "$*" in *-x*) {refusal} ;; esac; {job}')
    pbs = open_scheduler(ClusterOptions(scheduler="pbs"))
    assert pbs.look(["8.head"]) == pbs.look(["8.head"]) == {"b": QueueEntry("8.head", "running")}
    assert (tmp_path / "calls").read_text().splitlines() == ["-f -x 8.head", "-f 8.head", "-f 8.head"]


@pytest.mark.parametrize("scheduler", ["pbs", "lsf"])
def test_a_job_whose_id_never_came_back_is_found_by_name(commands, tmp_path, scheduler):
    (tmp_path / "answer").write_text(PBS_ANSWER)
    only_without_ids = 'case "$*" in *99*) exit ;; esac'
    commands(qstat=f"{only_without_ids}; cat {tmp_path}/answer")
    commands(bjobs=f"{only_without_ids}; echo '{json.dumps({'RECORDS': LSF_JOBS})}'")
    client = open_scheduler(ClusterOptions(scheduler=scheduler))
    assert "a" in client.look(["99", None]) and not client.look(["99"])


BUSY = "Nodes required for job are DOWN, DRAINED or reserved for jobs in higher priority partitions"


@pytest.mark.parametrize(
    ("code", "reason", "nodes", "state", "meaning"),
    [
        ("PD", BUSY, "alloc drain", "queued", "waits"),
        ("PD", BUSY, "down* drain idle*", "queued", "blocked"),
        ("PD", "ReqNodeNotAvail, Reserved for maintenance", "maint", "queued", "waits"),
        ("PD", "InvalidAccount", "idle", "queued", "blocked"),
        ("PD", "PartitionNodeLimit", "idle drain", "queued", "blocked"),
        ("PD", "PartitionTimeLimit", "idle", "queued", "hopeless"),
        ("ST", "None", "idle", "suspended", "blocked"),
        ("SE", "JobHeldUser", "idle", "suspended", "blocked"),
        ("CG", "TimeLimit", "idle", "ending", "waits"),
    ],
)
def test_what_slurms_reasons_mean(commands, code, reason, nodes, state, meaning):
    commands(squeue=f"echo '7|{code}|WORD|a|{reason}'", sinfo=f"echo '{nodes}'")
    job = open_scheduler(ClusterOptions()).look(["7"])["a"]
    assert job.state == state
    assert ("hopeless" if job.can_never_start else "blocked" if job.is_blocked else "waits") == meaning


def test_a_users_defaults_do_not_make_arrays_or_send_jobs_out_of_sight(commands, tmp_path, monkeypatch):
    for name in ("SBATCH_ARRAY_INX", "SBATCH_CLUSTERS", "SBATCH_QOS"):
        monkeypatch.setenv(name, "1")
    commands(sbatch=f"env | grep ^SBATCH_ >{tmp_path}/seen; echo 7")
    (tmp_path / "job.sh").touch()
    assert open_scheduler(ClusterOptions()).submit(tmp_path / "job.sh") == "7"
    assert (tmp_path / "seen").read_text() == "SBATCH_QOS=1\n"


@pytest.fixture
def in_a_job(commands, monkeypatch):
    commands(scontrol="echo n1")
    job = {"JOB_ID": "1", "JOB_NODELIST": "n1", "JOB_CPUS_PER_NODE": "2", "THREADS_PER_CORE": "1"}
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", value)


@pytest.mark.parametrize(
    ("srun", "words"),
    [
        ("""echo "srun: unrecognized option '--exact'" >&2; exit 255""", "Slurm 20.11.3 or later"),
        ("echo 'srun: a word on another matter' >&2; exec sleep 60", "other steps may hold the job's cores"),
    ],
)
def test_steps_that_cannot_start_say_why(in_a_job, commands, tmp_path, monkeypatch, srun, words):
    commands(srun=srun)
    patience = 0.2 if "sleep" in srun else 60
    study = Watched(tmp_path, monkeypatch, 2, {"patience": patience}, executor="steps")
    with pytest.raises(harness.RunError, match=words):
        harness.run(study.study)
