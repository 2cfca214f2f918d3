import json
from math import acosh, log, pi

import numpy as np
import pytest
from harness.adapters.dolfinx import _digest_source
from harness.simulators.errors import SimulationError
from harness.simulators.pull_in.branch import Branch
from harness.simulators.pull_in.field import corner_forces, surface_field
from support.cli import harness, read_result
from support.pull_in import GEOMETRIES, PERMITTIVITY, beam_theory_voltage, tip_moments, write_decks
from support.switch import MPIEXEC, Worker, launch

from harness.meshes import open_mesh_file


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with Worker("pull_in") as worker:
        yield lambda edits=None, folder=None, **values: worker.run(
            write_decks(folder or tmp_path_factory.mktemp("beam"), edits, **values)
        )


def responses(done):
    assert done.status == 0, done.log
    return {k.removeprefix("responses/"): v for k, v in done.data.items() if k.startswith("responses/")}


def test_the_field_of_a_cylinder_over_a_plane_converges_to_its_closed_form():
    height, errors = 1.5, []
    for count in (40, 80):
        corners = 1j * height + np.exp(2j * pi * np.arange(count) / count)
        charge = surface_field(corners) @ np.abs(np.roll(corners, -1) - corners)
        pull = pi / acosh(height) ** 2 / np.sqrt(height**2 - 1)
        errors.append([charge * acosh(height) / (2 * pi) - 1, -corner_forces(corners).sum().imag / pull - 1])
    assert np.abs(errors[1]).max() < 3e-3
    assert np.divide(*errors) == pytest.approx(4, rel=0.15)


class Plate:
    """On a spring of stiffness one, with a gap of one. It pulls in at a third, under a load of 8/27."""

    size = 1

    def __init__(self, fails=lambda tip: False):
        self.fails = fails

    def tip(self, u):
        return u[0]

    def corrections(self, u):
        return None if self.fails(u[0]) else (0.5 / (1 - u) ** 2, -u)


def test_the_fold_and_the_stable_branch_of_a_parallel_plate():
    branch = Branch(Plate(), 1.0, 25)
    fold = branch.fold()
    assert (fold.tip, fold.load) == (pytest.approx(1 / 3, abs=2e-4), pytest.approx(8 / 27, rel=1e-7))
    for tip in (0.0, 1e-5, 0.17, 0.33):
        assert branch.stable_tip(2 * tip * (1 - tip) ** 2, fold) == pytest.approx(tip, rel=2e-4)


def test_an_iteration_that_fails_short_of_the_fold_is_an_error():
    with pytest.raises(SimulationError, match="says nothing of pull-in"):
        Branch(Plate(lambda tip: tip > 0.25), 1.0, 25).fold()


@pytest.mark.dolfinx
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_the_pull_in_voltage_is_near_beam_theory_and_converges(run, geometry):
    found = [responses(run(refinement=k, **geometry)) for k in range(3)]
    voltages = [r["V_pull_in"] for r in found]
    # Beam theory has no fringing field and a rigid clamp, so that it is a little too stiff.
    assert 0.99 < voltages[0] / beam_theory_voltage(**geometry) < 1
    assert found[0]["tip_at_pull_in"] / geometry["gap"] == pytest.approx(0.4465, rel=0.005)
    first, second = np.abs(np.diff(voltages))
    assert first < 1e-3 * voltages[0] and log(first / second, 2) > 1


@pytest.mark.dolfinx
def test_the_tip_jumps_to_the_gap_at_the_pull_in_voltage(run):
    limit = responses(run(gap=0.95))["V_pull_in"]
    below, above = (responses(run(gap=0.95, V=share * limit)) for share in (1 - 1e-7, -1 - 1e-7))
    assert (below["pulled_in"], above["pulled_in"], above["tip"]) == (0, 1, 0.95)
    assert below["tip"] == pytest.approx(below["tip_at_pull_in"], rel=2e-3)
    assert responses(run(V=0))["tip"] == 0


