"""What the result says, above all where there is no optimum to give."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.special import ndtr, ndtri
from support.cli import harness as command
from support.cli import read_result
from support.designs import DESIGNS, DesignProblem, bar, bar_area, bar_index, designed, normal

import harness
from harness.errors import InputError
from harness.methods.rbdo.history import history_charts
from harness.methods.reliability.estimator import Reliability
from harness.problem.estimate import Estimate, MethodResult
from harness.study import load_study

RELIABLE = bar(minimize="a", subject_to=["beta(g <= 0) >= 3"])


def with_function(problem, function, **options):
    model = {"adapter": "python", "function": function, "responses": list(problem.responses)}
    return problem.study(**options) | {"model": model}


@pytest.mark.parametrize("using", ["reliability", "auto"])
def test_an_infeasible_problem_ends_with_the_least_violation_and_its_cause(using, tmp_path):
    problem = bar(
        bounds=(1, 5), minimize="a", subject_to=["a <= 2.5", "beta(g <= 0) >= 3", "nominal(g) <= 99"]
    )
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(problem.study(using=using)))
    assert (
        "NOT FEASIBLE" in command("run", tmp_path / "study.yaml", "--out", tmp_path / "out", status=3).stdout
    )
    result = read_result(tmp_path / "out")
    assert not result["converged"]
    assert result["design"]["a"] == pytest.approx(2.5, rel=1e-4)
    assert [c["satisfied"] for c in result["constraints"]] == [True, False, True]
    assert result["constraints"][1]["value"] == pytest.approx(bar_index(2.5), abs=0.01)
    assert any("meet 'beta(g <= 0) >= 3'" in w and "held back by 'a <= 2.5'" in w for w in result["warnings"])


@pytest.mark.parametrize("kind", ["direct", "multistart"])
def test_a_global_phase_finds_a_feasible_island(kind):
    variables = {"X": normal(0, 0.1), "p": designed(-5, -10, 10), "q": designed(-5, -10, 10)}
    responses = {"g": "X + max(9 - (p - 6)**2 - (q - 6)**2, -1 - (p + 5)**2 - (q + 4)**2)"}
    problem = DesignProblem(
        variables, responses, {"minimize": "p", "subject_to": ["beta(g <= 0) >= 3"]}, np.nan
    )
    assert "feasible_start" in " ".join(harness.run(problem.study()).warnings)
    result = harness.run(problem.study(feasible_start=kind))
    assert result.converged
    assert result.objective == pytest.approx(6 - 8.7**0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("runs", "using"),
    [(2, "reliability"), (25, "reliability"), (50, "reliability"), (2, "auto"), (15, "auto")],
)
def test_a_spent_budget_gives_the_best_design_so_far(runs, using):
    problem = DESIGNS["short column"]
    model = problem.model()
    result = harness.run(problem.study(model, using=using) | {"execution": {"budget": {"runs": runs}}})
    assert not result.converged
    assert model.runs <= runs
    assert any("budget" in warning for warning in result.warnings)
    assert (result.design is None) == (not result.details["history"])
    assert result.design or runs < (15 if using == "auto" else 50)


def test_the_limit_on_steps_is_reported():
    result = harness.run(DESIGNS["cantilever"].started_at(w=9, t=9).study(max_iterations=1))
    assert not result.converged
    assert any("max_iterations" in warning for warning in result.warnings)


def test_an_optimum_where_the_model_fails_is_not_claimed():
    result = harness.run(
        with_function(RELIABLE, lambda x: {"g": x["a"] * x["R"] - x["S"] if x["a"] > 6 else np.nan})
    )
    assert not result.converged
    assert result.design["a"] == pytest.approx(6, rel=0.01)
    assert any("cannot be analysed" in warning for warning in result.warnings)


def test_the_search_steps_over_designs_that_fail():
    def model(x):
        return {"g": np.nan if 7 < x["a"] < 9 else x["a"] * x["R"] - x["S"]}

    result = harness.run(with_function(RELIABLE, model))
    assert result.evaluations.failed and result.converged
    assert result.objective == pytest.approx(bar_area(3), rel=1e-3)


def test_a_start_without_a_value_is_explained():
    problem = bar(minimize="log(3 - a)", subject_to=["beta(g <= 0) >= 1"])
    result = harness.run(problem.study())
    assert not result.converged and result.design is None
    assert any("cannot start" in warning and "Move the start" in warning for warning in result.warnings)


def test_a_probability_that_is_flat_at_its_worst_is_no_optimum():
    problem = bar(bounds=(0.1, 0.5), minimize="prob(where(g <= 0, 0, 1) <= 0.5)")
    result = harness.run(problem.study(using={"method": "sampling", "samples": 1000}))
    assert not result.converged
    assert any("no slope" in warning for warning in result.warnings)


def test_a_response_that_is_clipped_at_its_limit_is_not_taken_for_safe():
    """Every level of max(g, 0) is at least 0, whatever the probability that it is 0."""
    problem = bar(minimize="a", subject_to=["prob(max(g, 0) <= 0) <= 0.01"])
    result = harness.run(problem.started_at(a=4).study(using="importance"))
    assert result.converged
    assert bar_index(result.design["a"]) == pytest.approx(ndtri(0.99), abs=0.02)


def test_a_design_is_found_from_a_plateau_of_no_damage():
    problem = bar(bounds=(1, 8), minimize="a", subject_to=["prob(max(0, -g) > 0) <= 1e-3"])
    result = harness.run(problem.study(using="importance"))
    assert result.converged
    assert bar_index(result.design["a"]) == pytest.approx(ndtri(0.999), abs=0.02)
    local = harness.run(problem.study())
    assert not local.converged
    assert "flat at the means" in local.warnings[0]


@pytest.mark.parametrize(("interval", "converged"), [((0, 0.009), True), ((0, 0.011), False)])
def test_an_unconverged_constraint_passes_only_if_its_interval_clears_the_limit(
    interval, converged, monkeypatch
):
    def coarse(self, problem, statistics, design, **options):
        found = exact(self, problem, statistics, design, **options)
        bounds = (-ndtri(interval[1]), np.inf)
        return [replace(e, converged=False, interval=bounds) if "beta" in e.name else e for e in found]

    exact = Reliability.estimate
    monkeypatch.setattr(Reliability, "estimate", coarse)
    result = harness.run(bar(bounds=(4, 6), minimize="a", subject_to=["prob(g <= 0) <= 0.01"]).study())
    assert result.design == {"a": 4}
    assert not result["prob(g <= 0)"].converged
    assert result.converged == converged


def test_no_method_is_converged_while_a_statistic_is_not():
    assert not MethodResult(True, (Estimate("a", 1, True), Estimate("b", 1, False))).converged


def test_failed_runs_that_count_as_failures_are_constrained_too():
    def model(x):
        return {"g": x["a"] * x["R"] - x["S"] if x["a"] * x["R"] > x["S"] + 5 else np.nan}

    problem = bar(bounds=(2, 4.5), minimize="a", subject_to=["prob(g <= 0) <= 0.05"])
    study = with_function(problem, model, using={"method": "sampling", "samples": 400})
    result = harness.run(study | {"execution": {"on_failure": "event"}})
    area = result.design["a"]
    assert not result.converged or ndtr((25 - 10 * area) / np.hypot(area, 3)) < 0.08


def test_the_result_holds_what_was_asked_and_the_way_there():
    study = DESIGNS["three constraints"].study(statistics=["prob(g1 <= 0)", "mean(g2)"])
    result = harness.run(study)
    names = ["d1 + d2", *(f"beta(g{k} <= 0)" for k in (1, 2, 3)), "prob(g1 <= 0)", "mean(g2)"]
    assert [estimate.name for estimate in result.statistics] == names
    assert result.statistics[4].value == pytest.approx(ndtr(-3), rel=0.01)
    assert [constraint.active for constraint in result.constraints] == [True, True, False]
    assert not result.warnings

    history = result.details["history"]
    assert [entry["iteration"] for entry in history] == list(range(len(history)))
    assert history[0]["design"] == {"d1": 5, "d2": 5} and history[0]["objective"] == 10
    assert history[-1]["design"] == result.design
    assert [row["active"] for row in history[-1]["constraints"]] == [True, True, False]
    objective, *constraints, variables = history_charts(history, "cost", load_study(study).variables)
    assert list(objective.layers[0].y) == [entry["objective"] for entry in history]
    assert len(constraints) == 3
    assert [line.y[0] for line in variables.layers] == [0.5, 0.5]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"minimize": None}, "objective is missing"),
        ({"maximize": "a"}, "two objectives"),
        ({"minimize": "g"}, "no single value"),
        ({"minimize": "quantile(g, [0.1, 0.2])"}, "several objectives"),
        ({"subject_to": ["beta(g <= 0)"]}, r"subject_to\[0\].*not a constraint"),
        ({"subject_to": ["prob(g <= 0) <= 5"]}, "Write 5% as 0.05"),
        ({"subject_to": ["prob(g <= 0) <= 0"]}, "1e-6"),
        ({"subject_to": ["mean(g) >= 1"], "using": "importance"}, r"subject_to\[0\].*cannot give mean"),
        ({"subject_to": ["mean(g) >= 1"], "strategy": "sora"}, "SORA needs"),
        ({"using": "rbdo"}, "does not estimate"),
        ({"using": {"method": "reliabilty"}}, "Did you mean 'reliability'"),
        ({"using": {"method": "reliability", "samples": 5}}, "using.samples"),
        ({"strategy": "sequentail"}, "Did you mean 'sequential'"),
    ],
)
def test_bad_input_is_refused_before_any_run(change, words):
    model = RELIABLE.model()
    with pytest.raises(InputError, match=words):
        harness.run(RELIABLE.study(model, **change))
    assert model.runs == 0


def test_there_must_be_something_to_design():
    study = RELIABLE.study()
    with pytest.raises(InputError, match="nothing to design"):
        harness.run(study | {"variables": study["variables"] | {"a": 3}})


@pytest.mark.parametrize(("shape", "warns"), [("abs(d - 1)", True), ("(d - 1)**2", False)])
def test_a_noisy_search_that_rests_on_steep_slopes_says_so(shape, warns):
    result = harness.run(
        {
            "variables": {
                "x": {"distribution": "normal", "mean": 0, "std": 0.1},
                "d": {"start": 2.3, "bounds": [0, 3]},
            },
            "model": {"adapter": "expression", "responses": {"f": f"5 + x + 10*{shape}"}},
            "analysis": {"method": "rbdo", "minimize": "mean(f)"},
        }
    )
    assert result.converged and result.design["d"] == pytest.approx(1, abs=0.02)
    assert any("narrow valley" in warning for warning in result.warnings) == warns
