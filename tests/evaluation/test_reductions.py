"""Array responses in whole studies, against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm
from support.evaluating import normal, opened

import harness
from harness.errors import InputError, RunError
from harness.study import load_study

SHAPE = np.array([0.5, -2.0, 1.0])
VARIABLES = {"load": normal(10, 1), "fy": normal(25, 1.5)}
YIELDS = norm.cdf(-5 / 2.5)  # 2 load - fy is normal, with mean -5 and standard deviation 2.5


def stresses(x):
    return {"stress": x["load"] * SHAPE}


MODELS = {
    "python": {
        "adapter": "python",
        "function": stresses,
        "responses": [],
        "curves": ["stress"],
        "uses": ["load"],
    },
    "expression": {"adapter": "expression", "responses": {"shape": SHAPE.tolist(), "stress": "load*shape"}},
}


def study(model, statistics, variables=VARIABLES, **analysis):
    return {"variables": variables, "model": model, "analysis": {"statistics": statistics, **analysis}}


def function_model(function):
    return MODELS["python"] | {"function": function, "uses": None}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "event", ["max(abs(stress)) >= fy", "min(fy - abs(stress)) <= 0", "-stress[1] >= fy"]
)
def test_form_is_exact_for_a_peak_that_is_linear(model, event):
    result = harness.run(study(MODELS[model], [f"prob({event})"], method="reliability"))
    assert result.converged
    assert result.statistics[0].value == pytest.approx(YIELDS, rel=1e-3)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("method", ["auto", "pce", "collocation", "sampling"])
def test_methods_give_the_moments_of_a_drift(model, method):
    drift = "max(abs(stress[1:] - stress[:-1]))"
    options = {"samples": 400} if method == "sampling" else {}
    result = harness.run(study(MODELS[model], [f"mean({drift})", f"std({drift})"], method=method, **options))
    assert [each.value for each in result.statistics] == pytest.approx([30, 3], rel=0.05)


PEAK = "max(abs(stress))"
EVENT = [f"prob({PEAK} >= fy)"]
RANGE = {"load": {"interval": [9, 11]}}
WIDER = {**VARIABLES, "load": normal(10, 1) | {"mean": "centre"}}
# By method: its variables and options, and its first values.
ANALYSES = {
    "auto": (VARIABLES, {"statistics": EVENT}, [YIELDS]),
    "egra": (VARIABLES, {"statistics": EVENT}, [YIELDS]),
    "importance": (VARIABLES, {"statistics": EVENT}, [YIELDS]),
    "subset": (VARIABLES, {"statistics": EVENT}, [YIELDS]),
    "bounds": (RANGE, {"responses": [PEAK]}, [18, 22]),
    "evidence": (RANGE, {"statistics": [f"mean({PEAK})"]}, [18, 22]),
    "nested": (WIDER | {"centre": RANGE["load"]}, {"statistics": [f"mean({PEAK})"]}, [18, 22]),
    "rbdo": (
        WIDER | {"centre": {"start": 8, "bounds": [5, 15]}},
        {"maximize": "centre", "subject_to": [f"beta({PEAK} >= fy) >= 2"], "using": "form"},
        [10],
    ),
    "points": (VARIABLES, {"points": [{"load": 3}], "responses": [PEAK]}, [6]),
    "correlations": (VARIABLES, {"responses": [PEAK], "samples": 20}, [1]),
    "morris": (VARIABLES, {"responses": [PEAK]}, []),
    "doe": (VARIABLES, {"responses": [PEAK]}, []),
    "sweep": (VARIABLES, {"responses": [PEAK]}, []),
}


@pytest.mark.parametrize("method", ANALYSES)
def test_the_other_methods_take_the_peak_of_an_array_as_they_would_a_number(method):
    variables, options, exact = ANALYSES[method]
    model = MODELS["expression" if method in ("subset", "nested") else "python"]  # those make many runs
    result = harness.run({"variables": variables, "model": model, "analysis": {"method": method, **options}})
    values = [each.value for each in result.statistics]
    assert result.converged and values[: len(exact)] == pytest.approx(
        exact, rel=0.2 if "prob" in str(options) else 0.01
    )
    if not exact:
        scalar = {"adapter": "expression", "responses": {"peak": "2 * load"}}
        analysis = {"method": method, "responses": ["peak"]}
        same = harness.run({"variables": variables, "model": scalar, "analysis": analysis})
        assert values and values == pytest.approx([each.value for each in same.statistics])


@pytest.mark.parametrize("method", ["auto", "form", "pce", "collocation"])
def test_a_length_that_changes_is_reported_and_the_peak_still_used(method):
    def remeshed(x):
        return {"stress": np.linspace(0, 2 * x["load"], 2 + int(abs(x["load"])))}

    result = harness.run(study(function_model(remeshed), ["prob(max(stress) >= fy)"], method=method))
    assert result.converged and result.statistics[0].value == pytest.approx(
        YIELDS, rel=1e-3 if method == "form" else 0.05
    )
    assert any("max(stress) changes its length" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", ["pce", "collocation"])
def test_a_whole_mesh_is_not_fitted_unasked(method):
    model = function_model(lambda x: {"stress": np.linspace(0, x["load"], 10_001)})
    result = harness.run(study(model, ["mean(max(stress))"], method=method))
    assert result.converged and result.statistics[0].value == pytest.approx(10)
    assert "10,001 elements" in result.warnings[0]


def test_a_saved_surrogate_gives_its_arrays(tmp_path):
    harness.run(study(MODELS["python"], ["mean(max(stress))"], method="pce"), out=tmp_path)
    saved = {"adapter": "surrogate", "file": str(tmp_path)}
    result = harness.run(
        study(saved, ["prob(max(abs(stress)) >= fy)", "mean(max(stress))"], method="reliability")
    )
    assert [each.value for each in result.statistics] == pytest.approx([YIELDS, 10], rel=1e-3)


def test_a_variable_of_the_formula_alone_costs_no_run():
    counts = [
        harness.run(study(MODELS["python"], [f"prob({event})"], method="reliability")).evaluations.total
        for event in ("max(abs(stress)) >= fy", "max(abs(stress) - fy) >= 0")
    ]
    assert counts[1] <= counts[0]


def test_the_used_columns_are_those_of_the_model_and_of_the_reductions():
    whole = study(MODELS["python"], ["prob(max(stress - fy) >= other)"], {"other": normal(0, 1), **VARIABLES})
    loaded = load_study(whole)
    loaded.method()  # parses the statistics, and so finds the reductions
    with opened(whole, reductions=loaded.scope.reductions) as evaluator:
        assert evaluator.used_columns == (1, 2)


def test_finite_differences_suit_the_digits_of_a_printed_array():
    def printed(x):
        return {"stress": [float(f"{value:.4g}") for value in 1.0137 * x["load"] * SHAPE]}

    event = "prob(max(abs(stress) / 1.0137) >= fy)"
    result = harness.run(study(function_model(printed), [event], method="reliability"))
    assert result.statistics[0].value == pytest.approx(YIELDS, rel=0.03)


def test_richardson_extrapolates_a_peak_over_meshes_of_different_sizes():
    def meshed(x):
        return {"stress": np.linspace(0, x["load"] * (1 - 4 / x["cells"] ** 2), x["cells"])}

    section = {"richardson": {"cells": "cells"}, "treatment": "correct"}
    whole = study(function_model(meshed), ["mean(max(stress))"], {**VARIABLES, "cells": 16}, method="pce")
    result = harness.run(whole | {"mesh_error": section})
    assert result.statistics[0].value == pytest.approx(10, rel=1e-6)
    assert not any("length" in warning for warning in result.warnings)


def test_a_failed_run_takes_the_substitute_of_its_reduction():
    def fragile(x):
        return stresses(x) if x["load"] < 11 else None

    whole = study(function_model(fragile), ["prob(max(stress) > 50)"], method="sampling", samples=300)
    policy = {"on_failure": "substitute", "substitute": {"max(stress)": 99}}
    assert harness.run(whole | {"execution": policy}).statistics[0].value == pytest.approx(
        norm.cdf(-1), abs=0.01
    )


def test_a_parameter_study_and_its_report_take_reductions(tmp_path):
    analysis = {"method": "grid", "levels": 2, "responses": ["sum(stress)"]}
    harness.run({"variables": VARIABLES, "model": MODELS["python"], "analysis": analysis}, out=tmp_path)
    table = np.loadtxt(tmp_path / "evaluations.csv", delimiter=",", skiprows=1, usecols=(0, 2))
    assert table[:, 1] == pytest.approx(-0.5 * table[:, 0])


@pytest.mark.parametrize(
    ("statistic", "error", "message"),
    [
        ("prob(stress >= fy)", InputError, "'stress' is an array"),
        ("max(stress)", InputError, "has no single value"),
        ("mean(stress[3])", RunError, "stress has 3 elements"),
    ],
)
def test_misuse_ends_the_study_with_a_clear_error(statistic, error, message):
    with pytest.raises(error, match=message):
        harness.run(study(MODELS["python"], [statistic]))
