"""PBS and LSF, against stand-ins for their commands that answer as their manuals say. Neither is real."""

import json
import os

import pytest
from support.cluster import Watched
from support.wrapping import write

import harness
from harness.execution.cluster.connection import open_scheduler
from harness.execution.cluster.scheduler import QueueEntry, Unreachable
from harness.execution.cluster_options import ClusterOptions

pytest.importorskip("psij", reason="needs the extra `hpc`")

PBS_JOBS = {
    "7.head": {"Job_Name": "a", "job_state": "Q", "comment": "Can Never Run: Insufficient amount of ncpus"},
    "8.head": {"Job_Name": "b", "job_state": "R"},
    "9.head": {"Job_Name": "c", "job_state": "F", "Exit_status": 271},
}
LSF_JOBS = [
    {
        "JOBID": "7",
        "STAT": "PEND",
        "JOB_NAME": "a",
        "PEND_REASON": "Job slot limit reached",
        "EXIT_REASON": "",
    },
    {"JOBID": "9", "STAT": "EXIT", "JOB_NAME": "c", "PEND_REASON": "", "EXIT_REASON": "TERM_RUNLIMIT"},
    {"JOBID": "5", "ERROR": "Job <5> is not found"},
]


@pytest.fixture
def commands(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)

    def install(**bodies):
        write(tmp_path / "bin", {name: f"#!/bin/sh\n{body}\n" for name, body in bodies.items()})

    install(qsub="", bsub="")
    return install


def test_pbs_is_understood_even_where_it_does_not_know_one_id(commands, tmp_path):
    unknown = "echo 'qstat: Unknown Job Id 5.head' >&2; exit 153"
    commands(
        qstat=f"echo '{json.dumps({'Jobs': PBS_JOBS})}'; {unknown}", qdel=f'echo "$@" >{tmp_path}/deleted'
    )
    pbs = open_scheduler(ClusterOptions(scheduler="pbs"))
    seen = pbs.look(["5.head", *PBS_JOBS])
    assert (
        seen["a"].can_never_start
        and seen["b"] == QueueEntry("8.head", "running")
        and seen["c"].state == "ended"
    )
    pbs.cancel(["7.head", "8.head"])
    assert (tmp_path / "deleted").read_text() == "7.head 8.head\n"
    commands(qstat=f"echo '{{}}'; {unknown}")
    assert pbs.look(["5.head"]) == {}
    commands(qstat="echo 'qstat: cannot connect to server head (errno=15010)' >&2; exit 255")
    with pytest.raises(Unreachable, match="cannot connect"):
        pbs.look(["8.head"])


def test_lsf_is_understood_where_jobs_have_reasons(commands):
    commands(bjobs=f"echo '{json.dumps({'RECORDS': LSF_JOBS})}'; exit 255")
    assert open_scheduler(ClusterOptions(scheduler="lsf")).look(["5", "7", "9"]) == {
        "a": QueueEntry("7", "queued", "Job slot limit reached"),
        "c": QueueEntry("9", "ended", "TERM_RUNLIMIT"),
    }


@pytest.mark.parametrize("scheduler", ["pbs", "lsf"])
def test_the_generated_script_does_the_work(commands, tmp_path, monkeypatch, scheduler):
    commands(qsub='bash "$1"; echo 7.head', qstat="echo '{}'")
    commands(bsub="bash; echo 'Job <7> is submitted to queue <normal>.'", bjobs="""echo '{"RECORDS": []}'""")
    study = Watched(tmp_path, monkeypatch, 2, {"scheduler": scheduler, "pack": 2}, executor="batch")
    harness.run(study.study)
    study.check_result()
