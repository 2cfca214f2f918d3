"""VTK's unstructured grids in XML, with their pieces and time series.

meshio 5.3 refuses the files of DOLFINx and cells such as the quadratic wedge, and knows no .pvtu or .pvd.
"""

import base64
import lzma
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from harness.arrays import Mask
from harness.errors import Unreadable
from harness.meshes.markup import child, companion, fields_named_in, numbers_in, parse_xml
from harness.meshes.mesh import (
    TENSOR,
    VECTOR,
    CellBlock,
    Entity,
    FieldValues,
    Frame,
    Mesh,
    axes_named,
    missing_field,
    runs_of,
)

# By the number of components. A symmetric tensor is in the order of vtkMath::TensorFromSymmetricTensor.
VTK_COMPONENTS = {2: VECTOR[:2], 3: VECTOR, 6: ("xx", "yy", "zz", "xy", "yz", "xz"), 9: TENSOR}
_CELLS = {1: "vertex", 3: "line", 5: "triangle", 7: "polygon", 8: "quad", 9: "quad", 10: "tetra"}
_CELLS |= {11: "hexahedron", 12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line3", 22: "triangle6"}
_CELLS |= {23: "quad8", 24: "tetra10", 25: "hexahedron20", 26: "wedge15", 27: "pyramid13", 28: "quad9"}
_CELLS |= {29: "hexahedron27", 32: "wedge18"}
_LAGRANGE = ("CURVE", "TRIANGLE", "QUADRILATERAL", "TETRAHEDRON", "HEXAHEDRON", "WEDGE", "PYRAMID")
_CELLS |= {number: f"VTK_LAGRANGE_{shape}" for number, shape in enumerate(_LAGRANGE, start=68)}
_ORDER = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6], 13: [0, 2, 1, 3, 5, 4]}  # pixel, voxel, wedge
_DECOMPRESS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
_SECTIONS: dict[Entity, str] = {"node": "PointData", "cell": "CellData"}
_GHOSTS = "vtkGhostType"  # its lowest bit marks a copy of what another piece owns


class _XmlDocument:
    """One .vtu or .pvtu file, and the decoding of its arrays."""

    def __init__(self, path: Path) -> None:
        head, mark, tail = path.read_bytes().partition(b"<AppendedData")
        if mark and b"</AppendedData>" not in tail[-200:]:
            raise Unreadable(f"{path.name} ends within its data: it is truncated{fields_named_in(head)}")
        self.root = parse_xml(head + b"</VTKFile>" * bool(mark), path.name)
        tag, _, self._appended = tail.partition(b"_")
        self._is_raw = b"raw" in tag
        offsets = sorted({int(array.attrib["offset"]) for array in self.root.iterfind(".//*[@offset]")})
        self._ends = dict(pairwise([*offsets, self._appended.rfind(b"</AppendedData>")]))

    def read(self, array: Element, rows: int | None = None) -> NDArray[Any]:
        """Decode a DataArray: flat, or as (rows, components)."""
        dtype = self._dtype(array.attrib["type"])
        if array.get("format", "ascii") == "ascii":
            values = numbers_in(array.text or "", dtype)
        elif array.get("format") == "appended":
            start = int(array.attrib["offset"])
            data = self._appended[start : self._ends[start]]
            values = np.frombuffer(self._payload(data if self._is_raw else _from_base64(data)), dtype)
        else:
            values = np.frombuffer(self._payload(_from_base64((array.text or "").encode())), dtype)
        return values if rows is None else values.reshape(rows, int(array.get("NumberOfComponents") or 1))

    def _dtype(self, name: str) -> np.dtype[Any]:
        if not re.fullmatch(r"(U?Int|Float)(8|16|32|64)", name):
            raise Unreadable(f"an array of the type {name} does not hold numbers")
        return np.dtype(name.lower()).newbyteorder(">" if self.root.get("byte_order") == "BigEndian" else "<")

    def _payload(self, data: bytes) -> bytes:
        """Strip the header, which has the length, or the lengths of the compressed blocks."""
        header = self._dtype(self.root.get("header_type", "UInt32"))
        first = int(np.frombuffer(data, header, 1)[0])
        if not (compressor := self.root.get("compressor")):
            return data[header.itemsize : header.itemsize + first]
        if compressor not in _DECOMPRESS:
            raise Unreadable(f"{compressor} is not read. Write the file with zlib or with no compression")
        sizes = np.frombuffer(data, header, 3 + first)[3:].tolist()
        bounds = np.cumsum([(3 + first) * header.itemsize, *sizes])
        return b"".join(_DECOMPRESS[compressor](data[start:end]) for start, end in pairwise(bounds))


@dataclass(frozen=True)
class _GridPiece:
    document: _XmlDocument
    element: Element

    def count(self, entity: Entity) -> int:
        return int(self.element.get("NumberOfPoints" if entity == "node" else "NumberOfCells", 0))

    def arrays(self, section: str) -> dict[str, Element]:
        return {array.get("Name", ""): array for array in self.element.iterfind(f"{section}/DataArray")}

    def read(self, entity: Entity, name: str) -> NDArray[Any]:
        return self.document.read(self.arrays(_SECTIONS[entity])[name], self.count(entity))

    def owned(self, entity: Entity) -> Mask:
        if _GHOSTS not in self.arrays(_SECTIONS[entity]):
            return np.ones(self.count(entity), dtype=bool)
        return np.asarray(self.read(entity, _GHOSTS)[:, 0] % 2 == 0)


