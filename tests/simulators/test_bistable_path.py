"""Legs that buckle, snap, or are no switch at all."""

import numpy as np
import pytest
from support.switch import COARSE, DESIGNS, PARAMETERS, SHAPE, VALUES_ONLY, design

pytestmark = pytest.mark.dolfinx

QUICK = COARSE | VALUES_ONLY
SMALL_STEPS = QUICK | {"step = 0.15": "step = 0.03"}
# The box of Table 3.6, with dW and Sr within 4.5 deviations.
LOWER = design("10 10 10 10  0 0 0 0  1 1 2 1 1  -0.56 -29.6")
UPPER = design("35 35 35 35  5 5 5 5  3 3 5 3 3  0.16 7.6")
SNAPPING = design(
    "28.42 32.05 12.79 14.89 1.73 4.403 4.87 1.549 1.474 1.437 2.817 1.162 1.429 -0.3891 -26.77"
)


def responses(run):
    return {path: value for path, value in run.data.items() if path.startswith("responses/")}


def test_random_designs_give_the_same_answer_in_large_steps_as_in_small(simulate):
    lower, upper = np.array([*LOWER.values()]), np.array([*UPPER.values()])
    generator, bistable = np.random.default_rng(3), 0
    for index in range(10):
        shares = generator.random(15)
        if index % 2:  # thin and steep, where the path is hardest
            shares[4:8], shares[8:13] = 0.3 + 0.7 * shares[4:8], 0.3 * shares[8:13]
        point = dict(zip(PARAMETERS, (lower + shares * (upper - lower)).tolist(), strict=True))
        large, small = simulate(QUICK, **point), simulate(SMALL_STEPS, **point)
        assert large.status == small.status
        assert large.status == 0 or "not bistable" in large.log
        assert responses(large) == pytest.approx(responses(small), rel=1e-4)
        bistable += "responses/E2" in large.data
    assert bistable >= 4


@pytest.mark.parametrize("angle", np.linspace(0, 2 * np.pi, 8, endpoint=False))
def test_the_first_published_design_holds_out_to_the_far_tails(simulate, angle):
    far = {"dW": -0.2 + 0.36 * np.cos(angle), "Sr": -11 + 18.6 * np.sin(angle)}
    F_min, F_max, E2 = simulate(QUICK, **DESIGNS["d0"], **far).landmarks()
    assert F_min < 0 < F_max and 3 < E2 < 5.5


def test_a_snap_is_found_reported_and_differentiated(simulate):
    """A large step could land beyond this snap unawares, with a valley 0.8% too deep."""
    run = simulate(COARSE, **SNAPPING)
    assert "snaps" in run.data["warnings"][0] and "snaps" in run.log
    assert run.data["travel/F_min"] == pytest.approx(run.data["travel/breaks"][0], rel=1e-4)
    above, below = (simulate(QUICK, **SNAPPING | {"dW": SNAPPING["dW"] + step}) for step in (2e-3, -2e-3))
    difference = (above.data["responses/F_min"] - below.data["responses/F_min"]) / 4e-3
    assert run.data["gradients/F_min/dW"] == pytest.approx(difference, rel=0.02)


def test_a_symmetric_leg_buckles_as_a_slightly_lopsided_one_does(simulate):
    """The symmetric path goes on past the branch point, but is unstable and far too stiff."""
    symmetric = dict.fromkeys(SHAPE[:4], 25) | dict.fromkeys(SHAPE[4:8], 4) | dict.fromkeys(SHAPE[8:], 1.2)
    perfect, lopsided = simulate(QUICK, **symmetric), simulate(QUICK, **symmetric | {"theta1": 4.001})
    assert "buckles" in perfect.data["warnings"][0]
    assert perfect.landmarks() == pytest.approx(lopsided.landmarks(), rel=0.01)


def test_a_valley_above_zero_loses_only_its_zero(simulate):
    run = simulate(COARSE, **design("22.5 22.5 22.5 22.5  2.5 2.5 2.5 2.5  2 2 3.5 2 2"))
    assert run.status == 0
    assert 0 < run.data["responses/F_min"] < run.data["responses/F_max"]
    assert "gradients/F_min/dW" in run.data
    assert "responses/E2" not in run.data
    assert "not bistable" in run.data["undefined/E2"] and "above zero" in run.log


def test_the_valley_passes_smoothly_through_zero(simulate):
    runs = [simulate(QUICK, Sr=stress) for stress in np.linspace(20, 40, 6)]
    valleys = np.array([run.data["responses/F_min"] for run in runs])
    assert valleys[0] < 0 < valleys[-1]
    assert [("responses/E2" in run.data) for run in runs] == list(valleys < 0)
    assert np.abs(np.diff(valleys, 3)).max() < 1e-3 * np.ptp(valleys)


def test_a_flat_leg_is_not_bistable(simulate):
    run = simulate(QUICK, theta1=0, theta2=0, theta3=0, theta4=0)
    assert (run.status, run.data) == (1, {})
    assert "not bistable" in run.log and "Traceback" not in run.log


def test_a_crushing_stress_cannot_be_solved(simulate):
    run = simulate(QUICK, Sr=-1e7)
    assert (run.status, run.data) == (1, {})
    assert "cannot be solved" in run.log and "Traceback" not in run.log
