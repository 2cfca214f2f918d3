"""What every executor must do, on this machine or on a real Slurm."""

import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import psutil
import pytest
from support.cluster import ON_SLURM
from support.slurm import until
from support.wrapping import write_study

from harness.errors import RunError
from harness.evaluation.opening import open_executor
from harness.events import Reporter
from harness.execution.lookup import CacheLookup
from harness.study import load_study

FAILS, IS_KILLED, HANGS, MEETS = -1.0, -2.0, -3.0, 100.0

SCRIPT = """\
    #!/bin/sh
    case $1 in
    -1*) echo diverged >&2; exit 7 ;;
    -2*) kill -9 $$ ;;
    -3*) echo $$ >"$DESK/pid"; exec sleep 600 ;;
    2.5) [ -e "$DESK/licence" ] || { touch "$DESK/licence"; exit 75; } ;;
    10*) touch "$DESK/met$1"; until [ -e "$DESK/met100.0" -a -e "$DESK/met101.0" ]; do sleep 0.1; done ;;
    esac
    echo "g $1" >out
"""
FUNCTION = """\
    import os, pathlib, time

    def evaluate(values):
        x, desk = values["x"], pathlib.Path(os.environ["DESK"])
        print("a model may print", end="")
        if x == -1:
            raise ValueError("diverged")
        if x == -2:
            os.kill(os.getpid(), 9)
        if x == -3:
            (desk / "pid").write_text(f"{os.getpid()}\\n")
            time.sleep(600)
        if x >= 100:
            (desk / f"met{x}").touch()
            while len(list(desk.glob("met*"))) < 2:
                time.sleep(0.1)
        return {"g": x}
"""
MODELS = {
    "launch": {
        "command": ["./solve.sh", "{{ x }}"],
        "responses": {"g": {"file": "out", "regex": r"g (\S+)"}},
        "try_later": {"exit_codes": [75], "pause": 0.01},
    },
    "call": {"adapter": "python", "function": "model.py:evaluate", "responses": ["g"]},
}
EXECUTIONS = {
    "serial": {"jobs": 1},
    "parallel": {"jobs": 2},
    "batch": {"executor": "batch", "jobs": 2, "cluster": {"poll": 0.5}},
    "steps": {"executor": "steps", "jobs": 2},
}
# A worker on a node forks a model as ("call", "parallel") does, so one test of that is enough.
CALLS_ON_NODES = [("call", "batch"), ("call", "steps")]


def executors(*wheres, but=()):
    cases = [
        pytest.param(
            (model, where), id=f"{model}-{where}", marks=ON_SLURM if where in ("batch", "steps") else ()
        )
        for where in wheres or EXECUTIONS
        for model in MODELS
        if (model, where) not in but
    ]
    return pytest.mark.parametrize("bench", cases, indirect=True)


class Bench:
    def __init__(self, folder, model, where):
        self.folder, self.model, self.where = folder, model, where
        self.reporter = Reporter()

    @contextmanager
    def open(self, pack=1, **model):
        execution = EXECUTIONS[self.where]
        execution = execution | {"cluster": execution.get("cluster", {}) | {"pack": pack}}
        files = {"solve.sh": SCRIPT, "model.py": FUNCTION}
        study = load_study(
            write_study(self.folder / "study", MODELS[self.model] | model, files, execution=execution)
        )
        out = self.folder / "out"
        with ExitStack() as stack:
            self.cache, self.executor = open_executor(
                study.adapter, study.document.data, study.execution, out / "cache", out, self.reporter, stack
            )
            stack.callback(self.executor.close)
            self.lookup = CacheLookup(study.adapter, self.cache, Reporter(), retry_failed=False)
            yield self.executor

    def job(self, x):
        return self.lookup.task_for({"x": x})

    def perform(self, *jobs):
        """Their records, in order."""
        waiting, records = list(jobs), {}
        for count in range(len(jobs)):
            while waiting and len(jobs) - len(waiting) - count < self.executor.capacity:
                self.executor.submit(waiting.pop(0))
            record = self.executor.collect()
            assert record.key not in records
            records[record.key] = record
        return [self.lookup.complete(job, records[job.key]) for job in jobs]

    def hung_process(self):
        file = self.folder / "pid"
        return int(until(lambda: file.exists() and file.read_text().strip(), "the run to start"))


@pytest.fixture
def bench(request, tmp_path, monkeypatch):
    model, where = request.param
    monkeypatch.setenv("DESK", str(tmp_path))
    if where in ("batch", "steps"):
        slurm = request.getfixturevalue("slurm")
        if where == "steps":
            for name, value in slurm.allocate("--nodes=2", "--ntasks=2").items():
                monkeypatch.setenv(name, value)
    return Bench(tmp_path, model, where)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@executors()
def test_each_job_comes_back_once_and_only_the_models_outcomes_are_stored(bench):
    with bench.open(pack=5):
        in_this_process = (bench.model, bench.where) == ("call", "serial")
        killed = [] if in_this_process else [bench.job(IS_KILLED)]
        jobs = [bench.job(1.5), replace(bench.job(FAILS), attempt=3), bench.job(2.5), bench.job(0.1)]
        records = bench.perform(*killed, *jobs)
    *lost, first, failed, third, fourth = records
    assert all(record.failure.kind == "lost" and not bench.cache.load(record.key) for record in lost)
    assert [record.reading.values["g"] for record in (first, third, fourth)] == [1.5, 2.5, 0.1]
    assert failed.failure.caused_by_model and failed.attempts == 3
    assert "diverged" in failed.failure.log + failed.failure.reason
    assert bench.model == "call" or "status 7" in failed.failure.reason
    assert [bench.cache.load(job.key).failure for job in jobs] == [None, failed.failure, None, None]
    assert bench.lookup.find(jobs[0]).reading.values["g"] == 1.5
    assert bench.model == "call" or any("tried later" in warning for warning in bench.reporter.warnings)


@executors(but=CALLS_ON_NODES)
def test_a_timeout_is_the_models_failure_and_ends_its_process(bench):
    with bench.open(timeout=1):
        (record,) = bench.perform(bench.job(HANGS))
        assert record.failure.kind == bench.cache.load(record.key).failure.kind == "timeout"
        if (bench.folder / "pid").exists():  # on a loaded machine it may not have come so far
            until(lambda: has_ended(bench.hung_process()), "the run to end")


@executors("parallel", "batch", "steps", but=CALLS_ON_NODES)
def test_runs_are_side_by_side_and_closing_ends_them_unrecorded(bench):
    with bench.open(timeout=100) as executor:
        assert executor.capacity == executor.slots == 2
        executor.submit(bench.job(MEETS))
        executor.submit(bench.job(MEETS + 1))
        assert not executor.collect().failure
        executor.submit(bench.job(HANGS))
        assert not executor.collect().failure
        while not (bench.folder / "pid").exists():  # a batch executor sends its jobs only while it collects
            assert executor.collect(0.2) is None
        assert executor.collect(0) is None
        pid = bench.hung_process()
    until(lambda: has_ended(pid), "the run to end")
    time.sleep(0.3)
    assert bench.cache.load(bench.job(HANGS).key) is None


@executors(but=CALLS_ON_NODES)
def test_a_cache_that_cannot_be_written_stops_the_study(bench):
    with bench.open(), pytest.raises(RunError, match="cannot write to"):
        job = bench.job(1.0)
        bench.cache.folder.mkdir(parents=True)
        (bench.cache.folder / job.key[:2]).touch()
        bench.perform(job)
