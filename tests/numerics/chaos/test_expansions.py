from math import comb, factorial, sqrt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from harness.numerics.chaos.expansion import ChaosExpansion
from harness.numerics.chaos.polynomials import orthonormal_polynomials
from harness.numerics.chaos.projection import smolyak_quadrature, tensor_quadrature
from harness.numerics.chaos.regression import Regression
from harness.numerics.chaos.terms import total_degree_set
from harness.numerics.probability import discrete
from harness.numerics.probability.marginals import Normal, ScipyMarginal

HERMITE = orthonormal_polynomials(Normal(0.0, 1.0))
LEGENDRE = orthonormal_polynomials(ScipyMarginal(stats.uniform(-1, 2)))


@pytest.mark.parametrize(
    ("marginal", "roots"),
    [
        (Normal(0.0, 1.0), special.roots_hermitenorm(12)),
        (ScipyMarginal(stats.uniform(-1, 2)), special.roots_legendre(12)),
        (ScipyMarginal(stats.beta(2.5, 4, -1, 2)), special.roots_jacobi(12, 3, 1.5)),
        (ScipyMarginal(stats.beta(0.5, 0.5, -1, 2)), special.roots_chebyt(12)),
        (ScipyMarginal(stats.expon()), special.roots_laguerre(12)),
        (ScipyMarginal(stats.gamma(3.5)), special.roots_genlaguerre(12, 2.5)),
    ],
)
def test_the_askey_families_have_the_classical_gauss_rules(marginal, roots):
    nodes, weights = orthonormal_polynomials(marginal).gauss_rule(11)
    assert nodes == pytest.approx(roots[0], abs=1e-10)
    assert weights == pytest.approx(roots[1] / roots[1].sum(), rel=1e-8)


@pytest.mark.parametrize("marginal", [stats.triang(0.2, 1e6, 3), stats.truncnorm(-1, np.inf)])
def test_other_laws_get_orthonormal_polynomials_of_their_own(marginal):
    family, lower = orthonormal_polynomials(ScipyMarginal(marginal)), marginal.support()[0]
    x = np.linspace(lower, min(marginal.support()[1], lower + 14), 200_001)
    table = family.table(x, 6)
    assert np.trapezoid(table[:, None] * table * marginal.pdf(x), x) == pytest.approx(np.eye(7), abs=1e-4)


def test_a_poisson_variable_gets_charlier_polynomials():
    family = orthonormal_polynomials(discrete.poisson(3.0))
    assert family.a[:4] == pytest.approx(3 + np.arange(4), rel=1e-7)
    assert family.b[:4] ** 2 == pytest.approx(3 * np.arange(1, 5), rel=1e-7)


@given(st.integers(1, 5), st.integers(0, 6))
def test_the_count_of_terms_of_a_total_degree(size, degree):
    assert len(total_degree_set([degree] * size)) == comb(size + degree, degree)


@given(st.lists(st.integers(0, 5), min_size=1, max_size=4), st.integers(0, 99))
def test_smolyak_returns_any_polynomial_of_its_basis(degrees, seed):
    families, terms = [HERMITE, LEGENDRE, LEGENDRE, HERMITE][: len(degrees)], total_degree_set(degrees)
    truth = ChaosExpansion(families, terms, np.random.default_rng(seed).normal(size=(len(terms), 2)))
    quadrature = smolyak_quadrature(families, terms)
    found = quadrature.project(truth(quadrature.nodes, [0, 1]))
    assert found.terms.tolist() == terms.tolist()
    assert found.coefficients == pytest.approx(truth.coefficients, abs=1e-9)


def test_the_coefficients_of_an_exponential():
    quadrature = tensor_quadrature([HERMITE, LEGENDRE], [14, 0])
    found = quadrature.project(np.exp(0.5 * quadrature.nodes[:, :1]))
    exact = [np.exp(0.125) * 0.5**k / sqrt(factorial(k)) for k in range(15)]
    assert found.coefficients[:, 0] == pytest.approx(exact, abs=1e-10)


def test_sparse_regression_finds_a_few_high_terms_among_thousands_from_80_points():
    terms = np.zeros((5, 10), dtype=np.intp)
    terms[1, 0], terms[2, 3], terms[3, [0, 3]], terms[4, [0, 3, 7]] = 3, 1, (3, 2), (3, 2, 1)
    truth = ChaosExpansion([LEGENDRE] * 10, terms, np.array([[5.0], [2], [-2], [1], [0.5]]))
    t = np.random.default_rng(0).uniform(-1, 1, (80, 10))
    found = Regression(truth.families, t, np.ones(80), truth(t, [0])).sparse().expansion
    assert sorted(found.terms.tolist()) == sorted(terms.tolist())
    assert found.sobol_index(0, [0], total=True) == pytest.approx(5.25 / 9.25)
    assert found.sobol_index(0, [0], total=False) == pytest.approx(4 / 9.25)


def test_cross_validation_finds_the_degree_and_the_noise():
    rng = np.random.default_rng(1)
    t = rng.uniform(-1, 1, (300, 2))
    values = t[:, :1] ** 3 + t[:, 1:] * t[:, :1] + 0.05 * rng.normal(size=(300, 1))
    problem = Regression([LEGENDRE] * 2, t, np.ones(300), values)
    assert problem.full().expansion.terms.sum(axis=1).max() == 3
    assert len(problem.sparse().expansion.terms) <= 6
    for fit in (problem.full(), problem.sparse()):
        assert fit.residual == pytest.approx(0.05, rel=0.15)
