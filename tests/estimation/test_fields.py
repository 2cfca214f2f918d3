"""Field statistics in whole studies, against closed forms."""

import csv

import meshio
import numpy as np
import pytest
from scipy.stats import norm
from support.evaluating import normal

import harness
from harness.results.charts_file import read_charts

X = np.linspace(0, 1, 21)
VARIABLES = {"a": normal(1, 0.2), "b": normal(0, 0.3), "limit": normal(3, 0.1)}
ASKED = ["mean(log_u)", "std(log_u)", "prob(exp(log_u) > 4)", "mean(u)", "std(u)"]
MU, SIGMA = X, np.hypot(0.2 * X, 0.3 * np.sin(np.pi * X))
MEAN = np.exp(MU + SIGMA**2 / 2)
EXACT = [MU, SIGMA, norm.sf((np.log(4) - MU) / (SIGMA + 1e-300)), MEAN, MEAN * np.sqrt(np.expm1(SIGMA**2))]


def lognormal(x):
    log_u = x["a"] * X + x["b"] * np.sin(np.pi * X)
    return {"u": np.exp(log_u), "log_u": log_u}


def study(fields, function=lognormal, curves=("u", "log_u"), variables=VARIABLES, **analysis):
    model = {"adapter": "python", "function": function, "responses": [], "curves": list(curves)}
    model["uses"] = [name for name in variables if name != "limit"]
    return {"variables": variables, "model": model, "analysis": analysis, "field_statistics": fields}


def assert_covered(estimate, exact, fraction=0.9):
    assert estimate.converged
    assert np.mean(np.abs(estimate.values - exact) <= estimate.errors + 1e-12) >= fraction


@pytest.mark.parametrize("method", ["auto", "form", "pce", "collocation"])
def test_the_runs_of_any_method_give_the_fields_within_their_errors(method):
    whole = study(ASKED, method=method, statistics=["prob(log_u[10] > 1)"])
    result = harness.run(whole, overrides={"analysis.curves": []} if method in ("pce", "collocation") else {})
    for estimate, exact in zip(result.field_statistics, EXACT, strict=True):
        assert_covered(estimate, exact)
        assert np.abs(estimate.values - exact).max() < 0.1 * exact.max()
    assert result.evaluations_for["the field statistics"] <= 40


def test_sampling_gives_the_statistics_of_its_own_sample_at_no_further_run():
    seen = []
    model = lambda x: seen.append(lognormal(x)["u"]) or lognormal(x)  # noqa: E731
    asked = ["mean(u)", "std(u)", "prob(u > 3)"]
    result = harness.run(study(asked, model, method="lhs", samples=300, statistics=["mean(max(u))"]))
    assert result.evaluations.total == len(seen) == 300
    of_sample = [np.mean(seen, 0), np.std(seen, 0, ddof=1), np.mean(np.array(seen) > 3, 0)]
    for estimate, expected in zip(result.field_statistics, of_sample, strict=True):
        assert estimate.values == pytest.approx(expected, abs=1e-12)
    assert_covered(result.field_statistics[0], MEAN)
    assert result.field_statistic("prob(u>3)").errors[0] == pytest.approx(3.7 / 300, rel=0.02)


def test_a_rare_event_is_resolved_about_the_design_point_with_a_limit_that_the_model_never_sees():
    event = "log_u > 0.7 * limit"
    result = harness.run(
        study([f"prob({event})"], method="form", statistics=["prob(log_u[-1] > 0.7 * limit)"])
    )
    exact = norm.sf((2.1 - MU) / np.hypot(SIGMA, 0.07))
    assert exact[-1] < 1e-6
    assert result.field_statistics[0].values[-1] == pytest.approx(exact[-1], rel=0.1)


def test_a_jump_is_within_the_errors_or_not_converged():
    def jumping(x):
        return {"u": X * (1.0 if x["a"] + x["b"] > 1.2 else 0.3 * x["a"])}

    a, b = np.random.default_rng(0).normal([[1], [0]], [[0.2], [0.3]], (2, 10**6))
    tips = np.where(a + b > 1.2, 1.0, 0.3 * a)
    mean, std = harness.run(
        study({"statistics": ["mean(u)", "std(u)"], "tolerance": 0.25}, jumping, ["u"])
    ).field_statistics
    assert_covered(mean, X * tips.mean())
    assert_covered(std, X * tips.std())
    short = harness.run(study({"statistics": ["mean(u)"], "max_runs": 12}, jumping, ["u"]))
    assert not short.converged and "field_statistics.max_runs" in short.warnings[0]


def test_a_stochastic_model_is_sampled():
    def noisy(x):
        return {"u": X * np.random.default_rng(x["s"]).standard_normal()}

    fields = {"statistics": ["std(u)"], "tolerance": 0.2}
    assert_covered(
        harness.run(study(fields, noisy, ["u"], {"s": {"distribution": "seed"}})).field_statistics[0], X
    )


