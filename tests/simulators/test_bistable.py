"""The switch's numbers against published ones, differences and finer meshes."""

import numpy as np
import pytest
from support.switch import (
    COARSE,
    CONVERGED,
    DESIGNS,
    LANDMARKS,
    NOMINAL,
    PAPER,
    PARAMETERS,
    REFERENCE,
    VALUES_ONLY,
)

pytestmark = pytest.mark.dolfinx


@pytest.mark.parametrize("name", DESIGNS)
def test_published_designs(simulate, name):
    run = simulate(**DESIGNS[name])
    assert run.landmarks() == pytest.approx(REFERENCE[name], rel=0.003)
    assert run.landmarks() == pytest.approx(PAPER[name], rel=0.01)
    assert "warnings" not in run.data
    assert run.data["solver/newton_iterations"] <= 50


def test_linear_cells_converge_at_second_order_and_know_their_error(simulate):
    runs = [simulate(degree=1, refinement=level) for level in range(4)]
    assert [run.data["responses/F_min"] for run in runs[:3]] == pytest.approx(
        [-3.440, -5.694, -6.053], abs=1e-3
    )
    errors = np.array([np.subtract(CONVERGED, run.landmarks()) for run in runs[1:]])
    estimates = np.array([run.landmarks("error_estimates") for run in runs[1:]])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.25)
    effectivity = estimates / errors
    assert np.all((effectivity > 0.7) & (effectivity < 1.4))
    assert np.all(np.diff(np.abs(effectivity[:, 0] - 1)) < 0) and effectivity[-1, 0] == pytest.approx(
        1, abs=0.02
    )
    left = np.abs(errors - estimates)
    assert np.all(np.log2(left[:-1, 0] / left[1:, 0]) > 3)
    assert np.all(np.log2(left[:-1, 1] / left[1:, 1]) > 2.3)


def test_the_zz_estimate_falls_at_the_rate_of_the_gradient(simulate):
    coarse, fine, quadratic = (simulate(degree=d, refinement=r).data for d, r in ((1, 0), (1, 1), (2, 0)))
    assert np.log2(coarse["zz/estimate"] / fine["zz/estimate"]) == pytest.approx(1, abs=0.1)
    assert np.linalg.norm(fine["zz/indicators"]) == pytest.approx(fine["zz/estimate"])
    assert fine["zz/indicators"].shape == (800,)
    assert 0 < quadratic["zz/relative"] < fine["zz/relative"] / 10


@pytest.mark.parametrize("degree", [1, 2])
def test_the_gradients_of_the_estimates_match_differences(simulate, degree):
    mesh = COARSE if degree == 2 else {}
    point = DESIGNS["dA"] | NOMINAL | {"degree": degree}
    data = simulate(mesh | {"[output]": "[output]\nerror_gradients = true"}, **point).data
    for name in ("L2", "theta3", "W0", "dW", "Sr"):
        above, below = (
            simulate(mesh, **point | {name: point[name] + step}).landmarks("error_estimates")
            for step in (1e-3, -1e-3)
        )
        adjoint = [data[f"error_gradients/{response}/{name}"] for response in LANDMARKS]
        assert adjoint == pytest.approx(np.subtract(above, below) / 2e-3, rel=2e-3)


def test_the_outline_is_the_closed_polygon_of_the_leg(simulate):
    data, shape = simulate(COARSE).data, DESIGNS["dA"]
    x, y = data["curves/outline_x"], data["curves/outline_y"]
    spans = [shape[f"L{k}"] * np.cos(np.radians(shape[f"theta{k}"])) for k in range(1, 5)]
    heights = [(shape[f"W{k}"] + shape[f"W{k + 1}"]) / 2 + NOMINAL["dW"] for k in range(4)]
    assert (x[0], y[0]) == (x[-1], y[-1])
    assert (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 == pytest.approx(np.dot(spans, heights))


def test_quadratic_cells_know_their_distance_from_the_finer_reference(simulate):
    run = simulate()
    errors = np.subtract(REFERENCE["dA"], run.landmarks())
    assert run.landmarks("error_estimates") / errors == pytest.approx([1, 1, 1], abs=0.2)


def test_indicators_add_up_and_point_at_the_clamped_corners(simulate):
    data = simulate().data
    for name in LANDMARKS:
        assert data[f"indicators/{name}"].shape == (200,)
        assert data[f"indicators/{name}"].sum() == pytest.approx(data[f"error_estimates/{name}"])
    x = data["mesh/cell_centres"][:, 0]
    worst = x[np.abs(data["indicators/F_max"]).argmax()]
    assert min(worst - x.min(), x.max() - worst) < 0.1


@pytest.mark.parametrize("degree", [1, 2])
def test_gradients_match_differences(simulate, degree):
    mesh = COARSE if degree == 2 else {}
    point = DESIGNS["dA"] | NOMINAL | {"degree": degree}
    data = simulate(mesh, **point).data
    for name in PARAMETERS if degree == 2 else ("L2", "theta3", "W1", "dW", "Sr"):
        above, below = (
            simulate(mesh | VALUES_ONLY, **point | {name: point[name] + step}) for step in (1e-4, -1e-4)
        )
        adjoint = [data[f"gradients/{response}/{name}"] for response in LANDMARKS]
        assert adjoint == pytest.approx(np.subtract(above.landmarks(), below.landmarks()) / 2e-4, rel=1e-4)


def test_responses_do_not_depend_on_where_the_steps_fall(simulate):
    runs = [simulate({"step = 0.15": f"step = {step}"}) for step in (0.15, 0.131, 0.06)]
    assert len({len(run.data["curves/travel"]) for run in runs}) > 1
    for run in runs[1:]:
        assert run.landmarks() == pytest.approx(runs[0].landmarks(), rel=1e-9)
        assert run.data["responses/S_max"] == pytest.approx(runs[0].data["responses/S_max"], rel=1e-6)
        for path in (path for path in run.data if path.startswith("gradients/")):
            assert run.data[path] == pytest.approx(runs[0].data[path], rel=1e-5)


def test_the_curve_passes_through_its_landmarks(simulate):
    data = simulate().data
    travel, force = data["curves/travel"], data["curves/force"]
    assert travel[0] == 0 and np.all(np.diff(travel) > 0)
    assert force.min() == pytest.approx(data["responses/F_min"])
    assert force.max() == pytest.approx(data["responses/F_max"])
    assert np.interp(data["responses/E2"], travel, force) == pytest.approx(0, abs=1e-4)
    assert data["travel/F_max"] < data["responses/E2"] < data["travel/F_min"]
    assert force[-1] > 0


def test_force_and_stress_scale_with_the_constants(simulate):
    plain = simulate(COARSE).data
    scaled = simulate(COARSE, youngs_modulus=2 * 164000, Sr=-22, thickness=3 * 4.73).data
    for name, factor in {"F_min": 6, "F_max": 6, "E2": 1, "S_max": 2}.items():
        assert scaled[f"responses/{name}"] == pytest.approx(factor * plain[f"responses/{name}"], rel=1e-6)


def test_gradients_and_estimates_can_be_switched_off(simulate):
    full, bare = simulate(), simulate(VALUES_ONLY)
    assert bare.landmarks() == full.landmarks()
    assert not [path for path in bare.data if path.startswith(("gradients", "error_estimates", "indicators"))]
