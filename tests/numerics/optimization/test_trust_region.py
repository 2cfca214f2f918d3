from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize as scipy_minimize
from support.programs import CASES, Case

from harness.numerics.optimization.program import Box, CostlyValues, Limits, NonlinearProgram, ProgramRows
from harness.numerics.optimization.trust_region import TrustRegionSettings, minimize


def solve(case, settings=None, **model):
    visited = []
    start = case.program(visited, **model).evaluate(np.array(case.start, dtype=float))
    return minimize(start, settings or TrustRegionSettings()), visited


@pytest.mark.parametrize("gradients_free", [True, False])
@pytest.mark.parametrize("name", CASES)
def test_reaches_the_known_optimum(name, gradients_free):
    case = CASES[name]
    solution, visited = solve(case, gradients_free=gradients_free)
    point, box = solution.point, solution.point.program.box
    assert solution.status == "optimal"
    assert point.values[0] == pytest.approx(case.least, rel=2e-3, abs=1e-7)
    assert (point.values[1 : 1 + len(case.positive)] >= -1e-12).all()
    assert np.abs(point.values[1 + len(case.positive) :]).max(initial=0) < 1e-3
    assert all(((box.lower <= x) & (x <= box.upper)).all() for x in visited)


@pytest.mark.parametrize("name", ["hs19", "hs43", "hs71", "hs100"])
def test_a_tight_tolerance_gives_more_digits(name):
    solution, _ = solve(CASES[name], TrustRegionSettings(tolerance=1e-6))
    assert solution.status == "optimal"
    assert solution.point.values[0] == pytest.approx(CASES[name].least, rel=1e-6)


@pytest.mark.parametrize("name", ["hs18", "hs43", "hs71", "spring"])
def test_first_order_surrogates_reach_it_too(name):
    solution, _ = solve(CASES[name], TrustRegionSettings(surrogate="first-order"))
    assert solution.status == "optimal"
    assert solution.point.values[0] == pytest.approx(CASES[name].least, rel=1e-3)


def test_a_branch_that_only_a_rejected_trial_showed_holds_back_the_next_steps():
    """The constraint is the least of two planes, and an evaluation tells only of the one that decides."""
    planes, directions = np.array([[-1.0, 0.9], [-1.0, -1.1]]), np.eye(2)

    def visits(identified):
        visited = []

        def costly_values(x):
            visited.append(x)
            values = 2 + planes @ x + 0.05 * x[0] ** 2
            k = int(values.argmin())
            gradients = planes[[k]] + [0.1 * x[0], 0]
            return CostlyValues(
                values[[k]], lambda: gradients, directions={0: directions[k]} if identified else {}
            )

        def compose(x, costly):
            return ProgramRows(
                np.array([-x[0], costly[0]]), np.array([[-1.0, 0], [0, 0]]), np.array([[0.0], [1]])
            )

        limits = Limits(np.zeros(1), np.array([np.inf]))
        program = NonlinearProgram(Box(np.full(2, -5.0), np.full(2, 5.0)), limits, costly_values, compose)
        solution = minimize(program.evaluate(np.array([-1.0, 1.0])), TrustRegionSettings())
        assert solution.status == "optimal"
        assert solution.point.x == pytest.approx([10 - 60**0.5, 0], abs=0.01)
        return len(visited)

    assert visits(identified=True) < 0.7 * visits(identified=False)


def test_takes_fewer_points_than_slsqp():
    ours = theirs = 0
    for name in ("hs10", "hs11", "hs29", "hs35", "hs43", "hs100"):
        case, visited = CASES[name], []
        program = case.program(visited)
        found = scipy_minimize(
            lambda x, p=program: p.costly(x).values[0],
            case.start,
            jac=lambda x, p=program: p.costly(x).gradients()[0],
            method="SLSQP",
            bounds=list(zip(program.box.lower, program.box.upper, strict=True)),
            constraints={
                "type": "ineq",
                "fun": lambda x, p=program: p.costly(x).values[1:],
                "jac": lambda x, p=program: p.costly(x).gradients()[1:],
            },
            tol=1e-4,
        )
        assert found.fun == pytest.approx(case.least, rel=1e-3)
        theirs += len({x.tobytes() for x in visited})
        ours += len(solve(case)[1])
    assert ours < theirs


def test_steps_back_from_points_without_a_value():
    case = Case("(x1 - 1)**4 + (x2 - 1)**2 + 1", (-3, -3), 1)
    solution, visited = solve(case, undefined=lambda x: x[0] > 1.5)
    assert any(x[0] > 1.5 for x in visited)
    assert solution.status == "optimal"
    assert solution.point.values[0] == pytest.approx(1, abs=1e-3)


def test_an_optimum_behind_failing_points_is_not_claimed():
    solution, visited = solve(Case("-x1", (0,), -10), undefined=lambda x: x[0] > 3)
    assert solution.status == "blocked"
    assert solution.point.x[0] == pytest.approx(3, abs=0.01)
    assert len(visited) < 50


def test_wrong_gradients_are_not_taken_for_an_optimum():
    program = Case("(x1 - 1)**2 + 1", (4,), 1).program([])

    def costly_values(x):
        right = program.costly(x)
        return replace(right, gradients=lambda: -right.gradients())

    assert (
        minimize(
            replace(program, costly=costly_values).evaluate(np.array([4.0])), TrustRegionSettings()
        ).status
        == "stalled"
    )


def test_an_infeasible_program_ends_where_it_violates_least():
    solution, _ = solve(Case("x1", (5, 5), np.nan, ("-1 - (x1 - 2)**2 - (x2 + 1)**2",)))
    assert solution.status == "infeasible"
    assert solution.point.x == pytest.approx([2, -1], abs=0.01)


def test_the_limit_on_steps_is_reported():
    solution, visited = solve(CASES["hs1"], TrustRegionSettings(iterations=5))
    assert (solution.status, len(visited)) == ("iterations", 6)


def test_a_variable_at_a_tiny_lower_bound_is_not_stuck():
    solution, _ = solve(Case("(x1 - 2)**2 + 1", (1e-6,), 1, lower=1e-6, upper=100))
    assert solution.point.x[0] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_noise_within_its_stated_size_is_tolerated(seed):
    random, noise, visited = np.random.default_rng(seed), 3e-3, []

    def costly_values(x):
        visited.append(x)
        gradients = np.array([[x[1], x[0]]]) * (1 + 0.01 * random.normal(size=2))
        return CostlyValues(np.array([x.prod() + noise * random.normal()]), lambda: gradients, noise=noise)

    def compose(x, costly):
        return ProgramRows(
            np.array([x[0] + 4 * x[1], costly[0]]), np.array([[1, 4.0], [0, 0]]), np.array([[0.0], [1]])
        )

    program = NonlinearProgram(
        Box(np.zeros(2), np.full(2, 10.0)),
        Limits(np.array([4.0]), np.array([np.inf])),
        costly_values,
        compose,
    )
    solution = minimize(program.evaluate(np.array([5.0, 5.0])), TrustRegionSettings())
    assert solution.status == "optimal"
    assert solution.point.values[0] == pytest.approx(8, rel=3e-3)
    assert len(visited) <= 20
