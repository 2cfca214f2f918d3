"""`harness check`, and what it finds."""

import math
import random
import re

import pytest
from support.cli import harness
from support.evaluating import function_study, launches, normal, opened, shell_study
from support.wrapping import X, write

from harness.evaluation.model_check import check_model
from harness.events import Reporter
from harness.study import load_study

SQUARE = """echo "iteration 1"; awk "BEGIN { printf \\"g = %.6e\\n\\", $x * $x + 0.1234567 }" """


def warnings_of(study):
    reporter = Reporter()
    with opened(study) as evaluator:
        check_model(evaluator, load_study(study).variables, reporter, quick=False)
    return "\n".join([*evaluator.warnings, *reporter.warnings])


def test_it_shows_the_value_its_line_and_the_decks_and_always_launches(tmp_path):
    study = shell_study(tmp_path, SQUARE)
    shown = harness("check", study).stdout
    assert "g = 4.123457  from run.stdout:2, 7 digits" in shown
    assert "x +2" in shown  # 2 x, times a deviation of 0.5
    assert "No problem was found" in shown
    folder = shown.partition("Decks and outputs: ")[2].splitlines()[0]
    assert (tmp_path / folder / "in").read_text() == "2.0\n"
    before = len(launches(tmp_path))
    least, most = map(int, re.match(r"This takes about (\d+) to (\d+) runs", shown).groups())
    assert least <= before <= most
    harness("check", study, "--quick")
    assert launches(tmp_path)[before:] == [2]


def test_the_cost_is_told_before_the_first_run():
    events = []
    study = function_study(
        lambda v: events.append("run") or math.exp(v["x"] * v["y"]), X | {"y": normal(1, 0.1)}
    )
    with opened(study) as evaluator:
        check_model(evaluator, load_study(study).variables, Reporter(events.append), quick=False)
    least, most = map(int, re.search(r"(\d+) to (\d+) runs", events[0].message).groups())
    assert least <= evaluator.counts.total <= most


def test_a_failing_model_is_status_1_with_its_log(tmp_path):
    done = harness("check", shell_study(tmp_path, "echo no licence; exit 9"), status=1)
    assert "no licence" in done.stderr


def test_a_format_that_swallows_steps(tmp_path):
    study = shell_study(tmp_path, SQUARE)
    write(tmp_path, {"in.j2": "{{ '%.1f' % x }}\n"})
    assert "writes x in steps of 0.1" in warnings_of(study)


@pytest.mark.parametrize(("noise", "warned"), [(0, False), (1e-12, False), (1e-6, True), (1e-2, True)])
def test_noise(noise, warned):
    study = function_study(lambda v: math.exp(v["x"]) + noise * random.Random(v["x"]).gauss())
    assert ("g is noisy" in warnings_of(study)) == warned


def test_a_variable_that_changes_nothing():
    study = function_study(lambda v: math.exp(v["x"]), X | {"y": normal(1, 0.1)})
    assert warnings_of(study) == "No response changes with y at the nominal point."
