"""Mesh files, and the fields in them. One module reads each family of formats."""

from harness.meshes.files import companion_files, open_mesh_file, read_mesh
from harness.meshes.mesh import CellBlock, FieldValues, Frame, Mesh, MeshLocation
from harness.meshes.writing import write_fields

__all__ = [
    "CellBlock",
    "FieldValues",
    "Frame",
    "Mesh",
    "MeshLocation",
    "companion_files",
    "open_mesh_file",
    "read_mesh",
    "write_fields",
]
