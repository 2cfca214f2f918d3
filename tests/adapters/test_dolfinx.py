"""The adapter on the real switch simulator."""

import json
import os
import shutil
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
from harness.adapters import dolfinx
from support.cli import harness as command
from support.switch import COARSE, LANDMARKS, REFERENCE

import harness
from harness.errors import InputError, RunError
from harness.events import Reporter
from harness.runner import evaluator_for
from harness.study import load_study
from harness.study.examples import write_example

pytestmark = pytest.mark.dolfinx

QUANTILE = {"analysis.statistics": ["quantile(F_min, 0.1)"], "execution.jobs": 1}


def edit(path, changes):
    text = path.read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)


@pytest.fixture
def study(tmp_path):
    """The example of the CDF, on a coarse mesh."""
    write_example("bistable-cdf", tmp_path / "study")
    edit(tmp_path / "study" / "mesh.toml.j2", COARSE)
    return tmp_path / "study" / "study.yaml"


def evaluate(study, overrides=None, **options):
    """At the nominal point, with no cache: the batch, the number of runs and the warnings."""
    loaded, reporter = load_study(study, overrides), Reporter()
    with evaluator_for(loaded, None, reporter) as evaluator:
        batch = evaluator.evaluate(loaded.variables.nominal(loaded.variables.start)[None], **options)
    return batch, evaluator.counts.total, reporter.warnings


def test_the_main_job_evaluates_from_the_command_line(tmp_path):
    command("init", "bistable-rbdo", tmp_path / "job")
    printed = json.loads(command("eval", tmp_path / "job" / "study.yaml", "--json").stdout)
    assert [printed["responses"][name] for name in LANDMARKS] == pytest.approx(REFERENCE["dI"], rel=0.003)
    assert printed["responses"]["S_max"] > 0
    corrected = printed["responses"]["F_min"] + printed["error_estimates"]["F_min"]
    assert corrected == pytest.approx(REFERENCE["dI"][0], abs=0.001)
    assert not printed["warnings"]
    assert min(printed["responses"]["force"]) == pytest.approx(printed["responses"]["F_min"])
    assert len(printed["responses"]["outline_x"]) == len(printed["responses"]["outline_y"]) == 11


def test_a_study_converges_alike_with_gradients_and_without(study, tmp_path):
    with_them = harness.run(study, out=tmp_path, overrides=QUANTILE)
    without = harness.run(study, out=tmp_path, overrides=QUANTILE | {"model.gradients": False})
    assert with_them.converged and without.converged
    assert without.statistics[0].value == pytest.approx(with_them.statistics[0].value, abs=1e-3)
    assert with_them.evaluations.new < without.evaluations.new
    assert set(with_them.error_estimates) == set(LANDMARKS)


def test_cold_equals_warm_and_two_ranks_agree(study, monkeypatch):
    monkeypatch.setenv("PATH", os.defpath)  # as when the environment is not activated
    warm, cold, parallel = (
        evaluate(study, overrides, wrt=[0, 1], responses=LANDMARKS)[0]
        for overrides in ({}, {"model.warm": False}, {"model.ranks": 2})
    )
    assert np.isfinite(warm.gradients[0, :3]).all()
    for part in ("values", "gradients", "error_estimates"):
        np.testing.assert_array_equal(getattr(cold, part), getattr(warm, part))
        np.testing.assert_allclose(getattr(parallel, part), getattr(warm, part), rtol=1e-5)


def test_the_key_covers_the_source_but_not_its_place(study, tmp_path, monkeypatch):
    def new_runs(**overrides):
        overrides = {"analysis.statistics": ["nominal(F_min)"]} | overrides
        return harness.run(study, overrides=overrides).evaluations.new

    assert new_runs(**{"model.responses": ["F_min"]}) == 1
    monkeypatch.setattr(dolfinx, "_SOURCE", shutil.copytree(dolfinx._SOURCE, tmp_path / "elsewhere"))
    assert new_runs(**{"model.warm": False, "model.timeout": 99}) == 0
    edit(tmp_path / "elsewhere" / "elasticity.py", {"import ufl": "import ufl  # edited"})
    assert new_runs() == 1


def test_gradients_follow_what_the_templates_do_with_a_variable(study):
    plain = evaluate(study, wrt=[0, 1], responses=["F_min"])[0].gradients[0, 0]
    edit(study.with_name("solver.toml.j2"), {"{{ Sr }}": "{{ 2 * Sr + 11 }}"})
    edit(study.with_name("mesh.toml.j2"), {"{{ dW }}": "{{ bias }}"})
    edit(study, {"dW: {": "bias: {"})
    batch, runs, warnings = evaluate(study, wrt=[0, 1], responses=["F_min"])
    assert batch.gradients[0, 0] == pytest.approx(plain * [1, 2], rel=1e-3)
    assert runs == 2
    assert "do not hold Sr unchanged" in warnings[0]


def test_a_switch_that_is_not_bistable_says_so(study):
    evaluation = harness.evaluate(study, {"Sr": 60})
    assert evaluation.responses["F_min"] > 0 and np.isnan(evaluation.responses["E2"])
    assert "not bistable" in evaluation.warnings[0]
    with pytest.raises(RunError, match="not bistable"):
        harness.evaluate(study, {f"theta{k}": 0 for k in range(1, 5)})


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"model.simulator": "bistabel"}, "model.simulator: .*Did you mean 'bistable'"),
        ({"model.responses": ["F_min", "Fmax"]}, r"responses\[1\]: .*Did you mean 'F_max'"),
        ({"model.responses": ["E2", "E2"]}, "listed twice"),
        ({"model.inputs": {"mesh.toml": "mesh.toml.j2"}}, "reads solver.toml"),
        ({"model.python": "./conda/bin/python"}, "model.python: .*does not exist"),
        ({"model.python": shutil.which("false")}, "does not work as Python"),
        ({"model.curves": ["forces"]}, r"curves\[0\]: .*Did you mean 'force'"),
        ({"degree": 3}, "mesh.degree must be a whole number from 1 to 2"),
    ],
)
def test_bad_input_is_refused_before_any_launch(study, overrides, message):
    with pytest.raises(InputError, match=message):
        load_study(study, overrides)


def test_a_tolerance_that_no_deck_takes_is_refused(study):
    edit(study.with_name("solver.toml.j2"), {"mesh_tolerance": "tolerance"})
    with pytest.raises(InputError, match=r"mesh_error.tolerance: no template or argument uses \{\{ mesh_tol"):
        load_study(study, {"mesh_error.tolerance": 1})


def test_without_dolfinx_the_error_says_how_to_get_it(study, tmp_path, monkeypatch):
    cure = r"lacks DOLFINx.*reliability-harness\[dolfinx\].*fenics-dolfinx"
    venv.create(tmp_path / "bare", symlinks=True)
    with pytest.raises(InputError, match=cure):
        load_study(study, {"model.python": "../bare/bin/python"})
    monkeypatch.setitem(sys.modules, "dolfinx", None)
    with pytest.raises(InputError, match=cure):
        load_study(study)


def test_another_interpreter_is_used(study, tmp_path):
    wrapper = tmp_path / "in-container"
    wrapper.write_text(f'#!/bin/sh\necho "$2" >> "{tmp_path}/calls"\nexec "{sys.executable}" "$@"\n')
    wrapper.chmod(0o755)
    assert harness.evaluate(study, {"model.python": str(wrapper)}).responses["F_min"] < 0
    assert "bistable" in Path(tmp_path, "calls").read_text()
