"""The names by which a study chooses its method."""

import numpy as np
import pytest
from jsonschema import Draft202012Validator

import harness
from harness.study.schema import study_schema

UNIFORM = {"distribution": "uniform", "lower": 0, "upper": 1}


def study(model="x", variables=None, **analysis):
    adapter = {"adapter": "expression", "responses": {"g": model}}
    if callable(model):
        adapter = {"adapter": "python", "function": model, "responses": ["g"]}
    analysis = {"statistics": ["mean(g)"], **analysis}
    return {"variables": variables or {"x": UNIFORM}, "model": adapter, "analysis": analysis}


@pytest.mark.parametrize(("method", "stratified"), [("lhs", True), ("monte_carlo", False)])
def test_a_preset_chooses_its_scheme(method, stratified):
    seen = []
    result = harness.run(study(lambda p: seen.append(p["x"]) or p["x"], method=method, samples=40))
    assert result.method == method and len(seen) == 40
    assert (len(set(np.floor(40 * np.array(seen)))) == 40) == stratified


@pytest.mark.parametrize("method", ["nested", "second_order"])
def test_a_preset_serves_inside_nested_under_either_name(method):
    variables = {"x": UNIFORM, "a": {"interval": [1, 2]}}
    definition = study("a + x", variables, method=method, using="lhs")
    assert [e.value for e in harness.run(definition).statistics] == pytest.approx([1.5, 2.5], abs=0.01)
    assert Draft202012Validator(study_schema()).is_valid(definition)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("MCS", "monte_carlo"),
        ("Monte Carlo", "monte_carlo"),
        ("latin-hypercube", "lhs"),
        ("kriging", "egra"),
        ("polynomial_chaos", "pce"),
        ("reliabilty", "reliability"),
        ("second-order", "nested"),
        ("xyzzy", "auto"),
        (["lhs", "pce"], "auto"),
    ],
    ids=str,
)
def test_an_unknown_method_gets_one_name(given, meant):
    with pytest.raises(harness.InputError) as refusal:
        harness.run(study(method=given))
    assert f"'{meant}'" in str(refusal.value) and "morris" not in str(refusal.value)
