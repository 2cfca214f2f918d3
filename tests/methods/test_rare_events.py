"""`importance` and `subset`, on events whose probabilities are known."""

from math import sqrt

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri
from support.exploring import example, holds, normal, refusal, run, values, warned
from support.rare_events import DISCRETE_EVENTS, EVENTS, normals

BOTH = pytest.mark.parametrize("method", ["importance", "subset"])
PAIR = normals(2)


def solve(name, method, **options):
    variables, responses, event, truth = EVENTS[name]
    result = run(variables, responses, method, statistics=[f"prob({event})"], **options)
    return result.statistics[0], truth


def error(estimate, truth):
    return abs(estimate.value - truth) / min(truth, 1 - truth)


@pytest.mark.parametrize("name", EVENTS)
def test_importance_sampling_meets_its_tolerance(name):
    estimate, truth = solve(name, "importance")
    assert estimate.converged and error(estimate, truth) < 0.075 and holds(estimate, truth, 1.5)
    assert max(abs(end - estimate.value) for end in estimate.interval) <= 0.055 * min(truth, 1 - truth)


@pytest.mark.parametrize("name", sorted(EVENTS.keys() - {"linear, 100 variables", "misleading slope"}))
def test_subset_simulation_meets_its_tolerance(name):
    estimate, truth = solve(name, "subset", tolerance=0.2)
    assert estimate.converged and error(estimate, truth) < 0.35 and holds(estimate, truth, 1.7)


@pytest.mark.parametrize(("method", "tolerance"), [("importance", 0.05), ("subset", 0.25)])
def test_intervals_hold_nine_times_in_ten(method, tolerance):
    found = [solve("four-branch", method, seed=seed, tolerance=tolerance) for seed in range(40)]
    assert sum(holds(*pair) for pair in found) >= 36


@pytest.mark.parametrize("proposal", ["design_points", "adaptive", "multimodal"])
def test_each_proposal(proposal):
    estimate, truth = solve("multimodal", "importance", proposal=proposal, tolerance=0.02)
    assert estimate.converged and error(estimate, truth) < 0.03


def test_the_example_finds_all_four_design_points(tmp_path):
    (estimate,) = example("four-branch", tmp_path).statistics
    points = sorted(tuple(np.round(list(p["u"].values()), 1)) for p in estimate.details["design_points"])
    assert points == [(-2.1, -2.1), (-2.1, 2.1), (2.1, -2.1), (2.1, 2.1)]
    assert estimate.value == pytest.approx(4.45733e-3, rel=0.03)


def test_the_design_point_of_a_parallel_system_is_its_corner():
    (point,) = solve("parallel", "importance")[0].details["design_points"]
    assert list(point["u"].values()) == pytest.approx([2, 2, 2], abs=0.01)


@pytest.mark.parametrize(
    "valley", ["(x1 + 2)**2 + (x2 - 2)**2 - 0.01", "2*(sqrt((x1 + 2)**2 + (x2 - 2)**2) - 0.1)"]
)
def test_importance_sampling_finds_a_small_region_at_the_bottom_of_a_valley(valley):
    truth = ndtr(-4.5) + stats.ncx2.cdf(0.01, 2, 8)
    for seed in range(3):
        result = run(PAIR, f"min(4.5 - x1, {valley})", "importance", seed=seed, statistics=["prob(g <= 0)"])
        assert result.converged and error(result.statistics[0], truth) < 0.075


def test_subset_simulation_says_when_its_chains_have_missed_the_likeliest_region():
    hidden = "min(5.5 - x1, where(x2 < 4.4, 9, 50*(4.5 - x2)))"
    results = [
        run(PAIR, hidden, "subset", seed=seed, tolerance=0.5, statistics=["prob(g <= 0)"])
        for seed in range(4)
    ]
    assert any(warned(result, "missed a region") for result in results)
    assert all(holds(r.statistics[0], ndtr(-4.5) + ndtr(-5.5), 2) for r in results if r.converged)


@BOTH
def test_quantiles_in_both_tails(method):
    result = run(PAIR, "exp(x1 + x2)", method, statistics=["quantile(log(g), [1e-5, 0.5, 0.9999])"])
    assert result.converged
    assert values(result) == pytest.approx(
        sqrt(2) * ndtri([1e-5, 0.5, 0.9999]), abs=0.12 if method == "subset" else 0.06
    )


