import numpy as np
import pytest

from harness.numerics.noise import noise_along_line


def test_the_noise_is_unbiased_and_a_polynomial_adds_none():
    t = np.array([0.3, 0.43, 0.53, 0.69, 0.81, 0.98, 1.09, 1.25])
    values = 1e3 + 50 * t[:, None] ** 3 + 0.01 * np.random.default_rng(0).normal(size=(8, 4000))
    noise, derivative = noise_along_line(t, values, 3)
    assert np.sqrt(np.mean(noise**2)) == pytest.approx(0.01, rel=0.02)
    assert derivative.mean() == pytest.approx(150 * t.mean() ** 2, rel=1e-4)
