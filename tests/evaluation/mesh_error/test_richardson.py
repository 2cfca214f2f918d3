"""Estimates from coarser meshes, for models that have none."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.cli import harness as command
from support.cli import read_result
from support.meshes import NORMAL, effects, values

import harness
from harness.errors import InputError, RunError
from harness.evaluation.mesh_error.richardson import observed_order, weight
from harness.study import load_study


def study_of(model, statistics=("beta(g <= 0)",), method=None, n=8, treatment="report", **richardson):
    if isinstance(model, str):
        section = {"adapter": "expression", "responses": {"g": model}}
    else:
        section = {"adapter": "python", "function": model, "responses": ["g"]}
    return {
        "variables": {"a": NORMAL, "n": n},
        "model": section,
        "analysis": (method or {"method": "reliability"}) | {"statistics": list(statistics)},
        "mesh_error": {"treatment": treatment, "richardson": richardson or {"cells": "n"}},
    }


def quadrature(x):
    """The trapezoidal rule for the integral of exp(a t) over [0, 1], which is 4 at a = 2.33666."""
    return {"g": 4 - np.trapezoid(np.exp(x["a"] * np.linspace(0, 1, x["n"] + 1)), dx=1 / x["n"])}


@given(st.floats(0.5, 6), st.floats(1.2, 3), st.floats(1.2, 3), st.sampled_from([-3.0, 0.01]))
def test_a_power_law_gives_back_its_order_and_its_limit(order, first, second, size):
    sizes = [1, first, first * second]
    found = [7 + size * h**order for h in sizes]
    assert observed_order(sizes, found) == pytest.approx(order, rel=1e-6)
    assert found[0] + weight(sizes, order) * (found[0] - found[1]) == pytest.approx(7)


@pytest.mark.parametrize("found", [(1.0, 1.1, 0.9), (4.0, 2.0, 1.0), (3.0, 2.0, 1.0), (1.0, 2.0, np.nan)])
def test_values_that_swing_or_diverge_have_no_order(found):
    assert np.isnan(observed_order([1, 2, 4], found))


@pytest.mark.parametrize(
    ("size", "n", "options"),
    [
        ("1 / n", 8, {"cells": "n"}),
        ("1 / n", 8, {"cells": "n", "coarser": [3, 6]}),
        ("n", 0.125, {"size": "n"}),
        ("2**-n", 3, {"halvings": "n"}),
        ("1 / n", 8, {"cells": "n", "coarser": [5], "order": 1.5}),
    ],
)
def test_each_way_of_naming_the_mesh_corrects_exactly(size, n, options):
    result = harness.run(study_of(f"3 - a + (4 + a) * ({size})**1.5", n=n, treatment="correct", **options))
    assert values(result) == pytest.approx([3], abs=1e-4)
    assert result.details["mesh_error"]["orders"]["g"] == pytest.approx(1.5)


@pytest.mark.parametrize(
    "method", [{"method": "reliability"}, {"method": "sampling", "samples": 600}], ids=str
)
def test_the_shift_takes_only_a_few_coarser_runs(method):
    meshes = []

    def model(x):
        meshes.append(x["n"])
        return quadrature(x)

    study = study_of(model, method=method, n=4)
    study["variables"]["a"] = NORMAL | {"mean": 0.5}
    result = harness.run(study)
    assert effects(result) == pytest.approx([0.0421], rel=0.15)  # the root moves from 2.2946 to 2.3367
    assert result.details["mesh_error"]["orders"]["g"] == pytest.approx(2, abs=0.02)
    assert meshes.count(2) + meshes.count(1) <= 8 and len(meshes) == result.evaluations.total


def test_an_error_that_vanishes_at_the_nominal_point_is_not_taken_for_none():
    result = harness.run(study_of(quadrature, n=8, treatment="correct"))
    assert values(result) == pytest.approx([2.33666], abs=1e-3)
    assert "does not change at the nominal point (2 is used)" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("3 - a + n**0.5", "g does not converge steadily on the meshes of n = 8, 4, 2"),
        ("3 - a + 1 / n**where(a > 1, 1, 2)", "where the statistics are decided it converges at order 1 "),
    ],
)
def test_an_order_that_cannot_be_trusted_is_reported(model, message):
    assert message in " ".join(harness.run(study_of(model, treatment="correct")).warnings)


def test_a_coarse_mesh_that_fails_stops_the_correction():
    with pytest.raises(RunError, match="fails with n = 2"):
        harness.run(study_of(lambda x: {"g": 3 - x["a"] + 1 / (x["n"] - 2)}, treatment="correct"))


def test_one_evaluation_has_the_estimate():
    evaluation = harness.evaluate(study_of(quadrature), {"a": 1.0})
    assert evaluation.responses["g"] + evaluation.error_estimates["g"] == pytest.approx(5 - np.e, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": "m"}, "richardson.cells: 'm' is not a constant"),
        ({"cells": "a"}, "'a' is not a constant"),
        ({"cells": "n", "size": "n"}, "one of 'cells', 'size' and 'halvings'"),
        ({"cells": "n", "n": 6}, "cannot be made twice and four times as coarse"),
        ({"halvings": "n", "n": 1}, "cannot be made twice and four times as coarse"),
        ({"cells": "n", "coarser": [16, 32]}, "coarser: these meshes must be coarser"),
        ({"cells": "n", "coarser": [4, 4]}, "give different values"),
        ({"cells": "n", "coarser": [4, 2.5]}, "give different values that n can have"),
        ({"cells": "n", "coarser": [4]}, "Add a value, or give 'order'"),
        ({"cells": "n", "model": "3 - a"}, "does not use 'n'"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        load_study(study_of(**{"model": "3 - a + 1 / n"} | options))


@pytest.mark.calculix
def test_the_calculix_example_is_corrected_to_the_beam_of_theory(tmp_path):
    command("init", "calculix-richardson", tmp_path)
    command("run", tmp_path / "study.yaml")
    result = read_result(tmp_path / "study.out")
    nominal, index = result["statistics"]
    compliance = 4 * 160**3 / (5 * 20**3) + 1.2 * 2 * 160 / (5 * 20)  # bending, and Timoshenko's shear
    variances = np.log1p(np.square([0.1, 0.05]))
    median = compliance * 100 / 3000 * np.exp((variances[1] - variances[0]) / 2)
    exact = np.log(19 / median) / variances.sum() ** 0.5
    assert result["details"]["mesh_error"]["orders"]["tip"] == pytest.approx(2, abs=0.2)
    assert nominal["value"] == pytest.approx(compliance / 30, rel=0.002)
    assert abs(index["value"] - exact) < 0.02 < 0.05 < index["details"]["mesh_error"]["uncorrected"] - exact
