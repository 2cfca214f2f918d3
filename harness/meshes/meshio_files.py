"""The formats that meshio reads in full: legacy VTK and Gmsh."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from harness.errors import Unreadable
from harness.meshes.mesh import CellBlock, Entity, FieldValues, Frame, Mesh, missing_field
from harness.meshes.vtk import VTK_COMPONENTS


class LegacyVtkFile:
    """A .vtk file of an unstructured, structured or rectilinear grid, in text or binary."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            is_text = [file.readline(300) for _ in range(3)][-1].strip().upper() == b"ASCII"
            file.seek(-1, 2)
            if is_text and not file.read().isspace():
                raise Unreadable("the last line has no line end, so the file may be truncated")
        self._content = _read("vtk", path, "a grid in VTK's legacy format")

    def mesh(self) -> Mesh:
        """Return the mesh."""
        blocks = (CellBlock(block.type, block.data.astype(np.intp)) for block in self._content.cells)
        return Mesh.unnumbered(self._content.points, blocks)

    def field_names(self) -> list[str]:
        """List the fields at the nodes, then those of the cells."""
        return [*self._content.point_data, *self._content.cell_data]

    def frames(self, name: str) -> list[Frame]:
        """Return the one time that the file has."""
        at_nodes, at_cells = self._content.point_data, self._content.cell_data
        if name not in self.field_names():
            raise missing_field(name, self.field_names())
        entity: Entity = "node" if name in at_nodes else "cell"
        values = at_nodes[name] if name in at_nodes else np.concatenate(at_cells[name])
        components = VTK_COMPONENTS.get(int(np.prod(values.shape[1:])), ())
        return [Frame(lambda: FieldValues.on(self.mesh(), entity, values, components))]


class GmshFile:
    """A .msh file. Its cells are those of the highest dimension, and its physical groups are sets."""

    def __init__(self, path: Path) -> None:
        self._content = _read("gmsh", path, "a mesh of Gmsh")

    def mesh(self) -> Mesh:
        """Return the mesh. A group of the boundary is a set of nodes."""
        blocks = self._content.cells
        dimension = max((block.dim for block in blocks), default=0)
        cells = [CellBlock(b.type, b.data.astype(np.intp)) for b in blocks if b.dim == dimension]
        node_sets, cell_sets = {}, {}
        tags = self._content.cell_data.get("gmsh:physical", ())
        for name, (tag, group_dimension) in self._content.field_data.items():
            parts = [(b, t == tag) for b, t in zip(blocks, tags, strict=False) if b.dim == group_dimension]
            if parts and group_dimension == dimension:
                cell_sets[name.upper()] = np.flatnonzero(np.concatenate([chosen for _, chosen in parts]))
            elif parts:
                nodes = [block.data[chosen].ravel() for block, chosen in parts]
                node_sets[name.upper()] = np.unique(np.concatenate(nodes)).astype(np.intp)
        return replace(Mesh.unnumbered(self._content.points, cells), node_sets=node_sets, cell_sets=cell_sets)

    def field_names(self) -> list[str]:
        """List none: meshio keeps only the last of a field's times, and does not say so."""
        return []

    def frames(self, name: str) -> list[Frame]:
        """Refuse, since only the mesh is read."""
        raise Unreadable("only the mesh of a .msh file is read. Save the results as .vtk or .vtu")


def _read(module: str, path: Path, kind: str) -> Any:
    import meshio

    path.stat()
    try:
        return getattr(meshio, module).read(str(path))
    except Exception as error:  # meshio has no one error for a bad file
        detail = f" ({str(error)[:200]})" if str(error) else ""
        raise Unreadable(f"the file is truncated, or is not {kind}{detail}") from None
