"""`harness cache`: list, export, verify and prune."""

import csv
import io
import os

import pytest
from support.evaluating import launches, shell_study, values_at
from typer.testing import CliRunner

from harness import InputError, RunError
from harness.cli.commands.cache import command

BODY = "case $x in 2.*) exit 1;; esac; echo g = -$x"


def cache(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).stdout


def exported(*arguments):
    rows = csv.DictReader(io.StringIO(cache("export", *arguments)))
    return [(row["x"], row["g"], row["run.state"]) for row in rows]


@pytest.fixture
def study(tmp_path):
    study = shell_study(tmp_path, BODY)
    values_at(study, tmp_path / "study.out", 0.1, 2, 1 / 3)
    return study


def test_list_and_export_from_the_study_or_from_its_output_folder(study):
    rows = [("0.1", "-0.1", "ok"), ("2.0", "", "failed"), (repr(1 / 3), repr(-1 / 3), "ok")]
    assert exported(study) == exported(study.with_suffix(".out")) == rows
    assert "x=0.1  ->  g=-0.1" in cache("list", study)
    failure, _ = cache("list", study, "--failed").splitlines()
    assert "x=2  ->  solve.sh exited with status 1" in failure


def test_export_has_a_response_that_was_added_later_with_no_launch(study, tmp_path):
    shell_study(tmp_path, BODY, responses={"raw": {"anchor": "g ="}, "g": "10 * raw"})
    assert exported(study)[0] == ("0.1", "-1.0", "ok")
    assert len(launches(tmp_path)) == 3


def test_runs_of_an_earlier_driver_are_stale(study, tmp_path):
    values_at(shell_study(tmp_path, "echo g = $x"), tmp_path / "study.out", 5)
    assert exported(study) == [("5.0", "5.0", "ok")]
    assert "Would remove 3 records" in cache("prune", study, "--stale", "--dry-run")
    assert len(exported(study, "--all")) == 4
    cache("prune", study, "--stale")
    assert exported(study, "--all") == [("5.0", "5.0", "ok")]


def test_verify_finds_damage_and_prune_removes_no_more_than_is_asked(study, tmp_path):
    assert "3 records" in cache("verify", study)
    record = next(path for path in tmp_path.glob("study.out/cache/*/*") if b"g = -0.1" in path.read_bytes())
    record.write_bytes(record.read_bytes().replace(b"g = -0.1", b"g = -0.7"))
    old, young = record.with_suffix(".old.tmp"), record.with_suffix(".young.tmp")
    old.touch(), young.touch(), os.utime(old, (0, 0))
    with pytest.raises(RunError, match="1 of 3 records are damaged"):
        cache("verify", study)
    assert "Removed 1 records, 1 temporary files and 0 run folders" in cache("prune", study)
    assert young.exists()
    assert "Removed 1 records, 0 temporary files and 1 run" in cache("prune", study, "--failed", "--folders")
    assert [state for *_, state in exported(study)] == ["ok"]


def test_a_shared_cache_is_not_pruned_of_what_may_be_another_study_s(tmp_path):
    with pytest.raises(InputError, match="other studies"):
        cache("prune", shell_study(tmp_path, BODY, {"cache": "shared"}), "--stale")
