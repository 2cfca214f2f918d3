"""Catalogue and integer design variables under the local search, against enumeration."""

from itertools import product

import numpy as np
import pytest
from support.designs import bar_area, designed, normal

import harness

WIDTHS, DEPTHS = [1.0, 1.5, 2.0, 2.6, 3.2, 4.0], [2, 3, 4, 5, 6, 8, 10]
LOADS = {"R": normal(10, 1), "S": normal(200, 30)}


def optimise(variables, limit_state, objective, *constraints, using="reliability", **options):
    """Return the result, and the values that the model was given."""
    given = []

    def model(x):
        given.append(dict(x))
        return limit_state(x)

    analysis = {"method": "rbdo", "minimize": objective, "using": using, **options}
    study = {
        "variables": variables,
        "model": {"adapter": "python", "function": model, "responses": ["g"]},
        "analysis": analysis | {"subject_to": list(constraints or ["beta(g <= 0) >= 3"])},
    }
    return harness.run(study), given


def beam(x):
    return x["b"] * x["h"] ** 2 * x["R"] - x["S"]


def beam_index(b, h):
    return (10 * b * h * h - 200) / np.hypot(b * h * h, 30)


@pytest.mark.parametrize("start", [(4.0, 10), (1.0, 2), (4.0, 3)])
@pytest.mark.parametrize("options", [{}, {"strategy": "sora"}, {"feasible_start": "direct"}], ids=str)
def test_two_catalogues_give_the_best_pair_and_the_model_sees_no_other_values(start, options):
    variables = {"b": {"values": WIDTHS, "start": start[0]}, "h": {"values": DEPTHS, "start": start[1]}}
    result, given = optimise(LOADS | variables, beam, "b*h", "beta(g <= 0) >= 3", "h <= 3*b", **options)
    feasible = [(b * h, b, h) for b, h in product(WIDTHS, DEPTHS) if beam_index(b, h) >= 3 and h <= 3 * b]
    assert result.converged
    assert (result.objective, *result.design.values()) == min(feasible)
    assert {x["b"] for x in given} <= set(WIDTHS)
    assert {x["h"] for x in given} <= set(DEPTHS)
    assert result.details["history"][-1]["design"] == result.design


@pytest.mark.parametrize("strategy", ["sequential", "bilevel"])
def test_an_integer_and_a_continuous_variable_are_optimised_together(strategy):
    def bolts(x):
        return sum(x["a"] for _ in range(x["n"])) * x["R"] - x["S"] / 10

    variables = {"n": {"start": 11, "bounds": [1, 12], "integer": True}, "a": designed(1, 0.1, 5)}
    result, _ = optimise(LOADS | variables, bolts, "n*(a**2 + 0.5)", strategy=strategy)
    cost, count = min((n * ((bar_area(3) / n) ** 2 + 0.5), n) for n in range(1, 13))
    assert result.converged
    assert result.design["n"] == count
    assert result.objective == pytest.approx(cost, rel=2e-3)


def test_a_long_range_of_integers_is_not_walked_one_by_one():
    variables = {"n": {"start": 5000, "bounds": [1, 10_000], "integer": True}}
    result, given = optimise(LOADS | variables, lambda x: x["n"] * x["R"] / 10 - x["S"], "n")
    assert result.design == {"n": np.ceil(100 * bar_area(3))}
    assert len({x["n"] for x in given}) < 60


def test_a_catalogue_may_set_the_mean_of_a_random_variable():
    variables = {"t": {"values": [4, 5, 6, 8], "start": 8}, "T": normal("t", 0.5)}
    result, given = optimise(variables, lambda x: x["T"] - 4, "t", using="importance")
    assert result.converged
    assert result.design == {"t": 6}
    assert {x["t"] for x in given} <= {4, 5, 6, 8}


def test_a_catalogue_with_no_feasible_value_gives_the_least_violation():
    variables = {"b": {"values": [1, 2]}, "h": {"values": [1, 2, 3], "start": 1}}
    result, _ = optimise(LOADS | variables, beam, "b*h")
    assert not result.converged
    assert result.design == {"b": 2, "h": 3}
    assert "No feasible design" in result.warnings[-1]


def test_a_cheaper_value_at_which_the_model_fails_is_reported():
    variables = {"b": {"values": [2, 3, 4, 5], "start": 5}, "h": 10}
    result, _ = optimise(LOADS | variables, lambda x: beam(x) if x["b"] > 3 else np.nan, "b")
    assert not result.converged
    assert result.design == {"b": 4}
    assert any("cannot be analysed" in warning for warning in result.warnings)
