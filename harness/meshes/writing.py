"""Fields on a mesh, written for ParaView."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import NDArray

from harness.arrays import Array
from harness.meshes.mesh import CellBlock, MeshLocation
from harness.storage import write_whole

_CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
# Of the others, meshio writes only the corners, or VTK has no such cell.
_WRITTEN_WHOLE = re.compile(r"line3|triangle6|quad[89]|tetra10|hexahedron2[07]|polygon|VTK_LAGRANGE_\w+")


def write_fields(path: Path, location: MeshLocation, fields: Mapping[str, Array]) -> None:
    """Write a mesh and fields on it as a .vtu file, atomically. Raises RunError.

    Args:
        path: The file to write.
        location: The node or cell of each value. The other nodes or cells get NaN.
        fields: By name, (values,) or (values, components).
    """
    import meshio

    mesh = location.mesh
    at_nodes: dict[str, NDArray[Any]] = {"node_id": mesh.node_ids}
    at_cells: dict[str, NDArray[Any]] = {"cell_id": mesh.cell_ids}
    count = len(mesh.node_ids if location.entity == "node" else mesh.cell_ids)
    for name, values in fields.items():
        whole = np.full((count, *np.shape(values)[1:]), np.nan)
        whole[location.rows] = values
        # meshio puts a name into the XML as it is.
        (at_nodes if location.entity == "node" else at_cells)[escape(name, {'"': "&quot;"})] = whole
    ends = np.cumsum([len(block.nodes) for block in mesh.cells])[:-1]
    content = meshio.Mesh(
        mesh.points,
        [_writable(block) for block in mesh.cells] or [("vertex", np.arange(len(mesh.points))[:, None])],
        point_data=at_nodes,
        cell_data={name: np.split(values, ends) for name, values in at_cells.items() if mesh.cells},
    )
    with tempfile.TemporaryDirectory(prefix="harness-") as folder:  # meshio writes only to a path
        meshio.vtu.write(scratch := Path(folder, "fields.vtu"), content)
        write_whole(path, scratch.read_bytes())


def _writable(block: CellBlock) -> tuple[str, object]:
    if _WRITTEN_WHOLE.fullmatch(block.type):
        return block.type, block.nodes
    shape = block.type.rstrip("0123456789")
    return (shape, block.nodes[:, : _CORNERS[shape]]) if shape in _CORNERS else ("vertex", block.nodes[:, :1])
