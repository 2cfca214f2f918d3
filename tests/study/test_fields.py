"""Random fields, from the study's keys to what a model is given."""

from math import exp, sqrt

import numpy as np
import pytest
from support.exploring import normal, refusal, run, table, values

import harness

X = (np.arange(50) + 0.5) / 50
STD_OF_AVERAGE = sqrt(2 * (0.2 - 0.04 * (1 - exp(-5))))  # of exp(-r/0.2) over the unit interval


@pytest.fixture
def field(tmp_path):
    return {"points": table(tmp_path / "cells.csv", x=X), "correlation": "exponential", "length": 0.2}


def average(x):
    return sum(x["E"]) / len(x["E"])


def test_a_linear_functional_has_its_closed_form_probability(field):
    result = run({"E": normal(10, 2, field=field)}, average, "reliability", statistics=["beta(g > 13)"])
    assert values(result) == pytest.approx([1.5 / STD_OF_AVERAGE], rel=1e-3)
    held = result.details["random_fields"]["E"]["variance_fraction"]
    assert 0.95 <= held < 0.96 and f"{held:.1%} of its variance" in str(result)


def test_every_point_has_the_marginal_distribution(field):
    weibull = {"distribution": "weibull", "shape": 2, "scale": 3, "field": field}
    result = run({"E": weibull}, lambda x: x["E"][0], "reliability", statistics=["prob(g > 7)"])
    assert values(result) == pytest.approx([exp(-((7 / 3) ** 2))], rel=5e-3)


def test_the_mean_of_a_field_can_be_designed(field):
    variables = {"E": normal("m", 1, field=field), "m": {"bounds": [0, 10]}, "other": normal("m")}
    options = {"minimize": "m", "subject_to": ["beta(g < 0) >= 3"], "using": "reliability"}
    assert run(variables, average, "rbdo", **options).design["m"] == pytest.approx(3 * STD_OF_AVERAGE, 5e-3)


def test_each_axis_has_its_length(tmp_path):
    points = table(tmp_path / "p.csv", id=[1, 2, 3], Y=[0, 0, 1], X=[0, 1, 0])
    field = {"points": points, "correlation": "gaussian", "length": [2, 1], "variance": 1}
    for row, correlation in ((1, exp(-0.25)), (2, exp(-1))):
        model = lambda x, row=row: x["E"][0] - x["E"][row]  # noqa: E731
        result = run({"E": normal(field=field)}, model, "reliability", statistics=["level(g, -1)"])
        assert values(result) == pytest.approx([sqrt(2 - 2 * correlation)], rel=1e-4)


def test_a_template_gets_a_list_and_a_rerun_replays(tmp_path, field):
    (tmp_path / "deck.j2").write_text("{% for e in E %}{{ e }}\n{% endfor %}")
    model = {
        "adapter": "command",
        "inputs": {"deck": str(tmp_path / "deck.j2")},
        "command": ["awk", '{ sum += $1 } END { printf "g = %.12g", sum / NR }', "deck"],
        "responses": {"g": {"regex": r"g = (\S+)"}},
    }
    variables = {"E": normal(10, 2, field=field)}
    first, again = (
        run(variables, model, "reliability", out=tmp_path / "out", statistics=["beta(g > 13)"]) for _ in "12"
    )
    assert values(first) == pytest.approx([1.5 / STD_OF_AVERAGE], rel=1e-3)
    assert not first.warnings and again.evaluations.new == 0


def test_other_points_are_other_runs(tmp_path, field):
    def new_runs(x):
        table(tmp_path / "cells.csv", x=x)
        options = {"out": tmp_path / "out", "samples": 4, "statistics": ["mean(g)"]}
        return run({"E": normal(field=field | {"terms": 3})}, average, "sampling", **options).evaluations.new

    assert [new_runs(X), new_runs(X), new_runs(X**2)] == [4, 0, 4]


def test_one_evaluation_is_at_the_median(field):
    model = {"adapter": "python", "function": lambda x: {"g": max(x["E"])}, "responses": ["g"]}
    variables = {"E": {"distribution": "lognormal", "log_mean": 1, "log_std": 0.5, "field": field}}
    assert harness.evaluate({"variables": variables, "model": model}).responses["g"] == pytest.approx(exp(1))


@pytest.mark.parametrize(
    ("entry", "keys", "message"),
    [
        (normal(), {"length": [1, 2]}, "variables.E.field.length: there are 2 lengths"),
        (normal(), {"length": 0}, "variables.E.field.length"),
        (normal(), {"correlation": "gauss"}, "gaussian"),
        (normal(), {"smoothness": 2}, "only 'correlation: matern'"),
        (normal(), {"terms": 3, "variance": 0.9}, "either"),
        (normal(), {"points": "nowhere.csv"}, "nowhere.csv: cannot be read"),
        (normal(std=-1), {}, "variables.E.std: std must be positive"),
        (normal(epistemic=True), {}, "cannot be epistemic"),
        ({"distribution": "poisson", "mean": 3}, {}, "continuous distribution"),
    ],
)
def test_a_bad_field_is_refused(field, entry, keys, message):
    assert message in refusal({"E": entry | {"field": field | keys}}, "sampling", statistics=["mean(g)"])
