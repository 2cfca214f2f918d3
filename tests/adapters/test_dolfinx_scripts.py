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
from support.wrapping import key_of, launch_of, write_study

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


# -k u'' = f on the unit interval, held at both ends: u = f x (1 - x) / 2k, which is exact at the nodes.
ORDINARY = """
import os
import numpy as np
import ufl
from dolfinx import fem, io, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
from loads import LOAD

line = mesh.create_unit_interval(MPI.COMM_WORLD, 8)
space = fem.functionspace(line, ("Lagrange", 1))
k, f = fem.Constant(line, float({{ k }})), fem.Constant(line, LOAD)
ends = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0] * (1 - x[0]), 0))
u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
a, held = k * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx, [fem.dirichletbc(0.0, ends, space)]
options = {"ksp_type": "preonly", "pc_type": "lu"}
u = LinearProblem(a, f * v * ufl.dx, bcs=held, petsc_options=options, petsc_options_prefix="bar").solve()
u.name = "u"
with io.XDMFFile(line.comm, "bar.xdmf", "w") as file:
    file.write_mesh(line)
    file.write_function(u)
print(f"peak = {u.x.array.max():.12e}, process {os.getpid()}")
"""


def ordinary_study(folder, name, responses):
    model = {"adapter": "dolfinx", "simulator": "bar.py", "responses": responses}
    variables = {"k": {"distribution": "lognormal", "mean": 2, "std": 0.2}}
    return write_study(folder, model, {name: ORDINARY, "loads.py": "LOAD = 8.0\n"}, variables)


@pytest.mark.dolfinx
def test_an_ordinary_script_is_a_template_and_its_output_is_read_on_one_warm_worker(tmp_path):
    responses = {"peak": {"anchor": "peak ="}, "pid": {"anchor": "process"}, "twice": "2 * peak"}
    path = ordinary_study(tmp_path, "bar.py", responses)
    with evaluator_for(load_study(path), tmp_path / "out", Reporter()) as evaluator:
        peak, pid, twice = evaluator.evaluate(np.array([[2.0], [4.0]])).values.T
    assert peak == pytest.approx([0.5, 0.25]) and twice == pytest.approx([1, 0.5])
    assert pid[0] == pid[1]


@pytest.mark.dolfinx
@pytest.mark.parametrize("name", ["bar.py", "bar.py.j2"])
def test_the_key_of_a_rendered_script_follows_its_values_and_its_imports(tmp_path, name):
    path = ordinary_study(tmp_path, name, {"peak": {"anchor": "peak ="}})
    keys = {key_of(path, k=2.0), key_of(path, k=2.0), key_of(path, k=3.0)}
    (tmp_path / "loads.py").write_text("LOAD = 9.0\n")
    assert len(keys | {key_of(path, k=2.0)}) == 3


@pytest.mark.dolfinx
def test_double_braces_in_a_string_leave_a_script_as_it_is(study):
    (study.parent / "model.py").write_text(SCRIPT + 'print(f"{{x}}", {"a": {"b": 1}})\n')
    assert launch_of(study).inputs.keys() == {"x.txt"}


@pytest.mark.dolfinx
def test_stored_and_printed_responses_go_together(study):
    responses = {"g": {}, "at": {"anchor": "solving at"}}
    loaded = load_study(study, {"model.responses": responses})
    with evaluator_for(loaded, None, Reporter()) as evaluator:
        batch = evaluator.evaluate(np.array([[7.0]]), wrt=[0], responses=["g"])
    assert batch.values.tolist() == [[70, 7]] and batch.gradients[0, 0, 0] == 10
    assert evaluator.counts.total == 1
