import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.programs import CASES, Case

from harness.numerics.optimization.feasible_start import find_start
from harness.numerics.optimization.line_search import descend
from harness.numerics.optimization.program import Box
from harness.numerics.optimization.trust_region import TrustRegionSettings, minimize

# Only a disc around (7, 7) is feasible, and a decoy around the start draws a local search away from it.
ISLAND = Case("x1", (-5, -5), 5, ("max(4 - (x1 - 7)**2 - (x2 - 7)**2, -1 - (x1 + 5)**2 - (x2 + 4)**2)",))


@pytest.mark.parametrize("kind", ["direct", "multistart"])
def test_a_global_phase_finds_what_the_local_search_cannot(kind):
    program, first = ISLAND.program([]), np.array(ISLAND.start, dtype=float)
    assert minimize(program.evaluate(first), TrustRegionSettings()).status == "infeasible"
    solution = minimize(program.evaluate(find_start(program, first, kind, 200, 1)[0]), TrustRegionSettings())
    assert solution.status == "optimal"
    assert solution.point.x == pytest.approx([5, 7], abs=0.05)


def test_a_feasible_start_ends_the_global_phase_at_once():
    visited = []
    assert (
        len(find_start(ISLAND.program(visited), np.array([7.0, 7.0]), "direct", 200, 1)) == len(visited) == 1
    )


@pytest.mark.parametrize("kind", ["direct", "multistart"])
def test_the_global_phase_keeps_to_its_budget(kind):
    visited = []
    find_start(Case("x1", (0,), 0, ("-1 - x1**2",)).program(visited), np.zeros(1), kind, 12, 1)
    assert len(visited) == 12


@pytest.mark.parametrize("name", ["hs14", "hs43", "hs71"])
def test_the_line_search_alone_reaches_the_optimum(name):
    case = CASES[name]
    end = descend(case.program([]).evaluate(np.array(case.start, dtype=float)), 1e-3, 100, lambda point: None)
    assert end.values[0] == pytest.approx(case.least, rel=1e-3)


def test_the_line_search_backs_off_from_points_without_a_value():
    visited = []
    program = Case("(x1 - 1)**2 + 1", (-3,), 1).program(visited, undefined=lambda x: x[0] > 2)
    assert descend(program.evaluate(np.array([-3.0])), 1e-3, 100, lambda point: None).x == pytest.approx(
        1, abs=0.02
    )
    assert max(visited) > 2


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e6), st.floats(0.01, 0.99))
def test_the_unit_cube_maps_both_ways_with_its_jacobian(lower, width, y):
    box, y = Box(np.array([lower]), np.array([lower + width + 1e-3 * abs(lower)])), np.array([y])
    x = box.from_unit(y)
    assert box.to_unit(x) == pytest.approx(y, abs=1e-6)
    assert (box.from_unit(y + 1e-6) - box.from_unit(y - 1e-6)) / 2e-6 == pytest.approx(
        box.jacobian(x), rel=1e-4
    )
    assert (box.from_unit(np.zeros(1)), box.from_unit(np.ones(1))) == (box.lower, box.upper)
