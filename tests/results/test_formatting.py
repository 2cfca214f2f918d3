"""Digits and units, as the summary and the report print them."""

from math import inf

import numpy as np
import pytest
from support.evaluating import normal
from support.wrapping import write_study

import harness
from harness.results.formatting import unit_of, with_interval


@pytest.mark.parametrize(
    ("value", "interval", "shown"),
    [
        (1.234567e-3, (1.1728e-3, 1.2963e-3), ("0.00123", "0.00117 to 0.00130")),
        (216.2345, (216.1, 216.37), ("216.23", "216.10 to 216.37")),
        (12345.6, (11000, 14000), ("12300", "11000 to 14000")),
        (3.04e-9, (1e-9, inf), ("3.0e-09", "1.0e-09 to inf")),
        (0.0, (0.0, 0.003682), ("0", "0 to 0.0037")),
        (-2.0, (-2.0, -2.0), ("-2", "-2 to -2")),
        (1 / 3, None, ("0.333333", "")),
    ],
)
def test_a_value_has_the_digits_that_its_interval_supports(value, interval, shown):
    assert with_interval(value, interval) == shown


def test_a_printed_interval_holds_the_true_one_and_rounding_is_small_beside_it():
    rng = np.random.default_rng(0)
    for value in rng.standard_normal(300) * 10 ** rng.uniform(-12, 12, 300):
        down, up = abs(value) * 10 ** rng.uniform(-4, 1, 2)
        shown, interval = with_interval(value, (value - down, value + up))
        lower, upper = map(float, interval.split(" to "))
        assert lower <= value - down and value + up <= upper
        assert abs(float(shown) - value) <= min(down, up) / 5


def test_a_statistic_has_a_unit_only_where_that_is_plain():
    units = {"u": "mm", "v": "mm", "F": "N"}
    same = ["u", "mean(max(abs(u)))", "quantile(u - v + 1, 0.1)", "-u[3]"]
    other = ["prob(u > 1)", "sobol(u, F)", "1000*u", "u + F", "runs (all)"]
    assert [unit_of(text, units) for text in same + other] == ["mm"] * 4 + [""] * 5


LABELLED = {"unit": "kN", "description": "margin"}
MODELS = {
    "expression": {"responses": {"g": {"formula": "x * k", **LABELLED}}},
    "python": {"function": "model.py:f", "responses": {"g": LABELLED}},
    "command": {"command": ["echo", "{{ x * k }}"], "responses": {"g": LABELLED}},
}


@pytest.mark.parametrize("adapter", MODELS)
def test_labels_reach_the_summary_and_change_no_number(adapter, tmp_path):
    variables = {"x": normal(2, 0.5) | {"unit": "m"}, "k": {"value": 3, "unit": "kN/m"}}
    analysis = {"method": "form", "statistics": ["nominal(g)"]}
    files = {"model.py": "def f(v):\n return v['x'] * v['k']\n"}
    path = write_study(tmp_path, {"adapter": adapter} | MODELS[adapter], files, variables, analysis=analysis)
    result = harness.run(path, overrides={"k": 4})
    assert "nominal(g)  8  kN" in str(result)
    assert result.units == {"x": "m", "k": "kN/m", "g": "kN"} and result.descriptions == {"g": "margin"}
    relabelled = harness.run(path, overrides={"k": 4, "variables.x.unit": "metre"})
    assert relabelled.evaluations.new == (adapter == "expression")


def test_a_unit_that_yaml_took_for_a_list_is_refused_with_its_line(tmp_path):
    path = write_study(tmp_path, MODELS["command"], variables={"x": normal(0, 1) | {"unit": ["mm"]}})
    with pytest.raises(harness.InputError, match=r"(?s)study.yaml:\d+.*Put it in quotes"):
        harness.evaluate(path)


def test_the_summary_says_what_the_other_runs_were_for():
    model = {"adapter": "python", "function": lambda x: 1 / 7 + sum(x.values()), "responses": ["g"]}
    analysis = {"method": "reliability", "approximation": "mean_value", "statistics": ["std(g)"]}
    study = {"variables": {"a": normal(0, 1), "b": normal(0, 1)}, "model": model, "analysis": analysis}
    result = harness.run(study)
    assert result.evaluations_for == {"finite differences": result.evaluations.total - 1}
    study["variables"] = {"a": {"distribution": "integers", "lower": 1, "upper": 3}}
    summary = str(harness.run(study | {"analysis": {"method": "sampling", "statistics": ["mean(g)"]}}))
    assert "Of the 4 evaluations: 1 for the check that the model repeats itself." in summary
    assert "The 1,000 samples took fewer runs" in summary
