"""`points`, `sweep`, `grid` and `doe`, against closed forms."""

from itertools import combinations
from math import log

import numpy as np
import pytest
from scipy.interpolate import RectBivariateSpline
from support.exploring import example, normal, refusal, run, table, uniform, values, warned

from harness.numerics.doe.designs import fractional_factorial, orthogonal_array

MIXED = {"a": normal(1, 0.5), "b": uniform(0, 2), "c": {"bounds": [0, 4]}, "h": 3}
CHOICE = {"distribution": "categorical", "sets": {"p": {"k": 1}, "q": {"k": 7}, "r": {"k": 2}}}


def boxes(count):
    return {f"x{i}": {"bounds": [-1, 1]} for i in range(count)}


def test_the_example_of_points_from_a_spreadsheet(tmp_path):
    result = example("beam-points", tmp_path)
    assert result.details["table"]["stress"] == pytest.approx([60, 90, 6 * 1500 * 1000 / (40 * 45**2)])
    assert result["greatest(tip)"].details["at"] == {"P": 1500, "h": 45}
    # Its own table is a list of points too.
    (tmp_path / "again.csv").write_bytes((tmp_path / "study.out/points.csv").read_bytes())
    assert example("beam-points", tmp_path, file="again.csv").details["table"] == result.details["table"]


def test_a_variable_that_is_not_set_follows_the_design_of_its_point():
    variables = {"d": {"bounds": [0, 10]}, "x": normal("2*d", 1), "m": CHOICE}
    result = run(variables, "x + k", "points", points=[{"d": 1}, {"d": 3, "m": "p"}, {"x": 0}])
    assert result.details["table"]["g"] == [9, 7, 7]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"aa": [1]}, "t.csv:1: the column 'aa' is not known. Did you mean 'a'"),
        ({"h": [1]}, "'h' is a constant"),
        ({"m": ["p", "z"]}, "t.csv:3: 'z' is not a choice"),
    ],
)
def test_a_table_that_does_not_fit_the_variables(columns, message, tmp_path):
    assert message in refusal(MIXED | {"m": CHOICE}, "points", file=table(tmp_path / "t.csv", **columns))


def test_a_table_of_points_may_have_remarks_and_another_letter_case(tmp_path):
    file = table(tmp_path / "t.csv", X=[1, 2], why=["", "at the limit"])
    assert run({"x": uniform(0, 2)}, "3*x", "points", file=file).details["table"]["g"] == [3, 6]


def test_the_example_of_a_sweep(tmp_path):
    result = example("beam-sweep", tmp_path)
    assert result["swing(tip, P)"].value == pytest.approx(4 * 0.6)
    assert result["swing(tip, h)"].value == pytest.approx(4 * (0.9**-3 - 1.1**-3))
    assert result.evaluations.total == 5 * 6 + 1


def test_a_range_stays_where_the_variable_can_be():
    variables = {"y": {"distribution": "lognormal", "log_mean": 0, "log_std": 1}, "b": uniform(0, 2)}
    found = run(variables, "y + b", "grid", levels=2).details["table"]
    assert (min(found["y"]), found["b"][:2]) == (pytest.approx(np.exp(-3)), [0, 2])


def test_a_grid_and_its_refinement_share_their_runs(tmp_path):
    def model(x):
        return x["a"] * x["c"]

    vary = {"a": None, "c": {"lower": 0.1, "upper": 0.7}}
    result = run(MIXED, model, "grid", vary=vary, levels=4, out=tmp_path)
    assert result.details["table"]["g"] == pytest.approx(
        np.outer([-0.5, 0.5, 1.5, 2.5], [0.1, 0.3, 0.5, 0.7]).ravel()
    )
    assert run(MIXED, model, "grid", vary=vary, levels=7, out=tmp_path).evaluations.cached == 16


def test_failed_points_and_a_spent_budget():
    failing = run(MIXED, "sqrt(a)", "grid", vary={"a": [-1, 4, 9]})
    assert values(failing) == [2, 3] and warned(failing, "1 of 3 points lack a value")
    short = run(MIXED, lambda x: x["c"], "grid", vary=["c"], levels=5, execution={"budget": {"runs": 3}})
    assert not short.converged and values(short) == [0, 2]


@pytest.mark.dolfinx
def test_the_contour_of_the_switch_passes_through_its_two_design_points(tmp_path):
    found = example("bistable-contours", tmp_path, levels=5).details["table"]
    assert (min(found["dW"]), max(found["Sr"])) == pytest.approx((-0.2 - 3 * 0.08, -11 + 3 * 4.13))
    u = np.linspace(-3, 3, 5)
    force = RectBivariateSpline(u, u, np.reshape(found["F_min"], (5, 5)), kx=4, ky=4)
    assert [force.ev(0, 0), force.ev(1.39, 0.99), force.ev(-1.67, 0.71)] == pytest.approx(
        [-5.89, -5, -5], abs=0.02
    )


