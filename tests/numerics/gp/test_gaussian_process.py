from dataclasses import replace

import numpy as np
import pytest

from harness.numerics.gp import GaussianProcess, Observations, train
from harness.numerics.gp.process import joint_errors
from harness.numerics.gp.training import _pack, _unpack, first_kernel, misfit

FAMILIES = ["gaussian", "matern52", "matern32"]


def wave(x):
    return np.sin(x[:, 0]) * np.cos(0.7 * x[:, 1]) + 0.3 * x[:, 1]


def differences(function, x, step=1e-5):
    return np.stack([(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(x.shape[1])], 1)


def observe(x, sloped=()):
    sloped = np.array(sloped, dtype=int)
    return Observations(x, wave(x), sloped, differences(wave, x)[sloped])


@pytest.mark.parametrize("sloped", [(), (1, 4, 5)])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_gradient_of_the_misfit_matches_differences(family, sloped):
    rng = np.random.default_rng(0)
    seen = observe(2 * rng.standard_normal((9, 3)), sloped)
    kernel = replace(first_kernel(family, 3, rng.standard_normal((3, 1))), noise=1e-3, slope_noise=1e-2)
    logs = _pack(kernel) + 0.5 * rng.standard_normal(12)
    expected = differences(lambda at: np.array([misfit(_unpack(kernel, at[0]), seen)[0]]), logs[None], 1e-4)
    assert misfit(_unpack(kernel, logs), seen)[1] == pytest.approx(expected[0], rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_it_reproduces_the_values_and_the_gradients_that_it_saw(family):
    x = 2 * np.random.default_rng(1).standard_normal((10, 2))
    seen = observe(x, range(5))
    process = GaussianProcess(first_kernel(family, 2), seen)
    mean, std = process.predict(x)
    assert mean == pytest.approx(seen.values, abs=1e-4)
    assert std.max() < 1e-3
    assert differences(process.mean, x[:5]) == pytest.approx(seen.gradients, abs=1e-3)


def test_gradients_cut_the_error_and_the_deviation_covers_it():
    rng = np.random.default_rng(2)
    x, fresh = rng.uniform(-3, 3, (14, 2)), rng.uniform(-2.5, 2.5, (500, 2))
    errors = []
    for seen in observe(x), observe(x, range(14)):
        mean, std = GaussianProcess(train(seen, "gaussian")[0], seen).predict(fresh)
        assert np.mean(np.abs(mean - wave(fresh)) < 3 * std) > 0.9
        errors.append(np.std(mean - wave(fresh)))
    assert errors[1] < errors[0] / 10


def test_it_finds_the_noise_and_the_inputs_that_do_not_matter():
    rng = np.random.default_rng(3)
    x = rng.uniform(-3, 3, (150, 5))
    seen = Observations(x, wave(x) + 0.05 * rng.standard_normal(150))
    kernel, _ = train(seen, replace(first_kernel("gaussian", 5), noise=0.01))
    assert np.sqrt(kernel.noise) == pytest.approx(0.05, rel=0.25)
    assert kernel.lengths[2:].min() > 10 * kernel.lengths[:2].max()


def test_a_linear_function_of_sixty_inputs_takes_seventy_points():
    rng = np.random.default_rng(4)
    x, fresh, slope = rng.standard_normal((70, 60)), rng.standard_normal((50, 60)), rng.normal(0, 0.13, 60)
    seen = Observations(x, x @ slope)
    assert GaussianProcess(train(seen)[0], seen).mean(fresh) == pytest.approx(fresh @ slope, abs=0.01)


def test_left_out_errors_equal_those_of_a_refit():
    x = 2 * np.random.default_rng(5).standard_normal((12, 2))
    kernel = first_kernel("matern52", 2)
    errors, deviations = GaussianProcess(kernel, observe(x)).left_out_errors()
    mean, std = GaussianProcess(kernel, observe(x[1:])).predict(x[:1])
    assert (errors[0], deviations[0]) == pytest.approx((wave(x)[0] - mean[0], std[0]), rel=1e-4)


def test_joint_errors_have_the_covariance_even_when_it_is_singular():
    rng = np.random.default_rng(6)
    loadings = rng.standard_normal((6, 3))
    draws = joint_errors(loadings @ loadings.T, 100_000, rng)
    assert np.cov(draws.T) == pytest.approx(loadings @ loadings.T, abs=0.2)
