"""The shift that every statistic carries, against closed forms."""

import numpy as np
import pytest
from scipy import optimize, special
from support.meshes import EXACT_MEAN, EXACT_STD, NORMAL, effects, plane, study_of

import harness

TAILS = ["beta(g <= 0)", "quantile(g, 0.01)"]
EXACT_SHIFTS = [EXACT_MEAN / EXACT_STD - 3, EXACT_MEAN - 3 + special.ndtri(0.01) * (EXACT_STD - 1)]


def warnings_of(result):
    return [warning for warning in result.warnings if "mesh" in warning]


@pytest.mark.parametrize(
    "method",
    [
        "reliability",
        {"method": "reliability", "approximation": "mean_value"},
        {"method": "sampling", "samples": 1500},
        {"method": "importance", "tolerance": 0.4},
        "pce",
        "auto",
    ],
    ids=str,
)
def test_every_method_gets_the_shift_for_two_more_runs_at_most(method):
    result = harness.run(study_of(plane, TAILS, method))
    bare = harness.run(
        study_of(lambda x: {"g": plane(x)["g"]}, TAILS, method, model={"error_estimates": False})
    )
    assert effects(result) == pytest.approx(EXACT_SHIFTS, rel=0.06)
    assert [e.value for e in result.statistics] == [e.value for e in bare.statistics]
    assert result.evaluations.total <= bare.evaluations.total + 2
    (warning,) = warnings_of(result)
    assert "beta(g <= 0) from" in warning and "treatment: correct" in warning
    assert not warnings_of(bare) and "mesh_error" not in bare.statistics[0].details


def test_moments_nominal_values_and_expressions_are_shifted():
    statistics = ["mean(g)", "std(g)", "nominal(g**2)", "mean(g) - 2 * std(g)", "prob(g > 4)"]
    above = special.ndtr((EXACT_MEAN - 4) / EXACT_STD) - special.ndtr(-1)
    expected = [-0.05, EXACT_STD - 1, 2.95**2 - 9, -0.05 - 2 * (EXACT_STD - 1), above]
    assert effects(harness.run(study_of(plane, statistics))) == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize("size", [1e-6, 0.2])
def test_an_error_in_one_of_two_failure_regions_is_seen_however_small(size):
    def model(x):
        return {"g": 2.5 - abs(x["a"]), "error_estimates": {"g": -size * special.ndtr(-5 * x["a"])}}

    result = harness.run(study_of(model, ["beta(g <= 0)"], {"method": "sampling", "samples": 3000}))
    exact = special.ndtri(2 * special.ndtr(-2.5)) - special.ndtri(
        special.ndtr(-2.5) + special.ndtr(size - 2.5)
    )
    assert effects(result) == pytest.approx([exact], rel=0.1)
    assert bool(warnings_of(result)) == (size > 0.1) == effects(result, "matters")[0]


def test_a_system_of_two_responses_in_skewed_variables():
    def model(x):
        errors = {"g": 0.02 * x["a"], "h": -0.1}
        return {"g": 6 - x["a"], "h": 2.5 - x["b"], "error_estimates": errors}

    variables = {"a": {"distribution": "exponential", "mean": 1}, "b": NORMAL}
    study = study_of(model, ["prob(g <= 0 or h <= 0)"], variables=variables, model={"responses": ["g", "h"]})
    exact = 1 - (1 - np.exp(-6 / 0.98)) * special.ndtr(2.4)
    assert effects(harness.run(study), "corrected") == pytest.approx([exact], rel=0.02)


def test_discrete_variables_are_no_obstacle():
    def model(x):
        return {
            "g": 3 - x["a"] - 0.3 * x["k"] - 0.2 * (x["m"] == "x"),
            "error_estimates": {"g": -0.1 * x["k"]},
        }

    def index(factor):
        return -special.ndtri(special.ndtr(np.add.outer(factor * np.arange(1, 4), [0, 0.2]) - 3).mean())

    counts, labels = (
        {"distribution": "integers", "lower": 1, "upper": 3},
        {"distribution": "categorical", "values": ["x", "y"]},
    )
    variables, method = {"a": NORMAL, "k": counts, "m": labels}, {"method": "sampling", "samples": 500}
    result = harness.run(study_of(model, ["beta(g <= 0)"], method, variables=variables))
    assert effects(result) == pytest.approx([index(0.4) - index(0.3)], rel=0.1)


def test_a_sample_with_no_failure_warns_only_if_the_error_would_bring_some():
    def run(error):
        model = lambda x: {"g": 5 - x["a"], "error_estimates": {"g": error}}  # noqa: E731
        return harness.run(study_of(model, ["prob(g <= 0)"], {"method": "sampling", "samples": 200}))

    assert not warnings_of(run(-0.3))
    assert effects(large := run(-4.0), "corrected") == pytest.approx([special.ndtr(-1)], rel=0.2)
    assert warnings_of(large)


def test_a_design_carries_the_shift_and_a_corrected_one_allows_for_it():
    def model(x):
        return {"g": x["d"] ** 2 - x["a"], "error_estimates": {"g": -0.1 * x["d"]}}

    variables = {"a": NORMAL, "d": {"start": 3, "bounds": [1, 4]}}
    analysis = {
        "method": "rbdo",
        "minimize": "d",
        "subject_to": ["beta(g <= 0) >= 3"],
        "using": "reliability",
    }
    plain, corrected, bounded = (
        harness.run(study_of(model, None, analysis, variables=variables, treatment=treatment))
        for treatment in ("report", "correct", "interval")
    )
    assert plain["beta(g <= 0)"].details["mesh_error"]["shift"] == pytest.approx(-0.1 * 3**0.5, rel=0.01)
    assert corrected.design["d"] == pytest.approx(
        optimize.brentq(lambda d: d * d - 0.1 * d - 3, 1, 4), rel=1e-3
    )
    assert warnings_of(plain) and not warnings_of(corrected)
    assert "not over its whole interval" in warnings_of(bounded)[0]


def test_estimates_need_not_be_declared_to_be_carried():
    result = harness.run(study_of(plane, TAILS, model={"error_estimates": False}))
    assert effects(result) == pytest.approx(EXACT_SHIFTS, rel=0.03)


def test_a_result_with_no_rule_for_its_shift_still_warns_of_a_large_error():
    def model(x):
        return {"g": x["a"] + x["b"], "error_estimates": {"g": 0.5}}

    result = harness.run(study_of(model, ["sobol(g, a)"], {"method": "sampling", "samples": 64}))
    assert "that of g is about 0.5" in warnings_of(result)[0]


def test_a_spent_budget_leaves_the_answer_and_says_what_is_missing():
    study = study_of(plane, ["mean(g)"], {"method": "sampling", "samples": 50})
    result = harness.run(study | {"execution": {"budget": {"runs": 50}}})
    assert result.statistics[0].value == pytest.approx(3, abs=0.3)
    assert "budget ended before the effect of the mesh error" in " ".join(result.warnings)


def test_the_shift_reaches_the_result_file_and_the_charts(tmp_path):
    harness.run(study_of(plane, TAILS), out=tmp_path)
    assert effects(harness.load_result(tmp_path)) == pytest.approx(EXACT_SHIFTS, rel=0.03)
    stored = b"".join(path.read_bytes() for path in tmp_path.iterdir() if path.is_file())
    assert b"Shift from the mesh error" in stored and b"Mesh error of g" in stored
