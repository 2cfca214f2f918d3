"""From a file's name to the reader of its format."""

import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from lzma import LZMAError
from pathlib import Path

from harness import hdf5
from harness.errors import InputError, Unreadable
from harness.meshes import vtk, xdmf
from harness.meshes.exodus import ExodusFile
from harness.meshes.frd import FrdFile
from harness.meshes.inp import InpFile
from harness.meshes.mesh import Mesh, MeshFile
from harness.meshes.meshio_files import GmshFile, LegacyVtkFile

_FORMATS: dict[str, Callable[[Path], MeshFile]] = {
    ".inp": InpFile,
    ".frd": FrdFile,
    ".vtk": LegacyVtkFile,
    **dict.fromkeys((".vtu", ".pvtu"), vtk.VtuFile),
    ".msh": GmshFile,
    ".pvd": vtk.PvdFile,
    **dict.fromkeys((".xdmf", ".xmf"), xdmf.XdmfFile),
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), ExodusFile),
}


def check_format(name: str) -> None:
    """Raise InputError unless a file of this name is of a format that is read."""
    if Path(name).suffix.lower() not in _FORMATS:
        raise InputError(f"'{name}' is not a mesh file. These are read: {', '.join(_FORMATS)}.")


@contextmanager
def open_mesh_file(path: Path) -> Iterator[MeshFile]:
    """Open a file by its suffix. Within the block, whatever damage it has is raised as Unreadable."""
    try:
        yield _FORMATS[path.suffix.lower()](path)
    except (ValueError, LookupError, EOFError, zlib.error, LZMAError) as error:
        raise Unreadable(f"the file is truncated or damaged ({str(error)[:200]})") from None


def read_mesh(path: Path) -> Mesh:
    """Read the nodes, cells and sets of a user's mesh file. Raises InputError."""
    check_format(str(path))
    try:
        with open_mesh_file(path) as file:
            mesh = file.mesh()
    except Unreadable as error:
        raise InputError(f"{error}.", place=f"{path}:{error.line}" if error.line else str(path)) from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.", place=str(path)) from None
    if not len(mesh.points):
        raise InputError("the file defines no nodes. Name the one that has the mesh.", place=str(path))
    return mesh


def companion_files(path: Path) -> set[Path]:
    """List the other files that hold a file's data, there or not, as far as it can be read.

    These are the pieces and times of VTK, the heavy data of XDMF, and what HDF5 links to.
    """
    found, pending = {path}, [path]
    while pending:
        with suppress(Unreadable, OSError, LookupError, RuntimeError):
            new = {Path(os.path.normpath(other)) for other in _named_in(pending.pop())} - found
            found |= new
            pending += new
    return found - {path}


def _named_in(path: Path) -> set[Path]:
    if path.suffix.lower() in (".pvd", ".pvtu"):
        return vtk.listed_files(path)
    if path.suffix.lower() in (".xdmf", ".xmf"):
        return xdmf.heavy_files(path)
    with path.open("rb") as file:
        is_hdf5 = file.read(len(hdf5.SIGNATURE)) == hdf5.SIGNATURE
    return hdf5.linked_files(path) if is_hdf5 else set()
