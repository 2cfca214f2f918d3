import json
import os
import pty
import subprocess
import sys

import pytest
from support.cli import HARNESS, harness, read_result

import harness as api

STUDY = """\
variables:
  X: {distribution: normal, mean: m, std: 2}
  m: {start: 3, bounds: [1, 9]}
  k: 1
model:
  adapter: python
  function: model.py:evaluate
  responses: [g]
analysis:
  method: reliability
  statistics:
    - prob(g <= [1, 3])
    - mean(g) + 3*std(g)
    - beta(g <= 1)
"""
MODEL = """\
def evaluate(x):
    print("chatter")
    return {"g": x["X"] / x["k"]}
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "study.yaml").write_text(STUDY)
    return tmp_path / "study.yaml"


def test_run_writes_the_contract_and_a_rerun_launches_nothing(study, tmp_path):
    done = harness("run", study, "--out", tmp_path / "o", "--jobs", 2, cwd="/")
    first = read_result(tmp_path / "o")
    assert (first["format"], first["converged"]) == (1, True)
    assert {s["name"]: s["value"] for s in first["statistics"]} == pytest.approx(
        {"prob(g <= 1)": 0.158655, "prob(g <= 3)": 0.5, "mean(g) + 3*std(g)": 9, "beta(g <= 1)": 1}, rel=1e-5
    )
    assert "prob(g <= 1)" in done.stdout and "0.158655" in done.stdout
    harness("run", study, "--out", tmp_path / "o")
    second = read_result(tmp_path / "o")
    total = first["evaluations"]["total"]
    assert second["evaluations"] == {"total": total, "new": 0, "cached": total, "failed": 0}
    assert second["statistics"] == first["statistics"]


def test_a_run_that_stops_leaves_no_older_result(study):
    api.run(study)
    done = harness("run", study, "--set", "k=0", status=1)
    assert "ZeroDivisionError" in done.stderr
    assert not (study.parent / "study.out/result.json").exists()


def test_bad_input_is_status_2_and_touches_nothing(study):
    study.write_text(STUDY.replace("std: 2", "sdt: 2"))
    assert "study.yaml:2: variables.X.sdt" in harness("run", study, status=2).stderr
    assert not (study.parent / "study.out").exists()
    assert "cannot be read" in harness("run", study.with_name("absent.yaml"), status=2).stderr


def test_eval_sets_constants_designs_and_random_variables(study):
    printed = json.loads(harness("eval", study, "--set", "m=8", "--set", "k=2", "--json").stdout)
    assert (printed["responses"], printed["error_estimates"]) == ({"g": 4}, {})
    assert api.evaluate(study, {"X": -1}).responses == {"g": -1}
    assert "Did you mean 'X'" in harness("eval", study, "--set", "x=1", status=2).stderr
    assert "decimal point" in harness("eval", study, "--set", "X=0,5", status=2).stderr


def test_set_takes_lists_and_mappings(study):
    changes = ["--set", "variables.X={distribution: uniform, lower: 1, upper: 2e1}"]
    harness("run", study, *changes, "--set", "analysis.statistics=[nominal(X), nominal(2*X)]")
    assert [s["value"] for s in read_result(study.parent / "study.out")["statistics"]] == [10.5, 21]
    assert "--set seed: this is not YAML" in harness("run", study, "--set", "seed=[1", status=2).stderr


def test_init_lists_writes_and_never_overwrites(tmp_path):
    assert "short-column" in harness("init").stdout
    assert "Did you mean 'short-column'" in harness("init", "shortcolumn", tmp_path, status=2).stderr
    harness("init", "short-column", tmp_path)
    (tmp_path / "study.yaml").write_text("mine")
    harness("init", "short-column", tmp_path, status=2)
    assert (tmp_path / "study.yaml").read_text() == "mine"


def test_progress_redraws_on_a_terminal_and_logs_elsewhere(study):
    logged = harness("run", study).stderr
    assert logged.startswith("[0:00:") and "\x1b" not in logged
    screen, terminal = pty.openpty()
    with subprocess.Popen([HARNESS, "run", study], stdout=subprocess.DEVNULL, stderr=terminal):
        drawn = os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
    assert drawn.startswith(b"\r\x1b[K[0:00:")


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "harness", "--help"], capture_output=True, text=True
    )
    assert "run" in done.stdout
    assert not {"numpy", "scipy", "pydantic", "jinja2"} & set(done.stderr.split())


def test_python_api_with_a_function_and_no_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = api.run(
        {
            "variables": {"X": {"distribution": "normal", "mean": 0, "std": 1}},
            "model": {"adapter": "python", "function": lambda x: {"g": x["X"] - 1}, "responses": ["g"]},
            "analysis": {"method": "reliability", "statistics": ["beta(g <= 0)"]},
        }
    )
    assert result["beta(g<=0)"].value == pytest.approx(-1)
    assert list(tmp_path.iterdir()) == []
