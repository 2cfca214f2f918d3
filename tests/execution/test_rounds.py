"""Rounds under `optimize_for: time`: stragglers, their replay, and the account of the slots."""

import json

import pytest
from support.evaluating import column, is_alive, launches, opened, shell_study, wait_until

import harness
from harness.errors import BudgetSpent, InputError
from harness.events import Progress

# A run at a negative x goes on until the file `go` exists.
BODY = """\
here=$(dirname "$0")
case $x in -*) echo $$ >"$here/pid"; until [ -e "$here/go" ]; do sleep 0.02; done ;; esac
echo "g = $x"
"""
ROUND = column(1, -1, 2, 3)


@pytest.fixture(autouse=True)
def _only_the_held_run_is_late(monkeypatch):
    """On a loaded machine, any run may be slow. Three of the four must be back whatever the clock says."""
    monkeypatch.setattr("harness.execution.dispatch._NEVER_LATE", 0.0)


def study_for_time(folder, body=BODY, **execution):
    return shell_study(folder, body, {"jobs": 4, "optimize_for": "time"} | execution)


def test_a_round_goes_on_without_its_straggler_and_takes_it_later(tmp_path):
    with opened(study_for_time(tmp_path), tmp_path / "out") as evaluator:
        assert evaluator.parallel_runs == 4
        assert evaluator.wait_for_most(ROUND).tolist() == [True, False, True, True]
        assert evaluator.history().values[:, 0].tolist() == [1, 2, 3]
        assert evaluator.evaluate(column(4, 5, 6, 7)).values[:, 0].tolist() == [4, 5, 6, 7]
        (tmp_path / "go").touch()
        assert evaluator.wait_for_most(column(-1, 2)).all()
        assert evaluator.evaluate(ROUND).values[:, 0].tolist() == [1, -1, 2, 3]
    assert sorted(launches(tmp_path)) == [-1, 1, 2, 3, 4, 5, 6, 7]
    assert (evaluator.counts.new, evaluator.counts.cached) == (8, 0)
    assert (evaluator.slot_use.rounds, evaluator.slot_use.cancelled) == (2, 0)


def test_a_late_run_that_is_not_needed_is_cancelled_and_a_replay_does_not_start_it(tmp_path):
    study = study_for_time(tmp_path)
    with opened(study, tmp_path / "out") as first:
        first.wait_for_most(ROUND)
        wait_until(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text())
    assert not is_alive(int((tmp_path / "pid").read_text()))
    assert (first.counts.total, first.slot_use.cancelled) == (3, 1)
    with opened(study, tmp_path / "out") as second:
        assert second.wait_for_most(ROUND).tolist() == [True, False, True, True]
    assert (second.counts.new, second.counts.cached, second.slot_use.cancelled) == (0, 3, 0)
    assert len(launches(tmp_path)) == 4


def test_a_replay_gives_the_recorded_order_though_the_late_run_is_cached_by_now(tmp_path):
    study, out = study_for_time(tmp_path), tmp_path / "out"
    with opened(study, out) as first:
        first.wait_for_most(ROUND)
        (tmp_path / "go").touch()
        wait_until(lambda: len(list(out.glob("cache/*/*.record"))) == 4)
    assert (first.counts.new, first.slot_use.cancelled) == (4, 0)
    with (out / "arrivals.jsonl").open("a") as log:
        log.write('\n{"format": 1, "rou')  # killed while writing
    for _ in range(2):
        with opened(study, out) as again:
            assert again.wait_for_most(ROUND).tolist() == [True, False, True, True]
            assert again.counts.total == 3
            assert again.wait_for_most(column(-1)).all()
    with opened(study, out) as edited:
        assert edited.wait_for_most(ROUND[::-1]).all()
    assert len(launches(tmp_path)) == 4
    assert len((out / "arrivals.jsonl").read_text().strip().splitlines()) == 4


