import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

from harness.errors import InputError
from harness.numerics.probability.families import FAMILIES, build_marginal, choose_form

BY_MOMENTS = sorted(FAMILIES.keys() - {"histogram", "gev", "generalized_pareto", "student_t"})


def marginal(family, **parameters):
    return build_marginal(choose_form(family, parameters), parameters)


def moments(law):
    def expect(function):
        return integrate.quad(
            lambda z: function(law.from_normal(np.array(z))) * np.exp(-z * z / 2), -12, 12, points=[0]
        )[0]

    mean = expect(lambda x: x) / np.sqrt(2 * np.pi)
    return mean, np.sqrt(expect(lambda x: (x - mean) ** 2) / np.sqrt(2 * np.pi))


@pytest.mark.parametrize("family", BY_MOMENTS)
def test_every_family_takes_mean_and_std(family):
    assert moments(marginal(family, mean=0.4, std=0.1)) == pytest.approx((0.4, 0.1), rel=1e-6)


def test_variation_of_a_negative_mean():
    assert moments(marginal("gumbel", mean=-1, cov=0.1)) == pytest.approx((-1, 0.1))


# The quantile function of each, written out from p and q = 1 - p.
CLOSED_FORMS = [
    ("lognormal", {"log_mean": 1, "log_std": 0.5}, lambda p, q, z: np.exp(1 + z / 2)),
    ("uniform", {"lower": -1, "upper": 0}, lambda p, q, z: -q),
    ("uniform", {"lower": 0, "upper": 3}, lambda p, q, z: 3 * p),
    ("loguniform", {"lower": 1, "upper": 100}, lambda p, q, z: 100**p),
    ("triangular", {"lower": -2, "mode": -2, "upper": 0}, lambda p, q, z: -2 * np.sqrt(q)),
    ("exponential", {"rate": 4}, lambda p, q, z: -special.log_ndtr(-z) / 4),
    ("beta", {"alpha": 1, "beta": 2, "lower": -1, "upper": 0}, lambda p, q, z: -np.sqrt(q)),
    ("gamma", {"shape": 1, "scale": 2}, lambda p, q, z: -2 * special.log_ndtr(-z)),
    ("gumbel", {"location": 1, "scale": 2}, lambda p, q, z: 1 - 2 * np.log(-special.log_ndtr(z))),
    ("frechet", {"shape": 3, "scale": 2}, lambda p, q, z: 2 * (-special.log_ndtr(z)) ** (-1 / 3)),
    ("weibull", {"shape": 3, "scale": 2}, lambda p, q, z: 2 * (-special.log_ndtr(-z)) ** (1 / 3)),
    ("normal", {"mean": 0, "std": 1, "lower": -30}, lambda p, q, z: z),
    ("gumbel_min", {"location": 1, "scale": 2}, lambda p, q, z: 1 + 2 * np.log(-special.log_ndtr(-z))),
    (
        "gev",
        {"location": 4, "scale": 0.5, "shape": 0.1},
        lambda p, q, z: -1 + 5 * (-special.log_ndtr(z)) ** -0.1,
    ),
    (
        "gev",
        {"location": 1, "scale": 1, "shape": -0.5},
        lambda p, q, z: 3 - 2 * (-special.log_ndtr(z)) ** 0.5,
    ),
    ("generalized_pareto", {"location": 2, "scale": 2, "shape": 1}, lambda p, q, z: 2 / q),
    ("student_t", {"dof": 2, "location": 1}, lambda p, q, z: 1 + (p - q) / np.sqrt(2 * p * q)),
    ("lognormal", {"log_mean": 0, "log_std": 1, "shift": 3}, lambda p, q, z: 3 + np.exp(z)),
    ("uniform", {"lower": 0, "upper": 3, "shift": 1, "truncate_above": 2}, lambda p, q, z: 1 + p),
    ("histogram", {"edges": [-3, -1, 0], "counts": [2, 1]}, lambda p, q, z: -3 * q),
]


@pytest.mark.parametrize(("family", "parameters", "quantile"), CLOSED_FORMS)
def test_both_tails_to_eight_deviations(family, parameters, quantile):
    law, z = marginal(family, **parameters), np.linspace(-8, 8, 33)
    x = law.from_normal(z)
    assert x == pytest.approx(
        quantile(special.ndtr(z), special.ndtr(-z), z), rel=1e-9, abs=1e-300 if x[16] else 1e-15
    )
    # The way back is as good as the spacing of floating-point numbers at x allows.
    assert np.all(
        np.abs(law.to_normal(x) - z) * law.slope(z) <= 1e-8 * law.slope(z) + 8 * np.spacing(np.abs(x))
    )


