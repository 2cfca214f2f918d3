"""The driver of batch jobs, against a simulated scheduler."""

import json
import random
import time
from itertools import pairwise

import pytest
from support.simulated_cluster import SimulatedCluster, drive, numbered

from harness.errors import RunError
from harness.execution.cache.record import Record
from harness.execution.cluster.scheduler import QueueEntry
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


@pytest.mark.parametrize("seconds", [3, 32, 200])
def test_each_round_is_spread_over_the_jobs_though_the_last_ones_are_still_listed(tmp_path, seconds):
    cluster, tasks = SimulatedCluster(tmp_path, lambda: seconds), numbered(26)
    executor = cluster.executor(9)
    for batch in (tasks[:8], tasks[8:17], tasks[17:]):
        drive(executor, batch)
    assert cluster.sizes == [1] * 26 and cluster.now <= 3 * (seconds + 4)


def test_the_first_job_to_be_free_does_not_get_a_whole_sample(tmp_path):
    lengths = iter([1.0, 9.0, 9.0, 9.0])
    cluster = SimulatedCluster(tmp_path, lambda: next(lengths, 1.0))
    drive(cluster.executor(4, poll=1), numbered(200))
    assert max(cluster.sizes) <= 50 and cluster.now < 70


def test_a_straggler_is_not_waited_for_beyond_the_timeout(tmp_path):
    cluster = SimulatedCluster(tmp_path, lambda: 100)
    executor = cluster.executor(1)
    executor.submit(*numbered(1))
    assert executor.collect(20) is None and cluster.now == 20
    executor.close()
    assert not cluster.jobs and cluster.sizes == [1]


def with_first_job(cluster, entry):
    """The first job does no work, and is always shown so."""
    submit, look, names = cluster.submit, cluster.look, []

    def stuck_submit(script):
        job_id = submit(script)
        if not names:
            names.append(script.stem)
            del cluster.jobs[script.stem]
        return job_id

    cluster.submit, cluster.look = stuck_submit, lambda ids: {**look(ids), names[0]: entry}


def test_the_work_of_a_job_that_cannot_end_is_sent_again(tmp_path):
    cluster = SimulatedCluster(tmp_path)
    with_first_job(cluster, QueueEntry("1", "ending", "COMPLETING, TimeLimit"))
    drive(cluster.executor(1), numbered(1))
    assert cluster.sizes == [1, 1] and 120 < cluster.now < 200 and "COMPLETING" in str(cluster.events)


def test_a_job_that_stays_suspended_ends_the_patience(tmp_path):
    cluster = SimulatedCluster(tmp_path)
    with_first_job(cluster, QueueEntry("1", "suspended", "STOPPED"))
    with pytest.raises(RunError, match=r"nothing has moved.*is suspended: STOPPED"):
        drive(cluster.executor(1, patience=600), numbered(1))


def test_a_reason_that_passes_cancels_nothing(tmp_path):
    cluster = SimulatedCluster(tmp_path, lambda: 100)
    look = cluster.look
    cluster.look = lambda ids: {
        name: QueueEntry(job.id, "queued", "InvalidAccount") if cluster.now < 50 else job
        for name, job in look(ids).items()
    }
    drive(cluster.executor(1), numbered(1))
    assert cluster.sizes == [1] and "InvalidAccount" in str(cluster.events)


@pytest.mark.parametrize(("poll", "shown"), [(30, False), (1, True)])
def test_files_that_nfs_hides_for_a_minute_are_waited_for(tmp_path, poll, shown):
    cluster, names = SimulatedCluster(tmp_path), set()
    take, look = cluster.spool.take_replies, cluster.look

    def look_with_history(ids):
        names.update(cluster.jobs)
        return dict.fromkeys(names, QueueEntry("1", "ended", "COMPLETED", succeeded=True)) | look(ids)

    cluster.spool.take_replies = lambda: take() if cluster.now >= 70 else ()
    cluster.look = look_with_history if shown else look
    drive(cluster.executor(1, poll=poll, resubmit=0), numbered(1))
    assert cluster.sizes == [1]
