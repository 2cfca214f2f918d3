"""The driver of batch jobs, against a simulated scheduler."""

import json
import random
import time
from itertools import pairwise

import pytest
from support.simulated_cluster import SimulatedCluster, drive, numbered

from harness.errors import RunError
from harness.execution.cache.record import Record
from harness.problem.reading import Reading


def test_a_thousand_jobs_in_flight_cost_one_query_a_poll(tmp_path):
    lengths = random.Random(1)
    cluster = SimulatedCluster(tmp_path, lambda: lengths.uniform(300, 900))
    executor = cluster.executor(1000, pack=1)
    drive(executor, numbered(1200))
    executor.close()
    assert cluster.most_in_queue == 1000 and set(cluster.performed.values()) == {1}
    assert min(later - earlier for earlier, later in pairwise(cluster.looks)) >= 30
    assert [path.name for path in cluster.spool.folder.rglob("*")] == ["done"]


@pytest.mark.parametrize(
    ("seconds", "walltime", "largest"), [(2, "1h", 300), (2, "2m", 15), (200, "1h", 3), (2000, "1h", 1)]
)
def test_short_evaluations_are_packed_once_they_have_been_timed(tmp_path, seconds, walltime, largest):
    cluster = SimulatedCluster(tmp_path, lambda: seconds)
    drive(cluster.executor(2, walltime=walltime), numbered(2 + 3 * largest))
    assert cluster.sizes[:2] == [1, 1] and max(cluster.sizes) == largest and cluster.most_in_queue == 2


@pytest.mark.parametrize("seed", range(8))
def test_a_scheduler_that_comes_and_goes_has_nothing_done_twice(tmp_path, seed):
    chance = random.Random(seed)
    cluster = SimulatedCluster(tmp_path, lambda: chance.uniform(1, 60))
    cluster.away = lambda request: chance.random() < 0.4
    drive(cluster.executor(4, pack=3, resubmit=0), numbered(40))
    assert set(cluster.performed.values()) == {1} and cluster.most_in_queue <= 4


def test_a_job_that_is_missing_from_one_answer_is_not_sent_again(tmp_path):
    cluster = SimulatedCluster(tmp_path, lambda: 500)
    honest = cluster.look
    cluster.look = lambda ids: honest(ids) if len(cluster.looks) % 2 else honest(ids) and {}
    drive(cluster.executor(1, resubmit=0), numbered(1))
    assert cluster.sizes == [1] and len(cluster.looks) > 4


def test_a_record_that_its_worker_could_not_announce_is_found(tmp_path):
    cluster = SimulatedCluster(tmp_path)
    cluster.spool.post = lambda outcome: cluster.cache.store(outcome.record)
    drive(cluster.executor(1, resubmit=0, pack=2), numbered(2))
    assert cluster.sizes == [2]


def test_a_driver_that_died_before_it_learnt_the_id_finds_its_job_by_name(tmp_path):
    cluster = SimulatedCluster(tmp_path)
    cluster.away = lambda request: request == "reply" and 1 / 0
    with pytest.raises(ZeroDivisionError):
        drive(cluster.executor(1, pack=2), numbered(2))
    (cluster.spool.folder / "driver").unlink()
    cluster.away = lambda request: False
    drive(cluster.executor(1, pack=2), numbered(2))
    assert cluster.sizes == [2]


def test_an_old_record_does_not_stand_in_for_a_run_that_was_asked_afresh(tmp_path):
    cluster, (job,) = SimulatedCluster(tmp_path, lambda: 500), numbered(1)
    cluster.cache.store(Record(job.key, job.values, None, Reading({"g": 0.0}), finished=time.time() - 60))
    cluster.look = lambda ids: cluster.jobs.clear() or {}
    with pytest.raises(RunError, match=r"lost 3 time.*left no log"):
        drive(cluster.executor(1), [job])
    assert len(cluster.sizes) == 3


@pytest.mark.parametrize("trouble", ["look", "submit", "ReqNodeNotAvail, UnavailableNodes:n1"])
def test_patience_ends_and_the_jobs_are_left_for_the_next_driver(tmp_path, trouble):
    cluster = SimulatedCluster(tmp_path)
    cluster.reason, cluster.away = trouble, lambda request: request == trouble
    executor = cluster.executor(1, patience=600)
    with pytest.raises(RunError, match="nothing has moved for 600 s"):
        drive(executor, numbered(1))
    executor.close()
    assert 600 <= cluster.now <= 700 and len(cluster.jobs) == (trouble != "submit")
    assert "Caution" in str(cluster.events)


def test_a_long_wait_for_its_turn_is_told_once_and_borne(tmp_path):
    cluster = SimulatedCluster(tmp_path)
    cluster.reason, cluster.away = "Priority", lambda request: cluster.now > 3000 and 1 / 0
    with pytest.raises(ZeroDivisionError):
        drive(cluster.executor(1, patience=600), numbered(1))
    assert [event.message for event in cluster.events] == ["job 1 is pending: Priority"]


def test_a_driver_on_another_login_node_is_respected_until_it_falls_silent(tmp_path, monkeypatch):
    cluster = SimulatedCluster(tmp_path)
    cluster.executor(1).submit(*numbered(1))
    lease = cluster.spool.folder / "driver"
    lease.write_text(json.dumps(json.loads(lease.read_text()) | {"host": "login2"}))
    with pytest.raises(RunError, match="on login2 drives the jobs"):
        drive(cluster.executor(1), numbered(1))
    later = time.time() + 301
    monkeypatch.setattr(time, "time", lambda: later)
    drive(cluster.executor(1), numbered(1))
