"""`auto` at one design after another."""

import numpy as np
import pytest
from support.designs import DESIGNS
from support.global_methods import NORMAL, study_of

import harness
from harness.estimation.surrogate.study import StudySurrogate
from harness.events import Reporter
from harness.methods.registry import build_estimator
from harness.problem.problem import Problem
from harness.runner import evaluator_for
from harness.study import load_study


def visit(study, designs, method="auto"):
    """The estimates at each design, with the runs that they took."""
    loaded = load_study(study)
    listed = loaded.method()
    statistics = [expression.single for _, expression in listed.expressions]
    estimator, visits = build_estimator(method, listed.scope), []
    with evaluator_for(loaded, None, Reporter()) as evaluator:
        problem = Problem(loaded.variables, evaluator, Reporter(), 1)
        for design in designs:
            before = evaluator.counts.total
            found = estimator.estimate(problem, statistics, np.array(design), sensitivities=True)
            visits.append((found, evaluator.counts.total - before))
    return visits


def test_a_fit_of_the_nearest_runs_reaches_past_those_that_failed():
    loaded = load_study(study_of({"x1": NORMAL}, lambda x: 2 * x["x1"] if x["x1"] < 1 else np.nan))
    (statistic,) = [expression.single for _, expression in loaded.method().expressions]
    with evaluator_for(loaded, None, Reporter()) as evaluator:
        surrogate = StudySurrogate(Problem(loaded.variables, evaluator, Reporter(), 1))
        surrogate.require([statistic])
        surrogate.focus(surrogate.run(np.linspace(3, -3, 19)[:, None]), 5)
        surrogate.fit()
    assert surrogate.fitted_count == 7 + 5
    assert surrogate.predict(np.zeros((1, 1)) + 0.1).responses["g"].at(0.0) == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize("model", [{"formula": True}, {"gradients": True}, {}], ids=str)
def test_sensitivities_match_closed_forms(model):
    """g is normal, with the mean a - m and the deviation hypot(1, b)."""
    variables = {
        "x1": NORMAL | {"mean": "m"},
        "x2": NORMAL,
        **{name: {"start": 1, "bounds": [0, 5]} for name in "abm"},
    }
    statistics = "beta(g <= 0)", "quantile(g, 0.05)", "mean(g)", "std(g)"
    a, b, m = design = 4.0, 0.75, 1.0
    ((found, _),) = visit(study_of(variables, "a - x1 - b*x2", *statistics, **model), [design])
    std = np.hypot(1, b)
    expected = [
        [1 / std, -(a - m) * b / std**3, -1 / std],
        [1, -1.6449 * b / std, -1],
        [1, 0, -1],
        [0, b / std, 0],
    ]
    assert np.array([e.sensitivity for e in found]) == pytest.approx(np.array(expected), rel=0.04, abs=0.02)


@pytest.mark.parametrize("method", ["auto", "egra"])
def test_a_nearby_design_takes_few_runs_and_the_index_follows_its_slope(method):
    variables = {"x1": NORMAL, "x2": NORMAL, "d": {"start": 2, "bounds": [1, 4]}}
    study = study_of(variables, "d*exp(-0.2*x1) - 1 - 0.05*d*x2**2", "beta(g <= 0)", gradients=True)
    ((before,), first), ((after,), second) = visit(study, [[2.0], [2.03]], method)
    assert second <= 10 < first
    assert after.value - before.value == pytest.approx(0.03 * before.sensitivity[0], abs=0.004)


@pytest.mark.parametrize(("g", "kept"), [("x1 - 0.1*x2**2", True), ("x1 + 0.5*(d - 3) - 0.1*x2**2", False)])
def test_runs_are_kept_only_if_the_design_moves_nothing_but_a_distribution(g, kept):
    variables = {"x1": NORMAL | {"mean": "d"}, "x2": NORMAL, "d": {"start": 3, "bounds": [1, 4]}}
    ((before,), _), ((after,), runs) = visit(study_of(variables, g, "beta(g <= 0)"), [[3.0], [2.8]])
    assert before.value - after.value == pytest.approx(0.2 if kept else 0.3, abs=0.02)
    assert (runs <= 6) == kept


@pytest.mark.parametrize("counted", [False, True])
def test_the_short_column_reaches_its_true_optimum(counted):
    problem = DESIGNS["short column"]
    result = harness.run(problem.study(problem.model() if counted else None, using="auto"))
    assert result.converged
    assert result.objective == pytest.approx(216.2046, rel=5e-4)
    assert not counted or result.evaluations.total < 450
