"""Responses from fields, the arrays behind reductions, and what the cache keeps of them."""

import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
from harness.adapters.readers.mesh_fields import FieldExtractor, FieldLocator
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.evaluating import opened
from support.wrapping import failure_of, refusal_of, responses_of, write_study

import harness
from harness.errors import Unreadable
from harness.meshes.components import component_of
from harness.meshes.mesh import TENSOR
from harness.study import load_study

# Two cubes along x, with u = t (x, 2y, 3z) at the nodes and the stresses t (1, ..., 6) and ten times that.
BY_VTK = Path(__file__).parents[2] / "meshes/written_by_vtk"


def read(name="raw.vtu", field="u", **keys):
    return FieldExtractor(FieldLocator(**keys), field).one(BY_VTK / name)


def value(*arguments, **keys):
    return read(*arguments, **keys).numbers[0].value


@given(st.integers(0, 1000))
def test_invariants_are_those_of_the_principal_stresses_in_any_axes(seed):
    random = np.random.default_rng(seed)
    low, mid, high = np.sort(random.normal(size=3))
    axes = Rotation.random(rng=random).as_matrix()
    tensor = axes @ np.diag([low, mid, high]) @ axes.T
    exact = {"min_principal": low, "mid_principal": mid, "max_principal": high, "tresca": high - low}
    exact["mises"] = np.sqrt(((high - mid) ** 2 + (mid - low) ** 2 + (high - low) ** 2) / 2)
    for labels in (TENSOR, ("xx", "yy", "zz", "xy", "yz", "zx"), ("xx", "xy", "xz", "yy", "yz", "zz")):
        values = np.array([[tensor["xyz".index(a), "xyz".index(b)] for a, b in labels]])
        assert {name: component_of(values, labels, name, None)[0] for name in exact} == pytest.approx(exact)


@given(st.floats(0, 2), st.floats(0, 1), st.floats(0, 1))
def test_a_linear_field_is_interpolated_exactly(x, y, z):
    assert value(component="magnitude", point=[x, y, z]) == pytest.approx(
        np.hypot(x, np.hypot(2 * y, 3 * z)), abs=1e-4
    )


def test_a_point_of_a_plane_mesh(tmp_path):
    points = np.array([[0, 0, 0], [4, 0, 0], [0, 2, 0]], dtype=float)
    meshio.Mesh(points, [("triangle", [[0, 1, 2]])], {"T": [1.0, 5, 9]}).write(tmp_path / "a.vtu")
    assert value(tmp_path / "a.vtu", "T", point=[1, 0.5]) == pytest.approx(4)
    with pytest.raises(Unreadable, match=r"outside the mesh. The nearest node is 1, at \(4, 0, 0\)"):
        value(tmp_path / "a.vtu", "T", point=[3.5, 1])


def test_the_ghosts_of_a_parallel_run_count_once_and_still_interpolate(tmp_path):
    for piece, ghosts in enumerate(([0, 0], [1, 0])):
        x = np.array([0.0, 1]) + piece
        data = {"T": 10 * x, "vtkGhostType": np.array(ghosts, np.uint8)}
        meshio.Mesh(np.outer(x, [1, 0, 0]), [("line", [[0, 1]])], data).write(tmp_path / f"{piece}.vtu")
    (path := tmp_path / "all.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><Piece Source="0.vtu"/><Piece Source="1.vtu"/></VTKFile>'
    )
    assert value(path, "T", reduce="sum") == 30 and value(path, "T", point=[1.25]) == pytest.approx(12.5)


def test_regions_and_times():
    assert value(component="x", box=[[0, 0, 0], [1, 1, 1]], reduce="mean") == 0.5
    assert value(field="stress", component="yz", point=[1.2, 0.1, 0.9]) == 50
    assert value(field="stress", component="zy", element=0) == 5
    peak = read("series.exo", component="magnitude", reduce="max")
    assert peak.numbers[0].value == pytest.approx(17**0.5) and "time 1, node 11 at (2, 1, 1)" in peak.place
    assert value("series.exo", component="z", reduce="max", time=0) == 0
    assert value("series.exo", component="x", reduce="mean", time="all") == 0.5
    assert "earlier" in read("series.exo", "stress", component="xx", reduce="min").warning


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reduce": "max"}, r"3 components \(x, y, z\). Give `component`"),
        ({"component": "x"}, "several values"),
        ({"component": "mises", "reduce": "max"}, "no 'mises'"),
        ({"component": "x", "box": [[5], [6]]}, "no node .* is in the box"),
        ({"component": "x", "set": "top"}, "no set 'top'"),
        ({"component": "x", "element": 1}, "a value for each node"),
        ({"component": "x", "node": 1, "time": 0.5}, "no times"),
        ({"name": "series.exo", "component": "x", "node": 1, "time": 0.7}, "nearest is time 1"),
    ],
)
def test_what_is_unclear_is_refused(keys, message):
    with pytest.raises(Unreadable, match=message):
        read(**keys)


