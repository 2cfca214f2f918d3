"""Second failure regions, strong curvature, and events of several thresholds."""

from math import sqrt

import pytest
from scipy.special import ndtr, ndtri
from support.local_studies import analyse, design_point, standard, values, warns

XY = standard("X", "Y")
FOUR_BRANCH = (
    "min(3 + 0.1*(X-Y)**2 - (X+Y)/sqrt(2), 3 + 0.1*(X-Y)**2 + (X+Y)/sqrt(2), "
    "X - Y + 7/sqrt(2), Y - X + 7/sqrt(2))"
)


@pytest.mark.parametrize("gradients", [False, True])
@pytest.mark.parametrize(
    ("g", "nearest", "other"),
    [
        (FOUR_BRANCH, 3, 3),
        ("3 - abs(X + 0.2)", 2.8, 3.2),
        ("min(3 - X, 3.3 - Y)", 3, 3.3),
        ("min(3 - X, 20*(3.1 + Y))", 3, 3.1),
        ("min(3 - X, 20*(2.5 + Y))", 2.5, 3),
        ("min(3 - (X + Y)/sqrt(2), 1.2*(2.8 - (X - Y)/sqrt(2)))", 2.8, 3),
        ("5 - Y - 0.5*(X - 0.1)**2", 2.9057, 3.0943),
    ],
)
def test_the_nearest_point_is_given_and_the_other_reported(g, nearest, other, gradients):
    result = analyse(XY, g, "beta(g <= 0)", model={"gradients": gradients})
    assert result.converged
    assert values(result) == pytest.approx([nearest], abs=1e-3)
    assert warns(result, "second failure region")
    assert design_point(result)["rivals"][0]["value"] == pytest.approx(other, abs=0.02)


def test_two_like_points_are_said_to_double_the_probability():
    (estimate,) = analyse(XY, "9 - (X + Y)**2/2", "prob(g <= 0)").statistics
    assert "2 design points together make the tail 2 times as likely" in estimate.notes


def test_a_quantile_takes_the_worse_of_two_modes():
    result = analyse(XY, "min(3 - X, 4 - 2*Y)", "level(g, 2.5)")
    assert values(result) == pytest.approx([-1], abs=1e-3)


def test_a_jump_along_an_idle_variable_is_reported():
    assert warns(analyse(XY, "3.5 - X - where(Y > 1, 1.5, 0)", "prob(g <= 0)"), "second failure region")


def test_strong_curvature_is_reported_and_a_steepening_response_is_not():
    assert warns(analyse(XY, "4 - X + 0.3*Y**2", "prob(g <= 0)"), "strongly curved")
    assert not analyse(standard(*"abcd"), "400 - exp(a + b + c - d)", "prob(g <= 0)").warnings


def test_bands_and_unions():
    statistics = ["prob(-1 <= g <= 2)", "prob(g < -3 or g > 4)", "beta(g > 4 or h > 3.5)"]
    result = analyse(XY, {"g": "X + Y", "h": "X - Y"}, *statistics)
    low, high = (lambda z: ndtr(z / sqrt(2))), (lambda z: ndtr(-z / sqrt(2)))
    expected = [low(2) - low(-1), low(-3) + high(4), -ndtri(1 - low(4) * low(3.5))]
    assert values(result) == pytest.approx(expected, rel=1e-4)


def test_limit_states_share_their_runs():
    responses = {"g": "4 - X - Y", "h": "5 - X + 2*Y"}
    apart = sum(analyse(XY, responses, f"beta({name} <= 0)").evaluations.total for name in responses)
    assert analyse(XY, responses, "beta(g <= 0)", "beta(h <= 0)").evaluations.total <= apart - 3


def test_each_level_gets_the_mode_that_governs_it():
    levels = [-6, -4, -2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 2.4]
    result = analyse(XY, "min(3 - X, 10 - 3*Y)", f"beta(g <= {levels})")
    assert values(result) == pytest.approx([min(3 - z, (10 - z) / 3) for z in levels], abs=1e-3)
