"""Each model of a limit state matches the data that it claims to, and its own derivatives."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from harness.numerics.mpp import LimitStateRun, RunHistory
from harness.numerics.mpp.expansions import Tana, Taylor
from harness.numerics.mpp.kriging import LimitStateKriging
from harness.numerics.mpp.noise import fit_line, gradient_along, hessian_along
from harness.numerics.mpp.spaces import NormalSpace, PhysicalSpace
from harness.numerics.probability import Nataf
from harness.numerics.probability.marginals import Lognormal
from harness.numerics.quasi_newton import accumulate, damped_bfgs, sr1

TRANSFORM = Nataf([Lognormal(1.0, 0.3), Lognormal(0.5, 0.2), Lognormal(2.0, 0.25)], [(0, 1, 0.4)])
PHYSICAL = PhysicalSpace(TRANSFORM)
HESSIAN = np.array([[1.0, 0.4, -0.2], [0.4, -0.5, 0.1], [-0.2, 0.1, 0.3]])
POINTS = np.random.default_rng(1).normal(size=(6, 3))


def run_of(function, u, step=1e-5):
    """With a gradient by central differences."""
    gradient = np.array([function(u + step * e) - function(u - step * e) for e in np.eye(len(u))]) / (
        2 * step
    )
    return LimitStateRun(u, float(function(u)), gradient)


def history_of(function, count):
    history = RunHistory(space=PHYSICAL)
    return history, [history.add(run_of(function, u)) for u in POINTS[:count]]


def wavy(u):
    return np.exp(0.3 * u[0]) + np.sin(u[1]) * u[2] / 4 + u.sum()


def quadratic(u):
    return np.einsum("...i,ij,...j", u, HESSIAN, u) / 2 + u[..., 0]


def test_kriging_passes_through_its_data_and_has_consistent_derivatives():
    history, runs = history_of(wavy, 5)
    model, u = LimitStateKriging(history, runs[0]), POINTS[5]
    for run in runs:
        assert model.value(run.u) == pytest.approx(run.value, abs=1e-5)
        assert model.gradient(run.u) == pytest.approx(run.gradient, abs=1e-4)
        assert model.std(run.u) < model.std(u) / 100
    assert model.gradient(u) == pytest.approx(run_of(model.value, u, 1e-3).gradient, abs=1e-5)
    assert model.hessian(u) == pytest.approx(approx_fprime(u, model.gradient, 1e-5), abs=1e-3)


@pytest.mark.parametrize(
    "function",
    [
        lambda u: TRANSFORM.to_x(u) @ [1, -2, 0.5],
        lambda u: np.prod(TRANSFORM.to_x(u) ** [1, -2, 0.5]),
        lambda u: 50 - np.exp(u.sum() / 2),
    ],
    ids=["sum", "product", "exponential"],
)
def test_two_gradients_give_kriging_the_trend(function):
    history, runs = history_of(function, 2)
    model, far = LimitStateKriging(history, runs[0]), np.array([3.0, -2.0, 2.0])
    assert model.value(far) == pytest.approx(function(far), rel=1e-4)
    assert model.hessian(far) == pytest.approx(approx_fprime(far, model.gradient, 1e-6), rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("space", [NormalSpace(), PHYSICAL], ids=["u", "x"])
def test_tana_matches_two_values_and_the_newer_gradient(space):
    history, (old, new) = history_of(wavy, 2)
    surface = Tana(space).about(history, new)
    assert [surface.value(old.u), surface.value(new.u)] == pytest.approx([old.value, new.value])
    assert surface.gradient(new.u) == pytest.approx(new.gradient)
    assert surface.gradient(POINTS[2]) == pytest.approx(run_of(surface.value, POINTS[2]).gradient, rel=1e-5)
    assert np.isfinite(surface.value(np.full(3, -30.0)))


def test_tana_is_exact_for_a_sum_of_powers():
    def powers(u):
        return (TRANSFORM.to_x(u) ** [2, -1, 0.5]).sum()

    history = RunHistory()
    _, new = (history.add(run_of(powers, u / 5)) for u in POINTS[:2])
    assert Tana(PHYSICAL).about(history, new).value(POINTS[2]) == pytest.approx(powers(POINTS[2]), rel=1e-6)


def test_sr1_recovers_an_indefinite_quadratic_and_bfgs_stays_definite():
    path = [(u, HESSIAN @ u) for u in POINTS]
    assert accumulate(sr1, path) == pytest.approx(HESSIAN)
    assert abs(np.sign(np.linalg.eigvalsh(accumulate(damped_bfgs, path))).sum()) == 3
    history, runs = history_of(quadratic, 5)
    series = Taylor(NormalSpace(), True, sr1).about(history, runs[0])
    assert series.value(POINTS[5]) == pytest.approx(quadratic(POINTS[5]))


def test_bfgs_meets_the_secant_condition_where_the_curvature_is_positive():
    step, change = np.array([1.0, 0.5, 0.0]), np.array([2.0, 0.3, 0.1])
    assert damped_bfgs(np.eye(3), step, change) @ step == pytest.approx(change)


def test_wide_differences_go_round_failed_runs():
    def failing(u):
        return np.where(u[:, 0] > 0.45, np.nan, quadratic(u))

    origin = np.zeros(3)
    assert hessian_along(failing, origin, 0.0, np.eye(3), 0.5) == pytest.approx(HESSIAN)
    assert gradient_along(failing, origin, 0.0, np.eye(3), 0.5) == pytest.approx([1 - 0.25, 0, 0])


def test_a_line_of_runs_measures_noise_and_rounding_but_not_curvature():
    start, direction, rng = np.zeros(3), np.array([0.8, 0.6, 0.0]), np.random.default_rng(0)
    smooth = fit_line(quadratic, start, direction)
    assert smooth.noise < 1e-12
    assert smooth.derivative == pytest.approx(direction @ HESSIAN @ smooth.middle + 0.8)
    noises = [
        fit_line(lambda u: quadratic(u) + rng.normal(0, 1e-3, 8), start, direction).noise for _ in range(50)
    ]
    assert np.mean(noises) == pytest.approx(3e-3, rel=0.2)
    assert 0.01 < fit_line(lambda u: quadratic(u).round(1), start, direction).noise < 0.2
    assert fit_line(lambda u: np.ones(len(u)), start, direction) is None
