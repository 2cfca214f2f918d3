import numpy as np
import pytest

from harness.numerics.optimization.kriging import Interpolant, Knot

WAVE = np.array([3.0, -2.0, 1.0])


def knot(y, noise=0.0):
    return Knot(y, np.sin(WAVE @ y) + y @ y, np.cos(WAVE @ y) * WAVE + 2 * y + noise)


@pytest.fixture
def places():
    return np.random.default_rng(1).uniform(0.3, 0.7, (30, 3))


def test_it_predicts_far_better_than_the_tangent_plane_with_slopes_that_fit_its_values(places):
    anchor = knot(places[0])
    fit = Interpolant(anchor, [knot(y) for y in places[1:15]])
    assert fit(anchor.y)[0] == pytest.approx(anchor.value) and fit(anchor.y)[1] == pytest.approx(
        anchor.slopes
    )
    ours = [fit(y)[0] - knot(y).value for y in places[15:]]
    plane = [anchor.value + anchor.slopes @ (y - anchor.y) - knot(y).value for y in places[15:]]
    assert np.linalg.norm(ours) < 0.03 * np.linalg.norm(plane)
    y = places[20]
    differences = [(fit(y + step)[0] - fit(y - step)[0]) / 2e-4 for step in 1e-4 * np.eye(3)]
    assert fit(y)[1] == pytest.approx(differences, abs=1e-4)


def test_noisy_slopes_at_nearly_one_place_are_not_taken_for_curvature(places):
    random = np.random.default_rng(2)
    crowd = [knot(places[0] + 1e-4 * random.normal(size=3), 0.02 * random.normal(size=3)) for _ in range(5)]
    fit = Interpolant(knot(places[0]), [*crowd, *map(knot, places[1:10])])
    assert max(abs(fit(y)[0] - knot(y).value) for y in places[15:]) < 0.1
