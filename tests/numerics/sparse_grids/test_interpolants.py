import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from harness.numerics.probability.marginals import Normal, ScipyMarginal
from harness.numerics.sparse_grids.crosses import CrossInterpolant, cross_points, find_jumps
from harness.numerics.sparse_grids.domain import Domain
from harness.numerics.sparse_grids.partition import Partition
from harness.numerics.sparse_grids.rules import RULES
from harness.numerics.sparse_grids.smolyak import GridInterpolant, SparseGrid, grid_size, midpoints

UNIT = ScipyMarginal(stats.uniform())


def random_partition(domain, seed, sweeps=4):
    rng, partition = np.random.default_rng(seed), Partition.whole(domain.lower, domain.upper)
    for _ in range(sweeps):
        chosen = np.flatnonzero(rng.random(len(partition.cells)) < 0.7)
        along = rng.random((len(chosen), len(domain.marginals))) < 0.6
        partition = partition.divide(chosen, along, midpoints(partition)[chosen])
    return partition


def table(points, function):
    nodes = np.arange(points[..., 0].size).reshape(points.shape[:2])
    return nodes, function(points.reshape(nodes.size, -1))[:, None]


def on_grid(function, domain, basis, depth, partition=None):
    partition = partition or Partition.whole(domain.lower, domain.upper)
    grid = SparseGrid(RULES[basis], len(domain.marginals), depth)
    nodes, values = table(grid.points(partition.lower, partition.upper), function)
    return GridInterpolant(partition, nodes, values, grid, domain=domain)


def on_crosses(function, domain, partition, scale=0.5):
    centres = domain.balanced_centres(partition)
    nodes, values = table(cross_points(partition.lower, centres, partition.upper), function)
    jumps = find_jumps(partition, centres, values[nodes], np.array([scale]))
    return CrossInterpolant(partition, nodes, values, centres, jumps, domain=domain)


def test_the_published_counts_of_nodes():
    assert [grid_size(2, depth) for depth in (5, 9, 13)] == [145, 3329, 69633]
    assert len(SparseGrid(RULES["linear"], 5, 3).positions) == grid_size(5, 3) == 241


@given(st.integers(1, 3), st.integers(0, 99))
def test_each_point_lies_in_its_element(size, seed):
    domain = Domain([UNIT] * size, 5)
    partition = random_partition(domain, seed)
    t = np.random.default_rng(seed).integers(0, 17, (50, size)) / 16
    holds = ((partition.lower <= t[:, None]) & (t[:, None] <= partition.upper)).all(axis=2)
    assert holds[np.arange(50), partition.locate(t)].all()
    assert sorted(zip(*partition.touching(t), strict=True)) == list(zip(*np.nonzero(holds), strict=True))
    assert partition.widths.prod(axis=1) == pytest.approx(domain.probabilities(partition))


@given(st.sampled_from(list(RULES)), st.integers(1, 3), st.integers(1, 4), st.integers(0, 99))
def test_an_interpolant_passes_through_any_values(basis, size, depth, seed):
    domain, rng = Domain([Normal(0.0, 1.0)] * size, 5), np.random.default_rng(seed)
    partition = random_partition(domain, seed, 2)
    model = on_grid(lambda t: rng.normal(size=len(t)), domain, basis, depth, partition)
    points = model.grid.points(partition.lower, partition.upper).reshape(-1, size)
    elements = np.repeat(np.arange(len(model.nodes)), model.nodes.shape[1])
    assert model.at(elements, points, [0]) == pytest.approx(model.values, abs=1e-9)


def test_a_smooth_function_converges_at_the_published_rates():
    def sines(t):
        return np.sin(np.pi * t).prod(axis=1)

    domain, t = Domain([UNIT] * 2, 5), np.random.default_rng(0).random((20_000, 2))

    def error(basis, depth):
        return np.abs(on_grid(sines, domain, basis, depth)(t, [0])[:, 0] - sines(t)).max()

    # Equation 45, N⁻² (log N)³, with a constant that settles; and the two figures of section 4.3.1.
    sizes = np.array([grid_size(2, depth) for depth in range(5, 10)])
    errors = np.array([error("linear", depth) for depth in range(5, 10)])
    constants = errors * sizes**2 / np.log2(sizes) ** 3
    assert constants[-1] == pytest.approx(constants[-3], rel=0.06) and errors[-1] < 1e-4
    chebyshev = [error("chebyshev", depth) for depth in range(3, 8)]
    assert chebyshev[2] < 3e-6 and chebyshev[4] < 1e-13
    assert (np.diff(np.log(chebyshev[:4]), 2) < 0).all()  # faster than any power


@pytest.mark.parametrize("kind", ["crosses", "chebyshev", "linear"])
def test_moments_under_any_marginals(kind):
    marginals = [Normal(0.0, 1.0), ScipyMarginal(stats.beta(0.75, 3)), ScipyMarginal(stats.gamma(2))]
    domain = Domain(marginals, 7)
    partition = random_partition(domain, 3)

    def function(t):
        return t[:, 0] ** 2 + 4 * t[:, 1] - t[:, 2]

    if kind == "crosses":
        model = on_crosses(function, domain, partition, scale=np.inf)
    else:
        model = on_grid(function, domain, kind, 3 if kind == "chebyshev" else 8, partition)
    exact = 1 + 0.8 - 2, np.sqrt(2 + 16 * marginals[1].std ** 2 + 2)
    assert np.ravel(model.moments) == pytest.approx(exact, abs=5e-3 if kind == "linear" else 1e-4)


def test_crosses_make_up_no_value_between_the_sides_of_a_jump():
    domain = Domain([UNIT] * 2, 5)
    partition = Partition.whole(domain.lower, domain.upper)
    for _ in range(5):
        every = np.arange(len(partition.cells))
        partition = partition.divide(every, np.ones((len(every), 2), bool), midpoints(partition))
    model = on_crosses(lambda t: (t[:, 0] + 0.7 * t[:, 1] > 0.81) + 0.1 * t[:, 0], domain, partition)
    t = np.random.default_rng(0).random((20_000, 2))
    steps = model(t, [0])[:, 0] - 0.1 * t[:, 0]
    assert np.minimum(abs(steps), abs(steps - 1)).max() < 0.005


def test_beyond_its_box_an_interpolant_goes_on_linearly():
    domain = Domain([Normal(0.0, 1.0)] * 2, 3)
    model = on_grid(lambda t: t @ [2.0, -1.0], domain, "chebyshev", 5)
    assert model(np.array([[9.0, -7.0], [0.5, 30.0]]), [0])[:, 0] == pytest.approx([25, -29])
