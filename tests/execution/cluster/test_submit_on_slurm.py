"""A whole study as one job of a real Slurm, with its evaluations as steps."""

import shutil
from collections import Counter

import pytest
from support.cli import harness as command
from support.cluster import ON_SLURM, Watched
from support.slurm import NODES

import harness
from harness.cli.commands.submit import command as submit
from harness.execution.cluster.overview import cancel_study
from harness.execution.cluster.spool import Spool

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
    with pytest.raises(harness.InputError, match="is running already"):
        submit(study.study)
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
    submit(study.study, resubmit=1)
    log = finish(slurm, study)
    assert log.count("wall time is nearly over") == 2 and "submit it again to resume" in log
    assert slurm.count("sbatch") == 2 and not study.records()


def test_a_job_that_is_ended_from_outside_is_resumed_from_the_cache(slurm, tmp_path, monkeypatch):
    study = Watched(tmp_path, monkeypatch, 3, {"resubmit": 1})
    harness.run(study.study, overrides={"execution.budget.runs": 1})
    study.hold()
    submit(study.study)
    slurm.run("scancel", study.starts(2)[1][3])
    study.starts(3)
    study.release()
    assert "goes on from them" in finish(slurm, study)
    assert study.check_result()["evaluations"] == {"total": 3, "new": 2, "cached": 1, "failed": 0}


def test_cancel_ends_this_study_for_good_and_spares_its_copy(slurm, tmp_path, monkeypatch):
    study = Watched(tmp_path, monkeypatch, 2, {"resubmit": 5})
    study.hold()
    submit(study.study)
    study.starts(1)
    copy = shutil.copytree(study.folder, tmp_path / "copy")
    assert not cancel_study(Spool(copy / "study.out")) and slurm.queue()
    study.study.write_text("[ it no longer loads")
    assert "Cancelled 1 job(s)" in command("cancel", study.study).stdout
    finish(slurm, study)
    assert slurm.count("sbatch") == 1 and not study.records()


def test_a_study_that_can_never_start_is_not_left_in_the_queue(slurm, tmp_path, monkeypatch):
    study = Watched(tmp_path, monkeypatch, 2, {"walltime": "3d"})
    with pytest.raises(harness.RunError, match=r"can never start \(Partition"):
        submit(study.study)
    slurm.empties()


def test_a_step_that_cannot_start_or_is_cancelled_is_no_failure(slurm, tmp_path, monkeypatch):
    study = Watched(tmp_path, monkeypatch, 2, executor="steps")
    for name, value in slurm.allocate("--ntasks=1", "--threads-per-core=1").items():
        monkeypatch.setenv(name, value)
    study.hold()
    slurm.stop_controller()
    with study.driver() as driver:
        driver.says("Job steps have had to wait")
        slurm.start_controller()
        study.starts(1)
        steps = slurm.run("squeue", "--steps", "-h", "-o%i").split()
        slurm.run("scancel", *(step for step in steps if "batch" not in step))
        study.starts(2)
        study.release()
        driver.ends()
    study.check_result()
    assert len(study.events("start")) == 3
