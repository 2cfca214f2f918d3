"""What `auto` says when it cannot know: budgets, failed runs and flat responses."""

import json
import os
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr as Phi
from support.cli import harness as command
from support.cli import read_result
from support.global_methods import MULTIMODAL, assert_right, normals, solve, study_of

from harness.estimation.surrogate.study import StudySurrogate


def crashing(when):
    def g(x):
        if when(x):
            raise RuntimeError("no convergence")
        return 2.5 - x["x1"]

    return g


@pytest.mark.parametrize("runs", [2, 9, 14])
def test_a_budget_is_kept_and_nothing_is_called_converged(runs):
    result = solve(*MULTIMODAL, execution={"budget": {"runs": runs}})
    assert (result.converged, result.evaluations.total) == (False, runs)
    assert "execution.budget" in result.warnings[0]


def test_a_formula_under_a_small_budget_is_learnt():
    result = solve(*MULTIMODAL, formula=True, execution={"budget": {"runs": 60}})
    assert_right(result.statistics[0], 0.0313205)


def test_max_runs_binds_the_methods_that_it_delegates_to():
    result = solve(normals(3), "where(x1*x2 > x3, 1, 0)", "sobol(g, x1)", max_runs=150, tolerance=0.01)
    assert not result.converged
    assert result.evaluations.total <= 150


def test_a_scrambled_response_is_pointed_out_long_before_it_has_cost_thousands():
    def scrambled(x):
        return zlib.crc32(repr(x["x1"]).encode()) % 100 - 10

    result = solve(normals(2), scrambled, max_runs=620)
    assert not result.converged and any("harness check" in warning for warning in result.warnings)


def test_a_flat_response_proves_nothing():
    probability, mean = solve(normals(2), "3 + 0*x1", "prob(g <= 0)", "mean(g)").statistics
    assert not probability.converged and "flat" in probability.warnings[0]
    assert probability.interval[1] > 1e-3
    assert (mean.value, mean.converged) == (pytest.approx(3), True)


@pytest.mark.parametrize(
    ("when", "share"),
    [(lambda x: x["x2"] > 0.5, Phi(-0.5)), (lambda x: zlib.crc32(repr(x["x1"]).encode()) % 5 == 0, 0.2)],
    ids=["in a region", "by chance"],
)
def test_failed_runs_are_counted_both_ways(when, share):
    result = solve(normals(2), crashing(when))
    (estimate,) = result.statistics
    assert not result.converged and "covers both" in estimate.warnings[0]
    assert estimate.interval[0] <= Phi(-2.5) * (1 - share)
    assert 0.9 * share < estimate.interval[1] < 1.5 * share
    assert result.evaluations.total < 800


def test_failed_runs_can_be_a_part_of_the_event():
    result = solve(normals(2), crashing(lambda x: x["x2"] > 2.2), execution={"on_failure": "event"})
    assert_right(result.statistics[0], 1 - Phi(2.5) * Phi(2.2))


def test_failures_too_rare_to_matter_do_not_hinder_it():
    result = solve(normals(2), crashing(lambda x: abs(x["x2"]) > 3.9), seed=2)
    assert_right(result.statistics[0], Phi(-2.5))


def test_a_model_that_nearly_always_fails_gives_no_value():
    result = solve(normals(2), crashing(lambda x: x["x1"] != 0))
    assert not result.converged and "Nearly all" in result.statistics[0].warnings[0]


def test_the_command_exits_3_then_resumes_and_jobs_change_nothing(tmp_path):
    (tmp_path / "model.py").write_text(
        "from math import sin\n\ndef g(x):\n    return {'g': 3 - x['x1'] + 0.5*sin(2*x['x2'])}\n"
    )
    study = study_of(normals(2), "x1") | {
        "model": {"adapter": "python", "function": "model.py:g", "responses": ["g"]}
    }

    def run(out, status, *flags, **execution):
        (tmp_path / "study.yaml").write_text(json.dumps(study | {"execution": execution}))
        command("run", tmp_path / "study.yaml", "--out", tmp_path / out, *flags, status=status)
        return read_result(tmp_path / out)

    assert not run("a", 3, budget={"runs": 12})["converged"]
    resumed, straight = run("a", 0), run("b", 0, "--jobs", 2)
    assert resumed["evaluations"]["cached"] == 12
    assert resumed["statistics"] == straight["statistics"]


def test_the_engine_keeps_to_one_thread_and_the_model_does_not():
    script = """
import harness, threadpoolctl
from harness.events import Progress
from support.global_methods import normals, study_of

def threads():
    return max(library["num_threads"] for library in threadpoolctl.threadpool_info())

usual, engine = threads(), set()
study = study_of(normals(1), lambda x: x["x1"] + threads(), "mean(g)")
result = harness.run(study, on_event=lambda event: isinstance(event, Progress) and engine.add(threads()))
assert engine == {1} and round(result.statistics[0].value) == usual == threads(), (engine, result)
"""
    env = os.environ | {"OPENBLAS_NUM_THREADS": "2", "PYTHONPATH": str(Path(__file__).parents[2])}
    subprocess.run([sys.executable, "-c", script], env=env, check=True)


def test_a_run_in_the_event_that_the_surrogate_cannot_explain_keeps_it_from_converging(monkeypatch):
    """The surrogate is kept from seeing one failure mode, as if it had smoothed those runs away."""
    fit = StudySurrogate.fit

    def without_the_mode(self, *, choose=False, order=None):
        fit(self, order=np.flatnonzero(self.training.points[:, 1] > -3))

    monkeypatch.setattr(StudySurrogate, "fit", without_the_mode)
    (estimate,) = solve(normals(2), "where(x2 > -3, 3 - x1, -1)", method="egra", max_runs=300).statistics
    assert not estimate.converged and "cannot explain" in estimate.warnings[0]
    assert estimate.interval[0] < 2 * Phi(-3) < estimate.interval[1]
