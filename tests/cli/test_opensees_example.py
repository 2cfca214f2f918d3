"""From a working OpenSeesPy deck to a probability, against the frame's own equations of motion."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, signal, stats
from support.cli import harness as command
from support.wrapping import responses_of

import harness
from harness.study.examples import write_example

pytestmark = pytest.mark.opensees


def floors(record, modulus):
    """The sway of both floors for 1 g, (times, 2), by the slope-deflection method."""
    height, column, beam = 3.5, modulus * 2.5e-4 / 3.5, 6 * modulus * 4.8e-4 / 6
    shear, coupling = 12 * column / height**2, 6 * column / height
    sway = shear * np.array([[2, -1], [-1, 1]])
    mixed = coupling * np.array([[0, 1], [-1, -1]])
    turn = column * np.array([[8, 2], [2, 4]]) + beam * np.eye(2)
    stiffness = (sway - mixed @ np.linalg.solve(turn, mixed.T)) / 20e3
    damping = 0.1 * np.sqrt(linalg.eigvalsh(stiffness)[0]) * np.eye(2)
    system = np.block([[np.zeros((2, 2)), np.eye(2)], [-stiffness, -damping]])
    times = np.arange(601) * 0.005
    ground = np.interp(times, 0.02 * np.arange(record.size), 9.81 * record.ravel())
    return signal.lsim((system, [[0], [0], [-1], [-1]], np.eye(2, 4), np.zeros((2, 1))), ground, times)[1]


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    write_example("opensees-frame", tmp_path)
    return np.loadtxt(tmp_path / "record.txt")


def test_the_examples_drift(tmp_path, example):
    drift = np.abs(np.diff(floors(example, 2e11), prepend=0)).max() / 3.5
    assert responses_of(tmp_path / "study.yaml", E=2e11, pga=0.2)["drift"] == pytest.approx(
        0.2 * drift, rel=0.02
    )


def test_from_the_deck_to_a_probability_with_no_script(tmp_path, example):
    (study := tmp_path / "study.yaml").unlink()
    (tmp_path / "results").mkdir()
    (tmp_path / "results/floors.out").write_text("0 0 0\n")  # of a run by hand
    values = ("--set", "E=2.1e11", "--set", "pga=0.2")
    command("wrap", "frame.py.j2", "--command", "python3 frame.py", *values, "--try", cwd=tmp_path)
    text = study.read_text().replace("pga: 0.2", "pga: {distribution: lognormal, mean: 0.15, cov: 0.3}")
    study.write_text(text.replace("- mean(floors_3_peak)", "- prob(floors_3_peak > 0.06)"))
    result = harness.run(study, overrides={"analysis.method": "form"})
    spread = np.sqrt(np.log(1.09))
    critical = 0.06 / np.abs(floors(example, 2.1e11)[:, 1]).max()
    exact = stats.lognorm(spread, scale=0.15 / np.sqrt(1.09)).sf(critical)
    assert 1e-4 < exact < 0.1
    assert result.statistics[0].value == pytest.approx(exact, rel=0.15)
