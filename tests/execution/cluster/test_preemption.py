"""What the scheduler does to a job, in the worst order, must not be stored as the model's doing."""

import signal

import pytest

from harness.execution.cache.record import Failure, Record
from harness.execution.cluster import preemption
from harness.execution.processes import Cancelled, Supervisor

KEY = "ab" * 20


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(preemption.time, "sleep", lambda seconds: None)
    cache = preemption.PreemptionSafeCache(tmp_path, Supervisor())
    with cache.watching_for_preemption():
        yield cache


@pytest.mark.parametrize("failure", [Failure("exit", "status 1"), None])
def test_an_answer_to_sigterm_that_comes_before_our_own_sigterm_is_dropped(cache, monkeypatch, failure):
    monkeypatch.setattr(preemption.time, "sleep", lambda seconds: cache.supervisor.cancel())
    if failure is None:
        signal.raise_signal(signal.SIGCONT)
    with pytest.raises(Cancelled):
        cache.store(Record(KEY, {}, failure))
    assert cache.load(KEY) is None


def test_a_timeout_is_the_models_unless_the_job_was_suspended(cache):
    timed_out = Record(KEY, {}, Failure("timeout", "timeout"), seconds=600)
    assert cache.store(timed_out).failure.kind == cache.load(KEY).failure.kind == "timeout"
    cache.remove(KEY)
    signal.raise_signal(signal.SIGCONT)
    assert cache.store(timed_out).failure.kind == "lost" and cache.load(KEY) is None


@pytest.mark.parametrize(
    "log",
    [
        "srun: error: Unable to create step for job 7: Socket timed out on send/recv operation",
        "Abort(674382863) on node 1: Fatal error in internal_Init: Other MPI error, error stack:",
    ],
)
def test_a_failure_of_srun_or_of_mpis_start_is_not_the_models(cache, log):
    assert cache.store(Record(KEY, {}, Failure("exit", "status 1", log))).failure.kind == "lost"
    assert cache.load(KEY) is None
