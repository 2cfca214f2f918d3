"""`harness status` and `harness cancel` on a study that runs on this machine."""

import json

import pytest
from support.cli import harness as command
from support.cluster import Watched
from support.slurm import until
from support.wrapping import X, write_study

import harness
from harness.cli.status import study_status


def counts(status):
    return [status[key] for key in ("state", "queued", "running", "done", "failed")]


def test_status_follows_a_study_from_before_its_start_to_its_end(tmp_path, monkeypatch):
    study = Watched(tmp_path, monkeypatch, 5, jobs=2)
    assert counts(study_status(study.out)) == ["not started", 0, 0, 0, 0]
    study.hold()
    with study.driver():
        study.starts(2)
        assert counts(until_two_run(study)) == ["running", 3, 2, 0, 0]
    shown = command("status", study.study).stdout
    assert "killed. Run the same command again" in shown and "0 queued, 0 running, 0 done" in shown
    study.release()
    harness.run(study.study)
    assert counts(json.loads(command("status", study.out, "--json").stdout)) == ["finished", 0, 0, 5, 0]
    assert "has no job in the queue" in command("cancel", study.folder).stdout


def until_two_run(study):
    return until(lambda: (status := study_status(study.out))["running"] == 2 and status, "the status")


def test_status_shows_failures_from_a_shared_cache(tmp_path):
    model = {"command": ["sh", "-c", "exit 4", "{{ x }}"], "responses": {"g": {"file": "o", "regex": "(.)"}}}
    analysis = {"method": "sampling", "samples": 3, "statistics": ["mean(g)"]}
    study = write_study(tmp_path, model, analysis=analysis, execution={"cache": "shared"})
    with pytest.raises(harness.RunError):
        harness.run(study, out=tmp_path / "elsewhere")
    shown = command("status", "--out", tmp_path / "elsewhere").stdout
    assert "stopped" in shown and "0 done, 3 failed" in shown and "exited with status 4" in shown


def test_a_formula_has_no_cache_and_is_counted_all_the_same(tmp_path):
    analysis = {"method": "sampling", "samples": 100, "statistics": ["mean(g)"]}
    model = {"adapter": "expression", "responses": {"g": "x"}}
    harness.run({"variables": X, "model": model, "analysis": analysis}, out=tmp_path)
    assert counts(study_status(tmp_path)) == ["finished", 0, 0, 100, 0]


def test_a_wrong_path_is_not_taken_for_a_study_that_has_not_started(tmp_path):
    assert "no such file" in command("status", tmp_path / "stduy.yaml", status=2).stderr
