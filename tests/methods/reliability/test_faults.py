"""What goes wrong for users: each case gets the right answer, or says that it has none."""

import zlib
from math import log, sqrt

import pytest
from scipy.special import ndtr
from support.engineering_limit_states import LIMIT_STATES
from support.local_studies import analyse, design_point, python_model, standard, values, warns
from support.reliability_problems import PROBLEMS

import harness

XY = standard("X", "Y")
VARIANTS = [{}, *({"approximation": name} for name in ("amv+", "amv2+", "tana", "none"))]
each_variant = pytest.mark.parametrize("variant", VARIANTS, ids=str)


def test_a_stopped_search_is_flagged_and_gets_no_correction():
    stopped = analyse(XY, "5 - X - Y", "prob(g <= 0)", integration="breitung", max_iterations=0)
    assert not stopped.converged
    assert warns(stopped, "max_iterations")
    assert "curvatures" not in design_point(stopped)
    finished = analyse(XY, "5 - X - Y", "prob(g <= 0)", integration="breitung")
    assert values(finished) == pytest.approx([2.03476e-4], rel=1e-5)


def test_a_spent_budget_gives_the_best_so_far():
    result = analyse(XY, "5 - X - Y - 0.1*X**2", "beta(g <= 0)", execution={"budget": {"runs": 4}})
    assert not result.converged
    assert 2.5 < values(result)[0] < 4


@each_variant
def test_a_mean_in_the_failure_region_has_a_negative_index(variant):
    result = analyse(standard("X"), "X - 1", "beta(g <= 0)", "prob(g <= 0)", "prob(g > 0)", **variant)
    assert values(result) == pytest.approx([-1, 0.841345, 0.158655], abs=1e-5)


@each_variant
@pytest.mark.parametrize(("g", "probability"), [("X - 5000", 1), ("X + 5000", 0)])
def test_a_level_out_of_reach(g, probability, variant):
    result = analyse(standard("X"), g, "prob(g <= 0)", **variant)
    assert result.converged
    assert values(result) == [probability]
    assert result.statistics[0].interval == pytest.approx((probability, probability), abs=1e-14)


@pytest.mark.parametrize("g", ["X + Y + 1", "X*Y + 0.5"])
def test_a_level_beyond_bounded_inputs_is_not_given_a_finite_chance(g):
    unit = {"distribution": "uniform", "lower": 0, "upper": 1}
    result = analyse({"X": unit, "Y": unit}, g, "prob(g <= 0)")
    assert values(result)[0] < 1e-14
    assert result.warnings


def test_unused_variables_change_nothing():
    g = "3 - X - 0.5*Y - 0.05*X*Y"
    plain, padded = analyse(XY, g, "beta(g <= 0)"), analyse(XY | standard(*"abcdef"), g, "beta(g <= 0)")
    assert values(padded) == pytest.approx(values(plain), abs=1e-4)
    assert not padded.warnings


def test_the_units_of_the_inputs_change_nothing():
    def solve(modulus, stress):
        variables = {
            "E": {"distribution": "lognormal", "mean": modulus, "cov": 0.1},
            "S": {"distribution": "normal", "mean": stress, "cov": 0.1},
        }
        return analyse(
            variables, f"1.6*E/{modulus} - (S/{stress})**2", "beta(g <= 0)", integration="breitung"
        )

    mixed, unit = solve(3e7, 250), solve(1, 1)
    assert values(mixed) == pytest.approx(values(unit), abs=1e-6)
    assert design_point(mixed)["curvatures"] == pytest.approx(design_point(unit)["curvatures"], rel=1e-4)


@each_variant
def test_the_search_backs_off_from_where_the_model_fails(variant):
    result = analyse(
        {"X": {"distribution": "normal", "mean": 3, "std": 1}}, "sqrt(X)", "beta(g <= 0.3)", **variant
    )
    assert result.converged
    assert result.evaluations.failed > 0
    assert values(result) == pytest.approx([2.91], abs=1e-3)


