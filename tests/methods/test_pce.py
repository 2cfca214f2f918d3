from math import acos, exp, pi, sqrt

import pytest
from support import exploring
from support.discontinuous import STUDIES
from support.fitted import (
    ISHIGAMI,
    ISHIGAMI_SHARES,
    MOMENTS,
    NORMAL,
    SHARES,
    assert_covered,
    solve,
    uniform,
    values,
)

from harness import InputError, run

PAIR = {"x": NORMAL, "y": uniform(-1, 1)}
SMOOTH, SMOOTH_MOMENTS = "exp(0.3*x) + x*y", [exp(0.045), sqrt(exp(0.18) - exp(0.09) + 1 / 3)]


@pytest.mark.parametrize("seed", range(5))
def test_ishigami_within_200_runs(seed):
    result = solve("pce", *ISHIGAMI, SHARES, study={"seed": seed})
    assert result.converged and result.evaluations.total <= 200
    assert values(result) == pytest.approx(ISHIGAMI_SHARES, abs=0.005)


def test_the_example(tmp_path):
    found = values(run(STUDIES / "ishigami" / "study.yaml", out=tmp_path))
    assert found == pytest.approx([3.5, 3.72083, *ISHIGAMI_SHARES], abs=0.005)


@pytest.mark.parametrize("scheme", ["sparse", "regression", "tensor", "smolyak"])
def test_each_scheme_chooses_its_degree(scheme):
    result = solve("pce", PAIR, SMOOTH, MOMENTS, scheme=scheme, tolerance=1e-4)
    assert_covered(result, SMOOTH_MOMENTS)
    assert result.evaluations.total < 250


def test_sampling_converges_slowly_and_says_so():
    few, many = (
        solve("pce", PAIR, SMOOTH, MOMENTS, scheme="sampling", samples=n, tolerance=0.03) for n in (64, 8192)
    )
    assert_covered(few, SMOOTH_MOMENTS, converged=False)
    assert_covered(many, SMOOTH_MOMENTS)


@pytest.mark.parametrize("scheme", ["tensor", "smolyak"])
def test_a_degree_for_each_variable_saves_runs(scheme):
    same, own = (solve("pce", PAIR, SMOOTH, MOMENTS, scheme=scheme, degree=d) for d in (6, {"x": 6, "y": 2}))
    assert_covered(own, SMOOTH_MOMENTS)
    assert own.evaluations.total < 0.65 * same.evaluations.total


@pytest.mark.parametrize("scheme", ["regression", "tensor", "smolyak"])
def test_too_low_a_degree_is_not_converged(scheme):
    result = solve("pce", *ISHIGAMI, MOMENTS, scheme=scheme, degree=2, max_runs=200)
    assert not result.converged


def test_a_jump_is_reported_before_the_runs_are_used_up():
    result = solve("pce", {"x": uniform(), "y": uniform()}, "where(x*x + y*y < 0.5, 1, 0)", ["mean(g)"])
    assert_covered(result, [0.3926991], converged=False)
    assert "collocation" in " ".join(result.warnings) and result.evaluations.total < 1000


def test_a_tail_that_differs_from_the_bulk_is_found_by_the_runs_on_the_limit_state():
    result = solve("pce", {"x": NORMAL}, "4.6 - x - 10*max(x - 4, 0)", ["beta(g <= 0)"], max_runs=60)
    (estimate,) = result.statistics
    assert not result.converged or estimate.value == pytest.approx(44.6 / 11, abs=0.01)


def test_a_formula_gets_its_own_coefficients_or_is_applied_to_the_response():
    result = solve("pce", {"x": NORMAL, "y": NORMAL}, "exp(3*x + y)", ["std(log(g))", "sobol(log(g), x)"])
    assert values(result) == pytest.approx([sqrt(10), 0.9])
    result = solve("pce", {"x": NORMAL}, "x", ["mean(abs(g))"])
    assert_covered(result, [0.7978846])
    assert result.evaluations.total == 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degree": {"x": 2}}, "'y' has no degree"),
        ({"degree": {"x": 2, "Y": 1}}, "Did you mean 'y'"),
        ({"degree": 2.5}, "integer"),
        ({"scheme": "tensor", "samples": 50}, "follow from `degree`"),
        ({"scheme": "tensor", "degree": 40, "max_runs": 500}, "more than the 500 runs"),
        ({"scheme": "regression", "degree": 8, "samples": 50}, "45 terms need 68 runs"),
        ({"samples": 50, "max_runs": 20}, "more than `max_runs`"),
        ({"scheme": "galerkin"}, "not a choice"),
        ({"curves": ["force"]}, "no curve 'force'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        solve("pce", PAIR, SMOOTH, MOMENTS, **options)


def test_an_event_that_runs_show_and_the_fit_never_reaches_is_not_ruled_out():
    result = exploring.run(
        {"x": uniform(0, 1)}, "sin(1e4*x)", "pce", max_runs=100, statistics=["prob(g > 0.9)"]
    )
    assert not result.converged and exploring.holds(result.statistics[0], acos(0.9) / pi)
