"""A user's own script under the adapter, and the warm workers' lives and deaths."""

import os
import signal
import subprocess
import time
from dataclasses import replace

import h5py
import numpy as np
import psutil
import pytest
import yaml
from harness.adapters.dolfinx_results import read_results
from support.cli import HARNESS

import harness
from harness.errors import RunError
from harness.events import Reporter
from harness.execution.processes import Supervisor
from harness.problem.reading import EvaluationFailed
from harness.runner import evaluator_for
from harness.study import load_study

SCRIPT = """
import os, signal, sys, time
from pathlib import Path
import h5py
from mpi4py import MPI
import helper

x = float(Path("x.txt").read_text())
home = Path(__file__).parent
helper.calls += 1
print("solving at", x)
with open("litter", "x" if MPI.COMM_WORLD.size == 1 else "w"):
    pass
if x == 1:
    os.kill(os.getpid(), signal.SIGSEGV)
if x == 2 and not (home / "was_killed").exists():
    (home / "was_killed").touch()
    os.kill(os.getpid(), signal.SIGKILL)
if x == 3:
    (home / "hung").write_text(str(os.getpid()))
    time.sleep(100)
if x == 4 and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    raise ValueError("no convergence")
MPI.COMM_WORLD.Barrier()
if MPI.COMM_WORLD.rank == 0:
    with h5py.File("results.h5", "w") as file:
        file["responses/g"] = helper.factor * helper.calls * x
        file["responses/pid"] = os.getpid()
        file["gradients/g/x"] = helper.factor
sys.exit(0)
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "model.py").write_text(SCRIPT)
    (tmp_path / "helper.py").write_text("factor = 10\ncalls = 0\n")
    (tmp_path / "x.txt.j2").write_text("{{ x }}")
    model = {"adapter": "dolfinx", "simulator": "model.py", "inputs": ["x.txt.j2"], "responses": ["g", "pid"]}
    content = {"variables": {"x": {"distribution": "normal", "mean": 7, "std": 1}}, "model": model}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(content))
    return tmp_path / "study.yaml"


def is_running(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.dolfinx
def test_a_worker_is_reused_and_replaced_when_it_dies(study):
    with evaluator_for(load_study(study), None, Reporter()) as evaluator:
        first = evaluator.evaluate(np.array([[5.0], [6.0]]), wrt=[0], responses=["g"])
        assert first.values[:, 0].tolist() == [50, 60] and first.gradients[0, 0, 0] == 10
        assert first.values[0, 1] == first.values[1, 1] and evaluator.counts.total == 2

        os.kill(int(first.values[0, 1]), signal.SIGKILL)  # while it is idle
        later = evaluator.evaluate(np.array([[8.0], [2.0], [1.0], [9.0]]))
    assert later.failed.tolist() == [False, False, True, False]
    assert later.values[[0, 1, 3], 0].tolist() == [80, 20, 90]
    assert "signal 11" in later.reasons[2]
    assert not any(map(is_running, later.values[[0, 1, 3], 1]))


@pytest.mark.dolfinx
def test_a_hung_worker_is_ended_and_replaced(study, tmp_path):
    adapter, supervisor = load_study(study).adapter, Supervisor()

    def execute(x, timeout):
        launch = adapter.prepare({"x": x})
        (folder := tmp_path / f"run{x}").mkdir()
        (folder / "x.txt").write_bytes(launch.inputs["x.txt"])
        assert adapter.execute(replace(launch.steps[0], timeout=timeout), folder, supervisor) == 0
        return adapter.read(folder).values

    try:
        pid = execute(5, timeout=60)["pid"]
        with pytest.raises(TimeoutError):
            execute(3, timeout=0.3)
        assert not is_running(pid)
        assert execute(6, timeout=60)["g"] == 60
    finally:
        adapter.close()
        supervisor.close()


@pytest.mark.dolfinx
def test_an_exception_on_one_rank_fails_that_run_with_its_log(study):
    with pytest.raises(RunError, match="ValueError: no convergence"):
        harness.evaluate(study, {"x": 4, "model.ranks": 2})


@pytest.mark.dolfinx
def test_no_worker_outlives_a_killed_driver(study, tmp_path):
    hung = tmp_path / "hung"
    with subprocess.Popen([HARNESS, "eval", study, "--set", "x=3"]) as driver:
        wait_until(lambda: hung.exists() and hung.read_text())
        driver.kill()
    wait_until(lambda: not is_running(hung.read_text()))


@pytest.mark.dolfinx
def test_an_edit_of_what_the_script_imports_is_noticed(study, tmp_path):
    before = load_study(study).adapter.prepare({"x": 5})
    (tmp_path / "helper.py").write_text("factor = 20\ncalls = 0\n")
    assert load_study(study).adapter.prepare({"x": 5}).dependencies != before.dependencies


@pytest.mark.dolfinx
def test_a_launcher_that_joins_no_ranks_stops_the_study_and_is_not_remembered(study):
    with pytest.raises(RunError, match="2 ranks were asked for, but MPI joined 1"):
        harness.evaluate(study, {"model.ranks": 2, "execution.launcher": ["env"]})
    assert harness.evaluate(study, {"model.ranks": 2}).responses["g"] == 70


@pytest.mark.parametrize(
    ("datasets", "message"),
    [
        (None, "wrote no file results.h5"),
        ({"responses/G": 1.0}, "no dataset 'responses/g'. Did you mean 'responses/G'"),
        ({"responses/g": np.nan}, "'responses/g' is nan"),
        ({"responses/g": [1.0, 2.0]}, "several numbers"),
        ({"responses/g": "1.0"}, "holds text"),
        ({"responses/g": 1.0, "gradients/g": [1.0]}, "must be a group"),
        ({"responses/g": 1.0, "warnings": 3}, "must hold text"),
        ({"responses/g": 1.0, "@format": 2}, "its format is 2"),
    ],
)
def test_a_faulty_results_file_is_a_failed_evaluation(tmp_path, datasets, message):
    if datasets:
        with h5py.File(tmp_path / "results.h5", "w") as file:
            for path, value in datasets.items():
                (file.attrs if path.startswith("@") else file)[path.removeprefix("@")] = value
    with pytest.raises(EvaluationFailed, match=message):
        read_results(tmp_path, ["g"], {"x": ["x"]})


def test_a_variable_in_several_parameters_gets_their_sum(tmp_path):
    with h5py.File(tmp_path / "results.h5", "w") as file:
        file.update({"responses/g": 1.0, "gradients/g/a": 2.0, "gradients/g/b": 3.0, "undefined/h": "why"})
    reading = read_results(tmp_path, ["g", "h"], {"x": ["a", "b"], "y": ["a", "absent"]})
    assert (reading.values, reading.undefined) == ({"g": 1.0}, {"h": "why"})
    assert reading.gradients == {"g": {"x": 5.0}}


def test_curves_and_the_gradients_of_estimates_are_read(tmp_path):
    with h5py.File(tmp_path / "results.h5", "w") as file:
        file.update({"responses/g": 1.0, "error_estimates/g": 0.1, "error_gradients/g/x": 0.5})
        file.update({"curves/load": [0, 2], "curves/table": [[0, 2]]})
    reading = read_results(tmp_path, ["g"], {"x": ["x"]}, ["load"])
    assert reading.error_gradients == {"g": {"x": 0.5}} and reading.curves["load"].tolist() == [0, 2]
    for name, message in (("table", "must be a list of numbers"), ("lode", "no dataset 'curves/lode'")):
        with pytest.raises(EvaluationFailed, match=message):
            read_results(tmp_path, ["g"], {}, [name])
