"""Each format against files that its own programs have written, with fields that are known."""

import shutil
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.calculix import BAR, E, pull, solve

from harness.errors import InputError, Unreadable
from harness.meshes import MeshLocation, companion_files, open_mesh_file, read_mesh, write_fields

BY_VTK = Path(__file__).parent / "written_by_vtk"
FILES_BY_VTK = ["raw.vtu", "zlib.vtu", "big_endian.vtu", "text.vtk", "binary.vtk", "series.exo"]


def last(path, name):
    with open_mesh_file(path) as file:
        return file.frames(name)[-1].load()


def by_component(field):
    return dict(zip(field.components, field.values.T, strict=True))


@pytest.mark.parametrize("name", FILES_BY_VTK)
def test_what_vtk_writes(name):
    u, stress = last(BY_VTK / name, "u"), last(BY_VTK / name, "stress")
    assert u.entity == "node" and u.components == ("x", "y", "z")
    assert u.values == pytest.approx(u.location.coordinates * [1, 2, 3])
    assert stress.location.coordinates.tolist() == [[0.5, 0.5, 0.5], [1.5, 0.5, 0.5]]
    assert sorted(stress.values[1]) == [10, 20, 30, 40, 50, 60]
    assert by_component(stress)["xx"].tolist() == [1, 10]
    if name != "series.exo":  # VTK's writer of Exodus names the components in another order than its own
        assert by_component(stress)["yz"].tolist() == [5, 50]
    with pytest.raises(Unreadable, match=r"no field 'v'. The file has: u.*stress"):
        last(BY_VTK / name, "v")


@given(st.sampled_from(FILES_BY_VTK), st.floats(0, 1))
def test_a_file_that_is_cut_off_gives_no_other_values(tmp_path_factory, name, share):
    data, path = (BY_VTK / name).read_bytes(), tmp_path_factory.mktemp("cut") / name
    path.write_bytes(data[: 1 + int(share * len(data))])
    for field in ("u", "stress"):
        try:
            values = last(path, field).values
        except Unreadable:
            continue
        assert values.tolist() == last(BY_VTK / name, field).values.tolist()


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("a.vtu", {"binary": False}),
        ("a.vtu", {"compression": "lzma"}),
        ("a.xdmf", {}),
        ("a.xdmf", {"data_format": "XML"}),
    ],
)
def test_what_meshio_writes_of_a_mixed_mesh(tmp_path, name, settings):
    points = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [4, 2, 0]], dtype=float)
    cells = [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])]
    content = meshio.Mesh(points, cells, {"T": points[:, 0] - 2}, {"k": [[3.0], [4.0]]})
    content.write(tmp_path / name, **settings)
    assert last(tmp_path / name, "T").values[:, 0].tolist() == [-2, -1, -1, -2, 2]
    assert last(tmp_path / name, "k").values[:, 0].tolist() == [3, 4]
    assert read_mesh(tmp_path / name).cell_centres.tolist() == [[0.5, 0.5, 0], [2, 1, 0]]


def test_the_groups_of_gmsh_are_sets_and_its_boundary_has_no_cells(tmp_path):
    (tmp_path / "a.msh").write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n1 1 "edge"\n2 1 "top"\n$EndPhysicalNames\n'
        "$Nodes\n4\n1 0 0 0\n2 3 0 0\n3 3 3 0\n4 0 3 0\n$EndNodes\n"
        "$Elements\n3\n1 1 2 1 1 1 2\n2 2 2 2 1 1 2 3\n3 2 2 1 1 1 3 4\n$EndElements\n"
    )
    mesh = read_mesh(tmp_path / "a.msh")
    assert mesh.cell_centres.tolist() == [[2, 1, 0], [1, 2, 0]]
    assert mesh.node_sets["EDGE"].tolist() == [0, 1] and mesh.cell_sets["TOP"].tolist() == [1]


DOLFINX = """
import importlib.util
if importlib.util.find_spec("dolfinx_solver"):
    import dolfinx_solver
import numpy as np
from dolfinx import fem, io, mesh
from mpi4py import MPI

square = mesh.create_unit_square(MPI.COMM_WORLD, 3, 2)
u = fem.Function(fem.functionspace(square, ("Lagrange", 1, (2,))), name="u")
s = fem.Function(fem.functionspace(square, ("DG", 0, (2, 2))), name="s")
with io.XDMFFile(square.comm, "out.xdmf", "w") as xdmf, io.VTKFile(square.comm, "out.pvd", "w") as vtk:
    xdmf.write_mesh(square)
    for t in (0.5, 2.0):
        u.interpolate(lambda x: t * np.stack([x[0], 2 * x[1]]))
        s.interpolate(lambda x: t * np.outer([1, 2, 2, 5], x[0]))
        xdmf.write_function(u, t)
        xdmf.write_function(s, t)
        vtk.write_function([u, s], t)
"""