@pytest.mark.dolfinx
def test_the_field_is_no_parallel_plate_formula(run):
    """Across a wide gap, the charge on the tip and on the top counts."""
    assert responses(run(gap=20))["V_pull_in"] < 0.95 * beam_theory_voltage(1, 20)


@pytest.mark.dolfinx
def test_a_newton_failure_is_not_taken_for_pull_in(run):
    failed = run({"most_iterations = 25": "most_iterations = 1"}, V=5)
    assert (failed.status, failed.data) == (1, {})
    assert "did not converge" in failed.log
    assert "geometry.gap must be above 0" in run(gap=-1).log


@pytest.mark.dolfinx
def test_a_cold_run_on_two_ranks_agrees_with_a_warm_one(run, tmp_path):
    run(E=1000, gap=3)
    cold = launch(write_decks(tmp_path), before=(MPIEXEC, "-n", "2"), simulator="pull_in")
    assert responses(cold) == pytest.approx(responses(run()), rel=1e-6)


@pytest.mark.dolfinx
def test_the_example(run, tmp_path):
    harness("init", "pull-in", tmp_path)
    harness("run", tmp_path / "study.yaml", "--out", tmp_path / "out")
    result = read_result(tmp_path / "out")
    mean, std, chance, held, landed, *against_voltage = (s["value"] for s in result["statistics"])
    assert result["evaluations"]["total"] <= 600
    assert (mean, std**2) == pytest.approx(tip_moments(lambda **v: responses(run(**v)), 11.3), rel=1e-3)
    assert 0.45 < chance < 0.55
    assert chance * landed + (1 - chance) * held == pytest.approx(mean, rel=5e-3)
    assert (
        against_voltage == sorted(against_voltage) and against_voltage[0] < 0.05 < 0.9 < against_voltage[-1]
    )

    charts = {c["title"]: c for c in json.loads((tmp_path / "out" / "charts.json").read_text())["charts"]}
    assert {"Collocation elements", "Probability that V_pull_in is at most a level"} <= charts.keys()
    (density,) = charts["Density of tip"]["layers"]
    tips, heights = np.array(density["x"]), np.array(density["y"])
    assert heights[(tips > 0.55) & (tips < 0.85)].max() == 0
    assert min(heights[tips < 0.5].max(), heights[tips > 0.85].max()) > 2


@pytest.mark.dolfinx
def test_the_first_releases_results_and_cache_keys_still_hold(run):
    """After an edit of `simulators/` that changes no result, update `_EQUIVALENT_SOURCES` in the adapter."""
    released = responses(run(V=10))
    assert (released["tip"], released["V_pull_in"]) == pytest.approx((0.2280830794, 11.35648947), rel=1e-9)
    assert _digest_source("pull_in") == "492a504a207a7da9a0e2e1af843917c0f76d4cce183d7537349fb96c245b4950"


@pytest.mark.dolfinx
def test_the_fields_at_a_low_voltage_are_those_of_a_beam_and_a_parallel_plate(run, tmp_path):
    output = {"[stepping]": "[output]\nfields = true\nsweep_to = 12\nsweep_steps = 6\n[stepping]"}
    done = run(output, tmp_path, V=2)
    fields = {}
    for name, file in (("displacement", "beam.vtu"), ("charge", "face.vtu")):
        with open_mesh_file(tmp_path / file) as opened:
            fields[name] = opened.frames(name)[-1].load()
    x, tip = fields["displacement"].location.coordinates[:, 0] / 80, responses(done)["tip"]
    uniformly_loaded = x**2 * (6 - 4 * x + x**2) / 3
    assert -fields["displacement"].values[:, 1] == pytest.approx(tip * uniformly_loaded, abs=2e-3 * tip)
    assert fields["charge"].values[10:25, 0] == pytest.approx(PERMITTIVITY * 2, rel=0.01)
    assert done.data["curves/voltage"].tolist() == [0, 2, 4, 6, 8, 10, 12]
    assert done.data["curves/deflection"][[0, 1, 5, 6]] == pytest.approx([0, tip, 0.22808, 1], rel=1e-3)