def test_the_example_of_a_fractional_factorial(tmp_path):
    result = example("beam-doe", tmp_path)
    truths = [log(1.2 / 0.8), -log(1.1 / 0.9), 3 * log(1.1 / 0.9), -log(1.1 / 0.9), -3 * log(1.1 / 0.9)]
    assert values(result)[:5] == pytest.approx(truths)
    assert result.evaluations.total == 16


@pytest.mark.parametrize(
    ("options", "runs"),
    [
        ({"design": "full_factorial"}, 16),
        ({"design": "full_factorial", "levels": 3}, 81),
        ({"design": "fractional_factorial"}, 8),
        ({"design": "box_behnken"}, 25),
        ({"design": "central_composite"}, 25),
        ({"design": "central_composite", "faced": True}, 25),
    ],
    ids=str,
)
def test_main_effects_are_clear_of_interactions_and_curvature(options, runs):
    result = run(
        boxes(4), lambda x: 3 * x["x0"] - x["x1"] + 0.5 * x["x0"] * x["x2"] + x["x3"] ** 2, "doe", **options
    )
    assert values(result) == pytest.approx([6, -2, 0, 0]) and result.evaluations.total == runs
    assert np.abs([result.details["table"][name] for name in boxes(4)]).max() == 1
    if runs in (16, 25):
        assert result.statistics[0].details["interactions"] == pytest.approx({"x1": 0, "x2": 1, "x3": 0})
    if runs >= 25:
        assert np.diff(result.statistics[3].details["means"]) == pytest.approx([-1, 1])


def test_seven_effects_in_eight_runs():
    result = run(boxes(7), " + ".join(f"{i}*x{i}" for i in range(7)), "doe", design="orthogonal_array")
    assert values(result) == pytest.approx(range(0, 14, 2)) and result.evaluations.total == 8


def test_an_array_takes_a_categorical_factor():
    result = run(
        boxes(3) | {"m": CHOICE}, "k + x0 + x1**2 + 0*x2", "doe", design="orthogonal_array", levels=3
    )
    assert result.evaluations.total == 9
    assert result["effect(g, m)"].details["means"] == pytest.approx(np.array([1, 7, 2]) + 2 / 3)


@pytest.mark.parametrize(
    ("sizes", "runs"),
    [([2] * 11, 12), ([3] * 6, 18), ([3] * 20, 54), ([2, 2, 3, 3, 3], 36), ([4, 2, 2, 4], 16), ([5] * 6, 25)],
)
def test_arrays_are_orthogonal(sizes, runs):
    array = orthogonal_array(sizes)
    assert len(array) == runs
    for i, j in combinations(range(len(sizes)), 2):
        counts = np.unique(array[:, [i, j]], axis=0, return_counts=True)[1]
        assert counts.tolist() == [runs / (sizes[i] * sizes[j])] * (sizes[i] * sizes[j])


@pytest.mark.parametrize(("count", "resolution"), [(7, 3), (63, 3), (8, 4), (32, 4), (8, 5), (15, 5)])
def test_fractions_have_their_resolution(count, resolution):
    signs = 2 * fractional_factorial(count, resolution) - 1
    words = (word for length in range(1, resolution) for word in combinations(range(count), length))
    assert not any(signs[:, word].prod(axis=1).sum() for word in words)


def test_effects_survive_a_failed_run_unless_the_design_is_saturated():
    model = "x0 + 2*x1 + 0*sqrt(2.5 - x0 - x1 - x2)"
    assert values(run(boxes(3), model, "doe")) == pytest.approx([2, 4, 0])
    assert not run(boxes(3), model, "doe", design="fractional_factorial", resolution=3).converged


def test_an_interaction_that_the_design_cannot_show_is_reported():
    assert warned(run(boxes(3), "x0*x1*x2 + x0", "doe"), "50% of the variance")


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("grid", {"vary": ["h"]}, "'h' is a constant"),
        ("grid", {"vary": {"k": [1, 2]}}, "sets of m"),
        ("grid", {"levels": 1000}, "limit of 1,000,000"),
        ("grid", {"mark": {"G": 1}}, "Did you mean 'g'"),
        ("sweep", {"vary": {"a": {"lower": 9}}}, "Put upper above lower"),
        ("sweep", {"vary": {"a": ["1,5", 2]}}, "decimal point"),
        ("points", {}, "either `points` or `file`"),
        ("doe", {"design": "box_behnken"}, "m is categorical"),
        ("doe", {"design": "box_behnken", "vary": ["a", "b"]}, "3 to 15 variables"),
        ("doe", {"design": "fractional_factorial"}, "m has 3"),
        ("doe", {"resolution": 4}, "fractional_factorial"),
        ("doe", {"design": "orthogonal_array", "levels": 7}, "no array is known"),
        ("morris", {}, "m is categorical"),
    ],
)
def test_bad_plans(method, options, message):
    assert message in refusal(MIXED | {"m": CHOICE}, method, **options)
