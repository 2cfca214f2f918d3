"""Random fields, from the study's keys to what a model is given."""

from math import exp, sqrt

import numpy as np
import pytest
from support.exploring import normal, refusal, run, table, values

import harness
from harness.errors import InputError
from harness.study.variables import parse_variables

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


def test_a_field_has_one_importance_factor_and_one_sobol_index(field):
    variables, share = {"E": normal(0, 2, field=field), "P": normal()}, 1 - 1 / (1 + 4 * STD_OF_AVERAGE**2)
    result = run(variables, lambda x: average(x) + x["P"], "form", statistics=["beta(g > 3)"])
    importance = result.statistics[0].design_points[0].importance
    assert importance == pytest.approx({"E": share, "P": 1 - share}, abs=1e-3)
    asked = {"statistics": ["sobol(g, E)"], "scheme": "sobol", "samples": 256}
    result = run(variables, lambda x: average(x) + x["P"], "sampling", **asked)
    assert values(result) == pytest.approx([share], abs=0.05)


@pytest.mark.parametrize("vary", [None, ["P", "E"]])
def test_a_field_is_screened_as_a_whole(field, vary):
    variables = {"E": normal(0, 2, field=field), "P": normal()}
    result = run(variables, lambda x: average(x) + x["P"], "morris", trajectories=30, vary=vary)
    assert result.evaluations.total == 30 * 3 and result["mu_star(g, P)"].value == pytest.approx(4)
    assert result["mu_star(g, E)"].value == pytest.approx(4 * 2 * STD_OF_AVERAGE, rel=0.1)
    assert [estimate.name for estimate in result.statistics if "E" in estimate.name] == ["mu_star(g, E)"]


def test_the_mean_of_a_field_can_be_random_and_its_scatter_none(field):
    variables = {"m": normal(10), "E": normal("m", 2, field=field)}
    result = run(variables, average, "form", statistics=["beta(g > 13)"])
    assert values(result) == pytest.approx([3 / sqrt(1 + 4 * STD_OF_AVERAGE**2)], rel=1e-3)
    result = run({"E": normal(3, 0, field=field)}, lambda x: sum(x["E"]), "sampling", statistics=["mean(g)"])
    assert values(result) == [150]


@pytest.mark.parametrize(
    ("keys", "points"),
    [
        ({}, [(0, 0), (1, 0), (1, 1), (0, 1), (3, 0), (3, 1)]),
        ({"at": "cells"}, [(0.5, 0.5), (2, 0.5)]),
        ({"set": "bottom"}, [(0, 0), (1, 0), (3, 0)]),
    ],
)
def test_the_points_of_a_mesh_are_those_of_a_table_in_the_order_of_the_file(tmp_path, keys, points):
    (tmp_path / "plate.inp").write_text(
        "*NODE\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n7,3,0\n8,3,1\n*ELEMENT,TYPE=CPS4\n1,1,2,3,4\n2,2,7,8,3\n"
        "*NSET,NSET=Bottom\n1,2,7\n"
    )
    listed = table(tmp_path / "p.csv", x=[x for x, _ in points], y=[y for _, y in points])

    def realised(**source):
        field = {"correlation": "matern", "length": 2, **source}
        variables = parse_variables({"E": normal(field=field)}, [], tmp_path)
        return variables.values_at(dict.fromkeys(variables.names, 1.0))["E"]

    assert realised(points="plate.inp", **keys) == realised(points=listed)
    with pytest.raises(InputError, match="Did you mean 'BOTTOM'"):
        realised(points="plate.inp", set="botom")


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
        (normal(), {"at": "cells"}, "is a table"),
        (normal("E"), {}, "None may name a field"),
        (normal(std=-1), {}, "variables.E.std: std must be positive"),
        (normal(epistemic=True), {}, "cannot be epistemic"),
        ({"distribution": "poisson", "mean": 3}, {}, "continuous distribution"),
    ],
)
def test_a_bad_field_is_refused(field, entry, keys, message):
    assert message in refusal({"E": entry | {"field": field | keys}}, "sampling", statistics=["mean(g)"])