def test_the_fields_of_a_design_study_are_at_its_final_design():
    variables = {"a": normal(1, 0.1), "w": {"start": 1, "bounds": [0.5, 5]}}
    design = {"method": "rbdo", "minimize": "w", "subject_to": ["beta(max(u) > 0.5) >= 2"], "using": "form"}
    result = harness.run(
        study(["prob(u > 0.5)"], lambda x: {"u": X * x["a"] / x["w"]}, ["u"], variables, **design)
    )
    assert result.field_statistics[0].values[-1] == pytest.approx(norm.cdf(-2), rel=0.05)


def test_histories_on_different_time_grids_are_compared_at_equal_times(tmp_path):
    def history(x):
        time = np.linspace(0, 2, int(30 * x["a"])) ** 2
        return {"time": time, "u": x["a"] * np.sin(time)}

    harness.run(study(["mean(u)"], history, ["time", "u"]), out=tmp_path)
    with (tmp_path / "fields/u.csv").open() as file:
        rows = [{key: float(x) for key, x in row.items()} for row in csv.DictReader(file)]
    assert [row["mean(u)"] for row in rows] == pytest.approx([np.sin(row["time"]) for row in rows], abs=5e-3)


def test_an_array_that_changes_its_length_has_no_statistics_and_the_others_do():
    def remeshed(x):
        return {"u": np.full(int(20 * x["a"]), x["b"]), "log_u": lognormal(x)["log_u"]}

    result = harness.run(study(["mean(u)", "mean(log_u)"], remeshed))
    assert not result.converged and any("u changes its length" in warning for warning in result.warnings)
    assert result.field_statistics[0].peak is None
    assert_covered(result.field_statistics[1], MU)


@pytest.mark.parametrize("method", ["auto", "sampling"])
@pytest.mark.parametrize("policy", ["report", "event"])
def test_failed_runs_count_as_the_policy_says(method, policy):
    fragile = lambda x: lognormal(x) if x["b"] < 0.3 else None  # noqa: E731
    result = harness.run(
        study(["prob(u > 99)"], fragile, method=method) | {"execution": {"on_failure": policy}}
    )
    (estimate,) = result.field_statistics
    if policy == "event":
        assert estimate.values == pytest.approx(norm.cdf(-1), abs=0.08) and estimate.converged
    else:
        assert not estimate.values.any() and estimate.errors.min() > 0.08 and not result.converged


def test_a_named_mesh_gets_the_fields_and_the_report_a_map(tmp_path):
    points = np.array([[0, 0, 0], [4, 0, 0], [4, 2, 0], [0, 2, 0], [6, 0, 0.0]])
    meshio.write(
        tmp_path / "plate.vtu", meshio.Mesh(points, [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])])
    )
    whole = {
        "variables": {"a": normal(2, 0.5)},
        "model": {
            "adapter": "expression",
            "responses": {"u": {"formula": "a * [0, 4, 4, 0, 6]", "unit": "mm"}},
        },
        "field_statistics": {"statistics": ["mean(u)", "prob(u < 6)"], "mesh": str(tmp_path / "plate.vtu")},
    }
    result = harness.run(whole, out=tmp_path)
    written = meshio.read(tmp_path / "fields/u.vtu").point_data
    assert written["mean(u)"] == pytest.approx([0, 8, 8, 0, 12], rel=1e-3)
    assert written["prob(u < 6)"] == pytest.approx(norm.cdf([9, -1, -1, 9, -2]), abs=1e-3)
    assert "mm (95%: " in str(result) and "at node 4 (6, 0, 0)" in str(result)
    assert str(harness.load_result(tmp_path)) == str(result)
    (raster,) = next(chart for chart in read_charts(tmp_path) if chart.title == "mean(u)").layers
    x = (np.arange(raster.z.shape[1]) + 0.5) * 6 / raster.z.shape[1]
    assert raster.label == "mean(u) [mm]" and raster.z[0] == pytest.approx(2 * x, abs=0.04)
    assert np.isnan(raster.z).mean() == pytest.approx(1 / 6, abs=0.01)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (["max(u)"], r"Write mean\(u\)"),
        (["mean(max(u))"], "one number, not an array"),
        (["prob(u)"], "not an event"),
        (["mean(v)"], "'v' is not known"),
        ({"statistics": ["mean(u)"], "mesh": "absent.vtu"}, "absent.vtu"),
        ({"statistics": ["mean(u)"], "against": {"u": "t"}}, "no array 't'"),
        ([], "at least 1"),
    ],
)
def test_a_bad_request_is_refused_before_any_run(fields, message):
    with pytest.raises(harness.InputError, match=message):
        harness.run(study(fields, lambda x: pytest.fail("it ran")))