@each_variant
def test_a_zero_gradient_at_the_mean(variant):
    result = analyse(XY, "3 - X*Y", "beta(g <= 0)", **variant)
    assert values(result) == pytest.approx([sqrt(6)], abs=1e-3)
    assert warns(result, "second failure region")


def test_a_failed_run_at_the_mean():
    assert values(analyse(XY, "3 - X + 0*log(X**2 + Y**2)", "beta(g <= 0)")) == pytest.approx([3], abs=1e-3)


@pytest.mark.parametrize("statistic", ["beta(g <= [0, 1])", "std(g)", "mean(g)"])
def test_a_model_that_always_fails_stops_the_study_at_once(statistic):
    calls = []

    def broken(x):
        calls.append(x)
        raise RuntimeError("no licence")

    with pytest.raises(harness.RunError, match="no licence"):
        analyse(XY, python_model(broken), statistic)
    assert len(calls) <= 2


@pytest.mark.parametrize("integration", ["first_order", "breitung"])
@pytest.mark.parametrize("name", ["oscillator", "slope", "flood", "crack", "resonance"])
def test_runs_that_fail_here_and_there(name, integration):
    state = LIMIT_STATES[name]
    model = state.model()
    (expected,) = values(harness.run(state.study(model, integration=integration)))

    def unreliable(x):
        if zlib.crc32(repr(sorted(x.items())).encode()) % 8 == 0:
            raise RuntimeError("the mesher gave up")
        return model.answer(x)

    study = state.study(model, integration=integration)
    result = harness.run(study | {"model": python_model(unreliable)})
    assert result.converged
    assert values(result) == pytest.approx([expected], abs=2e-3)


def test_a_design_point_where_the_model_fails_is_not_converged():
    result = analyse(XY, "3 - X + 0*sqrt(2.5 - X)", "beta(g <= 0)")
    assert not result.converged
    assert warns(result, "the model fails")


def test_failed_runs_that_count_as_failures_are_not_passed_over():
    g = "3 - X + 0*sqrt(X + 2)"
    assert analyse(XY, g, "prob(g <= 0)").converged
    result = analyse(XY, g, "prob(g <= 0)", execution={"on_failure": "event"})
    assert not result.converged
    assert warns(result, "cannot count those failures")


def test_a_response_without_a_gradient_has_no_value():
    result = analyse(XY, "where(X + Y > 30, -1, 1)", "prob(g <= 0)")
    assert not result.converged
    assert warns(result, "is flat")


def test_a_corner_is_not_taken_for_a_design_point():
    result = analyse(XY, "max(2 - X, 1.5 - Y)", "beta(g <= 0)")
    assert not result.converged


def test_strongly_correlated_lognormals():
    law = {"distribution": "lognormal", "mean": 1, "std": 1}
    result = analyse({"a": law, "b": law}, "a/b", "beta(g > 1.1)", correlations=[["a", "b", 0.999]])
    assert values(result) == pytest.approx([log(1.1) / sqrt(2 * (log(2) - log(1.999)))], abs=1e-3)


def test_an_invalid_correction_is_reported():
    result = analyse(XY, "2 - X - 0.24*Y**2", "prob(g <= 0)", integration="hohenbichler_rackwitz")
    assert not result.converged
    assert warns(result, "is not valid")
    assert values(result) == pytest.approx([ndtr(-2)], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"space": "u"}, "'space' has no effect"),
        ({"hessian": "sr1"}, "'hessian' has no effect"),
        ({"approximation": "amv", "integration": "breitung"}, "'integration' has no effect"),
        ({"approximation": "amv2", "hessian": "sr1"}, "needs one at the means"),
        ({"approximation": "amv3"}, "Did you mean"),
    ],
)
def test_options_that_would_do_nothing_are_refused(options, words):
    with pytest.raises(harness.InputError, match=words):
        harness.run(PROBLEMS["cubic"].study(["prob(g <= 0)"], **options))


@pytest.mark.parametrize("statistic", ["sobol(g, X)", "prob(g <= 0 and h <= 0)"])
def test_statistics_beyond_a_local_method_are_refused(statistic):
    with pytest.raises(harness.InputError, match="Use the method"):
        analyse(XY, {"g": "X", "h": "Y"}, statistic)
