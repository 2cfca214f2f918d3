"""MPPs of cheap functions, against closed forms."""

import numpy as np
import pytest

from harness.numerics.mpp import Pma, Ria, find_mpp


@pytest.mark.parametrize("seed", range(8))
def test_ria_and_pma_agree_with_the_geometry_of_a_ball_in_any_units(seed):
    rng = np.random.default_rng(seed)
    size, unit = rng.integers(1, 12), 10.0 ** rng.integers(-9, 10)
    centre = rng.standard_normal(size)
    centre *= 5 / np.linalg.norm(centre)

    def margin(u):
        return unit * ((u - centre) ** 2).sum(axis=1)

    for formulation in (Ria(4 * unit), Pma(3.0)):
        (point,) = find_mpp(margin, np.zeros(size), formulation)
        assert point.converged
        assert (point.index, point.level / unit) == pytest.approx((3, 4), abs=1e-3)
        assert point.u == pytest.approx(0.6 * centre, abs=1e-2)


def test_the_index_is_negative_where_the_origin_fails():
    (point,) = find_mpp(lambda u: u[:, 0] - 2, np.zeros(2))
    assert point.index == pytest.approx(-2)
    (point,) = find_mpp(lambda u: u[:, 0] - 2, np.zeros(2), Pma(-3.0))
    assert point.level == pytest.approx(1)


def test_each_branch_of_a_series_system_is_found_once_and_the_nearest_comes_first():
    starts = 3 * np.random.default_rng(0).standard_normal((20, 2))
    points = find_mpp(lambda u: np.min([3.5 - u[:, 0], 3 + u[:, 0], 4 - u[:, 1]], axis=0), starts)
    assert np.array([point.u for point in points]) == pytest.approx(
        np.array([[-3, 0], [3.5, 0], [0, 4]]), abs=1e-3
    )


def test_cutting_planes_find_the_corner_of_a_parallel_system():
    (point,) = find_mpp(lambda u: np.maximum(2 - u[:, 0], 1 - u[:, 1]), np.zeros(2), corners=True)
    assert point.converged
    assert point.u == pytest.approx([2, 1], abs=1e-2)


def test_a_stationary_start_is_left():
    (point,) = find_mpp(lambda u: 3 - u[:, 0] * u[:, 1], np.zeros(2))
    assert point.converged
    assert np.linalg.norm(point.u) == pytest.approx(6**0.5, abs=1e-3)


def test_a_wide_step_gets_near_the_edge_of_a_staircase():
    (point,) = find_mpp(lambda u: 3 - np.floor(4 * u[:, 0]) / 4, np.zeros(2), step=0.25)
    assert point.u == pytest.approx([3.1, 0], abs=0.2)


@pytest.mark.parametrize(
    "margin", [lambda u: np.ones(len(u)), lambda u: np.nan * u[:, 0], lambda u: 1 + (u[:, 0] - 1) ** 2]
)
def test_a_level_that_is_never_reached_has_no_converged_point(margin):
    assert not any(point.converged for point in find_mpp(margin, np.zeros(2)))