def test_a_study_killed_in_a_round_does_not_wait_for_its_straggler_again(tmp_path):
    study, out = study_for_time(tmp_path), tmp_path / "out"
    with opened(study, out) as killed:
        killed.wait_for_most(ROUND)
    (out / "arrivals.jsonl").unlink()
    with opened(study, out) as resumed:
        assert resumed.wait_for_most(ROUND).tolist() == [True, False, True, True]
    assert resumed.counts.cached == 3


def test_late_runs_hold_their_part_of_the_budget(tmp_path):
    with opened(study_for_time(tmp_path, budget={"runs": 5}), tmp_path / "out") as evaluator:
        evaluator.wait_for_most(ROUND)
        assert evaluator.runs_left == 1
        assert evaluator.wait_for_most(column(4, 5)).all()
        with pytest.raises(BudgetSpent):
            evaluator.evaluate(column(4, 5))
        (tmp_path / "go").touch()
        assert evaluator.evaluate(column(-1)).values[0, 0] == -1
    assert sorted(launches(tmp_path)) == [-1, 1, 2, 3, 4]


def test_quick_failures_do_not_end_the_first_round(tmp_path):
    body = 'case $x in -*) sleep 0.4; echo "g = $x" ;; *) exit 1 ;; esac'
    with opened(study_for_time(tmp_path, body), tmp_path / "out") as evaluator:
        assert evaluator.wait_for_most(ROUND).all()
        assert evaluator.evaluate(ROUND).failed.tolist() == [True, False, True, True]


def test_other_jobs_and_a_later_format_are_named(tmp_path):
    out = tmp_path / "out"
    with opened(study_for_time(tmp_path), out) as evaluator:
        evaluator.wait_for_most(column(1))
    with opened(study_for_time(tmp_path, jobs=2000), out) as evaluator:
        assert evaluator.parallel_runs == 1000
        assert "keep `jobs` as it was" in evaluator.warnings[0]
    (out / "arrivals.jsonl").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="later version"), opened(study_for_time(tmp_path), out):
        pass


def test_the_default_starts_nothing_early_and_names_idle_slots_once(tmp_path):
    with opened(shell_study(tmp_path, BODY, {"jobs": 8}), tmp_path / "out") as evaluator:
        assert evaluator.parallel_runs == 1
        assert evaluator.wait_for_most(ROUND).all() and not launches(tmp_path)
        for x in range(6):
            evaluator.evaluate(column(x))
    (warning,) = evaluator.warnings
    assert "8 slots" in warning and "`execution.optimize_for: time`" in warning
    assert not (tmp_path / "out" / "arrivals.jsonl").exists()


def test_the_result_gives_the_rounds_and_the_share_of_the_slots(tmp_path):
    analysis = {"method": "sampling", "samples": 2, "statistics": ["mean(g)"]}
    study = shell_study(tmp_path, 'sleep 0.2; echo "g = $x"', {"jobs": 8}, analysis)
    result = harness.run(study, out=tmp_path / "out")
    use = result.execution
    assert (use.rounds, use.slots) == (1, 8) and 0 < use.utilization <= 2 / 8
    assert f"Rounds: 1, using {use.utilization:.0%} of 8 slots" in str(result).splitlines()
    assert harness.load_result(tmp_path / "out").execution == use
    assert "Rounds: 1" in str(harness.run(study, out=tmp_path / "out")).splitlines()


def test_a_long_wait_is_not_silent(tmp_path, monkeypatch):
    monkeypatch.setattr("harness.execution.dispatch._SILENCE", 0.02)
    events = []

    def listen(event):
        events.extend([event.message] if isinstance(event, Progress) else [])
        if len(events) == 3:
            (tmp_path / "go").touch()

    with opened(study_for_time(tmp_path), listener=listen) as evaluator:
        evaluator.evaluate(column(-1))
    assert len(events) >= 3 and all(event.startswith("waiting for 1 run(s)") for event in events)
