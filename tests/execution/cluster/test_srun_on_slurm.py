"""A simulator's script that calls srun itself, and a driver that srun has started, on a real Slurm."""

import subprocess

import pytest
from support.cli import HARNESS, read_result
from support.cluster import ON_SLURM
from support.evaluating import shell_study
from support.slurm import NODES

import harness

pytestmark = ON_SLURM

ANALYSIS = {"method": "sampling", "samples": 2, "statistics": ["mean(g)"]}
# g counts the tasks of the inner step that are on the node of the script.
COUNT = """echo g = $(srun {} sh -c 'echo $SLURMD_NODENAME' | grep -c "^$SLURMD_NODENAME$")"""


def enter_job(slurm, monkeypatch, *options):
    for name, value in slurm.allocate(*options).items():
        monkeypatch.setenv(name, value)


def test_a_scripts_srun_runs_on_its_slots_node(slurm, tmp_path, monkeypatch):
    enter_job(slurm, monkeypatch, "--nodes=2", "--ntasks=2", "--cpus-per-task=2", "--threads-per-core=1")
    body = f'echo $SLURMD_NODENAME >>"$(dirname "$0")/nodes"; {COUNT.format("--exclusive -n 2")}'
    study = shell_study(tmp_path, body, {"executor": "steps", "cluster": {"threads": 2}}, ANALYSIS)
    assert harness.run(study)["mean(g)"].value == 2
    assert sorted((tmp_path / "nodes").read_text().split()) == list(NODES)


def test_a_scripts_srun_works_in_a_batch_job_or_is_refused_with_the_cure(slurm, tmp_path):
    execution = {"executor": "batch", "jobs": 1, "cluster": {"threads": 2, "pack": 2, "poll": 0.5}}
    assert harness.run(shell_study(tmp_path, COUNT.format("-n 2"), execution, ANALYSIS))["mean(g)"].value == 2
    with pytest.raises(harness.RunError, match=r"calls srun.*execution\.cluster\.threads"):
        harness.run(shell_study(tmp_path / "many", "srun -n 16 true; echo g = 0", execution, ANALYSIS))
    assert not list(tmp_path.glob("many/study.out/cache/*/*"))


def test_srun_in_each_of_several_ranks_is_refused(slurm, tmp_path, monkeypatch):
    enter_job(slurm, monkeypatch, "--ntasks=2", "--threads-per-core=1")
    execution = {"executor": "steps", "launcher": "srun --mpi=pmi2"}
    with pytest.raises(harness.RunError, match=r"each of 2 ranks calls srun.*remove srun from the script"):
        harness.run(shell_study(tmp_path, "srun true", execution, ANALYSIS, ranks=2))


@pytest.mark.parametrize("executor", ["local", "steps"])
def test_a_driver_in_a_shell_under_srun_shares_that_steps_cores(slurm, tmp_path, executor):
    study = shell_study(tmp_path, COUNT.format("-n 1"), {"executor": executor}, ANALYSIS)
    subprocess.run(["srun", "--ntasks=1", HARNESS, "run", study], timeout=120)
    assert read_result(tmp_path / "study.out")["statistics"][0]["value"] == 1
