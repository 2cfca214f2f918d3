"""The keys `values` and `integer`, and that nothing runs the model between the allowed values."""

import pytest

import harness
from harness.errors import InputError
from harness.evaluation.model_check import check_model
from harness.events import Reporter
from harness.runner import evaluator_for
from harness.study import load_study

VARIABLES = {
    "X": {"distribution": "normal", "mean": 1, "std": 0.1},
    "t": {"values": [8, 4, 6.5, 5], "start": 5},
    "n": {"bounds": [1.5, 40], "integer": True, "start": 40},
}


def recording(analysis=None):
    given = []

    def model(x):
        given.append((x["t"], x["n"]))
        return x["X"] * x["t"] ** 2 + 3 * x["n"]

    model_section = {"adapter": "python", "function": model, "responses": ["g"]}
    return {"variables": VARIABLES, "model": model_section, "analysis": analysis}, given


def all_allowed(given):
    return given and all(t in (4, 5, 6.5, 8) and type(n) is int and 2 <= n <= 40 for t, n in given)


def test_the_allowed_values_are_sorted_and_set_the_bounds():
    t, n = load_study(recording()[0], {"t": 6.5}).variables.design
    assert (t.allowed, t.lower, t.upper, t.start) == ((4, 5, 6.5, 8), 4, 8, 6.5)
    assert n.allowed == tuple(range(2, 41))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"values": [4, 5], "start": 4.4}, r"t.start: t cannot be 4.4. The nearest allowed value is 4\."),
        ({"values": [4, 4]}, "t.values: give at least two"),
        ({"values": ["M8", "M10"]}, r"t.values\[0\]: expected a finite number"),
        ({"values": 4}, "expected a list"),
        ({"values": [4, 5], "bounds": [4, 5]}, "t.bounds: the `values` set the bounds"),
        ({"values": [4, 5], "probabilities": [0.5, 0.5]}, "distribution: discrete"),
        ({"values": [4, 5.5], "integer": True}, "not all whole"),
        ({"integer": True, "start": 3}, "needs finite bounds"),
        ({"integer": True, "bounds": [1.2, 2.8]}, "fewer than two whole numbers"),
        ({"integer": True, "bounds": [1, 9], "start": 2.5}, "cannot be 2.5"),
    ],
)
def test_a_bad_entry_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        load_study(recording()[0] | {"variables": VARIABLES | {"t": entry}})


def test_a_finite_difference_is_the_secant_to_the_next_allowed_value():
    study, given = recording()
    loaded, reporter = load_study(study), Reporter()
    with evaluator_for(loaded, None, reporter) as evaluator:
        gradient = evaluator.evaluate([[1, 5, 40]], wrt=[0, 1, 2]).gradients[0, 0]
        check_model(evaluator, loaded.variables, reporter, quick=False)
    assert gradient == pytest.approx([25, 5 + 6.5, 3])
    assert all_allowed(given)
    assert not reporter.warnings


@pytest.mark.parametrize("method", ["sweep", "grid"])
def test_a_parameter_study_keeps_to_the_allowed_values(method):
    study, given = recording({"method": method, "vary": ["t", "n"]})
    harness.run(study)
    assert all_allowed(given)
    assert {t for t, _ in given} == {4, 5, 6.5, 8}


def test_a_point_between_the_allowed_values_is_refused(tmp_path):
    (tmp_path / "points.csv").write_text("t,n\n4,3\n4.5,3\n")
    study, given = recording({"method": "points", "file": str(tmp_path / "points.csv")})
    with pytest.raises(InputError, match=r"points.csv:3.*t cannot be 4.5"):
        harness.run(study)
    with pytest.raises(InputError, match=r"n cannot be 2\.5"):
        harness.evaluate(study, {"n": 2.5})
    assert not given
