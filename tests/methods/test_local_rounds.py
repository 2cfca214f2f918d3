"""Under `optimize_for: time`, the local methods give the same answers in fewer rounds."""

import pytest
from support.designs import DESIGNS
from support.local_studies import values
from support.reliability_problems import PROBLEMS, CountingModel

import harness
from harness.evaluation.evaluator import ModelEvaluator


def both_ways(study):
    """Rounds are counted by batch, so a claim of 64 slots shows them without 64 worker processes."""
    thrifty = harness.run(study)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ModelEvaluator, "parallel_runs", 64)
        return thrifty, harness.run(study)


def test_levels_and_their_stencils_share_rounds():
    problem = PROBLEMS["short_column"]
    model = CountingModel({"g": problem.g}, problem.variables)
    thrifty, quick = both_ways(problem.study(problem.events()[::4], model.section()))
    assert quick.converged
    assert values(quick) == pytest.approx([row.beta for row in problem.levels[::4]], abs=1e-3)
    assert quick.execution.rounds <= thrifty.execution.rounds / 2


def test_a_design_takes_fewer_rounds():
    problem = DESIGNS["short column"]
    thrifty, quick = both_ways(problem.study(problem.model()))
    assert quick.converged
    assert quick.objective == pytest.approx(problem.objective, rel=1e-3)
    assert quick.execution.rounds <= 0.7 * thrifty.execution.rounds


def test_trial_steps_start_together():
    variables = {name: {"start": start, "bounds": [-3, 3]} for name, start in (("p", -1.2), ("q", 1))}
    model = CountingModel({"f": "1 + 10*(q - p**2)**2 + (1 - p)**2"}, variables)
    analysis = {"method": "rbdo", "minimize": "nominal(f)"}
    thrifty, quick = both_ways({"variables": variables, "model": model.section(), "analysis": analysis})
    assert quick.converged
    assert quick.objective == pytest.approx(1, abs=1e-3)
    assert quick.execution.rounds <= 0.6 * thrifty.execution.rounds
