"""Counts, budgets, progress and the history of a study's evaluations."""

import math
import time
from pathlib import Path

import numpy as np
import pytest
from support.evaluating import column, function_study, normal, opened, shell_study
from support.wrapping import X

from harness.events import Counts, Underway
from harness.problem.evaluator import BatchCutShort

ROOT = {"variables": X, "model": {"adapter": "expression", "responses": {"g": "sqrt(x)"}}}
ROOTS = pytest.mark.parametrize("study", [ROOT, function_study(lambda v: math.sqrt(v["x"]))])


@ROOTS
def test_each_distinct_point_is_there_once_in_the_order_asked(study):
    with opened(study) as evaluator:
        evaluator.evaluate(column(9, 0.0, 9, -1))
        evaluator.evaluate(column(-0.0, 4, -1))
    history = evaluator.history()
    assert history.points[:, 0].tolist() == [9, 0, -1, 4]
    np.testing.assert_array_equal(history.values[:, 0], [3, 0, np.nan, 2])
    assert history.failed.tolist() == [False, False, True, False]
    assert list(history.failures) == [2]
    assert evaluator.counts == Counts(total=4, new=4, cached=0, failed=1)


def test_the_order_is_not_that_of_completion_and_a_failure_has_its_folder_and_log(tmp_path):
    body = "case $x in 1.*) sleep 0.2;; 2.*) echo diverged; exit 1;; esac; echo g = $x"
    for _ in ("run", "replayed"):
        with opened(shell_study(tmp_path, body, {"jobs": 3}), tmp_path / "out") as evaluator:
            evaluator.evaluate(column(1, 2, 3))
        history = evaluator.history()
        np.testing.assert_array_equal(history.values[:, 0], [1, np.nan, 3])
        assert history.failures[1].log == "diverged"
        assert Path(history.failures[1].folder, "in").read_text() == "2.0\n"


def test_curves_error_estimates_and_variables_that_the_model_is_not_shown():
    def model(v):
        return {"g": v["x"], "c": [0, v["x"]], "error_estimates": {"g": v["x"] / 8}}

    keys = {"curves": ["c"], "error_estimates": True, "uses": ["x"]}
    with opened(function_study(model, X | {"y": normal(0, 1)}, **keys)) as evaluator:
        evaluator.evaluate(np.array([[1.0, 5], [2, 6], [1, 7]]))
    history = evaluator.history()
    assert history.points.tolist() == [[1, 5], [2, 6]]
    assert history.error_estimates.tolist() == [[0.125], [0.25]]
    assert [curve.tolist() for curve in history.curves["c"]] == [[0, 1], [0, 2]]


def test_only_the_first_points_of_a_formula_are_kept():
    with opened(ROOT) as evaluator:
        for part in np.split(np.arange(180_000.0), 3):
            evaluator.evaluate(part[:, None])
    history = evaluator.history()
    np.testing.assert_array_equal(history.values[:, 0], np.sqrt(np.arange(100_000)))
    assert history.left_out == 80_000


def test_listeners_hear_how_many_runs_are_to_come():
    events = []
    with opened(function_study(lambda v: v["x"]), listener=events.append) as evaluator:
        evaluator.evaluate(column(1))
        evaluator.evaluate(column(1, 2, 3, 3, 4))
    assert [(e.total, e.pending) for e in events if isinstance(e, Underway)] == [(2, 2), (3, 1)]
    assert events[-1] == Counts(total=4, new=4)


@ROOTS
@pytest.mark.parametrize("jobs", [1, 3])
def test_a_budget_of_runs_is_met_exactly_and_what_was_paid_for_stays_free(study, jobs):
    points = column(1, 4, 1, 9, 16, 25)
    with opened(study | {"execution": {"budget": {"runs": 3}, "jobs": jobs}}) as evaluator:
        with pytest.raises(BatchCutShort, match="budget of 3 runs") as cut:
            evaluator.evaluate(points)
        assert evaluator.evaluate(points[: cut.value.done]).values[:, 0].tolist() == [1, 2, 1, 3]
    assert (evaluator.counts.total, evaluator.runs_left) == (3, 0)


def test_no_run_starts_after_the_budget_of_time():
    study = function_study(lambda v: time.sleep(0.1) or 1.0, execution={"budget": {"seconds": 0.05}})
    with opened(study) as evaluator, pytest.raises(BatchCutShort, match=r"0\.05 s"):
        evaluator.evaluate(column(1, 2, 3))
    assert evaluator.counts.total <= 1
