"""Problems outside the published table, through models that are exact, rounded, noisy or wrong."""

import pytest
from support.engineering_limit_states import LIMIT_STATES
from support.hard_limit_states import RandomLimitState, check
from support.local_studies import analyse, design_point, python_model, standard, values, warns
from support.reliability_problems import PROBLEMS, CountingModel

import harness

XY = standard("X", "Y")


@pytest.mark.parametrize("name", LIMIT_STATES)
def test_engineering_limit_states(name):
    state = LIMIT_STATES[name]
    exact = harness.run(state.study(state.model()))
    assert exact.converged
    assert values(exact) == pytest.approx([state.index], abs=1e-3)
    assert not warns(exact, "second failure region")

    def is_within_its_bound(**flaw):
        result = harness.run(state.study(state.model(**flaw)))
        error, bound = abs(values(result)[0] - state.index), max(1e-3, design_point(result)["error"])
        if result.converged:
            assert error < 2 * bound, flaw
            assert error < 1e-3 or warns(result, "less exact than the tolerance"), flaw
        return result.converged and error < bound

    assert is_within_its_bound(digits=4)
    # The noise is a hash of the point, so round-off draws it anew, and its size is estimated from 8 runs.
    assert any(is_within_its_bound(noise=noise) for noise in (1e-3, 1.01e-3, 1.02e-3))


@pytest.mark.parametrize("seed", range(5, 13))
def test_random_limit_states(seed):
    _, checks = check(RandomLimitState(seed), inverse=seed % 2, starts=1)
    assert all(each.converged and each.error < 1e-3 for each in checks)
    assert all(each.missed < 2e-3 or each.warned for each in checks)


def test_a_sum_of_loads_needs_two_gradients():
    state = LIMIT_STATES["frame mechanism"]
    assert harness.run(state.study(state.model())).evaluations.total < 3 * (len(state.variables) + 1)


@pytest.mark.parametrize("approximation", ["kriging", "amv+", "amv2+", "tana", "none"])
def test_a_gradient_that_is_all_noise_is_not_believed(approximation):
    result = analyse(XY, "3 - X", "beta(g <= 0)", model={"noise": 0.01}, approximation=approximation)
    assert result.converged
    assert values(result) == pytest.approx([3], abs=0.02)
    assert warns(result, "noisy")


def test_noise_fails_a_tolerance_that_the_study_sets():
    tight, loose = (
        analyse(XY, "3 - X", "beta(g <= 0)", model={"noise": 0.01}, tolerance=tolerance)
        for tolerance in (1e-3, 0.1)
    )
    assert not tight.converged
    assert loose.converged
    assert not warns(loose, "noisy")


@pytest.mark.parametrize("flaw", [{"noise": 1e-3}, {"digits": 4}], ids=str)
@pytest.mark.parametrize("options", [{}, {"warm_start": False}, {"integration": "breitung"}], ids=str)
def test_many_levels_of_a_rough_model(options, flaw):
    problem = PROBLEMS["short_column"]
    model, rows = CountingModel({"g": problem.g}, problem.variables, **flaw), problem.levels[::6]
    result = harness.run(problem.study(problem.events("prob")[::6], model.section(), **options))
    assert result.converged
    expected = [row.breitung if "integration" in options else row.first_order for row in rows]
    assert values(result) == pytest.approx(expected, rel=0.01)


def test_fixed_decimals_count_although_the_response_is_near_zero():
    section = python_model(lambda x: {"g": round(0.31234 - 0.1 * x["X"] + 0.0123 * x["Y"], 3)})
    result = analyse(XY, section, "beta(g <= 0)")
    assert abs(values(result)[0] - 3.10004) < design_point(result)["error"]
    assert design_point(result)["error"] > 0.0005 / 0.101


def test_a_wrong_gradient_from_the_model_is_reported_and_replaced():
    def answer(x):
        return {"g": 5 - x["X"] - 2 * x["Y"], "gradients": {"g": {"X": -1.0, "Y": -0.5}}}

    result = analyse(XY, python_model(answer, gradients=True), "beta(g <= 0)")
    assert warns(result, "disagrees with its values")
    assert values(result) == pytest.approx([5**0.5], abs=1e-3)


def test_a_deviation_is_not_made_of_noise():
    result = analyse(XY, "3*X + 4*Y", "std(g)", model={"noise": 1e-3})
    assert values(result) == pytest.approx([5], rel=0.01)
    assert not result.warnings
    assert analyse(XY, "3*X + 4*Y", "std(g)").evaluations.total <= 5
    assert warns(analyse(XY, "exp(X + Y)", "std(g)"), "far from linear")
