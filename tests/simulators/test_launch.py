"""The program as a process: cold and warm, under MPI, elsewhere, and killed."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
import venv
from pathlib import Path

import h5py
import numpy as np
import pytest
from support.switch import COARSE, DESIGNS, LAUNCH, MPIEXEC, ROOT, Worker, launch, write_decks

pytestmark = pytest.mark.dolfinx

TWO_RANKS = (MPIEXEC, "-n", "2")
AREA = """
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
square = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
print("area", round(fem.assemble_scalar(fem.form(3 * ufl.dx(square))), 9))
"""


def assert_identical(one, other):
    assert one.data.keys() == other.data.keys() and "responses/F_min" in one.data
    for path, value in one.data.items():
        assert np.array_equal(value, other.data[path]), path


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_a_warm_run_equals_a_cold_one_whatever_came_before(simulate, tmp_path):
    cold = launch(write_decks(tmp_path))
    assert simulate(**DESIGNS["d0"], Sr=5).status == 0
    assert simulate(theta1=0, theta2=0, theta3=0, theta4=0).status == 1
    assert simulate(W0=0).status == 2
    assert_identical(simulate(), cold)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mesh.toml", "results.h5", "solver.toml"]
    with h5py.File(tmp_path / "results.h5") as file:
        assert dict(file.attrs) == {"format": 1, "simulator": "bistable"}


def test_two_ranks_give_the_serial_answer(simulate, tmp_path):
    with Worker(before=TWO_RANKS) as worker:
        failed = worker.run(write_decks(tmp_path / "bad", W0=0))
        assert failed.status == 2 and failed.log.count("error:") == 1
        for degree in (1, 2):
            mesh = COARSE if degree == 2 else {}
            serial = simulate(mesh, degree=degree)
            parallel = worker.run(write_decks(tmp_path / f"degree{degree}", mesh, degree=degree))
            assert parallel.landmarks() == pytest.approx(serial.landmarks(), rel=1e-9)
            assert parallel.data.keys() == serial.data.keys()
            for path in serial.data.keys() - {"solver/newton_iterations"}:
                assert parallel.data[path] == pytest.approx(serial.data[path], rel=1e-5, abs=1e-6), path
    # On several ranks even a repeat in the same process may differ in the last bit.
    cold = launch(write_decks(tmp_path / "cold", COARSE), before=TWO_RANKS)
    assert cold.data.keys() == parallel.data.keys()
    for path, value in cold.data.items():
        assert value == pytest.approx(parallel.data[path], rel=1e-11, abs=1e-12), path


def test_it_runs_under_an_interpreter_without_the_package(simulate, tmp_path):
    venv.create(tmp_path / "other", symlinks=True)
    python = str(tmp_path / "other" / "bin" / "python")
    # The libraries come in by PYTHONPATH, where the hooks of an editable install do not run.
    libraries = tmp_path / "libraries"
    libraries.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not any(word in entry.name for word in ("harness", "scipy", "jinja", "pydantic")):
            (libraries / entry.name).symlink_to(entry)
    for library in Path(sys.prefix, "lib").iterdir():  # an MPI that came as a wheel
        if not library.name.startswith("python"):
            (tmp_path / "other" / "lib" / library.name).symlink_to(library)
    env = os.environ | {"PYTHONPATH": str(libraries)}
    assert subprocess.run(
        [python, "-c", "import harness"], cwd=tmp_path, env=env, capture_output=True
    ).returncode
    copy = shutil.copytree(ROOT / "simulators", tmp_path / "moved")
    run = launch(write_decks(tmp_path / "run", COARSE), python=python, program=copy / "launch.py", env=env)
    assert run.status == 0, run.log
    assert_identical(run, simulate(COARSE))

    bare = launch(tmp_path / "run", python=python)
    assert bare.status == 69 and "fenics-dolfinx" in bare.log and "Traceback" not in bare.log


def test_a_failed_run_leaves_no_old_result(tmp_path):
    (write_decks(tmp_path, L1=-1) / "results.h5").write_text("old")
    run = launch(tmp_path)
    assert (run.status, run.data) == (2, {})
    assert run.log == "error: mesh.toml: geometry.L1 must be above 0, not -1\n"


def test_killed_simultaneous_and_damaged_compiles_do_no_harm(tmp_path):
    (tmp_path / "area.py").write_text(AREA)
    cache = tmp_path / "cache"

    def start():
        env = os.environ | {"XDG_CACHE_HOME": str(cache)}
        argv = [sys.executable, LAUNCH, "area.py"]
        return subprocess.Popen(argv, cwd=tmp_path, env=env, stdout=subprocess.PIPE, start_new_session=True)

    with start() as killed:
        wait_until(lambda: any(cache.rglob("*.c")))
        os.killpg(killed.pid, signal.SIGKILL)
    assert not any(cache.rglob("*.cached"))
    assert [process.communicate()[0] for process in [start(), start()]] == [b"area 3.0\n"] * 2
    (library,) = cache.rglob("*.so")
    library.write_bytes(b"")
    assert start().communicate()[0] == b"area 3.0\n"
    assert library.stat().st_size


@pytest.mark.parametrize("before", [(), TWO_RANKS])
def test_a_busy_worker_ends_when_its_driver_does(tmp_path, before):
    script = tmp_path / "slow.py"
    script.write_text("import time\nopen('begun', 'w')\ntime.sleep(20)\nopen('finished', 'w')\n")
    with Worker(str(script), before) as worker:
        worker.request(tmp_path)
        wait_until((tmp_path / "begun").exists)
    assert worker.process.returncode != 0
    assert not (tmp_path / "finished").exists()


def test_the_shared_numerics_against_their_definitions(tmp_path):
    run = launch(tmp_path, simulator=Path(__file__).with_name("numerics_script.py"))
    assert run.status == 0, run.log
    assert run.log.split() == ["tangent", "inertia", "recovery", "stress"]
