"""`auto` against closed forms, on problems that are meant to mislead it."""

from math import exp, pi, sin, sqrt

import numpy as np
import pytest
from scipy import special, stats
from support.global_methods import NORMAL, assert_right, normals, solve, total

Phi = special.ndtr
UNIFORM = {"distribution": "uniform", "lower": 0, "upper": 1}
RIPPLE = np.sin(np.linspace(0, 2 * pi, 500, endpoint=False))

# variables, g, P(g <= 0), and the most runs of a black box
EVENTS = {
    "two tails": (normals(1), "(3 - x1)*(x1 + 3.3)", Phi(-3) + Phi(-3.3), 20),
    "hidden steep mode": (normals(2), "min(3 - x1, 20*(3.1 + x2))", Phi(-3) + Phi(-3.1), 60),
    "hidden mode of ten": (
        normals(10),
        f"min(3.2 - {total(1, 5)}/sqrt(5), 15*(3.2 + {total(6, 10)}/sqrt(5)))",
        2 * Phi(-3.2),
        120,
    ),
    "saddle": (normals(2), "3 - x1*x2", 9.8193e-3, 30),
    "rare": (normals(3), "30 - (x1 + x2 + x3)**2/3", 2 * Phi(-sqrt(30)), 80),
    "bounded": (dict.fromkeys(normals(3), UNIFORM), "2.8 - x1 - x2 - x3", 0.2**3 / 6, 40),
    "jump": (normals(2), "3.5 - x1 - where(x2 > 1, 1.5, 0)", Phi(1) * Phi(-3.5) + Phi(-1) * Phi(-2), 150),
    "noise": (normals(2), "3 - x1 + 0.02*sin(98765*x1 + 54321*x2)", Phi(-3 - 0.02 * RIPPLE).mean(), 80),
    "a hundred": (normals(100), f"45 - {total(1, 100)}", Phi(-4.5), 190),
}


@pytest.mark.parametrize("name", EVENTS)
def test_a_black_box(name):
    variables, g, truth, most = EVENTS[name]
    result = solve(variables, g)
    assert_right(result.statistics[0], truth)
    assert result.evaluations.total <= most


@pytest.mark.parametrize("name", EVENTS)
def test_a_formula(name):
    variables, g, truth, _ = EVENTS[name]
    (estimate,) = solve(variables, g, formula=True).statistics
    assert_right(estimate, truth)
    assert estimate.details["route"] == "sampling"


def test_an_island_is_found_and_covered_on_most_seeds():
    truth = Phi(-3.2) + stats.ncx2(2, 8).cdf(0.36)
    g = "min(3.2 - x1, sqrt((x1 + 2)**2 + (x2 - 2)**2) - 0.6)"
    estimates = [solve(normals(2), g, seed=seed).statistics[0] for seed in (1, 2, 3)]
    assert all(e.converged and e.value == pytest.approx(truth, rel=0.1) for e in estimates)
    assert sum(e.interval[0] <= truth <= e.interval[1] for e in estimates) >= 2


def test_a_formula_whose_event_is_a_shell_in_many_variables():
    result = solve(normals(40), f"{total(1, 40, 'x{}**2')} - 14", formula=True)
    assert_right(result.statistics[0], stats.chi2(40).cdf(14))


@pytest.mark.parametrize("formula", [False, True])
def test_one_set_of_runs_serves_every_kind_of_statistic(formula):
    log = stats.norm(0, 0.5)
    expected = {
        "prob(g > 5)": log.sf(np.log(5)),
        "beta(g <= 3)": -np.log(3) / 0.5,
        "prob(1 <= g <= 1.2)": log.cdf(np.log(1.2)) - 0.5,
        "prob(g > 3 or (g < 1 and x1 > 1.5))": None,
        "quantile(g, 1e-5)": exp(log.ppf(1e-5)),
        "mean(g)": exp(0.125),
        "std(g)": sqrt(exp(0.5) - exp(0.25)),
    }
    both = stats.multivariate_normal(cov=[[1, -0.6], [-0.6, 1]], seed=0).cdf([0, -1.5])
    expected["prob(g > 3 or (g < 1 and x1 > 1.5))"] = log.sf(np.log(3)) + both
    result = solve(normals(2), "exp(0.3*x1 + 0.4*x2)", *expected, formula=formula)
    for estimate, truth in zip(result.statistics, expected.values(), strict=True):
        assert_right(estimate, truth)
    assert formula or result.evaluations.total <= 60


@pytest.mark.parametrize("formula", [False, True])
def test_a_plateau_on_the_level_and_a_quantile_on_it(formula):
    result = solve(normals(2), "max(0, x1 + x2 - 3)", "prob(g > 0)", "quantile(g, 0.5)", formula=formula)
    assert_right(result.statistics[0], Phi(-3 / sqrt(2)))
    assert (result.statistics[1].value, result.converged) == (0, True)


@pytest.mark.parametrize("formula", [False, True])
def test_an_event_out_of_reach_is_bounded(formula):
    result = solve(normals(1), "x1 + 5000", "prob(g <= 0)", "prob(g > 0)", formula=formula)
    assert result.converged
    assert [estimate.value for estimate in result.statistics] == [0, 1]
    assert 0 < result.statistics[0].interval[1] <= 1e-10


def test_the_first_order_value_is_shown_where_it_differs():
    bent, flat = (solve(normals(2), g).statistics[0] for g in ("3 - x1 + 0.4*x2**2", "3 - x1"))
    assert bent.details["first_order"] == pytest.approx(Phi(-3), rel=0.01)
    assert "first-order" in bent.notes[-1] and "first-order" not in " ".join(flat.notes)


def test_a_rare_label_that_is_unlike_the_others():
    kind = {"distribution": "categorical", "values": ["a", "b", "c"], "probabilities": [0.6, 0.01, 0.39]}
    result = solve({"x": NORMAL, "kind": kind}, lambda x: 3.5 - x["x"] - 2.5 * (x["kind"] == "b"))
    assert_right(result.statistics[0], 0.99 * Phi(-3.5) + 0.01 * Phi(-1))
    assert result.evaluations.total < 200


def test_few_discrete_cases_are_all_run():
    die = {"distribution": "integers", "lower": 1, "upper": 6}
    result = solve({"a": die, "b": die}, "a + b", "prob(g >= 11)", "prob(g > 11)", "std(g)")
    assert [e.value for e in result.statistics] == pytest.approx([3 / 36, 1 / 36, sqrt(35 / 6)])
    assert (result.converged, result.evaluations.total) == (True, 36 + 3)  # one case is repeated


@pytest.mark.parametrize("formula", [False, True])
def test_sobol_indices_and_conditional_moments(formula):
    statistics = "sobol(g, x1)", "sobol_total(g, x2)", "mean(x1 + 0*g, x1 > 1)"
    result = solve(normals(2), "x1 + 2*x2 + x1*x2", *statistics, formula=formula)
    assert result.converged
    expected = [1 / 6, 5 / 6, stats.norm.pdf(1) / Phi(-1)]
    assert [e.value for e in result.statistics] == pytest.approx(expected, abs=0.02)
    assert formula or result.evaluations.total < 200


def test_a_tighter_tolerance_is_met():
    truth = stats.norm.expect(lambda x: Phi(-3 - 0.3 * sin(2 * x)))
    assert_right(solve(normals(2), "3 - x1 + 0.3*sin(2*x2)", tolerance=0.005).statistics[0], truth, 0.005)
