"""A model with randomness of its own, whose points repeat because its inputs are discrete."""

import random

import numpy as np
import pytest
from scipy.stats import norm
from support.evaluating import function_study, launches, normal, shell_study

import harness

CREW = {"crew": {"distribution": "integers", "lower": 1, "upper": 3}}


def study(function, variables=CREW, execution=None, model=None, **analysis):
    analysis = {"statistics": ["mean(g)", "prob(g > 5)"], **analysis}
    return function_study(function, variables, execution, **model or {}) | {"analysis": analysis}


def noisy():
    generator = random.Random(1)
    return lambda x: x["crew"] + generator.gauss(0, 2)


def test_each_sample_of_a_stochastic_model_is_a_run_and_a_rerun_is_free(tmp_path):
    whole = study(noisy(), model={"version": 1}, method="sampling", samples=600)
    first, again = harness.run(whole, out=tmp_path), harness.run(whole, out=tmp_path)
    for estimate, exact in zip(first.statistics, [2, norm.sf([2, 1.5, 1]).mean()], strict=True):
        assert estimate.interval[0] < exact < estimate.interval[1]
    assert first.evaluations.total == 602 and "stochastic" in first.warnings[0]
    assert again.evaluations.new == 0 and again.statistics == first.statistics


def test_a_model_that_repeats_itself_costs_one_more_run():
    result = harness.run(study(lambda x: x["crew"] / 7, method="sampling", statistics=["mean(g)"]))
    assert result.evaluations.total == 4 and not result.warnings


def test_a_budget_keeps_the_part_of_the_sample_that_it_covers():
    result = harness.run(study(noisy(), execution={"budget": {"runs": 50}}, method="sampling"))
    assert result.statistics[0].details["samples"] == 48 and not result.converged


def test_counts_that_agree_once_by_chance_are_run_again():
    answers = iter([4, 4, 5])
    with pytest.raises(harness.RunError, match=r"g was 4 and then 5.*distribution: seed"):
        harness.run(study(lambda x: next(answers), method="pce"))


def test_a_model_that_sees_no_random_variable_is_checked_too():
    whole = study(noisy(), {"crew": 2, "limit": normal(5, 1)}, model={"uses": ["crew"]})
    whole["analysis"] = {"method": "form", "statistics": ["prob(g > limit)"]}
    with pytest.raises(harness.RunError, match="stochastic"):
        harness.run(whole)


def test_a_seed_that_no_template_holds_still_makes_new_runs(tmp_path):
    analysis = {"method": "sampling", "samples": 12, "statistics": ["std(g)"]}
    path = shell_study(tmp_path, 'echo "g = $$"', analysis=analysis)
    result = harness.run(path, overrides={"x": 1, "variables.s": {"distribution": "seed"}})
    assert len(launches(tmp_path)) == 12 and result.statistics[0].value > 0 and not result.warnings


def test_forked_workers_do_not_share_numpys_random_numbers(tmp_path):
    model = lambda x: np.random.standard_normal()  # noqa: E731, NPY002
    whole = study(model, {"s": {"distribution": "seed"}}, {"jobs": 2}, method="sampling", samples=20)
    harness.run(whole, out=tmp_path)
    assert len(set(np.loadtxt(tmp_path / "evaluations.csv", delimiter=",", skiprows=1, usecols=1))) == 20
