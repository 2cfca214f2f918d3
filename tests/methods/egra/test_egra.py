import numpy as np
import pytest
from scipy import integrate, stats
from support.cli import harness as command
from support.cli import read_result
from support.global_methods import FOUR_BRANCH, MULTIMODAL, NORMAL, assert_right, normals, solve, study_of

import harness
from harness.estimation.active_learning.acquisition import Candidates, expected_feasibility

CUBIC = {"x1": NORMAL | {"mean": 10, "std": 5}, "x2": NORMAL | {"mean": 9.9, "std": 5}}, "x1**3 + x2**3 - 18"


@pytest.mark.parametrize(
    ("problem", "truth", "most"),
    [(MULTIMODAL, 0.0313205, 34), (CUBIC, 0.00570846, 22), ((normals(2), FOUR_BRANCH), 4.45733e-3, 48)],
    ids=["multimodal", "cubic", "four-branch"],
)
def test_published_problems_take_fewer_runs_than_dakota(problem, truth, most):
    """Its EGRA takes 40, 23 and 55."""
    results = [solve(*problem, method="egra", seed=seed) for seed in (1, 2, 3)]
    for result in results:
        assert_right(result.statistics[0], truth)
    assert np.median([result.statistics[0].value for result in results]) == pytest.approx(truth, rel=0.02)
    assert np.median([result.evaluations.total for result in results]) <= most


def test_the_gradients_of_the_model_save_runs():
    """They save on learning alone. Probes and validation take about 18 runs either way."""
    g = "3 - x1 + 0.4*sin(1.5*x2) + 0.3*cos(x3 + 0.5*x4)"
    plain, given = (
        [solve(normals(4), g, method="egra", gradients=each, seed=seed) for seed in (1, 2)]
        for each in (False, True)
    )
    assert all(result.converged for result in plain + given)
    assert given[0].statistics[0].value == pytest.approx(plain[0].statistics[0].value, rel=0.05)
    assert sum(r.evaluations.total for r in given) < 0.85 * sum(r.evaluations.total for r in plain)


def test_batch_sets_the_runs_of_each_step():
    results = [harness.run(study_of(*MULTIMODAL, method="egra", batch=batch)) for batch in (1, 8)]
    for result in results:
        assert_right(result.statistics[0], 0.0313205)
    assert results[1].execution.rounds < results[0].execution.rounds


def test_the_limit_of_runs_is_kept_and_reported():
    result = solve(*MULTIMODAL, method="egra", max_runs=11)
    assert (result.converged, result.evaluations.total) == (False, 11)
    assert "max_runs" in result.warnings[0]


def test_a_moment_is_refused_and_auto_is_named():
    with pytest.raises(harness.InputError, match="'auto'"):
        solve(normals(1), "x1", "mean(g)", method="egra")


@pytest.mark.parametrize("excess", [0.0, 0.7, -2.5])
def test_expected_feasibility_is_the_published_integral(excess):
    std, one = 0.8, np.ones(1)
    candidates = Candidates(one, excess * one, np.array([[std**2]]), 0 * one)
    density = stats.norm(excess, std).pdf
    expected = integrate.quad(lambda g: (2 * std - abs(g)) * density(g), -2 * std, 2 * std, points=[0])[0]
    assert expected_feasibility(candidates)[0] == pytest.approx(expected)


def test_the_example(tmp_path):
    command("init", "multimodal", tmp_path)
    shown = command("run", tmp_path / "study.yaml", "--out", tmp_path / "out").stdout
    result = read_result(tmp_path / "out")
    assert result["statistics"][0]["value"] == pytest.approx(0.0313205, rel=0.02)
    assert result["evaluations"]["total"] <= 40
    assert "a first-order method would say 0.11" in shown
