"""Known optima, by every variant and every estimator."""

from itertools import product

import numpy as np
import pytest
from scipy.special import ndtri
from support.designs import DESIGNS, EXACT, DesignProblem, bar, bar_area, designed, normal

import harness

PUBLISHED = ["short column", "cantilever", "steel column"]
# Dakota's cheapest successful setting: values only, and with gradients.
PEER_RUNS = {"short column": (86, 18), "cantilever": (315, 59), "steel column": (460, 49)}
TRUE_SHORT_COLUMN = 216.20456


def solved(problem, model=None, **options):
    result = harness.run(problem.study(model, **options))
    assert result.converged, result.warnings
    assert all(constraint.satisfied for constraint in result.constraints)
    return result


@pytest.mark.parametrize(("name", "gradients"), [*product(PUBLISHED, [False, True]), ("speed reducer", True)])
def test_the_defaults_reach_the_published_optimum_in_fewer_runs_than_dakota(name, gradients):
    problem = DESIGNS[name]
    model = problem.model(gradients=gradients)
    result = solved(problem, model)
    assert result.objective == pytest.approx(problem.objective, rel=1e-3)
    assert result.design == pytest.approx(problem.design, rel=0.02)
    if name in PEER_RUNS:
        assert model.runs <= PEER_RUNS[name][gradients]


@pytest.mark.parametrize("formulation", ["ria", "pma"])
@pytest.mark.parametrize(
    "variant",
    [
        {"strategy": "bilevel"},
        {"strategy": "sora"},
        {"surrogate": "first-order"},
        {"surrogate": "second-order"},
        {"surrogate": "kriging"},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", PUBLISHED)
def test_every_variant_reaches_it(name, variant, formulation):
    result = solved(DESIGNS[name], formulation=formulation, **variant)
    assert result.objective == pytest.approx(DESIGNS[name].objective, rel=1e-3)


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_tight_tolerance_gives_the_published_digits(name):
    result = solved(DESIGNS[name], tolerance=1e-6, using={"method": "reliability", "tolerance": 1e-7})
    assert result.objective == pytest.approx(DESIGNS[name].objective, rel=5e-6)


@pytest.mark.parametrize("formulation", ["ria", "pma"])
@pytest.mark.parametrize(
    ("integration", "area"), [("breitung", 216.26165), ("hohenbichler_rackwitz", 216.20701)]
)
def test_second_order_constraints(integration, area, formulation):
    using = {"method": "reliability", "integration": integration, "tolerance": 1e-5}
    result = solved(DESIGNS["short column"], using=using, formulation=formulation, tolerance=1e-4)
    assert result.objective == pytest.approx(area, abs=0.01)


@pytest.mark.parametrize("model", ["formula", "values"])
def test_by_default_the_true_probability_is_constrained(model):
    problem = DESIGNS["short column"]
    study = problem.study(None if model == "formula" else problem.model())
    del study["analysis"]["using"]
    result = harness.run(study)
    assert result.converged
    assert result.objective == pytest.approx(TRUE_SHORT_COLUMN, rel=5e-4)
    assert any("independent" in note for note in result.notes)


@pytest.mark.parametrize(
    "using",
    [{"method": "sampling", "samples": 20_000}, "importance", "subset", "egra", "pce", "collocation"],
    ids=str,
)
def test_any_estimator_serves(using):
    problem = EXACT["the chance of success"].started_at(a=3.2)
    assert solved(problem, using=using).objective == pytest.approx(problem.objective, rel=0.01)


@pytest.mark.parametrize("using", ["reliability", "auto"])
@pytest.mark.parametrize("name", EXACT)
def test_any_expression_of_statistics(name, using):
    problem = EXACT[name]
    assert solved(problem, using=using).objective == pytest.approx(problem.objective, rel=1.5e-3)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("cantilever", {"w": 1, "t": 1}),
        ("cantilever", {"w": 10, "t": 10}),
        ("short column", {"b": 5, "h": 15}),
        ("three constraints", {"d1": 1, "d2": 1}),
    ],
)
def test_from_a_start_that_always_or_never_fails(name, start):
    assert solved(DESIGNS[name].started_at(**start)).objective == pytest.approx(
        DESIGNS[name].objective, rel=1e-3
    )


