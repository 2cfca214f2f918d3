"""`pce` with a table of earlier runs, with and without a model."""

from itertools import product
from math import exp, sqrt

import numpy as np
import pytest
from scipy.special import ndtr
from support.exploring import holds
from support.fitted import MOMENTS, NORMAL, assert_covered

import harness

EXACT = [exp(0.045), sqrt(exp(0.18) - exp(0.09) + 1)]
SAMPLE = np.random.default_rng(0).normal(size=(150, 2))


def smooth(x, y):
    return np.exp(0.3 * x) + x * y


def table(path, points, function):
    np.savetxt(
        path, np.column_stack([points, function(*points.T)]), "%.10g", ",", header="x,y,g", comments=""
    )
    return str(path)


def solve(prior, statistics, function=None, out=None):
    study = {"seed": 1, "variables": {"x": NORMAL, "y": NORMAL}, "prior_runs": prior}
    if function:
        study["model"] = {"adapter": "python", "function": lambda v: function(**v), "responses": ["g"]}
    return harness.run(study | {"analysis": {"method": "pce", "statistics": statistics}}, out=out)


@pytest.mark.parametrize("points", [SAMPLE, 8 * ndtr(SAMPLE) - 4], ids=["sample", "wide box"])
def test_a_table_that_covers_the_inputs_needs_no_new_run(points, tmp_path):
    prior = table(tmp_path / "runs.csv", points, smooth)
    result = solve(prior, MOMENTS, smooth)
    assert_covered(result, EXACT)
    assert result.evaluations.total == 2  # to see that the table is of this model
    assert_covered(solve(prior, MOMENTS, out=tmp_path), EXACT)
    assert not (tmp_path / "next_runs.csv").exists()


@pytest.mark.parametrize(
    ("points", "reason"),
    [
        (np.kron(np.eye(2), np.linspace(-3, 3, 20)).T, "cannot tell a term"),
        (np.array([*product([-3, 0, 3], np.linspace(-3, 3, 15))]), "cannot tell a term"),
        (0.3 * SAMPLE, "outside the range"),
    ],
    ids=["one at a time", "three levels", "narrow"],
)
def test_a_table_with_a_blind_spot_is_not_believed(points, reason, tmp_path):
    prior = table(tmp_path / "runs.csv", points, smooth)
    alone = solve(prior, MOMENTS, out=tmp_path)
    assert not alone.converged and reason in alone.warnings[0] and "next_runs.csv" in alone.warnings[0]
    assert_covered(solve(prior, MOMENTS, smooth), EXACT)


def test_a_tail_beyond_the_table_waits_for_the_runs_that_are_asked_for(tmp_path):
    def kinked(x, y):
        return np.minimum(4 - x, 7.5 - 2 * x) + 0 * y

    statistics, files = ["prob(g <= 3)", "prob(g <= 0)"], [table(tmp_path / "runs.csv", SAMPLE, kinked)]
    reached, beyond = solve(files, statistics, out=tmp_path).statistics
    assert reached.converged and reached.value == pytest.approx(ndtr(-1), rel=0.01)
    assert not beyond.converged and beyond.interval[0] < ndtr(-3.75) < beyond.interval[1]
    asked = np.loadtxt(tmp_path / "next_runs.csv", delimiter=",", skiprows=1, usecols=(0, 1))
    assert asked[:, 0] == pytest.approx(np.full(8, 4), abs=0.1)


def test_runs_made_elsewhere_bring_the_answer(tmp_path):
    files = [table(tmp_path / "runs0.csv", SAMPLE[:12], smooth)]
    while not (result := solve(files, MOMENTS, out=tmp_path)).converged and len(files) < 8:
        asked = np.loadtxt(tmp_path / "next_runs.csv", delimiter=",", skiprows=1, usecols=(0, 1))
        files.append(table(tmp_path / f"runs{len(files)}.csv", asked, smooth))
    assert_covered(result, EXACT)
    assert len(files) > 1


def test_intervals_from_a_table_of_a_kinked_model_hold_the_truth(tmp_path):
    exact = [sqrt(2 / np.pi), sqrt(2 - 2 / np.pi)]
    held = []
    for seed in range(5):
        points = np.random.default_rng(seed).normal(size=(100, 2))
        result = solve(table(tmp_path / "runs.csv", points, lambda x, y: np.abs(x) + x * y), MOMENTS)
        assert not result.converged
        held += map(holds, result.statistics, exact)
    assert np.mean(held) >= 0.9
