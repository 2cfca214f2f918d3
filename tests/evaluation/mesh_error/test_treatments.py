"""Corrected values with their gradients, and the error as a random variable or an interval."""

import numpy as np
import pytest
from scipy import special
from support.meshes import EXACT_MEAN, EXACT_STD, NORMAL, effects, plane, study_of, values
from support.wrapping import write_study

import harness
from harness.errors import InputError
from harness.events import Reporter
from harness.runner import evaluator_for
from harness.study import load_study


def offset(x):
    return {"g": 3 - x["a"], "error_estimates": {"g": -1.0}}


def derivatives(study, point, **options):
    with evaluator_for(load_study(study), None, Reporter()) as evaluator:
        batch = evaluator.evaluate(np.array([point]), wrt=range(len(point)), **options)
    return batch, evaluator.counts.total


def test_correction_gives_the_exact_model_and_says_by_how_much():
    result = harness.run(study_of(plane, ["beta(g <= 0)", "nominal(g)"], treatment="correct"))
    assert values(result) == pytest.approx([EXACT_MEAN / EXACT_STD, EXACT_MEAN], rel=1e-4)
    assert effects(result, "uncorrected") == pytest.approx([3, 3], abs=0.01)
    assert not result.warnings


@pytest.mark.parametrize(
    ("given", "runs"), [((), 3), (("gradients",), 3), (("gradients", "error_gradients"), 1)]
)
def test_the_gradient_is_that_of_the_corrected_value(given, runs):
    def model(x):
        a, b = x["a"], x["b"]
        slopes = {"gradients": {"g": {"a": b, "b": a}}, "error_gradients": {"g": {"a": 0.2 * a, "b": 0}}}
        return {"g": a * b, "error_estimates": {"g": 0.1 * a * a}} | {key: slopes[key] for key in given}

    study = study_of(model, None, model={"gradients": bool(given)}, treatment="correct")
    batch, count = derivatives(study, [np.e, np.pi])
    assert batch.gradients[0, 0] == pytest.approx([np.pi + 0.2 * np.e, np.e], rel=1e-4)
    assert count == runs
    hessian = derivatives(study, [np.e, np.pi], hessians=True)[0].hessians[0, 0]
    assert hessian == pytest.approx(np.array([[0.2, 1], [1, 0]]), abs=1e-3)


def test_an_estimate_printed_with_few_digits_does_not_spoil_the_gradient(tmp_path):
    script = """\
        #!/bin/sh
        awk -v x="$1" 'BEGIN { printf "value %.15e\\nerror %.3e\\n", exp(x / 3), 0.123456 * x }' > out.txt
    """
    response = {"file": "out.txt", "regex": r"value (\S+)", "error_estimate": {"regex": r"error (\S+)"}}
    model = {"command": ["./solve.sh", "{{ x }}"], "responses": {"g": response}}
    study = write_study(tmp_path, model, {"solve.sh": script}, mesh_error={"treatment": "correct"})
    slope = derivatives(study, [2.0])[0].gradients[0, 0, 0]
    assert slope == pytest.approx(np.exp(2 / 3) / 3 + 0.123456, rel=0.015)


def test_a_random_error_widens_the_distribution_and_costs_no_run_of_its_own():
    seen = []

    def model(x):
        seen.append(dict(x))
        return offset(x)

    options = {"variables": {"a": NORMAL}, "treatment": "random", "uncertainty": 0.5}
    result = harness.run(study_of(model, ["beta(g <= 0)", "std(g)"], **options))
    assert values(result) == pytest.approx([2 / 1.25**0.5, 1.25**0.5], rel=1e-4)
    assert all(x.keys() == {"a"} for x in seen) and len({x["a"] for x in seen}) == len(seen)
    shares = harness.run(study_of(offset, ["sobol(g, mesh_error)"], "pce", **options))
    assert values(shares) == pytest.approx([0.2], abs=0.01)


@pytest.mark.parametrize("method", ["reliability", {"method": "sampling", "samples": 2000}], ids=str)
def test_an_interval_bounds_each_statistic(method):
    statistics = ["beta(g <= 0)", "quantile(g, 0.9)", "mean(g)"]
    options = {"variables": {"a": NORMAL}, "treatment": "interval", "uncertainty": 0.4}
    result = harness.run(study_of(offset, statistics, method, **options))
    assert values(result) == pytest.approx([2, 2 + special.ndtri(0.9), 2], abs=0.15)
    for value, bounds in zip(values(result), effects(result, "bounds"), strict=True):
        assert bounds == pytest.approx((value - 0.4, value + 0.4), abs=0.01)


def test_the_bounds_of_a_band_take_the_worst_error_at_each_of_its_ends():
    options = {"variables": {"a": NORMAL}, "treatment": "interval", "uncertainty": 0.4}
    result = harness.run(study_of(offset, ["prob(0 <= g <= 4)"], **options))
    assert effects(result, "bounds")[0] == pytest.approx(1 - 2 * special.ndtr([-1.6, -2.4]), abs=0.003)


def test_what_cannot_be_corrected_or_trusted_is_said():
    def model(x):
        errors = {"g": -2.0} if x["a"] < 0.9 else {}
        return {"g": 5 - x["a"], "h": x["b"], "error_estimates": errors}

    declared = {"responses": ["g", "h"], "error_estimates": ["g"]}
    result = harness.run(
        study_of(model, ["quantile(g, [0.1, 0.5])", "mean(h)"], model=declared, treatment="correct")
    )
    said = " ".join(result.warnings)
    assert "Some runs gave g without an estimate" in said
    assert "no error estimate for h" in said
    assert "correction for mesh error is over a standard deviation" in said


@pytest.mark.parametrize(("floor", "warns"), [(0.0, False), (0.05, True)])
def test_the_model_is_given_the_tolerance_and_held_to_it(floor, warns):
    def model(x):
        error = max(0.9 * x["mesh_tolerance"], floor)
        return {"g": 3 - x["a"] - error, "error_estimates": {"g": error}}

    result = harness.run(study_of(model, ["beta(g <= 0)"], tolerance=0.01))
    assert values(result) == pytest.approx([3 - max(0.009, floor)])
    assert any("above the tolerance of 0.01" in warning for warning in result.warnings) == warns


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mesh_error.treatment": "corrected"}, "mesh_error.treatment: .*Did you mean 'correct'"),
        ({"mesh_error.treatment": "correct", "model.error_estimates": False}, "declares no error estimates"),
        ({"mesh_error.uncertainty": 0.2}, "mesh_error.uncertainty: this is for the treatments"),
        ({"mesh_error.tolerance": 0}, "mesh_error.tolerance: .*greater than 0"),
        ({"mesh_error.tolerance": 1, "variables.mesh_tolerance": 2}, "sets this constant"),
        ({"mesh_error.treatment": "random", "variables.mesh_error": 2}, "adds the variable 'mesh_error'"),
        ({"mesh_error.reuse": "nodes"}, "mesh_error.reuse: the model returns no curve 'nodes'"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        load_study(study_of(plane, ["mean(g)"]), changes)
