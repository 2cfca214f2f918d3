"""A driver on the login node, whose evaluations are jobs of a real Slurm."""

import signal

import pytest
from support.cli import harness as command
from support.cluster import ON_SLURM, Watched
from support.slurm import until

import harness
from harness.cli.commands.status import command as show_status
from harness.execution.cluster.overview import cancel_study
from harness.execution.cluster.spool import Spool

pytestmark = ON_SLURM


@pytest.fixture
def watched(slurm, tmp_path, monkeypatch):
    return lambda samples, jobs, **cluster: Watched(
        tmp_path, monkeypatch, samples, cluster, executor="batch", jobs=jobs
    )


def test_slurm_listens_on_loopback_alone(slurm):
    addresses = [line.split()[3] for line in slurm.run("ss", "-Hltn").splitlines()]
    assert sorted(addresses) == [f"127.0.0.1:{port}" for port in (16817, 16818, 16819)]
    assert [line.split()[0] for line in slurm.run("ip", "-brief", "link", "show", "up").splitlines()] == [
        "lo"
    ]


def test_a_killed_driver_reattaches_and_submits_nothing_twice(slurm, watched):
    study = watched(6, jobs=2, pack=2)
    study.hold()
    with study.driver() as first:
        study.starts(2)
        with pytest.raises(harness.RunError, match="drives the jobs"):
            harness.run(study.study)
        first.process.kill()
    status = study.status()
    assert [status[key] for key in ("running", "queued", "done")] == [2, 2, 0]
    with study.driver() as second:
        second.says("following 2 job(s)")
        second.process.send_signal(signal.SIGHUP)  # a connection that drops
        second.ends(-signal.SIGHUP)
    study.release()
    slurm.empties()
    assert len(study.records()) == 4
    harness.run(study.study)
    assert study.check_result()["evaluations"] == {"total": 6, "new": 2, "cached": 4, "failed": 0}
    assert len(study.events("start")) == 6 and slurm.count("sbatch") == 3


def test_cancelled_preempted_and_timed_out_jobs_are_resubmitted_a_bounded_number_of_times(slurm, watched):
    study = watched(2, jobs=1, pack=2, resubmit=2)
    study.hold()
    with study.driver() as driver:
        slurm.run("scancel", study.starts(1)[0][3])
        study.starts(2)
        slurm.run("sbatch", "--partition=urgent", "--ntasks=16", "--output=/dev/null", "--wrap=true")
        slurm.run("scontrol", "update", f"JobId={study.starts(3)[2][3]}", "EndTime=now+2")
        said = driver.ends(1)
    assert all(word in said for word in ("CANCELLED", "PREEMPTED", "TIMEOUT", "lost 3 time(s)"))
    slurm.empties()
    assert slurm.count("sbatch") == 3 and not study.records()


def test_nothing_is_lost_or_repeated_while_the_controller_is_away(slurm, watched):
    study = watched(3, jobs=1, pack=2)
    study.hold()
    with study.driver() as driver:
        study.starts(1)
        slurm.stop_controller()
        study.release()
        driver.says("The scheduler did not take a request")
        until(lambda: len(study.records()) == 2, "the running job to store its records")
        slurm.start_controller()
        driver.ends()
    study.check_result()
    assert len(study.events("start")) == 3


def test_a_drained_node_is_reported_and_waited_for(slurm, watched, capsys):
    study = watched(2, jobs=1, pack=2)
    slurm.run("scontrol", "update", "NodeName=n1,n2", "State=DRAIN", "Reason=a new disk")
    with study.driver() as driver:
        driver.says("DRAINED")
        show_status(study.study)
        shown = capsys.readouterr().out
        assert "2 queued, 0 running, 0 done, 0 failed" in shown and "queued (Nodes required for job" in shown
        slurm.run("scontrol", "update", "NodeName=n2", "State=RESUME")
        driver.ends()
    study.check_result()
    assert slurm.count("sbatch") == 1


