"""A whole study as one job of a real Slurm, with its evaluations as steps."""

import shutil
from collections import Counter

import pytest
from support.cli import harness as command
from support.cluster import ON_SLURM, Watched
from support.slurm import NODES

import harness
from harness.executors.cluster.overview import cancel_study
from harness.executors.cluster.spool import Spool

pytestmark = ON_SLURM


def finish(slurm, study):
    slurm.empties()
    (log,) = study.out.glob("cluster/*.log")
    assert "Traceback" not in log.read_text()
    return log.read_text()


def test_steps_fill_both_nodes_and_never_oversubscribe_them(slurm, tmp_path, monkeypatch):
    study = Watched(tmp_path, monkeypatch, 12, {"nodes": 2, "threads": 2, "options": ["--mem=1000"]})
    study.hold()
    assert "Submitted job" in command("submit", study.study).stdout
    assert Counter(start[2] for start in study.starts(4)) == dict.fromkeys(NODES, 2)
    steps = slurm.run("squeue", "--steps", "-h", "-o%i %N").splitlines()
    assert Counter(step.split()[1] for step in steps if "batch" not in step) == dict.fromkeys(NODES, 2)
    status = study.status()
    assert [status[key] for key in ("state", "running", "queued", "done")] == ["running", 4, 8, 0]
    assert "is running already" in command("submit", study.study, status=2).stderr
    study.release()
    assert "4 evaluation(s) at once on 2 node(s)" in finish(slurm, study)
    study.check_result()
    busy = Counter()
    for kind, _, node, *_ in study.events():
        busy[node] += 1 if kind == "start" else -1
        assert busy[node] <= 2
    assert len(study.events("start")) == 12 and slurm.count("sbatch") == 1


def test_the_job_stops_before_its_wall_time_and_resubmits_itself_only_so_often(slurm, tmp_path, monkeypatch):
    study = Watched(tmp_path, monkeypatch, 2, {"walltime": "5s"})  # Slurm makes that a minute
    study.hold()
    command("submit", study.study, "--resubmit", 1)
    log = finish(slurm, study)
    assert log.count("wall time is nearly over") == 2 and "submit it again to resume" in log
    assert slurm.count("sbatch") == 2 and not study.records()


def test_a_job_that_is_ended_from_outside_is_resumed_from_the_cache(slurm, tmp_path, monkeypatch):
    study = Watched(tmp_path, monkeypatch, 3, {"resubmit": 1})
    harness.run(study.study, overrides={"execution.budget.runs": 1})
    study.hold()
    command("submit", study.study)
    slurm.run("scancel", study.starts(2)[1][3])
    study.starts(3)
    study.release()
    assert "goes on from them" in finish(slurm, study)
    assert study.check_result()["evaluations"] == {"total": 3, "new": 2, "cached": 1, "failed": 0}


def test_cancel_ends_this_study_for_good_and_spares_its_copy(slurm, tmp_path, monkeypatch):
    study = Watched(tmp_path, monkeypatch, 2, {"resubmit": 5})
    study.hold()
    command("submit", study.study)
    study.starts(1)
    copy = shutil.copytree(study.folder, tmp_path / "copy")
    assert not cancel_study(Spool(copy / "study.out")) and slurm.queue()
    study.study.write_text("[ it no longer loads")
    assert "Cancelled 1 job(s)" in command("cancel", study.study).stdout
    finish(slurm, study)
    assert slurm.count("sbatch") == 1 and not study.records()


def test_a_study_that_can_never_start_is_not_left_in_the_queue(slurm, tmp_path, monkeypatch):
    study = Watched(tmp_path, monkeypatch, 2, {"nodes": 3})
    assert "can never start (Partition" in command("submit", study.study, status=1).stderr
    slurm.empties()


@pytest.fixture
def in_a_job(slurm, tmp_path, monkeypatch):
    study = Watched(tmp_path, monkeypatch, 2, executor="steps")
    for name, value in slurm.allocate("--ntasks=1", "--threads-per-core=1").items():
        monkeypatch.setenv(name, value)
    return study


def test_a_cancelled_step_is_run_again(slurm, in_a_job):
    study = in_a_job
    study.hold()
    with study.driver() as driver:
        slurm.run("scancel", f"{study.starts(1)[0][3]}.0")
        study.starts(2)
        study.release()
        driver.ends()
    study.check_result()


def test_a_step_that_cannot_start_for_want_of_a_controller_is_no_failure(slurm, in_a_job):
    study = in_a_job
    slurm.stop_controller()
    with study.driver("--set=model.timeout=5") as driver:
        driver.says("Job steps have had to wait")
        slurm.start_controller()
        driver.ends()
    study.check_result()
    assert len(study.events("start")) == 2
