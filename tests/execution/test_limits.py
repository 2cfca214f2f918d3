"""A limit of the shell or the node, or a licence that is lacking, is not the model's failure."""

import os
import resource
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import pytest
from support.evaluating import column, function_study, launches, opened, shell_study, values_at
from support.wrapping import refusal_of

from harness import RunError
from harness.events import Reporter
from harness.execution.cache.record import Failure
from harness.execution.cache.store import Cache
from harness.execution.limits import slots_within_open_files
from harness.execution.processes import Supervisor

MEGABYTE = 1 << 20


@contextmanager
def soft_limit(kind, value):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (value, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


def records(out):
    cache = Cache(out / "cache")
    return [cache.load(key) for key in cache.keys()]  # noqa: SIM118


@pytest.mark.parametrize(
    "fault",
    [
        "ulimit -f 1; exec head -c 9999 /dev/zero >big",
        "ulimit -f 1; head -c 9999 /dev/zero >big || exit 1",
        "ulimit -f 1; head -c 9999 /dev/zero >big; exit 0",
        "kill -XCPU $$",
        "exit 152",
        f"ulimit -v 200000; exec {sys.executable} -IS -c 'bytearray(10**9)'",
        f"ulimit -n 8; exec {sys.executable} -IS -c 'import os; [os.dup(1) for _ in range(9)]'",
    ],
)
def test_a_run_that_meets_a_limit_is_not_cached(tmp_path, fault):
    study, out = shell_study(tmp_path, f"if [ $x = 2.0 ]; then {fault}; fi; echo g = $x"), tmp_path / "out"
    with opened(study, out) as evaluator:
        assert evaluator.evaluate(column(1, 2)).failed.tolist() == [False, True]
    assert "not the model's" in evaluator.warnings[1] and "ulimit -a" in evaluator.warnings[1]
    assert [record.values["x"] for record in records(out)] == [1]


def test_a_python_model_that_meets_a_limit_is_not_cached(tmp_path):
    def opening(x):
        with soft_limit(resource.RLIMIT_NOFILE, 0):
            return {"g": 1} if x["x"] == 1 else os.pipe()

    assert values_at(function_study(opening, version=1), tmp_path, 1, 2)[1].failed == 1
    assert [record.values["x"] for record in records(tmp_path)] == [1]


def test_an_output_that_the_limit_cut_short_gives_no_value(tmp_path):
    """The script hides all signs, and the first half of the output has a number in the right place."""
    body = "exec 2>/dev/null; (echo g = 0; yes | head -c 9000000; echo g = $x) >out; grep g out; exit 0"
    with soft_limit(resource.RLIMIT_FSIZE, 8 * MEGABYTE), pytest.raises(RunError, match="out is cut short"):
        values_at(shell_study(tmp_path, body), tmp_path / "out", 3)
    assert not records(tmp_path / "out")


def test_a_crash_with_no_word_is_tried_again_under_a_higher_limit(tmp_path):
    study = shell_study(tmp_path, "[ $x = 1.0 -o $(ulimit -s) -gt 2048 ] || kill -SEGV $$; echo g = $x")
    for megabytes, failed, launched in [(2, 1, 2), (2, 1, 2), (1, 1, 2), (4, 0, 3)]:
        with soft_limit(resource.RLIMIT_STACK, megabytes * MEGABYTE):
            assert values_at(study, tmp_path / "out", 1, 2)[1].failed == failed
        assert len(launches(tmp_path)) == launched


@pytest.mark.parametrize(
    ("failure", "is_run"),
    [
        (Failure("exit", "solve.sh was ended by signal 25 (File size limit exceeded)"), True),
        (Failure("exit", "solve.sh exited with status 153"), True),
        (
            Failure(
                "pattern", "run.stdout:9 matches '\\*ERROR'", " *ERROR in u_calloc: error allocating memory"
            ),
            True,
        ),
        (Failure("exit", "solve.sh exited with status 15", "diverged"), False),
    ],
)
def test_a_limit_that_the_first_release_stored_as_a_failure_is_run_again(tmp_path, failure, is_run):
    study, out = shell_study(tmp_path, "echo g = $x"), tmp_path / "out"
    values_at(study, out, 2)
    (record,) = records(out)
    Cache(out / "cache").remove(record.key)
    Cache(out / "cache").store(replace(record, failure=failure, reading=None))
    counts = values_at(study, out, 1, 2)[1]
    assert (counts.new, counts.failed) == (1 + is_run, 1 - is_run)


def test_the_limit_on_open_files_is_raised_for_the_slots(tmp_path):
    study = shell_study(tmp_path, "sleep 0.3; echo g = $x", {"jobs": 40}, timeout=60)
    with soft_limit(resource.RLIMIT_NOFILE, max(map(int, os.listdir("/dev/fd"))) + 12):  # noqa: PTH208
        assert values_at(study, tmp_path / "out", *range(40))[0] == list(range(40))


def test_slots_beyond_the_hard_limit_on_open_files_stay_empty(monkeypatch):
    raised, reporter = [], Reporter()
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (256, 1024))
    monkeypatch.setattr(resource, "setrlimit", lambda kind, limits: raised.append(limits))
    assert slots_within_open_files(1000, reporter) == 240
    assert raised == [(1024, 1024)] and "ulimit -Hn" in reporter.warnings[0]


