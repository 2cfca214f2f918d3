"""From a design point to a probability, against quadrature."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from harness.numerics.mpp import integration
from harness.numerics.mpp.integration import series_index

CORRECTIONS = [integration.breitung, integration.hohenbichler_rackwitz, integration.hong]


def paraboloid_index(distance, curvature):
    def inner(t):
        return stats.norm.pdf(t) * special.ndtr(-distance - curvature * t * t / 2)

    return -special.ndtri(integrate.quad(inner, -12, 12, epsabs=0)[0])


@pytest.mark.parametrize("curvature", [0.3, 0.1, -0.1])
def test_each_correction_improves_on_the_last_for_a_paraboloid(curvature):
    exact = paraboloid_index(2.5, curvature)
    found = [2.5, *(integration.generalised_index(2.5, np.array([curvature]), each) for each in CORRECTIONS)]
    errors = np.abs(np.subtract(found, exact))
    assert (np.diff(errors) < 0).all()
    assert errors[-1] < 2e-4


@given(
    st.floats(0.5, 8),
    st.sampled_from([1, -1]),
    st.lists(st.floats(-0.05, 0.3), max_size=4),
    st.sampled_from(CORRECTIONS),
)
def test_the_index_is_recovered_from_its_probability_on_either_tail(distance, side, bends, correction):
    curvatures = side * np.array(bends)
    generalised = integration.generalised_index(side * distance, curvatures, correction)
    assert generalised == pytest.approx(
        side * integration.generalised_index(distance, np.array(bends), correction)
    )
    assert integration.index_for(generalised, curvatures, correction) == pytest.approx(side * distance)


@pytest.mark.parametrize("correction", CORRECTIONS)
def test_a_correction_past_its_pole_is_refused(correction):
    with pytest.raises(integration.InvalidCorrection, match="bends towards the median"):
        integration.generalised_index(3.0, np.array([-0.34]), correction)


def test_the_curvatures_of_a_sphere():
    centre = np.array([3.0, 4.0, 0.0])
    assert integration.principal_curvatures(2 * centre, 2 * np.eye(3)) == pytest.approx([0.2, 0.2])


@pytest.mark.parametrize("cosine", [-1.0, -0.5, 0.0, 0.9, 1.0])
def test_the_union_of_two_half_spaces(cosine):
    def exact(first, second):
        both = stats.multivariate_normal.cdf(
            [-first, -second], cov=[[1, cosine], [cosine, 1]], allow_singular=True
        )
        return -special.ndtri(special.ndtr(-first) + special.ndtr(-second) - both)

    normals = np.array([[1.0, 0.0], [cosine, np.sqrt(1 - cosine**2)]])
    index, slopes = series_index(np.array([2.0, 2.3]), normals)
    assert index == pytest.approx(exact(2.0, 2.3), abs=1e-3)
    assert slopes[0] == pytest.approx((exact(2.05, 2.3) - exact(1.95, 2.3)) / 0.1, abs=0.01)
