"""Marking, and the grids that adaptivity makes. None of it needs DOLFINx."""

import numpy as np
import pytest
from harness.simulators.bistable.grid import Division, Grid
from harness.simulators.bistable.inputs import grid_text, read_grid
from harness.simulators.decks import Deck
from harness.simulators.errors import DeckError
from harness.simulators.marking import mark_by_fraction, mark_by_maximum
from hypothesis import given
from hypothesis import strategies as st

ERRORS = np.array([0.5, -40.0, 25.0, 4.0, 30.0, 0.5])


def marked(strategy, *arguments):
    return [np.flatnonzero(mask).tolist() for mask in strategy(*arguments)]


def adapted(seed, intervals=4, passes=6):
    rng, division = np.random.default_rng(seed), Division((0,) * intervals)
    for _ in range(passes):
        before, refine = division, rng.random(len(division)) < 0.25
        coarsen = rng.random(len(division)) < 0.7
        division = division.adapted(refine, coarsen)
    return before, refine, coarsen, division


def test_the_two_strategies_mark_as_the_report_defines_them():
    assert marked(mark_by_maximum, ERRORS, np.ones(6), 0.5, 0.02) == [[1, 2, 4], [0, 5]]
    assert marked(mark_by_fraction, ERRORS, np.ones(6), 0.2, 0.06) == [[1, 4], [0, 3, 5]]
    assert marked(mark_by_fraction, ERRORS, np.ones(6), 0.9, 0.0) == [[1], []]


def test_a_part_of_many_cells_is_ranked_by_its_error_a_cell():
    cells = np.array([1.0, 100, 1, 1, 1, 1])
    assert marked(mark_by_maximum, ERRORS, cells, 0.5, 0.0)[0] == [2, 4]


@given(st.integers(0, 10_000))
def test_an_adapted_division_is_graded_and_follows_its_marks(seed):
    before, refine, coarsen, after = adapted(seed)
    old, new = before.nodes(), after.nodes()
    assert after.halves(4) and np.abs(np.diff(after.levels)).max() <= 1
    assert np.isin((old[:-1] + old[1:])[refine] / 2, new).all()
    removed = np.flatnonzero(~np.isin(old, new))
    assert (coarsen & ~refine)[[*removed, *(removed - 1)]].all()


def test_coarsening_undoes_refinement_and_stops_at_the_first_mesh():
    def everywhere(division, refine):
        return division.adapted(np.full(len(division), refine), np.full(len(division), not refine))

    start = Division((0, 0, 0, 0))
    assert len(everywhere(start, True)) == 8
    assert everywhere(everywhere(start, True), False) == start == everywhere(start, False)


@given(st.integers(0, 10_000), st.sampled_from([1, 2]))
def test_a_polynomial_passes_between_grids_unchanged(seed, degree):
    one, other = (Grid(adapted(seed + k)[-1], adapted(seed + k + 2, 2, 3)[-1]) for k in (0, 1))

    def field(grid):
        return np.outer((1 + grid.along.nodes(degree)) ** degree, (2 - grid.across.nodes(degree)) ** degree)

    np.testing.assert_allclose(one.transfer(field(one), degree, other), field(other))


@given(st.integers(0, 10_000))
def test_a_grid_survives_its_file_and_fits_no_other_mesh(seed):
    grid = Grid(adapted(seed)[-1], adapted(seed + 1, 2)[-1])
    text = grid_text(grid).encode()
    assert read_grid(Deck("frozen", text), Grid.uniform(1, 2)) == grid
    with pytest.raises(DeckError, match="was not adapted from the mesh"):
        read_grid(Deck("frozen", text), Grid.uniform(2, 2))
