"""However a run is cut short, none of its processes is left, and only a timeout is recorded."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from support.cli import HARNESS
from support.evaluating import is_alive, shell_study, values_at, wait_until
from support.wrapping import write_study

from harness import RunError
from harness.execution import reaper
from harness.execution.cache.store import Cache

# Three processes: the script, an orphan in a session of its own, and a child that ignores SIGTERM.
TREE = """cd "$(dirname "$0")"
(setsid sleep 600 & echo $! >> pids.log)
sh -c 'trap "" TERM; echo $$ >> pids.log; exec sleep 600' &
echo $$ >> pids.log; wait"""
ANALYSIS = {"method": "sampling", "samples": 10, "statistics": ["mean(g)"]}
MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")


def pids(folder):
    log = folder / "pids.log"
    return [int(word) for word in log.read_text().split()] if log.exists() else []


def failures(out):
    cache = Cache(out / "cache")
    return [cache.load(key).failure.kind for key in cache.keys()]  # noqa: SIM118


def test_a_timeout(tmp_path):
    with pytest.raises(RunError, match="timeout"):
        values_at(shell_study(tmp_path, TREE, timeout=2), tmp_path / "out", 1)
    assert [is_alive(pid) for pid in pids(tmp_path)] == [False] * 3
    assert failures(tmp_path / "out") == ["timeout"]


@pytest.mark.skipif(not MPIEXEC, reason="needs mpiexec")
def test_a_timeout_with_one_hung_rank(tmp_path):
    body = """cd "$(dirname "$0")"; echo $$ >> pids.log
        [ "${PMI_RANK:-$OMPI_COMM_WORLD_RANK}" = 0 ] || { trap "" TERM; exec sleep 600; }"""
    with pytest.raises(RunError, match="timeout"):
        values_at(shell_study(tmp_path, body, ranks=2, timeout=3), tmp_path / "out", 1)
    assert [is_alive(pid) for pid in pids(tmp_path)] == [False] * 2
    assert failures(tmp_path / "out") == ["timeout"]


def test_a_caller_is_ended_before_it_can_take_its_solvers_end_for_a_result(tmp_path, monkeypatch):
    terminate, mark = psutil.Process.terminate, f"{tmp_path}:"
    monkeypatch.setattr(psutil.Process, "terminate", lambda process: (terminate(process), time.sleep(0.03)))
    script = "sleep 600 & echo $! >> pids.log; wait $!; echo $? >> results"
    environment = os.environ | {reaper.MARK: mark}
    callers = [subprocess.Popen(["sh", "-c", script], cwd=tmp_path, env=environment) for _ in range(6)]
    wait_until(lambda: len(pids(tmp_path)) == len(callers))
    reaper.end_marked(mark)
    assert [caller.wait(10) for caller in callers] == [-signal.SIGTERM] * len(callers)
    assert not (tmp_path / "results").exists()


def test_a_script_that_crashes_does_not_leave_its_solver_running(tmp_path):
    body = 'sleep 600 & echo $! >> "$(dirname "$0")/pids.log"; exit 1'
    with pytest.raises(RunError, match="status 1"):
        values_at(shell_study(tmp_path, body), None, 1)
    wait_until(lambda: not is_alive(pids(tmp_path)[0]))


@pytest.mark.parametrize(
    ("adapter", "jobs", "number"),
    [
        ("command", 1, signal.SIGINT),
        ("command", 2, signal.SIGTERM),
        ("command", 2, signal.SIGKILL),
        ("python", 1, signal.SIGTERM),
        ("python", 2, signal.SIGINT),
        ("python", 2, signal.SIGKILL),
    ],
)
def test_a_signal_to_the_driver(tmp_path, adapter, jobs, number):
    study = shell_study(tmp_path, TREE, {"jobs": jobs}, ANALYSIS)
    if adapter == "python":
        model = {"adapter": "python", "function": "model.py:f", "responses": ["g"]}
        code = "import subprocess\ndef f(x): return subprocess.run(['./solve.sh']).returncode\n"
        write_study(tmp_path, model, {"model.py": code, "in": "1\n"}, analysis=ANALYSIS)
    with subprocess.Popen(
        [HARNESS, "run", study, "--jobs", str(jobs)],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as driver:
        wait_until(lambda: len(pids(tmp_path)) == 3 * jobs)
        driver.send_signal(number)
        assert driver.wait(60) in (-number, 128 + number)
        if number == signal.SIGKILL:
            wait_until(lambda: not any(map(is_alive, pids(tmp_path))))
        assert not any(map(is_alive, pids(tmp_path)))
        assert b"Traceback" not in driver.stderr.read()
    assert failures(tmp_path / "study.out") == []