def copying(folder, responses, source=BY_VTK / "raw.vtu", **sections):
    model = {"command": ["sh", "-c", f"cp {source} out.vtu # {{{{ x }}}}"], "responses": responses}
    return write_study(folder, model, **sections)


PEAK = {"file": "out.vtu", "field": "u", "component": "magnitude", "reduce": "max"}


def test_a_failed_run_names_the_file_and_its_fields(tmp_path):
    assert "out.vtu: there is no field 'v'. The file has: u, stress" in failure_of(
        copying(tmp_path, {"g": PEAK | {"field": "v"}})
    )
    (tmp_path / "cut").write_bytes((BY_VTK / "raw.vtu").read_bytes()[:-200])
    said = failure_of(copying(tmp_path, {"g": PEAK}, tmp_path / "cut"))
    assert "out.vtu" in said and "truncated" in said and "u, stress" in said


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"file": "out.txt"}, "not a mesh file"),
        ({"component": "von_mises"}, "Did you mean 'mises'"),
        ({"column": 2}, "is for text"),
        ({"field": None}, "goes with 'field'"),
        ({"point": [0, 0], "set": "A"}, "not both"),
    ],
)
def test_bad_keys(tmp_path, keys, message):
    assert message in refusal_of(copying(tmp_path, {"g": PEAK | keys}))


def test_a_field_is_an_array_in_formulas_and_knows_its_nodes(tmp_path):
    along = {"file": "out.vtu", "field": "u", "component": "x", "box": [[1], [2]], "curve": True}
    responses = {"g": PEAK, "ux": along, "strain": "ux / x", "worst": "max(strain) + strain[0]"}
    study = copying(tmp_path, responses)
    found = responses_of(study, x=4.0)
    assert found["strain"].tolist() == [0.25] * 4 + [0.5] * 4 and found["worst"] == 0.75
    shutil.copy(BY_VTK / "raw.vtu", tmp_path / "out.vtu")
    located = load_study(study).adapter.array_locations(tmp_path)
    assert located["strain"].ids.tolist() == list(range(4, 12)) and len(located["g:values"].ids) == 12


SERIES = {"command": ["sh", "-c", "echo 1 -{{ x }} 0.5"]}


@pytest.mark.parametrize(
    ("how", "exact"), [("min", -3), ("max", 1), ("max_abs", 3), ("sum", -1.5), ("mean", -0.5)]
)
def test_the_signed_array_behind_a_reduction_is_kept_and_gives_the_value(tmp_path, how, exact):
    study = write_study(tmp_path, SERIES | {"responses": {"g": {"reduce": how}, "margin": "x - g"}})
    with opened(study) as evaluator:
        batch = evaluator.evaluate(np.array([[3.0]]))
        (name,) = evaluator.arrays
        assert batch.curves[name][0].tolist() == [1, -3, 0.5]
        known = {name: batch.curves[name][0], "x": 3.0}
        again = [float(evaluator.reductions[response].evaluate(known)) for response in ("g", "margin")]
    assert again == batch.values[0].tolist() == [exact, 3 - exact]


def test_the_files_of_a_series_are_kept_for_a_new_response(tmp_path):
    points = np.random.default_rng(0).random((50_000, 3))  # more than the cache keeps unasked
    meshio.Mesh(points, [("vertex", [[0]])], {"T": points[:, 0] - 2}).write(tmp_path / "seed.vtu")
    script = 'cp seed.vtu a.vtu; echo \'<C><DataSet timestep="{{ x }}" file="a.vtu"/></C>\' > out.pvd'
    script += f"; echo >> {tmp_path}/launches"
    for how, exact in (("max", -1), ("min", -2)):
        responses = {"g": {"file": "out.pvd", "field": "T", "reduce": how}}
        study = write_study(
            tmp_path, {"command": ["sh", "-c", script], "files": ["seed.vtu"], "responses": responses}
        )
        found = harness.evaluate(study, out=tmp_path / "out")
        assert found.responses["g"] == pytest.approx(exact, abs=1e-3)
    assert (tmp_path / "launches").read_text() == "\n"


def test_a_response_that_no_statistic_uses_does_not_fail_the_run(tmp_path):
    responses = {"g": {"reduce": "min"}, "lost": {"file": "none.txt"}, "both": "g + lost"}

    def run(statistic):
        analysis = {"method": "sampling", "samples": 4, "statistics": [statistic]}
        return harness.run(write_study(tmp_path, SERIES | {"responses": responses}, analysis=analysis))

    result = run("mean(g)")
    assert result.evaluations.failed == 0 and result.statistics[0].value == pytest.approx(-2, abs=0.5)
    assert any("none.txt" in warning for warning in result.warnings)
    with pytest.raises(harness.RunError, match=r"wrote no file none\.txt"):
        run("mean(both)")
