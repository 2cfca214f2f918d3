"""`morris` and `correlations`, against closed forms, SALib and SciPy."""

from math import asin, pi, sqrt

import numpy as np
import pytest
from scipy import stats
from support.borehole import PROBLEM, RANGES, flow
from support.exploring import example, holds, normal, refusal, run, table, uniform, values, warned

TRIO = {"x": normal(), "y": normal(), "z": normal()}


def test_elementary_effects_match_the_closed_form():
    variables = {"a": normal(5, 2), "b": uniform(0, 1), "c": uniform(0, 1), "idle": uniform(0, 1)}
    result = run(variables, "-3*a + b*c", "morris", trajectories=2000)
    assert [result[f"{m}(g, a)"].value for m in ("mu_star", "mu", "sigma")] == pytest.approx(
        [24, -24, 0], abs=1e-9
    )
    # The effect of b is c, which is equally often 0, 1/3, 2/3 and 1.
    assert holds(result["mu_star(g, b)"], 0.5, 1.5)
    assert result["sigma(g, b)"].value == pytest.approx(sqrt(5 / 36), rel=0.03)
    assert result["mu_star(g, idle)"].value == 0


@pytest.mark.salib
def test_the_morris_example_agrees_with_salib_on_its_points_and_on_salibs(tmp_path):
    from SALib.analyze.morris import analyze
    from SALib.sample.morris import sample

    def peer(x):
        found = analyze(PROBLEM, x, flow(x), num_resamples=2, seed=1)
        return np.concatenate([found["mu_star"], found["mu"], found["sigma"]])

    result = example("borehole-morris", tmp_path)
    assert values(result) == pytest.approx(
        peer(np.array([result.details["table"][name] for name in RANGES]).T)
    )
    many = values(example("borehole-morris", tmp_path, trajectories=2000))
    assert many[:8] == pytest.approx(peer(sample(PROBLEM, 2000, seed=1))[:8], rel=0.1, abs=0.1)


def test_more_trajectories_reuse_the_runs(tmp_path):
    first, second = (
        run(TRIO, lambda x: x["x"], "morris", trajectories=count, out=tmp_path) for count in (4, 8)
    )
    assert second.evaluations.cached == first.evaluations.total


def test_morris_refuses_correlated_inputs():
    assert "x is correlated with y" in refusal(TRIO, "morris", correlations=[["x", "y", 0.3]])


def test_partial_correlations_see_through_correlated_inputs():
    result = run(TRIO, "x + z", "correlations", correlations=[["x", "y", 0.8]], samples=20_000)
    assert holds(result["pearson(g, y)"], 0.8 / sqrt(2), 1.5)
    assert holds(result["spearman(g, y)"], 6 / pi * asin(0.4 / sqrt(2)), 1.5)
    assert [result[f"partial(g, {name})"].value for name in "xyz"] == pytest.approx([1, 0, 1], abs=1e-5)


def test_the_correlations_example_agrees_with_scipy(tmp_path):
    result = example("borehole-correlations", tmp_path)
    sample = np.loadtxt(tmp_path / "study.out/points.csv", delimiter=",", skiprows=1)
    assert sample[:, -1] == pytest.approx(flow(sample[:, :-1]))

    def partial(data, k):
        others = np.column_stack([np.ones(len(data)), np.delete(data[:, :-1], k, axis=1)])
        left = data[:, [k, -1]] - others @ np.linalg.lstsq(others, data[:, [k, -1]])[0]
        return stats.pearsonr(*left.T).statistic

    expected = [
        test(x, sample[:, -1]).statistic for test in (stats.pearsonr, stats.spearmanr) for x in sample.T[:-1]
    ]
    expected += [partial(data, k) for data in (sample, stats.rankdata(sample, axis=0)) for k in range(8)]
    assert values(result) == pytest.approx(expected)


def test_intervals_hold_for_a_sample_that_is_not_normal():
    variables = {
        "x": {"distribution": "exponential", "mean": 1},
        "y": {"distribution": "exponential", "mean": 1},
    }
    results = [run(variables, "x*y", "correlations", seed=seed, samples=300) for seed in range(30)]
    assert sum(holds(result["pearson(g, x)"], 1 / sqrt(3)) for result in results) >= 25


def test_any_table_serves_and_costs_no_run(tmp_path):
    x, y = np.random.default_rng(0).normal(size=(2, 50))
    result = run(TRIO, lambda _: 0.0, "correlations", file=table(tmp_path / "t.csv", x=x, y=y, g=np.exp(x)))
    assert result.evaluations.total == 0 and result["spearman(g, x)"].value == pytest.approx(1)
    assert result["pearson(g, y)"].value == pytest.approx(stats.pearsonr(y, np.exp(x)).statistic)


def test_the_runs_of_sampling_serve(tmp_path):
    options = {"samples": 40, "scheme": "halton", "out": tmp_path}
    run(TRIO, lambda x: x["x"], "sampling", statistics=["mean(g)"], **options)
    assert run(TRIO, lambda x: x["x"], "correlations", **options).evaluations.new == 0


def test_a_response_that_is_not_monotone_or_does_not_vary_is_reported():
    assert warned(run(TRIO, "x**2", "correlations"), "may still matter")
    assert not run(TRIO, "0*x", "correlations").converged
