"""`auto` from a table of runs: with the model, without it, and with runs that are made elsewhere."""

import numpy as np
import pytest
from scipy import stats
from support.evaluating import normal

import harness

VARIABLES = {"R": normal(10, 1), "S": normal(5, 1)}


def margin(R, S):
    return np.exp((R - S) / 5)


def exact(level):
    return stats.norm.cdf(5 * np.log(level), 5, np.sqrt(2))


def write_runs(path, points, spec=".6g"):
    rows = (",".join(format(x, spec) for x in (R, S, margin(R, S))) for R, S in points)
    path.write_text("\n".join(["R,S,g", *rows]) + "\n")
    return str(path)


def sample(count, spread=1.0):
    return np.random.default_rng(0).normal([10, 5], spread, (count, 2))


def study(statistic, **sections):
    return {"variables": VARIABLES, "analysis": {"statistics": [statistic]}} | sections


def test_prior_runs_save_new_ones(tmp_path):
    model = {"adapter": "python", "function": lambda x: {"g": margin(**x)}, "responses": ["g"]}
    alone = harness.run(study("prob(g <= 1.5)", model=model))
    runs = write_runs(tmp_path / "runs.csv", sample(60, spread=2))
    helped = harness.run(study("prob(g <= 1.5)", model=model, prior_runs=runs))
    assert helped.converged and helped.statistics[0].value == pytest.approx(exact(1.5), rel=0.05)
    assert helped.evaluations.total < alone.evaluations.total


def test_a_table_alone_gives_what_it_covers(tmp_path):
    result = harness.run(study("prob(g <= 2.5)", prior_runs=write_runs(tmp_path / "runs.csv", sample(80))))
    lower, upper = result.statistics[0].interval
    assert result.converged and lower <= exact(2.5) <= upper


def test_a_table_without_the_nominal_point_still_gives_the_other_statistics(tmp_path):
    analysis = {"statistics": ["nominal(g)", "mean(g)"]}
    result = harness.run(
        study("", prior_runs=write_runs(tmp_path / "runs.csv", sample(80)), analysis=analysis)
    )
    assert not result["nominal(g)"].converged
    assert result["mean(g)"].value == pytest.approx(np.exp(1 + 1 / 25), rel=0.01)


@pytest.mark.parametrize("first", [0, 30])
def test_a_tail_beyond_the_table_converges_once_the_next_runs_are_back(first, tmp_path, monkeypatch):
    monkeypatch.setenv("HARNESS_PLOTS", "0")
    files, asked = [write_runs(tmp_path / "runs.csv", sample(first))], tmp_path / "out/next_runs.csv"
    while not (
        result := harness.run(study("prob(g <= 0.8)", prior_runs=files), out=tmp_path / "out")
    ).converged:
        assert len(files) < 8 and any(str(asked) in warning for warning in result.warnings)
        points = np.loadtxt(asked, delimiter=",", skiprows=1, usecols=(0, 1), ndmin=2)
        files.append(write_runs(tmp_path / f"round{len(files)}.csv", points, ".5g"))
    assert len(files) > 1 and not asked.exists()
    assert result.statistics[0].value == pytest.approx(exact(0.8), rel=0.05)
