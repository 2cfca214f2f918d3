"""Discrete, categorical, empirical and epistemic variables: what reaches a model, and who refuses them."""

import re
import subprocess

import numpy as np
import pytest
from support.cli import harness as command
from support.exploring import example, holds, interval, normal, refusal, run, table, values

import harness
from harness.errors import InputError
from harness.methods.registry import method_names, method_type

SETS = {"low": {"k": 1, "tag": "a"}, "nominal": {"k": 2.5, "tag": "b"}, "high": {"k": 4, "tag": "a"}}
DEVICE = {"distribution": "categorical", "sets": SETS, "probabilities": [0.2, 0.5, 0.3]}
COUNT = {"distribution": "integers", "lower": 1, "upper": 4}


def test_formulas_see_members_and_test_labels():
    asked = ["mean(g)", "prob(d == 'high' and n > 2)", "nominal(g)", "sobol(k + 0*n, d)"]
    formula = "k + where(tag != 'a', 10, 0) + n"
    result = run(
        {"d": DEVICE, "n": COUNT}, formula, "sampling", scheme="sobol", samples=2**14, statistics=asked
    )
    assert values(result) == pytest.approx([2.65 + 5 + 2.5, 0.15, 14.5, 1], abs=0.005)


def test_a_function_gets_labels_members_and_integers_and_equal_points_are_one_run():
    seen = []
    result = run(
        {"d": DEVICE, "n": COUNT}, lambda x: seen.append(dict(x)) or 0.0, "sampling", statistics=["mean(g)"]
    )
    assert result.evaluations.total == len(seen) == 12 + 3  # one is run again, to see that it repeats itself
    assert all(type(x["n"]) is int and x == {"d": x["d"], "n": x["n"], **SETS[x["d"]]} for x in seen)


def test_sets_from_a_table(tmp_path):
    file = table(tmp_path / "sets.csv", model=["slow", "fast"], k=[1, 3], w=[0.5, 0.25])
    result = run(
        {"d": {"distribution": "categorical", "file": file}}, "k*w + where(d == 'fast', 1, 0)", "grid"
    )
    assert result.details["table"] == {"d": ["slow", "fast"], "g": [0.5, 1.75]}


def test_one_set_can_be_chosen_from_outside():
    study = {
        "variables": {"d": DEVICE, "x": normal()},
        "model": {"adapter": "expression", "responses": {"g": "k + x"}},
    }
    assert harness.evaluate(study, {"d": "high"}).responses == {"g": 4}
    study["analysis"] = {"method": "reliability", "statistics": ["beta(g <= 0)"]}
    assert values(harness.run(study, overrides={"d": "low"})) == pytest.approx([1])


@pytest.mark.ngspice
def test_the_device_models_reach_ngspice(tmp_path):
    result = example("ngspice-devices", tmp_path)
    deck = "by hand\nVS s 0 12\nR1 s out 220\nRL out 0 500\nD1 0 out Z\n"
    deck += ".model Z D(IS=1e-12 BV={} IBV={} RS={})\n"
    deck += ".control\nop\nprint v(out)\nquit\n.endc\n.end\n"

    def by_hand(*device):
        (tmp_path / "hand.cir").write_text(deck.format(*device))
        done = subprocess.run(
            ["ngspice", "-n", "-b", "hand.cir"], cwd=tmp_path, capture_output=True, text=True
        )
        return float(re.search(r"v\(out\) = (\S+)", done.stdout)[1])

    nominal, chance, low, high = result.statistics
    assert result.converged and nominal.value == pytest.approx(by_hand(5.1, 0.005, 7), rel=1e-3)
    assert [low.value, high.value] == pytest.approx(
        [by_hand(4.85, 0.005, 4), by_hand(5.35, 0.004, 12)], abs=0.03
    )
    assert holds(chance, 0.2)


@pytest.mark.parametrize("method", method_names())
def test_a_method_that_does_not_take_a_kind_refuses_it_by_name(method):
    kind = method_type(method)
    cases = [
        (kind.takes_discrete, DEVICE),
        (kind.takes_discrete, COUNT),
        (kind.takes_epistemic, interval(0, 1)),
    ]
    for takes, entry in cases:
        message = refusal({"odd": entry, "x": normal()}, method, no_such_option=1)
        assert ("odd" in message) == (not takes)


def test_a_method_inside_another_refuses_too():
    variables = {"n": COUNT, "d": {"bounds": [0, 1]}}
    message = refusal(variables, "rbdo", minimize="mean(g)", using="reliability")
    assert message.startswith("analysis.using") and "n is discrete" in message