@pytest.mark.dolfinx
def test_what_dolfinx_writes(tmp_path):
    subprocess.run([sys.executable, "-c", DOLFINX], cwd=tmp_path, check=True)
    for path in (tmp_path / "out.xdmf", tmp_path / "out.pvd"):
        with open_mesh_file(path) as file:
            assert [frame.time for frame in file.frames("u")] == [0.5, 2]
        u, s = last(path, "u"), last(path, "s")
        assert u.values == pytest.approx(u.location.coordinates * [2, 4, 0])
        for name, factor in {"xx": 2, "xy": 4, "yx": 4, "yy": 10, "xz": 0, "zz": 0}.items():
            assert by_component(s)[name] == pytest.approx(factor * s.location.coordinates[:, 0])
    assert companion_files(tmp_path / "out.xdmf") == {tmp_path / "out.h5"}
    assert companion_files(tmp_path / "out.pvd") == set(tmp_path.glob("*vtu"))
    (tmp_path / "out.h5").unlink()
    with pytest.raises(Unreadable, match=r"out\.h5 is missing"):
        last(tmp_path / "out.xdmf", "u")


@pytest.mark.calculix
@pytest.mark.parametrize(
    "requests", ["*NODE FILE\nU\n*EL FILE\nS\n", "*NODE OUTPUT\nU\n*ELEMENT OUTPUT\nS\n"]
)
def test_the_text_and_binary_results_of_calculix(tmp_path, requests):
    path = solve(tmp_path, BAR + pull(-40, requests) + pull(70)) / "job.frd"
    u = last(path, "DISP")
    assert u.ids.tolist() == list(range(11, 23))
    assert by_component(u)["z"] == pytest.approx(u.location.coordinates[:, 2] * 70 / E, rel=1e-5)
    with open_mesh_file(path) as file:
        first, second = file.frames("stress")
        assert (first.step, first.time, second.step, second.time) == (1, 1, 2, 2)
        assert by_component(first.load())["zz"] == pytest.approx(-40, rel=1e-4)
    deck, results = read_mesh(tmp_path / "job.inp"), read_mesh(path)
    assert deck.cell_ids.tolist() == results.cell_ids.tolist() == [5, 7]
    assert deck.cell_centres.tolist() == results.cell_centres.tolist() == [[5, 6, 25], [5, 6, 75]]
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(Unreadable, match=r"truncated.*DISP, STRESS"):
        last(path, "DISP")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_deck_has_sets_and_includes(tmp_path, encoding):
    (tmp_path / "bar.msh").write_text(BAR.lower(), encoding, newline="\r\n")
    (tmp_path / "job.inp").write_text("** A bar\n*INCLUDE, INPUT=bar.msh\n*NSET, NSET=both\nROOT, 21,\n")
    mesh = read_mesh(tmp_path / "job.inp")
    assert mesh.node_ids[mesh.node_sets["BOTH"]].tolist() == [11, 12, 13, 14, 21]
    assert mesh.cell_centres[mesh.cell_sets["UPPER"]].tolist() == [[5, 6, 75]]


def test_a_bad_mesh_file_is_named(tmp_path):
    shutil.copy(BY_VTK / "raw.vtu", tmp_path / "a.vtk")
    for name, words in {"a.vtk": "legacy format", "b.vtu": "missing", "a.stl": "not a mesh file"}.items():
        with pytest.raises(InputError, match=f"{name}.*{words}"):
            read_mesh(tmp_path / name)


@pytest.mark.parametrize("entity", ["node", "cell"])
def test_written_fields_are_where_meshio_finds_them(tmp_path, entity):
    (tmp_path / "job.inp").write_text(BAR)
    location = MeshLocation(read_mesh(tmp_path / "job.inp"), entity, np.array([1]))
    write_fields(tmp_path / "out.vtu", location, {'P(s > 3 & "t" < 1)': np.array([0.25])})
    content = meshio.read(tmp_path / "out.vtu")
    data = content.point_data if entity == "node" else {k: v[0] for k, v in content.cell_data.items()}
    values = data['P(s > 3 & "t" < 1)']
    assert values[1] == 0.25 and np.isnan(values).sum() == len(values) - 1
    assert data[f"{entity}_id"][1] == {"node": 12, "cell": 7}[entity]
