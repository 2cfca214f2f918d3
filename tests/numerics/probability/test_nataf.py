import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from harness.errors import InputError
from harness.numerics.probability import Nataf
from harness.numerics.probability.correlation import normal_correlation
from harness.numerics.probability.families import build_marginal, choose_form


def marginal(family, **parameters):
    return build_marginal(choose_form(family, parameters), parameters)


LOGNORMAL = marginal("lognormal", mean=1, std=1)
UNIFORM = marginal("uniform", lower=0, upper=1)
MIXED = Nataf(
    [marginal("gumbel", mean=3e7, std=1e6), LOGNORMAL, marginal("weibull", mean=250, std=50)],
    [(0, 1, 0.4), (1, 2, -0.3)],
)


@given(st.floats(-0.499, 0.999))
def test_closed_forms_of_the_normal_correlation(correlation):
    assert normal_correlation(LOGNORMAL, LOGNORMAL, correlation) == pytest.approx(
        np.log2(1 + correlation), abs=1e-9
    )
    assert normal_correlation(UNIFORM, UNIFORM, correlation) == pytest.approx(
        2 * np.sin(np.pi * correlation / 6), abs=1e-9
    )


def test_an_unreachable_correlation_names_the_bound():
    with pytest.raises(InputError, match=r"lowest that they can reach is -0\.5\b"):
        Nataf([LOGNORMAL, LOGNORMAL], [(0, 1, -0.9)])


def test_contradictory_correlations():
    with pytest.raises(InputError, match="contradict"):
        Nataf([UNIFORM] * 3, [(0, 1, 0.9), (1, 2, 0.9), (0, 2, -0.9)])


@pytest.mark.parametrize(
    "other",
    [
        marginal("histogram", edges=[0, 1, 2, 4], counts=[1, 0, 3]),
        marginal("frechet", shape=8, scale=1),
        marginal("beta", alpha=0.5, beta=2),
        marginal("normal", mean=0, std=1, lower=0.5),
    ],
)
@pytest.mark.parametrize("correlation", [-0.6, 0.8])
def test_samples_have_the_physical_correlation(other, correlation):
    transform = Nataf([marginal("triangular", lower=0, mode=1, upper=5), other], [(0, 1, correlation)])
    x = transform.to_x(special.ndtri(stats.qmc.Sobol(2, rng=1).random(2**16)))
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(correlation, abs=2e-3)


@given(st.lists(st.floats(-8, 8), min_size=3, max_size=3))
def test_round_trip(u):
    assert MIXED.to_u(MIXED.to_x(np.array(u))) == pytest.approx(u, abs=1e-8)


def test_jacobian_and_hessian_agree_with_differences():
    u, h, axes = np.array([1.0, -0.5, 2.0]), 1e-3, np.eye(3)
    differences = np.array([(MIXED.to_x(u + h * a) - MIXED.to_x(u - h * a)) / (2 * h) for a in axes]).T
    assert MIXED.jacobian(u) == pytest.approx(differences, rel=1e-5)

    def g(shift):
        x = MIXED.to_x(u + h * shift)
        return x[1] * x[2]

    x = MIXED.to_x(u)
    hessian = MIXED.hessian_in_u(u, np.array([0, x[2], x[1]]), np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]]))
    expected = [[(g(a + b) - g(a - b) - g(b - a) + g(-a - b)) / (4 * h * h) for b in axes] for a in axes]
    assert hessian == pytest.approx(np.array(expected), rel=1e-4, abs=1e-4)