def test_cancel_spares_a_strangers_job_and_an_unknown_job_is_sent_again(slurm, watched):
    study = watched(2, jobs=1, pack=2, options=["--hold"])
    stranger = slurm.run("sbatch", "--parsable", "--hold", "--output=/dev/null", "--wrap=true").strip()
    with study.driver() as driver:
        driver.says("JobHeldUser")
        (entry,) = study.out.glob("cluster/*.json")
        (own,) = slurm.queue().keys() - {stranger}
        text = entry.read_text()
        assert f"Cancelled 1 job(s): {own}" in command("cancel", study.study).stdout
        assert "cancelled by `harness cancel`" in driver.ends(1)
    slurm.empties(but=[stranger])
    assert slurm.count("sbatch") == 1

    # As after a controller has lost its state: one id is unknown, and another is now a stranger's.
    def leave_entry(tag, job_id):
        name = entry.stem + tag
        entry.with_stem(name).write_text(text.replace(entry.stem, name).replace(f'"{own}"', f'"{job_id}"'))

    leave_entry("a", stranger)
    assert not cancel_study(Spool(study.out))
    leave_entry("b", 987654)
    del study.data["execution"]["cluster"]["options"]
    study.save()
    events = []
    harness.run(study.study, on_event=events.append)
    study.check_result()
    assert "job 987654 ended before its work was done (the scheduler does not know it)" in str(events)
    slurm.empties(but=[stranger])


@pytest.mark.parametrize(
    ("cluster", "words"),
    [
        ({"ranks": 20}, r"can never start \(PartitionConfig\)"),
        ({"walltime": "3d"}, r"can never start \(Partition(Config|TimeLimit)\)"),
        ({"partition": "nowhere"}, "(?s)refused the job.*invalid partition"),
        ({"memory": "1T"}, "(?s)refused the job.*Memory specification"),
        ({"setup": ["modulee load gcc"], "resubmit": 0}, "modulee: command not found"),
    ],
)
def test_a_request_that_cannot_be_met_is_reported(slurm, watched, cluster, words):
    study = watched(2, jobs=1, **cluster)
    with pytest.raises(harness.RunError, match=words):
        harness.run(study.study)
    slurm.empties()
    assert not study.records() and not list(study.out.glob("cluster/*.json"))


def test_a_driver_that_is_edited_while_its_job_waits_leaves_no_stale_record(slurm, watched):
    study = watched(2, jobs=1, pack=2, options=["--hold"])
    with study.driver() as driver:
        driver.says("JobHeldUser")
        solver = study.folder / "solve.sh"
        solver.write_text(solver.read_text().replace('"g $1"', '"g 0"'))
        slurm.run("scontrol", "release", *slurm.queue())
        assert "solve.sh has changed" in driver.ends(1)
    assert not study.records()


def test_every_value_reaches_slurm_as_text(slurm, tmp_path, monkeypatch):
    odd = """a b"c'd $(touch pwned) `touch pwned` #e %j;f"""
    cluster = {"account": odd, "options": [f"--comment={odd}\\"], "threads": 2, "memory": "300M", "pack": 2}
    cluster |= {"walltime": "90m", "setup": [f"scontrol show job $SLURM_JOB_ID >{tmp_path}/job"]}
    monkeypatch.setenv("SBATCH_ACCOUNT", "another")
    study = Watched(tmp_path, monkeypatch, 2, cluster, name=odd, executor="batch")
    harness.run(study.study)
    study.check_result()
    shown = (tmp_path / "job").read_text()
    for field in (
        f"Account={odd}",
        f"Comment={odd}\\",
        "TimeLimit=01:30:00",
        "CPUs/Task=2",
        "MinMemoryCPU=150M",
    ):
        assert field in shown
    assert study.events("start")[0][4] == "2" and not list(tmp_path.rglob("pwned"))
