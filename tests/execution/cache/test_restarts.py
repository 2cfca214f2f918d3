"""Kills, damage, a full disk and two studies at once: nothing finished is lost, and no value is wrong."""

import json
import shutil
import subprocess
from collections import Counter

import pytest
from support.cli import HARNESS, read_result
from support.evaluating import column, launches, opened, shell_study, values_at, wait_until

from harness import run
from harness.cli.status import study_status

ECHO = "echo g = $x"
SAMPLES = 60
ANALYSIS = {"method": "sampling", "samples": SAMPLES, "statistics": ["mean(g)", "std(g)"]}
# A launch waits while there are more of them than the file `gate` allows, so that a kill comes mid-study.
GATED = """cd "$(dirname "$0")"
while [ -d gates ] && [ $(wc -l < launches.log) -gt $(ls gates) ]; do sleep 0.1; done; echo g = $x"""


def statistics_in(out):
    return [statistic["value"] for statistic in read_result(out)["statistics"]]


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    study = shell_study(tmp_path_factory.mktemp("undisturbed"), ECHO, analysis=ANALYSIS)
    return [statistic.value for statistic in run(study).statistics]


def test_a_killed_study_repeats_only_what_was_in_flight(tmp_path, undisturbed):
    study = shell_study(tmp_path, GATED, {"jobs": 2}, ANALYSIS)
    gate = tmp_path / "gates/0"
    gate.mkdir(parents=True)
    for allowed in (3, 20, 45):
        gate = gate.rename(gate.with_name(str(allowed)))
        with subprocess.Popen([HARNESS, "run", study], stderr=subprocess.DEVNULL) as driver:
            wait_until(lambda allowed=allowed: len(launches(tmp_path)) > allowed)
            driver.kill()
    assert study_status(tmp_path / "study.out")["state"] == "killed"
    shutil.rmtree(gate.parent)
    run(study)
    assert statistics_in(tmp_path / "study.out") == undisturbed
    assert SAMPLES < len(launches(tmp_path)) <= SAMPLES + 3 * 2


def test_two_studies_share_one_cache(tmp_path, undisturbed):
    study = shell_study(tmp_path, f"sleep 0.01; {ECHO}", {"cache": "shared"}, ANALYSIS)
    with subprocess.Popen([HARNESS, "run", study, "--out", tmp_path / "a"]) as other:
        wait_until(lambda: launches(tmp_path))
        run(study, out=tmp_path / "b")
    assert other.returncode == 0
    assert statistics_in(tmp_path / "a") == statistics_in(tmp_path / "b") == undisturbed
    assert max(Counter(launches(tmp_path)).values()) <= 2
    assert run(study, out=tmp_path / "c").evaluations.new == 0


def test_a_truncated_record_is_reported_and_computed_again(tmp_path):
    study, out = shell_study(tmp_path, ECHO), tmp_path / "out"
    values_at(study, out, 1, 2, 3)
    record = next(out.glob("cache/*/*.record"))
    record.write_bytes(record.read_bytes()[:-3])
    with opened(study, out) as evaluator:
        assert evaluator.evaluate(column(1, 2, 3)).values[:, 0].tolist() == [1, 2, 3]
    assert f"{record} is damaged" in evaluator.warnings[0]
    assert evaluator.counts.new == 1
    assert values_at(study, out, 1, 2, 3)[1].new == 0


def test_runs_after_an_edit_in_mid_study_are_not_cached_under_the_old_driver(tmp_path):
    study, out = shell_study(tmp_path, ECHO), tmp_path / "out"
    with opened(study, out) as evaluator:
        evaluator.evaluate(column(1))
        shell_study(tmp_path, "echo g = -$x")
        evaluator.evaluate(column(2))
    assert "solve.sh was changed while the study ran" in evaluator.warnings[0]
    assert values_at(shell_study(tmp_path, ECHO), out, 1, 2)[0] == [1, 2]


def test_an_edit_of_a_template_does_not_reach_a_study_that_is_running(tmp_path):
    with opened(shell_study(tmp_path, ECHO), tmp_path / "out") as evaluator:
        (tmp_path / "in.j2").write_text("{{ -x }}\n")
        assert evaluator.evaluate(column(2)).values.item() == 2
    assert evaluator.warnings == []


@pytest.mark.parametrize("limit", ["size=120k", "nr_inodes=50"])
def test_a_full_disk_gives_a_clear_error_and_the_study_resumes(tmp_path, undisturbed, limit):
    """On a small file system that only these commands can see."""
    (tmp_path / "out").mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = f"mount -t tmpfs -o {limit} none out"
    if not shutil.which("unshare") or subprocess.run([*private, mount], cwd=tmp_path).returncode:
        pytest.skip("needs a mount namespace")
    shell_study(tmp_path, ECHO, analysis=ANALYSIS)
    script = f'{mount}; "$0" run study.yaml --out out; echo $?; cp -r out rescued'
    done = subprocess.run([*private, script, HARNESS], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split()[-1] == "1"
    assert "the disk is full" in done.stderr and "inodes" in done.stderr
    assert "Traceback" not in done.stderr
    before = len(launches(tmp_path))
    result = run(tmp_path / "study.yaml", out=tmp_path / "rescued")
    assert statistics_in(tmp_path / "rescued") == undisturbed
    assert result.evaluations.cached >= before - 1 > 10
    assert not any("damaged" in warning for warning in result.warnings)
    assert json.loads((tmp_path / "rescued/status.json").read_text())["state"] == "finished"
