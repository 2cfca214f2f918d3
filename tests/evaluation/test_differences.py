"""Derivatives of black boxes with default settings, against closed forms."""

import math

import numpy as np
import pytest
from support.evaluating import function_study, normal, opened

XY = {"x": normal(2, 0.5), "y": normal(3, 0.2)}
POINT = np.array([[2.137, 2.891]])


def smooth(v):
    return math.exp(v["x"] / 2) * v["y"] ** 2


def exact(x, y):
    e = math.exp(x / 2)
    return np.array([e * y * y / 2, 2 * e * y]), np.array([[e * y * y / 4, e * y], [e * y, 2 * e]])


def derivatives(function, points=POINT, variables=XY, execution=None, model=None, **keys):
    with opened(function_study(function, variables, execution, **(model or {}))) as evaluator:
        return evaluator.evaluate(points, wrt=range(points.shape[1]), **keys), evaluator


def test_a_gradient_costs_one_run_for_each_variable_and_nothing_the_second_time():
    with opened(function_study(smooth, XY)) as evaluator:
        for _ in range(2):
            batch = evaluator.evaluate(POINT, wrt=[1, 0])
            assert batch.gradients[0, 0] == pytest.approx(exact(*POINT[0])[0][::-1], rel=1e-5)
            assert evaluator.counts.total == 3


def test_hessians_from_values():
    batch, evaluator = derivatives(smooth, hessians=True)
    assert batch.hessians[0, 0] == pytest.approx(exact(*POINT[0])[1], rel=1e-3)
    assert evaluator.counts.total == 6


def test_what_the_model_gives_is_not_differenced():
    def model(v):
        slopes = dict(zip("xy", exact(v["x"], v["y"])[0], strict=True))
        return {"g": smooth(v), "gradients": {"g": slopes}}

    batch, evaluator = derivatives(model, model={"gradients": True})
    assert batch.gradients[0, 0].tolist() == exact(*POINT[0])[0].tolist()
    assert evaluator.counts.total == 1
    batch, evaluator = derivatives(model, model={"gradients": True}, hessians=True)
    assert batch.hessians[0, 0] == pytest.approx(exact(*POINT[0])[1], rel=1e-4)
    assert evaluator.counts.total == 3


def test_the_part_of_a_gradient_that_is_lacking_is_differenced():
    def model(v):
        return {"g": smooth(v), "gradients": {"g": {"x": exact(v["x"], v["y"])[0][0], "y": math.nan}}}

    batch, evaluator = derivatives(model, model={"gradients": True})
    assert batch.gradients[0, 0] == pytest.approx(exact(*POINT[0])[0], rel=1e-5)
    assert evaluator.counts.total == 2


@pytest.mark.parametrize(
    ("rounding", "tolerance"),
    [
        (lambda g: float(f"{g:.6e}"), 2e-3),
        (lambda g: float(np.float32(g)), 2e-3),
        (lambda g: float(f"{g:.3e}"), 3e-2),
        (lambda g: round(g, 3), 1e-2),
        (lambda g: float(f"{g:.6e}") - 24.123456789, 5e-3),
        (lambda g: float(f"{g + 1e3:.6e}"), 2e-2),
    ],
    ids=["seven digits", "single", "four digits", "three places", "less a limit", "beside a large term"],
)
def test_steps_follow_the_digits_of_the_output(rounding, tolerance):
    batch, _ = derivatives(lambda v: rounding(smooth(v)))
    assert batch.gradients[0, 0] == pytest.approx(exact(*POINT[0])[0], rel=tolerance)


def test_round_numbers_are_not_taken_for_few_digits():
    batch, evaluator = derivatives(lambda v: v["x"] ** 2 * v["y"], np.array([[2.0, 3.0]]))
    assert batch.gradients[0, 0] == pytest.approx([12, 4], rel=1e-5)
    assert evaluator.counts.total == 3


def test_a_model_that_rounds_an_input_never_gives_a_zero_slope():
    batch, evaluator = derivatives(lambda v: smooth(v | {"y": round(v["y"], 3)}))
    assert batch.gradients[0, 0] == pytest.approx(exact(*POINT[0])[0], rel=2e-2)
    assert "small step in y" in evaluator.warnings[0]


def test_inputs_of_very_different_sizes():
    variables = {"x": normal(3e7, 1.5e6), "y": normal(2.5e-6, 2e-7)}
    x, y = 3.1234567e7, 2.4321e-6
    batch, _ = derivatives(lambda v: 1 / (v["x"] * v["y"] ** 3), np.array([[x, y]]), variables)
    assert batch.gradients[0, 0] == pytest.approx([-1 / (x * x * y**3), -3 / (x * y**4)], rel=1e-5)


def test_neighbours_stay_within_supports_and_bounds():
    variables = {"x": {"distribution": "uniform", "lower": 1, "upper": 2}, "y": {"bounds": [3, 4]}}
    batch, evaluator = derivatives(smooth, np.array([[2.0, 3.0]]), variables, hessians=True)
    assert batch.hessians[0, 0] == pytest.approx(exact(2, 3)[1], rel=2e-3)
    points = evaluator.history().points
    assert points[:, 0].max() == 2
    assert points[:, 1].min() == 3


def test_a_side_on_which_the_model_fails_is_left_for_the_other():
    batch, evaluator = derivatives(lambda v: smooth(v) if v["x"] <= POINT[0, 0] else None)
    assert batch.gradients[0, 0] == pytest.approx(exact(*POINT[0])[0], rel=1e-5)
    assert evaluator.counts.failed == 1


def test_no_slope_is_taken_across_a_substitute():
    execution = {"on_failure": "substitute", "substitute": {"g": 1e6}}
    batch, _ = derivatives(lambda v: smooth(v) if v["x"] == POINT[0, 0] else None, execution=execution)
    assert np.isnan(batch.gradients[0, 0, 0])
    assert batch.gradients[0, 0, 1] == pytest.approx(exact(*POINT[0])[0][1], rel=1e-5)


def test_an_unused_variable_costs_no_run():
    batch, evaluator = derivatives(lambda v: math.exp(v["x"]), model={"uses": ["x"]})
    assert batch.gradients[0, 0] == pytest.approx([math.exp(POINT[0, 0]), 0], rel=1e-5)
    assert evaluator.counts.total == 2


@pytest.mark.parametrize(("scheme", "order"), [("forward", 1), ("central", 2)])
def test_a_chosen_scheme_converges_at_its_order(scheme, order):
    errors = []
    for step in (0.02, 0.01):
        batch, _ = derivatives(smooth, execution={"differences": {"step": step, "scheme": scheme}})
        errors.append(batch.gradients[0, 0, 0] - exact(*POINT[0])[0][0])
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.02)


@pytest.mark.parametrize("given", [True, False])
def test_derivatives_of_formulas(given):
    model = {"adapter": "expression", "responses": {"e": "exp(x/2)", "g": "e * y**2"}, "gradients": given}
    with opened({"variables": XY, "model": model}) as evaluator:
        batch = evaluator.evaluate(POINT, wrt=[0, 1], hessians=True)
    assert batch.gradients[0, 1] == pytest.approx(exact(*POINT[0])[0], rel=1e-6)
    assert batch.hessians[0, 1] == pytest.approx(exact(*POINT[0])[1], rel=1e-5)
    assert (evaluator.counts.total == 1) == given
