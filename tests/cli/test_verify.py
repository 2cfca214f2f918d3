"""`harness verify`, and the switch under each treatment."""

import numpy as np
import pytest
import yaml
from support.cli import harness as command
from support.cli import read_result
from support.meshes import NORMAL, effects, values

import harness
from harness.cli.verification import verify
from harness.errors import InputError
from harness.study.examples import write_example

DESIGN = {
    "variables": {"a": NORMAL, "d": {"start": 5, "bounds": [1, 6]}, "n": 4},
    "model": {"adapter": "expression", "responses": {"g": "d - a + 8 / n**2"}},
    "analysis": {
        "method": "rbdo",
        "minimize": "d",
        "subject_to": ["prob(g <= 0) <= 0.00135", "1 <= nominal(g) <= 9", "2 * d <= 8 + n"],
        "using": {"method": "reliability"},
    },
}
# F_min at dA by first-order PMA for p = 0.05, 0.5 and 0.95, from an independent solver.
QUANTILES = {"analysis.statistics": ["quantile(F_min, [0.05, 0.5, 0.95])"], "execution.jobs": 1, "degree": 1}
CONVERGED = np.array([-7.194, -6.156, -5.108])


def write(folder, study):
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    return folder / "study.yaml"


def test_a_design_that_misses_on_the_finer_model_ends_with_status_3(tmp_path):
    study, out = write(tmp_path, DESIGN), tmp_path / "study.out"
    harness.run(study)
    before = read_result(out)
    printed = command("verify", study, "--set", "n=40", status=3).stdout
    assert "n = 40 (was 4)" in printed and printed.count("VIOLATED") == 1
    after = read_result(out / "verification")
    assert after["design"] == before["design"] and read_result(out) == before
    assert [each["satisfied"] for each in after["constraints"]] == [False, True, True]
    assert after["constraints"][0]["value"] == pytest.approx(0.00612, rel=0.01)  # the index is 2.505
    assert "VIOLATED" in (out / "verification" / "report.html").read_text()


def test_with_richardson_the_next_mesh_is_the_default_and_the_corrected_design_holds(tmp_path):
    study = write(tmp_path, DESIGN | {"mesh_error": {"treatment": "correct", "richardson": {"cells": "n"}}})
    assert harness.run(study).design["d"] == pytest.approx(3, abs=0.01)
    result = verify(study, tmp_path / "study.out", {})
    assert result.converged and result.notes[0] == "Checked again with n = 8 (was 4)."


def test_a_check_needs_a_result_of_this_problem_and_a_change(tmp_path):
    study, out = write(tmp_path, DESIGN), tmp_path / "study.out"
    with pytest.raises(InputError, match="there is no result"):
        verify(study, out, {"n": 8})
    harness.run(study)
    with pytest.raises(InputError, match="Say what makes it finer"):
        verify(study, out, {"execution.jobs": 2})
    with pytest.raises(InputError, match="another design problem"):
        verify(study, out, {"variables.e": {"bounds": [0, 1]}})


@pytest.mark.dolfinx
def test_the_switch_designed_on_a_coarse_mesh_holds_its_index_only_if_corrected(tmp_path):
    write_example("bistable-mesh-error", tmp_path)
    found = {}
    for treatment in ("report", "correct"):
        overrides, out = {"mesh_error.treatment": treatment, "execution.jobs": 1}, tmp_path / treatment
        designed = harness.run(tmp_path, out=out, overrides=overrides)
        assert designed.converged and designed["beta(F_min > -5)"].value == pytest.approx(2, abs=0.01)
        found[treatment] = designed, verify(tmp_path, out, overrides | {"refinement": 2})
    (plain, missed), (corrected, held) = found.values()
    index = missed["beta(F_min > -5)"].value
    assert index < 1.7 and not missed.converged
    assert plain["beta(F_min > -5)"].details["mesh_error"]["corrected"] == pytest.approx(index, abs=0.12)
    assert any("mesh error matters" in warning for warning in plain.warnings)
    assert held.converged and held["beta(F_min > -5)"].value == pytest.approx(2, abs=0.02)
    assert corrected.evaluations.total < 2 * plain.evaluations.total


@pytest.mark.dolfinx
def test_the_switch_on_linear_cells_shifted_corrected_and_controlled(tmp_path):
    write_example("bistable-cdf", tmp_path)
    correct, control = {"mesh_error.treatment": "correct"}, {"mesh_error.tolerance": 2}
    plain, corrected, both = (
        harness.run(tmp_path, overrides=QUANTILES | overrides)
        for overrides in ({"refinement": 1}, {"refinement": 1} | correct, correct | control)
    )
    assert plain.converged and corrected.converged and both.converged
    assert np.abs(values(plain) - CONVERGED).min() > 0.4
    assert np.abs(values(corrected) - CONVERGED).max() < 0.08
    assert effects(plain, "corrected")[:2] == pytest.approx(values(corrected)[:2], abs=0.05)  # to first order
    assert np.abs(values(both) - CONVERGED).max() < 0.2
    assert both.evaluations.total <= 1.3 * corrected.evaluations.total


@pytest.mark.dolfinx
def test_differences_on_an_adaptive_switch_match_its_adjoint(tmp_path):
    write_example("bistable-cdf", tmp_path)
    overrides = QUANTILES | {"analysis.statistics": ["std(F_min)"], "mesh_error.tolerance": 4}
    adjoint, differenced = (
        harness.run(tmp_path, overrides=overrides | {"model.gradients": given, "execution.keep": "all"})
        for given in (True, False)
    )
    assert values(differenced) == pytest.approx(values(adjoint), rel=2e-3)
    assert len(list(tmp_path.glob("study.out/runs/*/frozen_adapted_mesh.toml"))) >= 2  # one for each variable
