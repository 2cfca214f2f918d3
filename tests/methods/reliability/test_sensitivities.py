"""What a design point tells beside its index, against closed forms and differences of whole analyses."""

from math import sqrt

import numpy as np
import pytest
from support.local_studies import analyse, design_point, standard, values
from support.reliability_problems import PROBLEMS, CountingModel

import harness
from harness.estimation.expressions import estimate_statistics
from harness.events import Reporter
from harness.problem.problem import Problem
from harness.runner import evaluator_for
from harness.study import load_study

COLUMN = PROBLEMS["short_column_at_optimum"]
DESIGNED = COLUMN.variables | {
    "b": {"start": 9, "bounds": [5, 15]},
    "y": {"start": 5, "bounds": [3, 7]},
    "Y": {"distribution": "lognormal", "mean": "y", "std": "0.1*y + 0.01*b"},
}


def along(designs, statistics, variables=DESIGNED, g=COLUMN.g, model=None, sensitivities=True, **options):
    """One estimator at each design in turn: its estimates, and the runs that each design added."""
    counted = CountingModel({"g": g}, [name for name in variables if name != "y"], **model or {})
    study = COLUMN.study(statistics, counted.section(), **options) | {"variables": variables}
    loaded = load_study(study | ({} if "P" in variables else {"correlations": []}))
    method, reporter, found = loaded.method(), Reporter(), []
    wanted = [expression.single for _, expression in method.expressions]
    with evaluator_for(loaded, None, reporter) as evaluator:
        problem = Problem(loaded.variables, evaluator, reporter, 0)
        for design in np.array(designs, dtype=float):
            before = counted.runs
            estimates = estimate_statistics(
                method.estimator, problem, wanted, design, sensitivities=sensitivities
            )
            found.append(([estimates[statistic] for statistic in wanted], counted.runs - before))
    return found


def differenced(statistics, **options):
    start, step = np.array([9.0, 5.0]), 1e-3
    designs = [start + side * step * axis for axis in np.eye(2) for side in (1, -1)]
    exact = {"gradients": True, "hessians": True}
    found = along(designs, statistics, model=exact, sensitivities=False, **options)
    table = np.array([[estimate.value for estimate in estimates] for estimates, _ in found])
    return ((table[0::2] - table[1::2]) / (2 * step)).T


TAILS = ["beta(g <= 0)", "prob(g > 0.7)", "quantile(g, 0.01)", "quantile(g, 0.9)", "prob(0.1 <= g <= 0.7)"]


@pytest.mark.parametrize(
    ("options", "model", "accuracy"),
    [
        ({}, {}, 0.01),
        ({"approximation": "amv2+"}, {"gradients": True}, 0.01),
        ({}, {"noise": 1e-4}, 0.03),
        ({"integration": "breitung"}, {}, 0.02),
        ({"integration": "hohenbichler_rackwitz"}, {"gradients": True}, 0.02),
    ],
    ids=str,
)
def test_design_sensitivities_of_tails(options, model, accuracy):
    ((estimates, _),) = along([[9, 5]], TAILS, model=model, **options)
    expected = differenced(TAILS, tolerance=1e-8, **options)
    assert np.array([estimate.sensitivity for estimate in estimates]) == pytest.approx(expected, rel=accuracy)


def test_design_sensitivities_of_the_mean_value_method():
    statistics = ["mean(g)", "std(g)", "beta(g <= 0)", "quantile(g, 0.01)"]
    ((estimates, _),) = along([[9, 5]], statistics, approximation="mean_value")
    expected = differenced(statistics, approximation="mean_value")
    assert np.array([estimate.sensitivity for estimate in estimates]) == pytest.approx(expected, rel=0.01)


def test_a_nearby_design_costs_one_gradient_and_a_known_one_nothing():
    runs = [runs for _, runs in along([[9, 5], [9.2, 5.1], [9, 5]], ["beta(g <= 0)"])]
    assert runs[1] <= 6 < runs[0] / 2
    assert runs[2] == 0


def test_both_design_points_are_followed_from_design_to_design():
    variables = standard("X", "Z") | {"d": {"start": 0, "bounds": [-1, 1]}}
    shifts = [0.2, 0.1, -0.05, -0.2]
    found = along([[d] for d in shifts], ["beta(g <= 0)"], variables, "9 - (X + d)**2 + 0.1*Z**2")
    for d, ((estimate,), _) in zip(shifts, found, strict=True):
        (rival,) = estimate.details["design_points"][0]["rivals"]
        assert (estimate.value, rival["value"]) == pytest.approx((3 - abs(d), 3 + abs(d)), abs=0.02)
        assert (*estimate.sensitivity, *rival["sensitivity"]) == pytest.approx(
            (-np.sign(d), np.sign(d)), abs=0.02
        )


def test_a_remote_level_costs_one_run_until_it_comes_near():
    variables = standard("X", "Z") | {"d": {"start": 20, "bounds": [0, 30]}}
    found = along([[20], [18], [3]], ["beta(g <= 0)"], variables, "d - 0.6*X - 0.8*Z")
    assert [estimate.value for (estimate,), _ in found] == pytest.approx([20, 18, 3], abs=1e-2)
    assert found[1][1] == 1
    assert found[1][0][0].sensitivity == pytest.approx([1], abs=1e-2)


def test_the_design_point_of_a_plane():
    variables = {
        "R": {"distribution": "normal", "mean": 20, "std": 4},
        "S": {"distribution": "normal", "mean": 5, "std": 3},
    }
    point = design_point(analyse(variables, "R - S", "beta(g <= 0)"))
    assert point["u"] == pytest.approx({"R": -2.4, "S": 1.8}, abs=1e-4)
    assert point["x"] == pytest.approx({"R": 10.4, "S": 10.4}, abs=1e-3)
    assert point["importance"] == pytest.approx({"R": 0.64, "S": 0.36}, abs=1e-4)
    assert point["index_sensitivities"]["R"] == pytest.approx({"mean": 0.2, "std": -0.48}, abs=1e-4)
    upper = design_point(analyse(variables, "S - R", "beta(g > 0)"))
    assert upper["index"] == pytest.approx(-3)
    assert upper["index_sensitivities"]["R"]["mean"] == pytest.approx(-0.2, abs=1e-4)


def test_importance_does_not_depend_on_the_order_of_correlated_variables():
    shares = [
        design_point(analyse(standard(*order), "4 - X - 2*Y", "beta(g <= 0)", correlations=[["X", "Y", 0.6]]))
        for order in ("XY", "YX")
    ]
    assert shares[0]["importance"] == pytest.approx(shares[1]["importance"], abs=1e-6)
    assert shares[0]["index"] == pytest.approx(4 / sqrt(7.4))


@pytest.mark.parametrize(
    ("statistic", "key"),
    [("beta(g <= 0.5)", "index_sensitivities"), ("quantile(g, 0.02)", "level_sensitivities")],
)
@pytest.mark.parametrize("parameter", ["mean", "std"])
def test_sensitivities_to_the_parameters_of_a_correlated_lognormal(statistic, key, parameter):
    def solve(shift):
        study = PROBLEMS["lognormal_ratio"].study([statistic], tolerance=1e-8)
        law = study["variables"]["x2"]
        variables = study["variables"] | {"x2": law | {parameter: law[parameter] + shift}}
        return harness.run(study | {"variables": variables})

    expected = (values(solve(1e-3))[0] - values(solve(-1e-3))[0]) / 2e-3
    assert design_point(solve(0))[key]["x2"][parameter] == pytest.approx(expected, rel=1e-3)
