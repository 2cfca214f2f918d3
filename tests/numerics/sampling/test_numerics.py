"""The routines under the samplers, against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.spatial import KDTree

from harness.numerics.sampling.density import ImportanceSampler
from harness.numerics.sampling.discrete_tilt import DiscreteAxis, DiscreteTilt
from harness.numerics.sampling.intervals import binomial_estimate, quantile_interval, sample_quantile
from harness.numerics.sampling.latin_hypercube import latin_hypercube
from harness.numerics.sampling.mixture import mixture_at
from harness.numerics.sampling.moments import RunningMoments, pareto_shape
from harness.numerics.sampling.rare_events import DensityTarget, importance_density
from harness.numerics.sampling.voronoi import centroidal_voronoi


@given(st.integers(1, 500), st.floats(0, 1))
def test_the_interval_of_a_count_is_clopper_and_pearsons(count, share):
    hits = round(share * count)
    assert binomial_estimate(hits, count).interval == pytest.approx(
        tuple(stats.binomtest(hits, count).proportion_ci()), abs=1e-9
    )


@given(st.integers(2, 300), st.integers(1, 5), st.integers(0, 99))
def test_a_doubled_hypercube_is_one_and_begins_with_the_first(count, dimension, seed):
    first, second = (latin_hypercube(size, np.eye(dimension), [seed]) for size in (count, 2 * count))
    assert np.array_equal(second[:count], first)
    assert (np.arange(2 * count) == np.sort((second * 2 * count).astype(int), axis=0).T).all()


def test_moments_of_a_stream_keep_their_digits_beside_a_large_mean():
    values, moments = 1e9 + np.random.default_rng(0).gamma(2, size=5000), RunningMoments()
    for chunk in np.array_split(values, 7):
        moments.add(chunk)
    assert (moments.mean, moments.std) == pytest.approx((values.mean(), values.std(ddof=1)), rel=1e-12)


@pytest.mark.parametrize("probability", [0.05, 0.5, 0.9])
def test_quantiles_and_their_intervals(probability):
    ordered = np.sort(np.random.default_rng(0).normal(size=300))
    assert sample_quantile(ordered, probability) == pytest.approx(
        np.quantile(ordered, probability, method="median_unbiased")
    )
    assert quantile_interval(ordered, probability) == tuple(
        stats.quantile_test(ordered, p=probability).confidence_interval()
    )


def test_voronoi_points_lie_at_the_centres_of_their_cells():
    rng = np.random.default_rng(0)
    points, probes = centroidal_voronoi(50, 2, rng), rng.random((50_000, 2))
    hexagonal = 5 / (18 * np.sqrt(3)) / 50  # the least mean square distance; random points have twice this
    assert np.mean(KDTree(points, boxsize=1).query(probes)[0] ** 2) < 1.1 * hexagonal


def test_the_weights_of_a_mixture_give_back_the_normal_law():
    rng, mixture = np.random.default_rng(0), mixture_at(np.array([[3.0, 0], [-1, 2]]))
    u = mixture.draw(rng.random(200_000), rng.standard_normal((200_000, 2)))
    weights = np.exp(-mixture.log_ratio(u))
    assert [weights.mean(), np.mean(weights * (u[:, 0] > 3))] == pytest.approx(
        [1, special.ndtr(-3)], rel=0.02
    )


def test_one_density_serves_an_event_with_two_regions_and_a_quantile():
    rng = np.random.default_rng(0)
    targets = [DensityTarget(lambda u: 5 - np.abs(u[:, 0])), DensityTarget(lambda u: u[:, 1], 1e-9)]
    u, ratios, _ = ImportanceSampler(importance_density(targets, 4, rng), rng).take(2**15)
    found = [np.mean(ratios * inside) for inside in (np.abs(u[:, 0]) > 5, u[:, 1] < special.ndtri(1e-9))]
    assert found == pytest.approx([2 * special.ndtr(-5), 1e-9], rel=0.03, abs=0)


@pytest.mark.parametrize("shape", [-0.5, 0, 0.3])
def test_the_shape_of_a_tail(shape):
    tail = 7 + stats.genpareto(shape).ppf((np.arange(1000) + 0.5) / 1000)
    assert pareto_shape(tail) == pytest.approx(shape, abs=0.01)


def test_a_tilt_is_invertible_and_gives_the_values_its_probabilities():
    masses, direction = np.array([0.7, 1e-9, 0.3 - 1e-9]), np.array([0.6, 0.8])
    tilt = DiscreteTilt.tempered([DiscreteAxis(direction, masses)], 0.0)
    v = np.random.default_rng(0).standard_normal((30_000, 2))
    u = tilt.to_u(v)
    values = np.searchsorted(special.ndtri(np.cumsum(masses[:-1])), u @ direction)
    assert np.bincount(values) / len(v) == pytest.approx([1 / 3] * 3, abs=0.01)
    assert np.exp(-tilt.log_ratio(u)) == pytest.approx(3 * masses[values], rel=1e-9, abs=0)
    assert np.quantile(np.abs(tilt.to_v(u) - v), 0.999) < 1e-5