class VtuFile:
    """The pieces of one grid, from one file or several."""

    def __init__(self, *paths: Path) -> None:
        self._pieces = [piece for path in paths for piece in _pieces_of(path)]

    def mesh(self) -> Mesh:
        """Return the pieces as one mesh. Nodes that they share are not merged."""
        return _joined_mesh(self._pieces)

    def field_names(self) -> list[str]:
        """List the fields, less VTK's own."""
        names = (name for piece in self._pieces for s in _SECTIONS.values() for name in piece.arrays(s))
        return [name for name in dict.fromkeys(names) if not name.startswith("vtk")]

    def frames(self, name: str) -> list[Frame]:
        """Return the one time that the file has."""
        return [Frame(partial(self.field, name))]

    def field(self, name: str) -> FieldValues:
        """Read a field from the pieces that have it, less their ghost nodes or cells."""
        for entity, section in _SECTIONS.items():
            if pieces := [piece for piece in self._pieces if name in piece.arrays(section)]:
                values = np.concatenate([piece.read(entity, name) for piece in pieces])
                rows = np.flatnonzero(np.concatenate([piece.owned(entity) for piece in pieces]))
                array = pieces[0].arrays(section)[name]
                labels = [array.get(f"ComponentName{k}", "") for k in range(values.shape[1])]
                components = axes_named(labels) if all(labels) else VTK_COMPONENTS.get(values.shape[1], ())
                return FieldValues.on(_joined_mesh(pieces), entity, values[rows], components, rows)
        raise missing_field(name, self.field_names())


class PvdFile:
    """A time series, each of whose times may be in several parts."""

    def __init__(self, path: Path) -> None:
        self._times: dict[float, dict[str, Path]] = {}
        for entry in parse_xml(path.read_bytes()).iter("DataSet"):
            parts = self._times.setdefault(float(entry.get("timestep") or 0), {})
            parts[entry.attrib["file"]] = path.parent / entry.attrib["file"]
        if not self._times:
            raise Unreadable("the file lists no data set")

    def mesh(self) -> Mesh:
        """Return the mesh of the first time."""
        return VtuFile(*self._times[min(self._times)].values()).mesh()

    def field_names(self) -> list[str]:
        """List the fields of the last time."""
        return VtuFile(*self._times[max(self._times)].values()).field_names()

    def frames(self, name: str) -> list[Frame]:
        """Return each time. Its files are not opened yet."""

        def load(paths: Sequence[Path]) -> FieldValues:
            return VtuFile(*paths).field(name)

        return [Frame(partial(load, list(self._times[time].values())), time) for time in sorted(self._times)]


def listed_files(path: Path) -> set[Path]:
    """List the files that a .pvd or .pvtu file names."""
    names = (entry.get("file") or entry.get("Source") for entry in parse_xml(path.read_bytes()).iter())
    return {path.parent / name for name in names if name}


def _pieces_of(path: Path) -> list[_GridPiece]:
    document = _XmlDocument(companion(path))
    pieces, kind = list(document.root.iter("Piece")), document.root.get("type")
    if kind == "PUnstructuredGrid":
        return [piece for entry in pieces for piece in _pieces_of(path.parent / entry.attrib["Source"])]
    if kind != "UnstructuredGrid":
        raise Unreadable(f"{path.name} holds {kind}, and only an UnstructuredGrid is read")
    return [_GridPiece(document, piece) for piece in pieces if int(piece.attrib["NumberOfPoints"])]


def _joined_mesh(pieces: Sequence[_GridPiece]) -> Mesh:
    points, blocks, before = [np.empty((0, 3))], [], 0
    for piece in pieces:
        points.append(piece.document.read(child(piece.element, "Points/DataArray"), piece.count("node")))
        if piece.count("cell"):
            nodes, ends, types = (
                piece.document.read(piece.arrays("Cells")[name]).astype(np.intp)
                for name in ("connectivity", "offsets", "types")
            )
            blocks += _cell_blocks(nodes + before, ends, types)
        before += piece.count("node")
    return Mesh.unnumbered(np.concatenate(points), blocks)


def _cell_blocks(nodes: NDArray[Any], ends: NDArray[Any], types: NDArray[Any]) -> list[CellBlock]:
    sizes = np.diff(ends, prepend=0)
    blocks = []
    for first, end in runs_of(types, sizes):
        kind, table = types[first], nodes[ends[first] - sizes[first] : ends[end - 1]].reshape(end - first, -1)
        blocks.append(CellBlock(_CELLS.get(kind, f"VTK_{kind}"), table[:, _ORDER.get(kind, slice(None))]))
    return blocks


def _from_base64(text: bytes) -> bytes:
    """Decode a header and its data, which may be encoded together or apart."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", text)))