def test_draws_of_one_table_keep_their_dependence(tmp_path):
    a, b = np.random.default_rng(0).standard_normal((2, 8000))
    law = {"distribution": "empirical", "file": table(tmp_path / "draws.csv", p=np.exp(a), q=a + 0.1 * b)}
    result = run(
        {"p": law, "r": law | {"column": "q"}},
        "r - log(p)",
        "sampling",
        samples=50_000,
        statistics=["beta(g > 0.2)"],
    )
    assert values(result) == pytest.approx([2], abs=0.1)
    table(tmp_path / "draws.csv", p=a, q=a**2 + 0.3 * b)
    joint = run({"p": law, "q": law}, "q - p**2", "sampling", samples=20_000, statistics=["std(g)"])
    assert values(joint) == pytest.approx([0.3], rel=0.03) and "whole rows" in joint.warnings[0]
    assert "'rows: false'" in refusal({"p": law, "q": law}, "form", statistics=["prob(g > 1)"])
    rows = run(
        {"row": law | {"distribution": "categorical"}},
        "q - p**2",
        "sampling",
        samples=20_000,
        statistics=["std(g)"],
    )
    assert values(rows) == pytest.approx([0.3], rel=0.03)


def test_two_modes_stay_apart_in_each_column_and_together_in_both(tmp_path):
    a, b, c = np.random.default_rng(0).standard_normal((3, 2000))
    file = table(tmp_path / "draws.csv", p=0.1 * a + 10 * (c > 0), q=0.1 * b - 10 * (c > 0))
    law, asked = {"distribution": "empirical", "file": file}, ["prob(1 < g < 9)", "prob(g > 5)"]
    alone = run({"p": law}, "p", "sampling", samples=20_000, statistics=asked)
    assert values(alone) == [0, pytest.approx(np.mean(c > 0), abs=0.02)]
    assert values(run({"p": law, "q": law}, "abs(p + q)", "sampling", statistics=asked)) == [0, 0]


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"v": {"distribution": "discrete", "values": [1, 2], "probabilities": [0.5, 0.6]}}, "sum to 1.1"),
        ({"v": {"distribution": "discrete", "values": [1, 1]}}, "each of them once"),
        ({"v": {"distribution": "integers", "lower": 0.5, "upper": 3}}, "whole number"),
        ({"v": {"distribution": "binomial", "trials": 3, "probability": 5}}, "between 0 and 1"),
        ({"v": {"distribution": "poisson", "mean": 1e15}}, "continuous distribution"),
        ({"v": {"distribution": "categorical", "values": ["a", "a"]}}, "twice"),
        ({"v": {"distribution": "categorical", "values": ["a", "b"], "probabilities": [1]}}, "one for each"),
        ({"v": {"distribution": "categorical", "sets": {"a": {"k": 1}, "b": {}}}}, "'k' is missing"),
        ({"v": {"distribution": "categorical", "sets": {"a": {"gain": 1}, "b": {"gian": 2}}}}, "mean 'gain'"),
        ({"v": DEVICE, "k": 3}, "so does another variable"),
        ({"v": DEVICE, "x": normal("k", epistemic=True)}, "may name only constants"),
        ({"v": {"interval": [2, 1]}}, "lower first"),
        ({"v": {"intervals": [[1, 2]]}}, "with their 'masses'"),
        ({"v": {"intervals": [[1, 2], [2, 3]], "masses": [1.5, -0.5]}}, "must be positive"),
        ({"x": normal([1, 2])}, "interval: [4, 6]"),
    ],
)
def test_bad_variables(variables, message):
    assert message in refusal(variables, "sampling", statistics=["mean(g)"])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("d + 1", "'d' is text"),
        ("where(d == 'hihg', 1, 0)", "Did you mean 'high'"),
        ("where(k == 'a', 1, 0)", "k is a number"),
        ("'low' + 1", "only be compared"),
    ],
)
def test_misused_text(formula, message):
    with pytest.raises(InputError, match=message):
        run({"d": DEVICE}, formula, "sampling", statistics=["mean(g)"])


def test_masses_that_do_not_sum_to_one_are_refused_with_their_line(tmp_path):
    study = "variables:\n  x:\n    intervals: [[0, 1], [1, 2], [2, 3]]\n    masses: [{}]\n"
    study += "model: {{adapter: expression, responses: {{g: x}}}}\n"
    study += "analysis: {{method: evidence, statistics: [mean(g)]}}\n"
    (tmp_path / "study.yaml").write_text(study.format("0.33, 0.33, 0.33"))
    assert re.search(r"study.yaml:4\b.*sum to 0.99", command("run", tmp_path, status=2).stderr)
    (tmp_path / "study.yaml").write_text(study.format("1/3, 1/3, 1/3"))
    assert values(harness.run(tmp_path)) == pytest.approx([1, 2])
