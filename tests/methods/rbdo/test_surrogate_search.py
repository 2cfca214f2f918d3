"""The default search, on models that cost runs, against closed forms and enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy.special import ndtri
from support.designs import EXACT, bar, bar_area, bar_index, black_box, designed, normal, solved_on_surrogate

import harness
from harness.errors import InputError

BAR = bar(bounds=(1, 10), minimize="a", subject_to=["beta(g <= 0) >= 3"])


def bar_study(function=lambda x: x["a"] * x["R"] - x["S"], **options):
    return black_box(BAR.variables, function, "a", "beta(g <= 0) >= 3", **options)


@pytest.mark.parametrize(
    "name", ["the chance of success", "an expected cost", "mean and deviation", "a series system"]
)
def test_any_expression_of_statistics(name):
    problem = EXACT[name]
    result = solved_on_surrogate(problem.study(problem.model(), using="auto"))
    assert result.objective == pytest.approx(problem.objective, rel=3e-3)
    assert result.evaluations.total < 70


def test_a_constraint_that_clears_its_limit_costs_no_runs_and_the_nominal_one_is_met_by_a_run():
    def model(x):
        return {"g": x["a"] * x["R"] - x["S"], "h": x["a"] * x["R"] + 3, "m": x["a"] ** 2 * x["R"]}

    constraints = "beta(g <= 0) >= 3", "prob(h <= 0) <= 0.01", "nominal(m) >= 160"
    result = solved_on_surrogate(black_box(BAR.variables, model, "a", *constraints, responses="ghm"))
    assert 4 <= result.design["a"] < 4.004
    assert result["nominal(m)"].value == pytest.approx(10 * result.design["a"] ** 2, rel=1e-12)
    assert [constraint.active for constraint in result.constraints] == [False, False, True]
    assert result["prob(h <= 0)"].interval[1] <= 0.01
    assert result.evaluations.total < 40


def test_the_check_rejects_a_design_with_a_way_to_fail_that_the_search_did_not_see():
    """The second mode leaves no trace where the first governs."""

    def model(x):
        return min(x["a"] - x["X"], 12 * (x["a"] - x["Y"]))

    variables = {"X": normal(0, 1), "Y": normal(0, 1), "a": designed(5, 2, 6)}
    result = solved_on_surrogate(black_box(variables, model, "a", "prob(g <= 0) <= 0.002"))
    assert result.objective == pytest.approx(ndtri(0.998**0.5), abs=0.025)


def test_the_better_of_two_valleys_is_found_and_the_other_reported():
    def model(x):
        return x["q"] - 5 - (x["p"] ** 2 - 1) ** 2 - 0.05 * x["p"] - x["X"]

    variables = {"X": normal(0, 0.1), "p": designed(1, -1.6, 1.6), "q": designed(8, 4, 9)}
    result = solved_on_surrogate(black_box(variables, model, "q", "beta(g <= 0) >= 2"))
    assert result.design["p"] == pytest.approx(-1, abs=0.08)
    assert result.objective == pytest.approx(5.15, abs=0.01)
    (other,) = result.details["other_optima"]
    assert other["design"]["p"] == pytest.approx(1, abs=0.15)


def test_a_catalogue_and_an_integer_are_run_only_at_their_values():
    widths, given = [1.0, 1.5, 2.0, 2.6, 3.2, 4.0], []

    def model(x):
        given.append((x["b"], x["n"]))
        return x["b"] * x["n"] ** 2 * x["R"] / 10 - x["S"]

    variables = {"R": normal(10, 1), "S": normal(20, 3), "b": {"values": widths}}
    variables["n"] = {"start": 9, "bounds": [2, 10], "integer": True}
    result = solved_on_surrogate(black_box(variables, model, "b*n", "beta(g <= 0) >= 3", "n <= 3*b"))
    pairs = list(product(widths, range(2, 11)))
    best = min((b * n, b, n) for b, n in pairs if bar_index(b * n * n / 10) >= 3 and n <= 3 * b)
    assert (result.objective, *result.design.values()) == best
    assert set(given) <= set(pairs)


def test_a_damage_that_is_zero_at_most_designs():
    variables = BAR.variables | {"a": designed(8, 1, 10)}
    study = black_box(variables, lambda x: max(0.0, x["S"] - x["a"] * x["R"]), "a", "prob(g > 0) <= 1e-3")
    result = solved_on_surrogate(study)
    assert bar_index(result.design["a"]) == pytest.approx(ndtri(0.999), abs=0.025)
    assert result.evaluations.total < 100


def test_an_infeasible_problem_ends_with_the_least_violation():
    result = harness.run(
        black_box(BAR.variables, lambda x: x["a"] * x["R"] - x["S"], "a", "beta(g <= 0) >= 3", "a <= 2.5")
    )
    assert not result.converged
    assert result.design["a"] == pytest.approx(2.5, rel=1e-4)
    assert result.constraints[0].value == pytest.approx(bar_index(2.5), abs=0.03)
    assert "No feasible design" in result.warnings[-1]


def test_an_optimum_where_the_model_fails_is_not_claimed():
    result = harness.run(bar_study(lambda x: x["a"] * x["R"] - x["S"] if x["a"] > 6 else np.nan))
    assert not result.converged
    assert any("cannot be analysed" in warning for warning in result.warnings)


def test_prior_runs_take_the_place_of_the_first_ones(tmp_path):
    rows = np.random.default_rng(0).uniform([6, 10, 1], [14, 30, 10], (30, 3))
    table = np.column_stack([rows, rows[:, 2] * rows[:, 0] - rows[:, 1]])
    np.savetxt(tmp_path / "runs.csv", table, delimiter=",", header="R,S,a,g", comments="")
    result = solved_on_surrogate(bar_study() | {"prior_runs": str(tmp_path / "runs.csv")})
    assert result.objective == pytest.approx(bar_area(3), rel=3e-3)
    assert result.details["history"][0]["evaluations"] <= 2


@pytest.mark.parametrize("using", ["auto", "reliability"])
def test_the_trade_off_gives_the_best_design_at_each_index(using):
    result = harness.run(bar_study(trade_off=[4, 2, 2.5], using=using))
    entries = result.details["trade_off"]
    assert [entry["index"] for entry in entries] == [2, 2.5, 4]
    assert [e["objective"] for e in entries] == pytest.approx([bar_area(b) for b in (2, 2.5, 4)], rel=0.01)
    assert result.objective == pytest.approx(bar_area(3), rel=3e-3)
    if using == "auto":
        assert result.evaluations.total < 35


def test_a_trade_off_needs_a_constraint_on_a_probability():
    with pytest.raises(InputError, match=r"trade_off.*no reliability to trade"):
        harness.run(black_box(BAR.variables, lambda x: 1.0, "a", "mean(g) >= 1", trade_off=[2]))
