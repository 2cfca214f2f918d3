"""Design variables with a huge bound, or none."""

from math import inf

import pytest
from support.designs import DesignProblem, bar, bar_area, normal

import harness


def solve(problem, a, **options):
    return harness.run(problem.study(**options) | {"variables": problem.variables | {"a": a}})


@pytest.mark.parametrize("strategy", ["sequential", "bilevel", "sora"])
@pytest.mark.parametrize(
    ("start", "bounds"),
    [(8, [0, 1e20]), (8, [1e-3, inf]), (8, None), (0.01, [0, inf]), (3000, [0, inf]), (0, [-1e30, 1e30])],
)
def test_a_huge_bound_stands_for_none(start, bounds, strategy):
    problem = bar(minimize="a", subject_to=["beta(g <= 0) >= 3"])
    result = solve(problem, {"start": start, "bounds": bounds}, strategy=strategy)
    assert result.converged
    assert result.objective == pytest.approx(bar_area(3), rel=1e-3)


def test_an_optimum_far_from_the_start_is_reached():
    goals = {"maximize": "a", "subject_to": ["beta(g <= 0) >= 3"]}
    result = solve(DesignProblem({"X": normal(1e5, 1e4)}, {"g": "X - a"}, goals, 7e4), {"start": 1})
    assert result.converged
    assert result.objective == pytest.approx(7e4, rel=1e-3)


def test_an_objective_without_a_limit_is_reported():
    result = solve(bar(maximize="a", subject_to=["beta(g <= 0) >= 3"]), {"start": 8, "bounds": [0, inf]})
    assert not result.converged
    assert any("without limit" in warning for warning in result.warnings)
