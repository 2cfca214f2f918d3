"""The design examples. The switch's run in full on a beam model, and the main job on the simulator too."""

import subprocess

import pytest
from scipy.special import ndtr
from support import arch
from support.cli import HARNESS, read_result
from support.cli import harness as command
from support.designs import DESIGNS

import harness


def run_example(name, folder, *options, status=0):
    if not (folder / "study.yaml").exists():
        command("init", name, folder)
    command("run", folder / "study.yaml", "--out", folder / "out", *options, status=status)
    return read_result(folder / "out")


@pytest.mark.parametrize("name", ["short column", "cantilever", "steel column"])
def test_the_analytic_examples(name, tmp_path):
    result = run_example(name.replace(" ", "-"), tmp_path)
    assert result["objective"] == pytest.approx(DESIGNS[name].objective, rel=1e-3)


def test_the_beam_is_as_reliable_as_claimed():
    result = harness.run(arch.study("bistable-rbdo"))
    assert result.converged and result.objective > -5.95 and result.evaluations.total <= 250
    assert arch.true_indices(result.design, -5)[0] == pytest.approx(2, abs=0.02)


def test_a_first_order_design_of_the_beam_keeps_every_design_point_away_and_warns():
    study = arch.study("bistable-rbdo", using="reliability")
    near_an_optimum = (35, 35, 28, 14, 5, 5, 2.6, 5, 1.85, 1, 2, 1.2, 1)
    for name, start in zip(arch.SHAPE, near_an_optimum, strict=True):
        study["variables"][name]["start"] = start
    result = harness.run(study)
    true, first_order = arch.true_indices(result.design, -5)
    assert result.converged and result.objective > -5.8  # there are local optima from -5.72 to -5.58
    assert first_order == pytest.approx(2, abs=0.02) and true < 1.7
    assert any("auto" in warning for warning in result.warnings)


def test_the_beam_in_an_interval():
    """The valley is narrow and the estimates noisy, so round-off decides where the search comes to rest."""
    result = harness.run(arch.study("bistable-interval", tolerance=0.01, max_iterations=70))
    assert result.converged or any("slopes still promise" in warning for warning in result.warnings)
    assert result.details["history"][0]["objective"] == pytest.approx(0.1, rel=0.2)  # by the first runs alone
    assert result.objective > 0.85
    assert result.objective < ndtr(arch.true_indices(result.design, -5)[0])


@pytest.mark.dolfinx
def test_the_main_job(tmp_path):
    result = run_example("bistable-rbdo", tmp_path)
    assert result["objective"] >= -5.65
    assert result["evaluations"]["total"] <= 150
    index, peak, travel = (constraint["value"] for constraint in result["constraints"])
    assert index >= 1.98 and 49.999 <= peak <= 150 and travel <= 8.001


@pytest.mark.dolfinx
def test_the_main_job_resumes_after_a_kill(tmp_path):
    options = ["--set", "analysis.using.method=reliability", "--set", "analysis.max_iterations=5"]
    whole = run_example("bistable-rbdo", tmp_path / "whole", *options, status=3)
    folder = tmp_path / "killed"
    command("init", "bistable-rbdo", folder)
    arguments = [HARNESS, "run", folder / "study.yaml", "--out", folder / "out", *options]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        next(line for line in process.stdout if "design 1:" in line)
        process.kill()
    resumed = run_example("bistable-rbdo", folder, *options, status=3)
    assert resumed["details"]["history"] == whole["details"]["history"]
    assert resumed["evaluations"]["total"] == whole["evaluations"]["total"]
    assert resumed["evaluations"]["cached"] >= whole["details"]["history"][1]["evaluations"]
    assert run_example("bistable-rbdo", folder, *options, status=3)["evaluations"]["new"] == 0


@pytest.mark.dolfinx
@pytest.mark.parametrize("name", ["bistable-interval", "bistable-tails"])
def test_the_first_steps_of_the_other_switch_designs(name, tmp_path):
    options = ["--set", "analysis.using=reliability", "--set", "analysis.max_iterations=7"]
    result = run_example(name, tmp_path, *options, status=3)
    first, *_, last = result["details"]["history"]
    assert last["objective"] > first["objective"] + 0.1
