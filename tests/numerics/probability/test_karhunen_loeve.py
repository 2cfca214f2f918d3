from functools import partial

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from harness.numerics.probability import karhunen_loeve
from harness.numerics.probability.karhunen_loeve import expand_field, exponential, gaussian, matern
from harness.numerics.probability.point_weights import quadrature_weights

EVEN = np.linspace(0, 1, 201)


def grid(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def modes(expansion):
    return np.array([expansion.realise(unit) for unit in np.eye(len(expansion.eigenvalues))])


@pytest.mark.parametrize("x", [EVEN, EVEN**3, np.sort(np.random.default_rng(0).beta(1, 2, 20_000))])
def test_the_exponential_eigenvalues_are_the_analytical_ones_however_the_points_are_spaced(x):
    expansion = expand_field(np.append(x, 1)[:, None], exponential)
    assert expansion.eigenvalues[:3] == pytest.approx([0.7388, 0.1380, 0.0451], abs=1e-4)
    assert len(expansion.eigenvalues) == 5 and expansion.variance_fraction == pytest.approx(0.956, abs=1e-3)


def test_a_graded_and_curved_mesh_has_the_eigenvalues_of_an_even_one():
    def cylinder(fractions):
        angle, height = grid(fractions, fractions).T
        return 2 * np.column_stack([np.cos(angle), np.sin(angle), height])

    edges = np.linspace(0, 1, 25)
    even, graded = (cylinder((e[1:] + e[:-1]) / 2) for e in (edges, (8**edges - 1) / 7))
    expected = expand_field(even, gaussian).eigenvalues[:4]
    assert expand_field(graded, gaussian).eigenvalues[:4] == pytest.approx(expected, rel=0.03)
    unweighted = np.linalg.eigvalsh(gaussian(cdist(graded, graded)) / len(graded))[-1]
    assert unweighted > 1.1 * expected[0]


def test_the_weights_of_stretched_cells_are_their_areas():
    x = np.append(np.arange(10) / 10, 1 + np.arange(10))
    weights = quadrature_weights(grid(x, np.arange(8.0))).reshape(20, 8)
    assert weights[15, 4] / weights[5, 4] == pytest.approx(10)


@pytest.mark.parametrize(
    ("correlation", "inflation"),
    [(exponential, 0.001), (partial(matern, smoothness=1.5), 0.005), (gaussian, 0.015)],
)
def test_every_point_has_the_whole_variance_and_the_average_is_not_inflated(correlation, inflation):
    points = EVEN[:, None] / 0.2
    exact, restored = correlation(cdist(points, points)), modes(expand_field(points, correlation))
    assert (restored**2).sum(axis=0) == pytest.approx(1, abs=1e-5)
    assert (restored.T @ restored).mean() == pytest.approx(exact.mean(), rel=inflation)
    plain = expand_field(points, correlation, restore_variance=False)
    variances = (modes(plain) ** 2).sum(axis=0)
    assert variances.mean() == pytest.approx(plain.variance_fraction, abs=1e-3)
    assert variances.min() == pytest.approx(plain.least_variance_fraction)


def test_many_points_have_the_stated_covariance():
    points = 2 * np.random.default_rng(0).random((5000, 2))
    some = modes(expand_field(points, gaussian, variance=0.999))[:, :300]
    assert some.T @ some == pytest.approx(gaussian(cdist(points[:300], points[:300])), abs=0.02)


def test_the_field_depends_neither_on_the_eigensolver_nor_on_the_order_of_the_points(monkeypatch):
    points = grid(*[np.linspace(0, 2, 9)] * 2)
    expansion = expand_field(points, exponential, terms=2)
    assert len(expansion.eigenvalues) == 3  # a square's second eigenvalue is double
    solve, order = karhunen_loeve._eigenpairs, np.random.default_rng(0).permutation(len(points))

    def other_solver(*arguments):
        eigenvalues, vectors = solve(*arguments)
        vectors[:, :3] = vectors[:, :3] @ [[-1, 0, 0], [0, 0.6, 0.8], [0, 0.8, -0.6]]
        return eigenvalues, vectors

    monkeypatch.setattr(karhunen_loeve, "_eigenpairs", other_solver)
    other = expand_field(points[order], exponential, terms=2)
    assert np.array_equal(modes(other), modes(expansion)[:, order])


def test_points_that_coincide_have_one_value():
    values = expand_field(np.array([[0.0, 5], [1, 5], [0, 5]]), exponential).realise(np.array([0.3, 1.1]))
    assert values[0] == values[2] != values[1]
    assert expand_field(np.ones((2, 3)), gaussian).realise(np.array([0.7])) == pytest.approx([0.7, 0.7])


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2.5])
def test_materns_closed_forms_are_its_bessel_form(smoothness):
    assert matern(3 * EVEN, smoothness) == pytest.approx(matern(3 * EVEN, smoothness + 1e-9))
