"""Clipped responses: a local method is right, or says that it is not."""

from math import sqrt

import pytest
from scipy.special import ndtr
from support.local_studies import analyse, standard, values, warns

XY, TAIL = standard("X", "Y"), ndtr(-3 / sqrt(2))
GAP, CAPPED = "max(0, 3 - X - Y)", "min(X + Y, 3)"


@pytest.mark.parametrize("options", [{}, {"model": {"gradients": True}}, {"approximation": "amv+"}], ids=str)
@pytest.mark.parametrize(
    ("g", "event", "truth"),
    [
        (GAP, "g <= 0", TAIL),
        (GAP, "g < 0", 0),
        (GAP, "g > 0", 1 - TAIL),
        (GAP, "g >= 0", 1),
        (CAPPED, "g >= 3", TAIL),
        (CAPPED, "g > 3", 0),
        ("max(0, X + Y - 3)", "g > 0", TAIL),
        ("max(0, X + Y - 3)", "g >= 0", 1),
        ("max(0, 1 + X)", "g < 0", 0),
        ("X - max(-1, min(X, 0.5))", "g >= 0", ndtr(1)),
    ],
)
def test_a_converged_probability_at_a_plateau_is_right(g, event, truth, options):
    result = analyse(XY, g, f"prob({event})", **options)
    assert values(result) == pytest.approx([truth], abs=2e-4) if result.converged else result.warnings


def test_the_side_that_a_plateau_does_not_touch_is_answered_and_the_other_is_named():
    result = analyse(
        XY, "max(0, exp(3 - X - Y) - 1)", "prob(g <= 0)", "prob(g < 0)", model={"gradients": True}
    )
    assert [estimate.converged for estimate in result.statistics] == [True, False]
    assert values(result)[0] == pytest.approx(TAIL, rel=1e-3)
    assert warns(result, "Ask for g <= 0")


def test_few_digits_are_not_taken_for_a_plateau():
    result = analyse(XY, "100 + X + Y", "prob(g > 103)", model={"digits": 5})
    assert result.converged
    assert values(result) == pytest.approx([TAIL], rel=0.03)
