from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from harness.numerics.gp.censoring import fit_classifier, with_bounds
from harness.numerics.gp.elements import SparsePolynomial, fit_elements, governing_elements
from harness.numerics.gp.emulator import TrainingData, fit_emulator
from harness.numerics.gp.kernels import Observations, Stationary
from harness.numerics.gp.process import GaussianProcess
from harness.numerics.gp.training import (
    from_parameters,
    initial_kernel,
    negative_log_posterior,
    to_parameters,
    train,
)

FAMILIES = ["gaussian", "matern52", "matern32"]


def wave(x):
    return np.sin(x[:, 0]) * np.cos(0.7 * x[:, 1]) + 0.3 * x[:, 1]


def differences(function, x, step=1e-5):
    return np.stack([(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(x.shape[1])], 1)


def observe(x, with_gradient=()):
    with_gradient = np.array(with_gradient, dtype=int)
    return Observations(x, wave(x), with_gradient, differences(wave, x)[with_gradient])


@pytest.mark.parametrize("with_gradient", [(), (1, 4, 5)])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_gradient_of_the_posterior_matches_differences(family, with_gradient):
    rng = np.random.default_rng(0)
    seen = replace(observe(2 * rng.standard_normal((9, 3)), with_gradient), remoteness=rng.random(9))
    start = initial_kernel(family, 3)
    parts = (*start.parts, Stationary(family, 0.5, 0.4 * rng.standard_normal((3, 2))))
    kernel = replace(start, parts=parts, noise=1e-3, gradient_noise=1e-2, remote_noise=1e-3)
    at = to_parameters(kernel) + 0.3 * rng.standard_normal(len(to_parameters(kernel)))

    def cost(parameters):
        return negative_log_posterior(from_parameters(kernel, parameters), seen)

    expected = differences(lambda rows: np.array([cost(rows[0])[0]]), at[None], 1e-4)
    assert cost(at)[1] == pytest.approx(expected[0], rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_it_reproduces_the_values_and_the_gradients_that_it_saw(family):
    x = 2 * np.random.default_rng(1).standard_normal((10, 2))
    seen = observe(x, range(5))
    process = GaussianProcess(initial_kernel(family, 2), seen)
    mean, std = process.predict(x)
    assert mean == pytest.approx(seen.values, abs=1e-4)
    assert std.max() < 1e-3
    assert differences(process.mean, x[:5]) == pytest.approx(seen.gradients, abs=1e-3)


def test_gradients_cut_the_error_and_the_deviation_covers_it():
    rng = np.random.default_rng(2)
    x, fresh = rng.uniform(-3, 3, (14, 2)), rng.uniform(-2.5, 2.5, (500, 2))
    errors = []
    for seen in observe(x), observe(x, range(14)):
        mean, std = GaussianProcess(train(seen, initial_kernel("gaussian", 2))[0], seen).predict(fresh)
        assert np.mean(np.abs(mean - wave(fresh)) < 3 * std) > 0.9
        errors.append(np.std(mean - wave(fresh)))
    assert errors[1] < errors[0] / 10


def test_it_finds_the_noise_and_the_inputs_that_do_not_matter():
    rng = np.random.default_rng(3)
    x = rng.uniform(-3, 3, (150, 5))
    seen = Observations(x, wave(x) + 0.05 * rng.standard_normal(150))
    kernel, _ = train(seen, replace(initial_kernel("gaussian", 5), noise=0.01))
    assert np.sqrt(kernel.noise) == pytest.approx(0.05, rel=0.25)
    assert kernel.parts[0].scaling[:2].min() > 10 * kernel.parts[0].scaling[2:].max()


def test_a_linear_function_of_sixty_inputs_takes_seventy_points():
    rng = np.random.default_rng(4)
    x, fresh, slope = rng.standard_normal((70, 60)), rng.standard_normal((50, 60)), rng.normal(0, 0.13, 60)
    emulator = fit_emulator(TrainingData([x], x @ slope))
    assert emulator.warp.inverse(emulator.process.mean(fresh)) == pytest.approx(fresh @ slope, abs=0.01)


def test_left_out_errors_equal_those_of_a_refit():
    x = 2 * np.random.default_rng(5).standard_normal((12, 2))
    kernel = initial_kernel("matern52", 2)
    errors, deviations = GaussianProcess(kernel, observe(x)).leave_one_out()
    mean, std = GaussianProcess(kernel, observe(x[1:])).predict(x[:1])
    assert (errors[0], deviations[0]) == pytest.approx((wave(x)[0] - mean[0], std[0]), rel=1e-4)


def test_a_ridge_along_no_axis_is_found():
    rng = np.random.default_rng(6)
    direction = np.array([1, -1, 1, 0, 0, 1, 0, 0]) / 2
    x, fresh = 1.5 * rng.standard_normal((70, 8)), rng.standard_normal((200, 8))
    emulator = fit_emulator(TrainingData([x], np.sin(x @ direction) + 0.2 * x[:, 3]))
    errors = (
        emulator.warp.inverse(emulator.process.mean(fresh)) - np.sin(fresh @ direction) - 0.2 * fresh[:, 3]
    )
    assert np.abs(errors).mean() < 0.01


def test_an_exponential_is_fitted_by_its_logarithm():
    x = 1.5 * np.random.default_rng(7).standard_normal((14, 3))
    emulator = fit_emulator(TrainingData([x], np.exp(x.sum(axis=1))))
    assert emulator.warp.inverse(emulator.process.mean(np.full((1, 3), 3.0))) == pytest.approx(
        np.exp(9), rel=0.02
    )


def test_one_bound_gives_the_moments_of_a_truncated_normal():
    process = GaussianProcess(initial_kernel("matern52", 2), observe(np.zeros((1, 2))))
    point = np.array([[2.0, 1.0]])
    (mean,), (std,) = process.predict(point)
    bounded, cost = with_bounds(process, point, np.array([mean + std]), np.ones(1))
    truncated = stats.truncnorm(1, np.inf, mean, std)
    assert np.ravel(bounded.predict(point)) == pytest.approx([truncated.mean(), truncated.std()], rel=1e-3)
    assert cost == pytest.approx(-stats.norm.logsf(1), rel=1e-3)


def test_a_classifier_follows_a_circle():
    x, fresh = 1.5 * np.random.default_rng(8).standard_normal((2, 150, 2))
    classifier, _ = fit_classifier(x, (x**2).sum(axis=1) < 4)
    assert np.mean((classifier.mean(fresh) > 0) == ((fresh**2).sum(axis=1) < 4)) > 0.93


def test_a_sparse_polynomial_finds_an_input_that_only_interacts():
    x = np.random.default_rng(9).standard_normal((60, 40))
    polynomial = SparsePolynomial.fit(x, 2 + x[:, 0] * (1 + 0.3 * x[:, 17] + 0.1 * x[:, 17] ** 2) - x[:, 5])
    terms = dict(zip(map(tuple, polynomial.factors.tolist()), polynomial.coefficients, strict=True))
    expected = {(0, 0, 0): 2, (0, 0, 1): 1, (0, 1, 18): 0.3, (1, 18, 18): 0.1, (0, 0, 6): -1}
    assert {term: c for term, c in terms.items() if abs(c) > 1e-6} == pytest.approx(expected)


def test_a_few_elements_give_the_peak_of_a_long_array_at_new_points():
    rng, places = np.random.default_rng(10), np.linspace(0, 1, 3000)

    def field(x):
        return np.exp(0.1 * x[:, :1]) * np.sin(np.pi * places) + 0.05 * x[:, 1:] * np.sin(2 * np.pi * places)

    x, fresh = 1.5 * rng.standard_normal((30, 2)), rng.standard_normal((100, 2))
    chosen = governing_elements(field(x), rng)
    emulator = fit_elements(x, field(x)[:, chosen], sparse=True)
    peaks = emulator.values(emulator.predict(fresh, with_std=False)[0]).max(axis=1)
    assert len(chosen) < 40
    assert peaks == pytest.approx(field(fresh).max(axis=1), abs=2e-3)
