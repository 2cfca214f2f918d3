import numpy as np
import pytest

from harness.numerics.local_kriging import AnchoredKriging

WAVE = np.array([3.0, -2.0, 1.0])
POINTS = np.random.default_rng(1).uniform(0.3, 0.7, (30, 3))
ANCHOR, UNSEEN = POINTS[0], POINTS[15:]


def observe(y):
    return np.column_stack([np.sin(y @ WAVE) + (y * y).sum(axis=1), np.cos(y @ WAVE)[:, None] * WAVE + 2 * y])


def errors(fit):
    return [fit(y)[0] for y in UNSEEN] - observe(UNSEEN)[:, 0]


def test_it_predicts_far_better_than_the_tangent_plane_with_gradients_that_fit_its_values():
    observations = observe(POINTS[:15])
    fit, (value, *gradient) = AnchoredKriging(POINTS[:15], observations), observations[0]
    assert np.append(*fit(ANCHOR)) == pytest.approx(observations[0])
    plane = value + (UNSEEN - ANCHOR) @ gradient - observe(UNSEEN)[:, 0]
    assert np.linalg.norm(errors(fit)) < 0.03 * np.linalg.norm(plane)
    y = POINTS[20]
    differences = [(fit(y + step)[0] - fit(y - step)[0]) / 2e-4 for step in 1e-4 * np.eye(3)]
    assert fit(y)[1] == pytest.approx(differences, abs=1e-4)


def test_noisy_gradients_at_nearly_one_point_are_not_taken_for_curvature():
    random = np.random.default_rng(2)
    points = np.vstack([POINTS[:10], ANCHOR + 1e-4 * random.normal(size=(5, 3))])
    observations = observe(points)
    observations[10:, 1:] += 0.02 * random.normal(size=(5, 3))
    assert np.abs(errors(AnchoredKriging(points, observations))).max() < 0.1
