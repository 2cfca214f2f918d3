import numpy as np
import pytest
from scipy import special, stats

from harness.numerics.probability import Nataf, discrete
from harness.numerics.probability.empirical import Empirical, bent_pair, normal_scores
from harness.numerics.probability.families import build_marginal, choose_form
from harness.numerics.probability.marginals import Normal
from harness.numerics.probability.tabulated import Tabulated

Z = np.linspace(-5, 5, 1001) + 1e-4


@pytest.mark.parametrize(
    ("marginal", "law"),
    [
        (discrete.poisson(3.7), stats.poisson(3.7)),
        (discrete.binomial(12, 0.2), stats.binom(12, 0.2)),
        (discrete.geometric(0.3), stats.geom(0.3)),
        (discrete.integers(-2, 4), stats.randint(-2, 5)),
        (discrete.listed([4, 1, 2], [0.2, 0.5, 0.3]), stats.rv_discrete(values=([1, 2, 4], [0.5, 0.3, 0.2]))),
    ],
)
def test_discrete_laws_are_scipys(marginal, law):
    x = marginal.from_normal(Z)
    assert np.array_equal(x, law.ppf(special.ndtr(Z)))
    assert np.array_equal(marginal.from_normal(marginal.to_normal(x)), x)
    assert (marginal.mean, marginal.std) == pytest.approx((law.mean(), law.std()))
    assert law.pmf(marginal.nominal) > 0


def test_a_count_can_be_correlated():
    transform = Nataf([discrete.poisson(1.5), Normal(0, 1)], [(0, 1, 0.6)])
    x = transform.to_x(np.random.default_rng(0).standard_normal((200_000, 2)))
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(0.6, abs=0.005)


def test_an_empirical_law_follows_its_draws_and_is_a_proper_transform():
    law = stats.gamma(3)
    marginal = Empirical(law.rvs(20_000, random_state=0))
    inner = Z[np.abs(Z) < 2.5]
    assert special.ndtri(law.cdf(marginal.from_normal(inner))) == pytest.approx(inner, abs=0.05)
    assert (marginal.mean, marginal.std) == pytest.approx((law.mean(), law.std()), rel=0.02)
    assert marginal.to_normal(marginal.from_normal(3 * Z)) == pytest.approx(3 * Z)
    assert marginal.from_normal(3 * Z).min() > 0
    assert marginal.slope(Z) == pytest.approx(np.gradient(marginal.from_normal(Z), Z), rel=0.02)


def test_dependence_that_no_correlation_describes_is_noticed():
    a, b = np.random.default_rng(0).standard_normal((2, 4000))
    assert bent_pair(normal_scores(np.column_stack([np.exp(a), a + 0.1 * b]))) is None
    for other in (a**2 + b, a * b):
        assert bent_pair(normal_scores(np.column_stack([a, other]))) == (0, 1)


@pytest.mark.parametrize(
    ("family", "parameters"),
    [
        ("gamma", {"shape": 0.3, "scale": 2}),
        ("uniform", {"lower": 1e6, "upper": 1e6 + 1}),
        ("triangular", {"lower": 0, "mode": 1, "upper": 5}),
        ("histogram", {"edges": [0, 1, 2, 3], "counts": [1, 0, 3]}),
    ],
)
def test_a_table_of_a_marginal_keeps_nine_digits_through_kinks_and_gaps(family, parameters):
    marginal = build_marginal(choose_form(family, parameters), parameters)
    z = np.random.default_rng(0).uniform(-7, 7, 50_000)
    assert Tabulated(marginal).from_normal(z) == pytest.approx(marginal.from_normal(z), rel=5e-9, abs=0)
