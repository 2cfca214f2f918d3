"""XDMF with its data in HDF5 or in the XML, as DOLFINx and meshio write it.

meshio cannot read DOLFINx's, which has a time series for each function.
"""

import math
import re
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from harness.errors import Unreadable
from harness.hdf5 import open_hdf5, written_data
from harness.meshes.markup import child, companion, numbers_in, parse_xml
from harness.meshes.mesh import (
    TENSOR,
    VECTOR,
    CellBlock,
    Entity,
    FieldValues,
    Frame,
    Mesh,
    missing_field,
    runs_of,
)

_COMPONENTS = {
    ("Vector", 2): VECTOR[:2],
    ("Vector", 3): VECTOR,
    ("Tensor", 4): ("xx", "xy", "yx", "yy"),
    ("Tensor", 9): TENSOR,
    ("Tensor6", 6): ("xx", "xy", "xz", "yy", "yz", "zz"),
}
_ENTITIES: dict[str, Entity] = {"Node": "node", "Cell": "cell"}
# The number of a type in a mixed topology: its name in XDMF and in meshio, and its nodes.
_CELLS = {
    1: ("polyvertex", "vertex", 1),
    2: ("polyline", "line", 2),
    4: ("triangle", "triangle", 3),
    5: ("quadrilateral", "quad", 4),
    6: ("tetrahedron", "tetra", 4),
    7: ("pyramid", "pyramid", 5),
    8: ("wedge", "wedge", 6),
    9: ("hexahedron", "hexahedron", 8),
    34: ("edge_3", "line3", 3),
    35: ("quadrilateral_9", "quad9", 9),
    36: ("triangle_6", "triangle6", 6),
    37: ("quadrilateral_8", "quad8", 8),
    38: ("tetrahedron_10", "tetra10", 10),
    40: ("wedge_15", "wedge15", 15),
    48: ("hexahedron_20", "hexahedron20", 20),
    50: ("hexahedron_27", "hexahedron27", 27),
}


class XdmfFile:
    """The constructor reads the XML. The heavy data are read on demand."""

    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self._root = parse_xml(path.read_bytes())
        self._meshes: dict[tuple[Element, Element], Mesh] = {}  # the latest, which most times share

    def mesh(self) -> Mesh:
        """Return the mesh of the first grid."""
        return self._mesh_of(child(self._root, ".//Grid[Topology]"))

    def field_names(self) -> list[str]:
        """List the attributes."""
        return list(dict.fromkeys(item.get("Name", "") for item in self._root.iter("Attribute")))

    def frames(self, name: str) -> list[Frame]:
        """Return each time of an attribute."""
        found = [(grid, item) for grid in self._root.iter("Grid") for item in grid.iterfind("Attribute")]
        frames = [
            Frame(partial(self._load, grid, attribute), _time_of(grid))
            for grid, attribute in found
            if attribute.get("Name") == name
        ]
        if not frames:
            raise missing_field(name, self.field_names())
        if len({frame.time for frame in frames}) < len(frames):
            raise Unreadable(f"several grids have '{name}' at one time. Write it once for each time")
        return frames

    def _load(self, grid: Element, attribute: Element) -> FieldValues:
        if (centre := attribute.get("Center", "Node")) not in _ENTITIES or attribute.get("ItemType"):
            raise Unreadable(f"'{attribute.get('Name')}' is not given at the nodes or the cells")
        mesh, entity, values = self._mesh_of(grid), _ENTITIES[centre], self._data(attribute)
        kind = attribute.get("AttributeType") or attribute.get("Type", "Scalar")
        return FieldValues.on(mesh, entity, values, _COMPONENTS.get((kind, math.prod(values.shape[1:])), ()))

    def _mesh_of(self, grid: Element) -> Mesh:
        parts = topology, geometry = self._part(grid, "Topology"), self._part(grid, "Geometry")
        if parts not in self._meshes:
            axes = geometry.get("GeometryType") or geometry.get("Type", "XYZ")
            if axes not in ("XY", "XYZ"):
                raise Unreadable(f"a geometry of the type {axes} is not read")
            points = self._data(geometry).reshape(-1, len(axes))
            self._meshes = {parts: Mesh.unnumbered(points, _cell_blocks(topology, self._data(topology)))}
        return self._meshes[parts]

    def _part(self, grid: Element, tag: str) -> Element:
        """Find a grid's own topology or geometry, or that of the grid which it includes."""
        if (own := grid.find(tag)) is not None:
            return own
        pointer = " ".join(element.get("xpointer", "") for element in grid)
        named = re.search(r"@Name=[\"']([^\"']*)", pointer)
        grids = (other for other in self._root.iter("Grid") if not named or other.get("Name") == named[1])
        return child(next(grids, grid), f".//{tag}")

    def _data(self, parent: Element) -> NDArray[Any]:
        item = child(parent, "DataItem")
        form = item.get("Format", "XML")
        if (
            item.get("ItemType", "Uniform") != "Uniform"
            or item.get("Reference")
            or form not in ("XML", "HDF")
        ):
            raise Unreadable("only a plain DataItem in HDF or XML is read")
        shape = [int(length) for length in item.attrib["Dimensions"].split()]
        if form == "XML":
            return numbers_in(item.text or "", np.dtype(float)).reshape(shape)
        name, dataset = _heavy_data(item)
        path = companion(self._folder / name)
        try:
            with open_hdf5(path) as file:
                if dataset not in file:
                    raise Unreadable(f"there is no dataset '{dataset}'")
                return np.reshape(written_data(file, dataset)[()], shape)
        except Unreadable as error:
            raise Unreadable(f"{name}: {error}") from None


def heavy_files(path: Path) -> set[Path]:
    """List the HDF5 files that an XDMF file names."""
    items = parse_xml(path.read_bytes()).iterfind(".//DataItem[@Format='HDF']")
    return {path.parent / _heavy_data(item)[0] for item in items}


def _heavy_data(item: Element) -> tuple[str, str]:
    name, _, dataset = (item.text or "").strip().partition(":")
    return name, dataset


def _time_of(grid: Element) -> float | None:
    time = grid.find("Time")
    return None if time is None else float(time.attrib["Value"])


def _cell_blocks(topology: Element, table: NDArray[Any]) -> list[CellBlock]:
    kind, numbers = (topology.get("TopologyType") or topology.attrib["Type"]).lower(), table.astype(np.intp)
    if kind != "mixed":
        name, count = next((cell[1:] for cell in _CELLS.values() if cell[0] == kind), (kind, table.shape[-1]))
        return [CellBlock(name, numbers if numbers.ndim == 2 else numbers.reshape(-1, count))]
    numbers, types, starts, start = numbers.ravel(), [], [], 0
    while start < len(numbers):
        types.append(number := int(numbers[start]))
        starts.append(start + 1 + (number <= 2))  # a vertex or a line gives its count too
        start = starts[-1] + _CELLS[number][2]
    return [
        CellBlock(
            _CELLS[types[first]][1], numbers[np.add.outer(starts[first:end], range(_CELLS[types[first]][2]))]
        )
        for first, end in runs_of(np.array(types))
    ]
