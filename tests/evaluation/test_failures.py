"""What each policy makes of a failed run, and which failures the cache remembers."""

import math

import numpy as np
import pytest
from support.evaluating import column, function_study, launches, opened, shell_study, values_at
from support.wrapping import refusal_of

from harness import RunError
from harness.execution.counter import NoSuccessYet

FAILS_AT_2 = 'case $x in 2.*) echo "no convergence"; exit 4;; esac; echo g = $x'
# The first launch of each point fails.
FLAKY = '[ $(grep -c "^$x" "$(dirname "$0")/launches.log") -gt 1 ] || exit 1; echo g = $x'


def test_by_default_a_failure_is_reported_recorded_and_not_repeated(tmp_path):
    study = shell_study(tmp_path, FAILS_AT_2)
    for _ in range(2):
        with opened(study, tmp_path / "out") as evaluator:
            batch = evaluator.evaluate(column(1, 2, 3))
        assert batch.failed.tolist() == [False, True, False]
        for part in ("1 of 3 evaluations failed", "x = 2", "status 4", "no convergence", "Run folder"):
            assert part in evaluator.warnings[0]
    assert launches(tmp_path) == [1, 2, 3]


def test_stop(tmp_path):
    with pytest.raises(RunError, match=r"(?s)`stop`.*no convergence"):
        values_at(shell_study(tmp_path, FAILS_AT_2, {"on_failure": "stop"}), tmp_path / "out", 1, 2, 3)
    assert launches(tmp_path) == [1, 2]


@pytest.mark.parametrize("jobs", [1, 2])
def test_retry_mends_a_flaky_run(tmp_path, jobs):
    study = shell_study(tmp_path, FLAKY, {"on_failure": "retry", "jobs": jobs})
    values, counts = values_at(study, tmp_path / "out", 1, 2)
    assert (values, counts.total, counts.failed) == ([1, 2], 2, 0)


def test_attempts_are_counted_across_restarts(tmp_path):
    for retries in (1, 1, 2):
        study = shell_study(tmp_path, FAILS_AT_2, {"on_failure": "retry", "retries": retries})
        values_at(study, tmp_path / "out", 1, 2)
        assert launches(tmp_path).count(2) == 1 + retries


def test_a_substitute_is_used_and_reported_but_never_cached(tmp_path):
    for value in (-7, 7):
        study = shell_study(tmp_path, FAILS_AT_2, {"on_failure": "substitute", "substitute": {"g": value}})
        with opened(study, tmp_path / "out") as evaluator:
            batch = evaluator.evaluate(column(1, 2))
        assert batch.values[:, 0].tolist() == [1, value]
        assert not batch.failed.any()
        assert "execution.substitute" in evaluator.warnings[0]
    assert launches(tmp_path) == [1, 2]


def test_a_substitute_needs_its_policy(tmp_path):
    assert "no effect" in refusal_of(shell_study(tmp_path, "", {"substitute": {"g": 0}}))
    assert "needs values" in refusal_of(shell_study(tmp_path, "", {"on_failure": "substitute"}))


@pytest.mark.parametrize("policy", ["report", "event"])
def test_a_model_that_never_works_stops_the_study_at_once_with_its_log(tmp_path, policy):
    study = shell_study(tmp_path, "echo licence server is down; exit 1", {"on_failure": policy})
    with pytest.raises(RunError, match=r"(?s)first 8 evaluations all failed.*licence server.*--retry-failed"):
        values_at(study, tmp_path / "out", *range(1000))
    assert len(launches(tmp_path)) == 8


def test_a_search_may_try_another_start_after_a_failed_one(tmp_path):
    with opened(shell_study(tmp_path, FAILS_AT_2)) as evaluator:
        with pytest.raises(NoSuccessYet, match="no convergence"):
            evaluator.evaluate(column(2))
        assert evaluator.evaluate(column(2, 3)).failed.tolist() == [True, False]


def test_retry_failed_launches_the_failures_alone(tmp_path):
    study = shell_study(tmp_path, f"case $x in 1.*) echo g = 1; exit;; esac; {FLAKY}")
    assert math.isnan(values_at(study, tmp_path / "out", 1, 2)[0][1])
    assert values_at(study, tmp_path / "out", 1, 2, retry_failed=True)[0] == [1, 2]
    assert values_at(study, tmp_path / "out", 1, 2)[0] == [1, 2]
    assert launches(tmp_path) == [1, 2, 2]


def test_retry_failed_also_launches_a_run_whose_output_was_unreadable(tmp_path):
    study = shell_study(tmp_path, FLAKY.replace("exit 1", "x=NaN"))
    with pytest.raises(RunError, match="NaN"):
        values_at(study, tmp_path / "out", 1)
    assert values_at(study, tmp_path / "out", 1, retry_failed=True)[0] == [1]


@pytest.mark.parametrize("ending", ["kill -KILL $$", "exit 127"], ids=["killed", "program missing"])
def test_what_is_no_fault_of_the_model_is_not_remembered(tmp_path, ending):
    study = shell_study(tmp_path, f'[ -d "$(dirname "$0")/mended" ] || {ending}; echo g = $x')
    with pytest.raises(RunError):
        values_at(study, tmp_path / "out", 1)
    (tmp_path / "mended").mkdir()
    assert values_at(study, tmp_path / "out", 1)[0] == [1]


def test_a_timeout_is_remembered_until_more_time_is_given(tmp_path):
    body = "sleep 0.5; echo g = $x"
    with pytest.raises(RunError, match="timeout"):
        values_at(shell_study(tmp_path, body, timeout=0.05), tmp_path / "out", 1)
    for timeout, failed in ((0.05, True), (60, False)):
        study = shell_study(tmp_path, body, {"on_failure": "event"}, timeout=timeout)
        _, counts = values_at(study, tmp_path / "out", 1)
        assert (counts.failed, counts.cached) == (failed, failed)


def test_one_response_may_be_undefined_where_the_others_are_not():
    study = function_study(lambda v: {"g": v["x"], "h": math.inf if v["x"] < 0 else 1}, responses=["g", "h"])
    with opened(study) as evaluator:
        batch = evaluator.evaluate(column(-1, 1))
    np.testing.assert_array_equal(batch.values, [[-1, np.nan], [1, 1]])
    assert not batch.failed.any()
    assert "h has no value" in batch.reasons[0]


def test_a_point_that_is_not_finite_reaches_no_program(tmp_path):
    values, _ = values_at(shell_study(tmp_path, "echo g = $x"), None, 1, math.inf, math.nan)
    np.testing.assert_array_equal(values, [1, np.nan, np.nan])
    assert launches(tmp_path) == [1]


@pytest.mark.parametrize(("keep", "kept"), [("all", [1, 2]), ("failed", [2]), ("none", [])])
def test_retention_of_run_folders(tmp_path, keep, kept):
    values_at(shell_study(tmp_path, FAILS_AT_2, {"keep": keep}), tmp_path / "out", 1, 2)
    assert sorted(float(deck.read_text()) for deck in tmp_path.glob("out/runs/*/in")) == kept


@pytest.mark.parametrize(
    ("body", "advice", "other"),
    [
        ("echo h = 1", "`model.responses`", "--retry-failed"),
        ("exit 1", "--retry-failed", "`model.responses`"),
    ],
)
def test_the_advice_fits_what_failed(tmp_path, body, advice, other):
    with pytest.raises(RunError) as caught:
        values_at(shell_study(tmp_path, body), tmp_path / "out", 1)
    assert advice in str(caught.value) and other not in str(caught.value)