# The licence comes with the fourth launch. The lock of an earlier attempt would stop the solver.
LICENSED = """[ -e lock ] && exit 9; touch lock
if [ $(wc -l <"$(dirname "$0")/launches.log") -lt 4 ]; then %s; fi; echo g = $x"""


@pytest.mark.parametrize(
    ("refusal", "signs"),
    [
        ("exit 75", {"exit_codes": [75]}),
        ("echo no licence; echo g = 0; exit 0", {"patterns": "no licen[cs]e"}),
        ("echo queued >status; exit 1", {"patterns": [{"regex": "queued", "file": "status"}]}),
    ],
)
def test_a_step_that_says_to_try_later_waits_longer_each_time(tmp_path, monkeypatch, refusal, signs):
    pauses = []
    monkeypatch.setattr(Supervisor, "pause", lambda self, seconds: pauses.append(seconds))
    study = shell_study(tmp_path, LICENSED % refusal, try_later=signs | {"pause": 200})
    with opened(study, tmp_path / "out") as evaluator:
        assert evaluator.evaluate(column(5)).values.item() == 5
    assert pauses == [200, 400, 600] and (evaluator.counts.new, evaluator.counts.failed) == (1, 0)
    assert len(evaluator.warnings) == 1 and "tried later" in evaluator.warnings[0]


def test_patience_with_a_step_ends_and_nothing_is_cached(tmp_path):
    later = {"patterns": "no licence", "pause": 0.05, "patience": 0.3}
    study = shell_study(tmp_path, "echo no licence; sleep 60", try_later=later, timeout=0.5)
    with pytest.raises(RunError, match=r"(?s)try_later.patience.*log ends:\s+no licence"):
        values_at(study, tmp_path / "out", 1)
    assert not records(tmp_path / "out")


def test_naming_a_sign_keeps_the_cache_but_for_the_failures_that_show_it(tmp_path):
    body = 'case $x in 2*) [ -e "$(dirname "$0")/up" ] || exit 75 ;; 3*) exit 7 ;; esac; echo g = $x'
    assert values_at(shell_study(tmp_path, body), tmp_path / "out", 1, 2, 3)[1].failed == 2
    (tmp_path / "up").touch()
    values_at(shell_study(tmp_path, body, try_later={"exit_codes": [75]}), tmp_path / "out", 1, 2, 3)
    assert launches(tmp_path) == [1, 2, 3, 2]


@pytest.mark.parametrize(
    ("later", "words"),
    [
        ({}, "give the `patterns`"),
        ({"exit_codes": [0]}, "also means success"),
        ({"patterns": "("}, "patterns"),
    ],
)
def test_bad_signs_are_refused(tmp_path, later, words):
    message = refusal_of(shell_study(tmp_path, "true", try_later=later))
    assert "model.try_later" in message and words in message


@pytest.mark.parametrize("use", ["from harness.cli import main; main()", "from harness import run"])
def test_windows_is_told_to_use_wsl(use):
    code = f"import os, signal; del signal.SIGHUP, os.fork; {use}"
    done = subprocess.run([sys.executable, "-c", code, "run", "study.yaml"], capture_output=True, text=True)
    assert done.returncode and "Install WSL" in done.stderr.splitlines()[-1]