@pytest.mark.parametrize("start", [0, 4])
def test_bounded_inputs_where_the_probability_has_no_slope(start):
    uniform = {"distribution": "uniform", "lower": 1, "upper": 2}
    goals = {"minimize": "c", "subject_to": ["prob(g <= 0) <= 0.02"]}
    problem = DesignProblem(
        {"X": uniform, "Y": uniform, "c": designed(start, 0, 4.5)}, {"g": "c - X - Y"}, goals, 3.8
    )
    assert solved(problem, using="auto").objective == pytest.approx(3.8, rel=1e-3)


def test_two_failure_regions_are_both_counted_or_else_reported():
    variables = {"X": normal(0, 1), "Y": normal(0, 0.01), "c": designed(1, -3, 3), "w": designed(5, 1, 8)}
    goals = {"minimize": "w", "subject_to": ["prob(g <= 0) <= 0.01"]}
    problem = DesignProblem(variables, {"g": "w**2 - (X + Y - c)**2"}, goals, ndtri(0.995))
    assert solved(problem, using="auto").objective == pytest.approx(problem.objective, rel=2e-3)

    # Neither design point may come nearer than the index allows, although their sum is too much.
    local = solved(problem)
    assert local.design["w"] - abs(local.design["c"]) == pytest.approx(ndtri(0.99), abs=0.005)
    assert any("auto" in warning for warning in local.warnings)


def test_a_deterministic_problem_needs_no_random_variable():
    goals = {"minimize": "nominal(f)", "subject_to": ["nominal(g) <= 0", "x + y == 2"]}
    responses = {"f": "(x - 2)**2 + (y - 1)**2", "g": "x**2 - y"}
    study = DesignProblem({"x": designed(-3, -5, 5), "y": designed(4, -5, 5)}, responses, goals, 1).study()
    del study["analysis"]["using"]
    result = harness.run(study)
    assert result.converged
    assert result.design == pytest.approx({"x": 1, "y": 1}, abs=1e-3)


def test_a_model_that_prints_six_digits():
    problem = DESIGNS["short column"]
    assert solved(problem, problem.model(digits=6)).objective == pytest.approx(problem.objective, rel=1e-3)


def test_limit_states_share_their_runs():
    problem = DESIGNS["short column"]
    goals = problem.goals | {"subject_to": ["beta(g <= 0) >= 2.5", "beta(twice <= 0) >= 2.5"]}
    responses = problem.responses | {"twice": f"2*({problem.responses['g']})"}
    both = DesignProblem(problem.variables, responses, goals, np.nan, correlations=problem.correlations)
    alone, shared = (solved(p, p.model(gradients=True)).evaluations.total for p in (problem, both))
    assert shared < 1.7 * alone


@pytest.mark.parametrize(("limit", "area"), [(100, bar_area(3)), (1 / 16, 4)])
def test_a_constraint_without_gradients_is_differenced_again_only_near_its_limit(limit, area):
    areas = set()

    def model(x):
        areas.add(x["a"])
        margin = {"g": x["a"] * x["R"] - x["S"], "gradients": {"g": {"a": x["R"], "R": x["a"], "S": -1}}}
        return margin | {"stress": 1 / x["a"] ** 2}

    study = bar(minimize="a", subject_to=["beta(g <= 0) >= 3", f"nominal(stress) <= {limit}"]).study()
    section = {"adapter": "python", "function": model, "responses": ["g", "stress"], "gradients": ["g"]}
    result = harness.run(study | {"model": section})
    assert result.converged
    assert result.objective == pytest.approx(area, rel=1e-3)
    differences = np.count_nonzero(np.diff(np.log(sorted(areas))) < 2e-5)
    assert differences == 1 if limit == 100 else differences > 1
