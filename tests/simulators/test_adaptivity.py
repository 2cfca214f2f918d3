"""The mesh that adapts along the travel, against a fine fixed one."""

from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from support.switch import COARSE, CONVERGED, DESIGNS, MPIEXEC, VALUES_ONLY, launch, write_decks

pytestmark = pytest.mark.dolfinx

FIELDS = {"fields = false": "fields = true"}


@pytest.fixture(scope="module")
def greatest_error(simulate):
    """Of a run's force along its curve, against 800 quadratic cells in small steps."""
    curves = {}

    def measure(run, design="dA"):
        if design not in curves:
            fine = simulate({"step = 0.15": "step = 0.05"} | VALUES_ONLY, refinement=1, **DESIGNS[design])
            _, apart = np.unique(fine.data["curves/travel"].round(3), return_index=True)
            parts = (fine.data[f"curves/{name}"][apart] for name in ("travel", "force", "slope"))
            curves[design] = CubicHermiteSpline(*parts, extrapolate=False)
        return np.nanmax(np.abs(curves[design](run.data["curves/travel"]) - run.data["curves/force"]))

    return measure


@pytest.mark.parametrize(
    ("design", "tolerance", "marking"), [("dA", 0.6, "fraction"), ("dA", 2, "maximum"), ("dM", 2, "fraction")]
)
def test_the_true_error_is_held_on_fewer_cells_than_a_uniform_mesh_needs(
    simulate, greatest_error, design, tolerance, marking
):
    run = simulate({'"fraction"': f'"{marking}"'}, degree=1, mesh_tolerance=tolerance, **DESIGNS[design])
    assert "warnings" not in run.data and np.abs(run.data["adaptivity/error"]).max() <= tolerance
    error, cells = greatest_error(run, design), run.data["adaptivity/cells"].max()
    assert tolerance / 3 < error < 1.5 * tolerance
    # The error of uniform meshes falls as one over the cells, so the products compare like with like.
    level = int(np.ceil(np.log(cells / 200) / np.log(4) - 0.25))
    assert error * cells < 0.6 * 200 * 4**level * greatest_error(
        simulate(VALUES_ONLY, degree=1, refinement=level, **DESIGNS[design]), design
    )


def test_the_estimate_on_an_adapted_mesh_corrects_the_responses(simulate):
    run = simulate(degree=1, mesh_tolerance=1)
    errors = np.subtract(CONVERGED, run.landmarks())
    assert run.landmarks("error_estimates") / errors == pytest.approx([1, 1, 1], abs=0.2)
    assert run.data["curves/force"].min() == pytest.approx(run.data["responses/F_min"])


def test_quadratic_cells_adapt_too(simulate, greatest_error):
    run = simulate(COARSE, mesh_tolerance=0.1)
    assert greatest_error(simulate(COARSE)) > 0.5 and greatest_error(run) < 0.15


def test_cells_are_joined_again_unless_that_is_turned_off(simulate):
    on, off = (
        simulate(edits, degree=1, mesh_tolerance=2, **DESIGNS["d0"]).data["adaptivity/cells"]
        for edits in ({"coarsen = 0.01": "coarsen = 0.05"}, {"coarsen = 0.01": "coarsen = 0"})
    )
    assert on[-1] < off[-1] == off.max()


def test_the_relative_rule_of_zz_stops_at_its_tolerance(simulate):
    loose, tight = (simulate({'r = "force"': 'r = "zz"'}, degree=1, mesh_tolerance=t) for t in (0.004, 0.002))
    assert 0.001 < tight.data["zz/relative"] <= 0.002 < loose.data["zz/relative"] <= 0.004
    assert 0 < tight.data["responses/F_min"] - CONVERGED[0] < loose.data["responses/F_min"] - CONVERGED[0]


def test_the_cap_holds_and_is_reported(simulate):
    run = simulate({"max_cells = 20000": "max_cells = 500"}, degree=1, mesh_tolerance=0.01)
    assert 400 < run.data["adaptivity/cells"].max() <= 500
    assert "does not meet adaptivity.tolerance = 0.01" in run.data["warnings"][0]


def test_a_frozen_mesh_repeats_the_run_and_gives_true_differences(worker, tmp_path):
    def run(name, frozen=None, **values):
        edits = {"[output]": "[output]\nerror_gradients = true"}
        folder = write_decks(tmp_path / name, edits, degree=1, mesh_tolerance=2, **values)
        if frozen:
            (folder / "frozen_adapted_mesh.toml").write_text(frozen)
        return worker.run(folder)

    centre = run("centre")
    mesh = (tmp_path / "centre" / "adapted_mesh.toml").read_text()
    same, above, below = (run(f"{dW}", mesh, dW=dW) for dW in (-0.2, -0.199, -0.201))
    assert same.landmarks() == centre.landmarks() and "adaptivity/cells" not in same.data
    for values, gradients in (("responses", "gradients"), ("error_estimates", "error_gradients")):
        slope = (above.data[f"{values}/F_min"] - below.data[f"{values}/F_min"]) / 0.002
        assert centre.data[f"{gradients}/F_min/dW"] == pytest.approx(slope, rel=1e-3)


def test_two_ranks_adapt_as_one_does(simulate, tmp_path):
    edits = {"[output]": "[output]\nerror_gradients = true"}
    serial = simulate(edits, degree=1, mesh_tolerance=4)
    folder = write_decks(tmp_path, edits | FIELDS, degree=1, mesh_tolerance=4)
    parallel = launch(folder, before=(MPIEXEC, "-n", "2"))
    assert serial.data["mesh/cells"] > 200 and parallel.data.keys() == serial.data.keys()
    for path in serial.data.keys() - {"solver/newton_iterations"}:
        assert parallel.data[path] == pytest.approx(serial.data[path], rel=1e-5, abs=1e-6), path
    assert (folder / "fields" / "switch.pvd").exists()


def test_the_fields_for_paraview_agree_with_the_results(worker, tmp_path):
    data = worker.run(write_decks(tmp_path, FIELDS, degree=1)).data
    series = ElementTree.parse(tmp_path / "fields" / "switch.pvd").findall(".//DataSet")
    valley = min(series, key=lambda step: abs(float(step.get("timestep")) - data["travel/F_min"]))
    piece = ElementTree.parse(tmp_path / "fields" / valley.get("file")).find(".//Piece").get("Source")
    arrays = ElementTree.parse(tmp_path / "fields" / piece).iter("DataArray")
    fields = {array.get("Name"): np.array(array.text.split(), dtype=float) for array in arrays}
    assert len(series) > 10
    assert fields["displacement"][1::3].min() == pytest.approx(-data["travel/F_min"], rel=0.02)
    assert fields["adjoint"][1::3].min() == pytest.approx(-1, rel=0.1)
    assert fields["force_indicator"].sum() == pytest.approx(data["error_estimates/F_min"], rel=1e-4)
    assert np.linalg.norm(fields["zz_indicator"]) == pytest.approx(data["zz/estimate"], rel=1e-4)
    assert 0.5 * data["responses/S_max"] < fields["von_mises"].max() <= data["responses/S_max"]