@BOTH
def test_events_that_are_certain_or_impossible(method):
    result = run(PAIR, "x1 + 5000", method, statistics=["prob(g <= 0)", "prob(g <= 10000)"])
    assert values(result) == [0, 1] and result.converged
    assert 0 < result.statistics[0].interval[1] < 1e-7


@BOTH
def test_failed_runs_are_counted_both_ways(method):
    result = run(PAIR, "2.5 - x1 + 0*sqrt(2 - x2)", method, statistics=["prob(g <= 0)"])
    (estimate,) = result.statistics
    assert not estimate.converged and warned(result, "runs failed")
    assert estimate.interval == pytest.approx((ndtr(-2.5) * ndtr(2), 1 - ndtr(2.5) * ndtr(2)), rel=0.25)


@BOTH
def test_a_budget_that_is_too_small_is_reported(method):
    result = run(
        PAIR, lambda x: 4 - x["x1"], method, statistics=["prob(g <= 0)"], execution={"budget": {"runs": 300}}
    )
    assert not result.converged and result.evaluations.total <= 300


def test_correlated_lognormals_through_a_black_box():
    law = {"distribution": "lognormal", "log_mean": 0, "log_std": 0.5}
    result = run(
        {"a": law, "b": law},
        lambda x: x["a"] * x["b"],
        "importance",
        correlations=[["a", "b", 0.6]],
        statistics=["beta(g > 30)"],
    )
    normal_correlation = np.log1p(0.6 * np.expm1(0.25)) / 0.25
    assert values(result) == pytest.approx([np.log(30) / sqrt(0.5 + 0.5 * normal_correlation)], abs=0.02)


def test_subset_simulation_takes_a_discrete_variable_and_importance_sampling_refuses_it():
    variables = {"n": {"distribution": "poisson", "mean": 2}, "x": normal()}
    counts = np.arange(40)
    result = run(variables, "n + x", "subset", statistics=["prob(g > 10)"])
    assert holds(result.statistics[0], stats.poisson.pmf(counts, 2) @ ndtr(counts - 10), 1.5)
    assert "n is discrete" in refusal(variables, "importance", statistics=["prob(g > 10)"])


@BOTH
def test_a_moment_is_refused_with_a_method_that_gives_it(method):
    assert "'sampling'" in refusal(PAIR, method, statistics=["mean(g)"])


@pytest.mark.parametrize("using", [{"method": "sampling", "scheme": "sobol", "samples": 2**14}, "importance"])
def test_a_design_can_rest_on_samples(using):
    variables = {"d": {"bounds": [0, 10]}, "x": normal("d", 1), "y": normal()}
    result = run(variables, "x + y", "rbdo", minimize="d", subject_to=["beta(g <= 0) >= 2"], using=using)
    assert result.design["d"] == pytest.approx(2 * sqrt(2), abs=0.05)


@pytest.mark.parametrize(
    "name", ["label with a region of its own", "two rare labels at once", "Poisson count"]
)
def test_subset_simulation_counts_rare_discrete_values(name):
    variables, responses, event, truth = DISCRETE_EVENTS[name]
    (estimate,) = run(variables, responses, "subset", statistics=[f"prob({event})"]).statistics
    assert estimate.converged and error(estimate, truth) < 0.15 and holds(estimate, truth, 1.5)


@BOTH
def test_damage_that_is_zero_until_it_starts(method):
    asked = ["prob(g > 0)", "quantile(g, 0.999999)", "quantile(g, 0.99)"]
    result = run(PAIR, "max(0, x1 - 4.2)", method, statistics=asked)
    assert result.converged and result.evaluations.total < 60_000
    assert values(result) == pytest.approx([ndtr(-4.2), ndtri(0.999999) - 4.2, 0], rel=0.12)


@BOTH
def test_nothing_lies_below_a_plateau(method):
    (estimate,) = run(PAIR, "max(0, 2 - x1)", method, statistics=["prob(g < 0)"]).statistics
    assert estimate.converged and estimate.value == 0 and 0 < estimate.interval[1] <= 0.011 * ndtr(-2)


@BOTH
def test_a_model_that_always_fails_is_not_sampled_for_long(method):
    result = run(PAIR, "sqrt(-1 - x1**2)", method, statistics=["prob(g <= 0)", "quantile(g, 0.01)"])
    assert np.isnan(values(result)).all() and not result.converged and result.evaluations.total < 100