@given(st.sampled_from(BY_MOMENTS), st.floats(0.02, 0.6), st.floats(-4, 4))
def test_round_trip_and_slope(family, variation, z):
    law, z = marginal(family, mean=0.3, cov=variation), np.array([z])
    assert law.to_normal(law.from_normal(z)) == pytest.approx(z, abs=1e-7)
    assert law.slope(z) == pytest.approx(
        (law.from_normal(z + 1e-5) - law.from_normal(z - 1e-5)) / 2e-5, rel=1e-4
    )


def test_truncated_normal_has_the_moments_of_the_half_normal():
    law = marginal("normal", mean=0, std=2, lower=0)
    assert (law.mean, law.std) == pytest.approx((2 * np.sqrt(2 / np.pi), 2 * np.sqrt(1 - 2 / np.pi)))


@pytest.mark.parametrize("family", BY_MOMENTS)
def test_any_family_can_be_shifted_and_truncated(family):
    plain = marginal(family, mean=0.4, std=0.1)
    law = marginal(family, mean=0.4, std=0.1, shift=2, truncate_below=2.35, truncate_above=2.5)
    x = np.linspace(0.35, 0.5, 20_001)
    density = np.exp(plain.log_density(x)) / integrate.trapezoid(np.exp(plain.log_density(x)), x)
    mean = integrate.trapezoid(x * density, x)
    std = np.sqrt(integrate.trapezoid((x - mean) ** 2 * density, x))
    assert (law.mean, law.std, *law.support) == pytest.approx((2 + mean, std, 2.35, 2.5))
    assert np.exp(law.log_density(x[1:-1] + 2)) == pytest.approx(density[1:-1])


def test_a_truncation_far_in_a_tail_keeps_its_digits():
    law, z = marginal("weibull", shape=1, scale=1, lower=20), np.linspace(-4, 8, 13)
    assert law.from_normal(z) - 20 == pytest.approx(-special.log_ndtr(-z), rel=1e-8)
    assert law.to_normal(law.from_normal(z)) == pytest.approx(z, abs=1e-8)


def test_a_count_can_be_shifted_and_truncated():
    law = marginal("poisson", mean=1, shift=1, upper=3)
    assert law.values.tolist() == [1, 2, 3] and law.masses == pytest.approx([0.4, 0.4, 0.2])


@pytest.mark.parametrize("family", BY_MOMENTS)
@pytest.mark.parametrize("more", [{}, {"truncate_above": 0.45}])
def test_arrays_of_parameters_give_each_point_its_own_distribution(family, more):
    means, z = np.array([0.3, 0.4, 0.5]), np.array([-2, 0.5, 3])
    law = marginal(family, mean=means, std=0.1, **more)
    x = [marginal(family, mean=m, std=0.1, **more).from_normal(own) for m, own in zip(means, z, strict=True)]
    assert law.from_normal(z) == pytest.approx(np.array(x), rel=1e-10)
    assert law.to_normal(np.array(x)) == pytest.approx(z)


def test_histogram_by_counts_or_densities_and_with_a_gap():
    by_counts = marginal("histogram", edges=[0, 1, 2, 4], counts=[1, 0, 3])
    by_densities = marginal("histogram", edges=[0, 1, 2, 4], densities=[2, 0, 3])
    z = special.ndtri(np.array([0.125, 0.4, 0.85]))
    for law in (by_counts, by_densities):
        assert law.from_normal(z) == pytest.approx([0.5, 2.4, 3.6])
        assert law.mean == pytest.approx(0.25 * 0.5 + 0.75 * 3)


@pytest.mark.parametrize(
    ("family", "parameters", "cure"),
    [
        ("normall", {"mean": 0, "std": 1}, "Did you mean 'normal'"),
        ("normal", {"mean": 0, "stdev": 1}, "Did you mean 'std'"),
        ("normal", {"mean": 0}, "takes mean, std"),
        ("normal", {"mean": 0, "std": 0}, "must be positive"),
        ("weibull", {"mean": 1, "shape": 2}, "one of these sets"),
        ("lognormal", {"mean": -1, "std": 1}, "log_mean"),
        ("uniform", {"lower": 2, "upper": 1}, "above lower"),
        ("gamma", {"mean": 1, "std": 1, "upper": -1}, "next to nothing"),
        ("gamma", {"mean": 1, "std": 1, "upper": 2, "truncate_above": 3}, "the same"),
        ("beta", {"mean": 0.5, "std": 0.6}, "below 0.5"),
        ("histogram", {"edges": [0, 1], "counts": [1, 2]}, "one more edge"),
        ("lognormal", {"log_mean": 900, "log_std": 1}, "no finite mean"),
    ],
)
def test_refusals(family, parameters, cure):
    with pytest.raises(InputError, match=cure):
        marginal(family, **parameters)
