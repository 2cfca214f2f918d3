"""The displacement and the charge at one voltage, as files for ParaView and for field statistics."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..assembly import Array

BEAM_FILE, FACE_FILE = "beam.vtu", "face.vtu"
_VTK_TYPES = {2: 3, 4: 9}  # by the number of nodes: a line, and a quadrilateral


def write_beam(folder: Path, points: Array, displacement: Array) -> None:
    """Write the nodal field `displacement`. Both arrays are (nodes along, nodes across, 2)."""
    nodes = np.arange(points[..., 0].size).reshape(points.shape[:2])
    cells = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], axis=-1).reshape(-1, 4)
    data = f"<PointData>{_array('displacement', _in_space(displacement))}</PointData>"
    _write(folder / BEAM_FILE, _in_space(points), cells, data)


def write_face(folder: Path, stations: Array, charge: Array) -> None:
    """Write the cell field `charge` of the lower face, whose cells lie between these x."""
    nodes = np.arange(len(stations))
    data = f"<CellData>{_array('charge', charge[:, None])}</CellData>"
    _write(folder / FACE_FILE, _in_space(stations[:, None]), np.column_stack([nodes[:-1], nodes[1:]]), data)


def _write(path: Path, points: Array, cells: NDArray[np.intp], data: str) -> None:
    count, size = cells.shape
    topology = {
        "connectivity": cells.ravel(),
        "offsets": size * np.arange(1, count + 1),
        "types": np.full(count, _VTK_TYPES[size]),
    }
    path.write_text(
        '<VTKFile type="UnstructuredGrid" version="0.1"><UnstructuredGrid>\n'
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{count}">\n'
        f"<Points>{_array('points', points)}</Points>\n"
        f"<Cells>{''.join(_array(name, values[:, None]) for name, values in topology.items())}</Cells>\n"
        f"{data}\n</Piece></UnstructuredGrid></VTKFile>\n"
    )


def _in_space(vectors: Array) -> Array:
    return np.pad(vectors.reshape(-1, vectors.shape[-1]), ((0, 0), (0, 3 - vectors.shape[-1])))


def _array(name: str, values: Array | NDArray[np.intp]) -> str:
    kind, numbers = "Float64" if values.dtype.kind == "f" else "Int64", map(repr, values.ravel().tolist())
    head = f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{values.shape[1]}" format="ascii">'
    return f"{head}\n{' '.join(numbers)}\n</DataArray>"
