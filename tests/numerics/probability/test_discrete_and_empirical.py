import numpy as np
import pytest
from scipy import special, stats

from harness.numerics.probability import Nataf, discrete
from harness.numerics.probability.copula import copula_scores, non_normal_columns
from harness.numerics.probability.empirical import Empirical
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


@pytest.mark.parametrize("count", [200, 5000])
@pytest.mark.parametrize(
    ("shape", "inside"),
    [
        (lambda a, p: 0.1 * a + 10 * (p < 0.5), (1, 9)),
        (lambda a, p: a + 6 * (p < 0.3), (2, 4)),
        (lambda a, p: a + 30 * (p < 0.02), (20, 40)),
        (lambda a, p: p + 2 * (a > 0), (1, 2)),
        (lambda a, p: np.maximum(a, 0), (0, 0)),
        (lambda a, p: np.where(p < 0.3, 0.5, a), (0.5, 0.5)),
        (lambda a, p: np.clip(a, -1, 1), (1, np.inf)),
    ],
    ids=["two modes", "a valley", "a rare mode", "a gap", "zeros", "an inner atom", "clipped"],
)
def test_modes_gaps_and_atoms_have_the_probability_of_their_draws(shape, inside, count):
    rng = np.random.default_rng(count)
    draws = shape(rng.standard_normal(count), rng.random(count))
    x = Empirical(draws).from_normal(special.ndtri((np.arange(50_000) + 0.5) / 50_000))
    seen, fitted = (np.mean((inside[0] <= v) & (v <= inside[1])) for v in (draws, x))
    assert fitted == pytest.approx(seen, abs=np.sqrt(seen / count) + 1e-4)
    assert stats.ks_2samp(x, draws, method="asymp").statistic < 1 / np.sqrt(count)


def test_the_repeats_of_a_markov_chain_leave_a_variable_continuous():
    rng = np.random.default_rng(0)
    assert not Empirical(np.repeat(rng.standard_normal(6000), rng.geometric(0.3, 6000))).discrete


def test_dependence_that_no_correlation_describes_is_noticed():
    a, b, c = np.random.default_rng(0).standard_normal((3, 4000))

    def noticed(*columns):
        return non_normal_columns(copula_scores(np.column_stack(columns)))

    assert noticed(np.exp(a), a + 0.1 * b, b + c) == noticed(np.maximum(a, 0), b) == ()
    assert noticed(a, a**2 + b) == noticed(a, a * b) == noticed(a + 8 * (c > 0), b + 8 * (c > 0)) == (0, 1)
    assert noticed(a, b, np.abs(c) * np.sign(a * b)) == (0, 1, 2)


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
