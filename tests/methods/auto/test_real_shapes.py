"""`auto` on responses shaped like those of real models, each with a closed form."""

from math import exp, sqrt

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr as Phi
from support.global_methods import NORMAL, assert_right, normals, solve, study_of

import harness


def solve_array(variables, function, statistic, **more):
    model = {"adapter": "python", "function": lambda x: {"y": function(x)}, "responses": [], "curves": ["y"]}
    return harness.run(
        {"variables": variables, "model": model, "analysis": {"statistics": [statistic]}, **more}
    )


def test_the_peak_of_twelve_signed_elements_takes_fewer_runs_than_six_an_element():
    result = solve_array(normals(12), lambda x: list(x.values()), "prob(max(abs(y)) >= 3.6)")
    assert_right(result.statistics[0], 1 - (1 - 2 * Phi(-3.6)) ** 12)
    assert result.evaluations.total < 72
    assert "elements that can govern" in result.statistics[0].notes[0]


def test_a_field_of_a_hundred_thousand_elements():
    """The peak of a cos(t) + b sin(t) is the length of (a, b)."""
    angles = np.linspace(0, np.pi, 100_000)
    shapes = np.array([np.cos(angles), np.sin(angles)])
    result = solve_array(normals(2), lambda x: [x["x1"], x["x2"]] @ shapes, "prob(max(abs(y)) >= 3.5)")
    assert_right(result.statistics[0], exp(-(3.5**2) / 2))
    assert result.evaluations.total < 60


def test_an_array_that_changes_its_length_is_learnt_as_its_peak():
    def remeshed(x):
        return [x["x1"] + x["x2"], *[-9.0] * (2 if x["x2"] > 0 else 3)]

    assert_right(solve_array(normals(2), remeshed, "prob(max(y) >= 4)").statistics[0], Phi(-4 / sqrt(2)))


def test_a_solver_that_gives_up_past_the_limit_is_a_censored_value():
    def g(x):
        if (margin := 3 - (x["x1"] + x["x2"] + x["x3"]) / sqrt(3)) < -0.05:
            raise RuntimeError("no convergence")
        return exp(margin / 4) - 1

    result = solve(normals(3), g, execution={"on_failure": "event"})
    assert_right(result.statistics[0], Phi(-3))
    assert result.evaluations.total < 60 and "runs that fail where g <" in result.statistics[0].notes[0]


def test_a_solver_that_gives_up_past_either_of_two_limits():
    def model(x):
        g, h = 2.6 - (x["x1"] + x["x2"]) / sqrt(2), 2.2 - (x["x3"] - x["x4"]) / sqrt(2)
        if min(g, h) < -0.3:
            raise RuntimeError("no convergence")
        return {"g": exp(g / 4) - 1, "h": exp(h / 4) - 1}

    study = study_of(normals(4), "0", "prob(g <= 0)", "prob(h <= 0)", execution={"on_failure": "event"})
    result = harness.run(study | {"model": {"adapter": "python", "function": model, "responses": ["g", "h"]}})
    assert_right(result.statistics[0], 1 - Phi(2.6) * Phi(2.5))
    assert_right(result.statistics[1], 1 - Phi(2.9) * Phi(2.2))
    note = result.statistics[0].notes[0]
    assert "where g <" in note and "where h <" in note and result.evaluations.total < 120


def test_a_resonance_in_a_band_of_one_input_is_found():
    def resonance(t):
        return 4.5 * exp(-(((t - 2.9) / 0.35) ** 2))

    truth = integrate.quad(lambda t: stats.norm.pdf(t) * Phi(resonance(t) - 3.3), -8, 8, points=[2.9])[0]
    assert truth > 3 * Phi(-3.3)
    result = solve(normals(3), lambda x: exp(0.33 - 0.1 * (x["x1"] + resonance(x["x3"]))) - 1, tolerance=0.1)
    assert_right(result.statistics[0], truth, 0.1)
    assert "bands of the inputs" in result.statistics[0].notes[1]


def test_a_seed_variable_is_noise():
    variables = normals(1) | {"seed": {"distribution": "seed"}}
    result = solve(
        variables, lambda x: 2 - x["x1"] + 0.15 * np.random.default_rng(x["seed"]).normal(), tolerance=0.1
    )
    assert_right(result.statistics[0], Phi(-2 / sqrt(1 + 0.15**2)), 0.1)
    assert result.evaluations.total < 350


def test_the_interval_covers_although_the_budget_ends_first():
    truth = stats.norm.expect(lambda t: Phi(-3 - 0.5 * np.sin(4 * t)))
    for runs in (10, 18):
        result = solve(normals(2), "3 - x1 + 0.5*sin(4*x2)", execution={"budget": {"runs": runs}})
        lower, upper = result.statistics[0].interval
        assert not result.converged and lower < truth < upper


def test_the_failure_point_and_the_importance_factors_cost_no_run():
    variables = {"R": NORMAL | {"mean": 20, "std": 3}, "S": NORMAL | {"mean": 5, "std": 4}}
    (point,) = solve(variables, "R - S").statistics[0].design_points
    assert point.x == pytest.approx({"R": 14.6, "S": 14.6}, abs=0.01)
    assert point.importance == pytest.approx({"R": 0.36, "S": 0.64}, abs=0.002)


def wavy(x, error):
    exact = 3 - x["x1"] + 0.5 * np.sin(2.5 * x["x2"]) * np.cos(x["x3"]) + 0.3 * np.sin(2 * x["x3"] + x["x4"])
    return exact + error(exact, x) * (x["cells"] == 1)


@pytest.mark.parametrize(
    ("error", "fraction"),
    [(lambda g, x: 0.08 * g + 0.2 + 0.03 * x["x2"], 1 / 3), (lambda g, x: 2 + x["x4"] - g, 2.0)],
    ids=["close", "misleading"],
)
def test_a_cheap_model_saves_runs_and_never_costs_accuracy(error, fraction):
    u = np.random.default_rng(0).standard_normal((4, 1_000_000))
    truth = Phi(-wavy({"x1": 0, "x2": u[1], "x3": u[2], "x4": u[3], "cells": 2}, lambda g, x: 0)).mean()
    study = study_of(normals(4) | {"cells": 2}, lambda x: wavy(x, error))
    levels = [{"set": {"cells": 1}, "cost": 1}, {"set": {"cells": 2}, "cost": 50}]
    result = harness.run(study | {"fidelities": levels})
    assert_right(result.statistics[0], truth)
    assert result.details["cost_in_finest_runs"] < fraction * 94  # the median without it


def test_many_jobs_take_few_rounds():
    g, truth = "3 - x1 + 0.3*sin(x2) + 0*x3", stats.norm.expect(lambda t: Phi(-3 - 0.3 * np.sin(t)))
    result = solve(normals(3), g, execution={"jobs": 16, "optimize_for": "time"})
    assert_right(result.statistics[0], truth)
    assert result.execution.rounds <= 4
