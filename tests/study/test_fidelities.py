"""The key `fidelities`: which model each level runs, and the cost in finest runs."""

import sys

import pytest
import yaml

import harness
from harness.errors import InputError
from harness.estimation.listed import ListedStatistics
from harness.problem.estimate import MethodResult

LEVELS = [
    {"set": {"cells": 1}, "cost": 2},
    {"set": {"cells": 4}, "cost": 10},
    {"set": {"cells": 8}, "cost": 40},
]
STUDY = {
    "variables": {"X": {"distribution": "normal", "mean": 3, "std": 1}, "cells": 2},
    "model": {"adapter": "expression", "responses": {"g": "X*cells"}},
    "fidelities": LEVELS,
    "analysis": {"method": "reliability", "statistics": ["nominal(g)"]},
}


def test_the_last_level_is_the_truth_and_a_method_says_if_it_used_no_other():
    result = harness.run(STUDY)
    assert result["nominal(g)"].value == 24
    assert "no cheaper level of `fidelities` was used: all runs are with cells = 8" in str(result)
    assert harness.evaluate(STUDY).responses == {"g": 24}


def test_an_override_changes_the_truth():
    assert harness.run(STUDY, overrides={"cells": 16})["nominal(g)"].value == 48


def test_each_level_runs_its_own_model_and_is_cached_and_costed(tmp_path, monkeypatch):
    def run(self, problem):
        levels = [(level.cost, level.problem) for level in problem.fidelities]
        for count, (cost, level) in zip((3, 2, 1), [*levels, (1, problem)], strict=True):
            seen.append((cost, level.evaluator.evaluate([[1], [2], [3]][:count]).values[:, 0].tolist()))
        return MethodResult(True)

    monkeypatch.setattr(ListedStatistics, "run", run)
    (tmp_path / "solve.py").write_text(
        f"import sys\nopen({str(tmp_path / 'log')!r}, 'a').write('.')\n"
        "print('g =', float(sys.argv[1]) * int(sys.argv[2]))\n"
    )
    command = [sys.executable, "-S", str(tmp_path / "solve.py"), "{{ X }}", "{{ cells }}"]
    model = {"adapter": "command", "command": command, "responses": {"g": {"anchor": "g ="}}}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(STUDY | {"model": model}))
    for _ in range(2):
        seen = []
        result = harness.run(tmp_path)
        assert seen == [(0.05, [1, 2, 3]), (0.25, [4, 8]), (1, [8])]
        assert (tmp_path / "log").read_text() == "." * 6
    details = harness.load_result(tmp_path / "study.out").details
    assert details["cost_in_finest_runs"] == pytest.approx(3 * 0.05 + 2 * 0.25 + 1)
    assert [level["runs"] for level in details["fidelities"]] == [3, 2, 1]
    assert "finest runs: 3 with cells = 1; 2 with cells = 4; 1 with cells = 8" in str(result)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (LEVELS[:1], "fidelities: give at least two"),
        (LEVELS[::-1], r"fidelities\[1\].cost: this level costs no more"),
        ([{"set": {"cell": 1}, "cost": 1}, LEVELS[2]], r"\[0\].set.cell: .*Did you mean 'cells'"),
        ([{"set": {"X": 1}, "cost": 1}, LEVELS[2]], "only a constant"),
        ([{"set": {"cells": 8}, "cost": 1}, LEVELS[2]], "sets the same"),
        ([{"set": {"cells": 1}, "cost": 0}, LEVELS[2]], r"\[0\].cost"),
        ([{"set": {"model.responses": {"h": "X"}}, "cost": 1}, LEVELS[2]], "same variables and responses"),
        ([{"set": {"model.responses.g": "Y"}, "cost": 1}, LEVELS[2]], r"fidelities\[0\].model.responses.g"),
    ],
)
def test_bad_levels_are_refused(levels, message):
    with pytest.raises(InputError, match=message):
        harness.run(STUDY | {"fidelities": levels})
