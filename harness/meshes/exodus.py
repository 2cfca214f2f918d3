"""Exodus II, in classic NetCDF or in NetCDF-4.

meshio reads only the first time, and not the variables of blocks that lack one.
"""

import re
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.arrays import Indices
from harness.errors import Unreadable
from harness.hdf5 import SIGNATURE, Selection, open_hdf5, written_data
from harness.meshes.mesh import UPPER_EDGES_FIRST, CellBlock, Entity, FieldValues, Frame, Mesh, missing_field

# By the first three letters of the type: meshio's name, and the nodes of the linear cell.
_SHAPES = {"HEX": ("hexahedron", 8), "TET": ("tetra", 4), "WED": ("wedge", 6), "PYR": ("pyramid", 5)}
_SHAPES |= {"QUA": ("quad", 4), "SHE": ("quad", 4), "TRI": ("triangle", 3), "SPH": ("vertex", 1)}
_SHAPES |= dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), ("line", 2))
_NAMES: dict[Entity, str] = {"node": "name_nod_var", "cell": "name_elem_var"}
_NEVER_WRITTEN = 9.96e36  # NetCDF's fill value is just above


class ExodusFile:
    """A vector or a tensor is the variables that share a name, such as disp_x and disp_y."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._classic: dict[str, Any] | None = None
        with path.open("rb") as file:
            signature = file.read(4)
        if signature == SIGNATURE:
            with open_hdf5(path) as file:
                self._variables = {name: item.attrs.get("elem_type") for name, item in file.items()}
        elif signature in (b"CDF\x01", b"CDF\x02"):
            from scipy.io import netcdf_file

            try:
                with path.open("rb") as raw, netcdf_file(raw, mmap=False) as file:
                    self._classic = dict(file.variables)
            except TypeError as error:
                raise ValueError(error) from None
            self._variables = {name: getattr(v, "elem_type", None) for name, v in self._classic.items()}
        else:
            raise Unreadable("the file is not NetCDF, or is of the 64-bit data kind. Write it as NetCDF-4")

    def mesh(self) -> Mesh:
        """Return the mesh. Its sets go by name and by number, and each block is a set of cells."""
        return self._mesh

    def field_names(self) -> list[str]:
        """List the variables of the nodes, then those of the elements."""
        return [name for key in _NAMES.values() for name in self._names(key)]

    def frames(self, name: str) -> list[Frame]:
        """Return each time of a variable, or of those that are the components of `name`."""
        for entity, key in _NAMES.items():
            names = self._names(key)
            matches = [re.fullmatch(rf"{re.escape(name)}_?([xyzXYZ]{{1,2}})", other) for other in names]
            numbers = {match[1].lower(): k for k, match in enumerate(matches, start=1) if match}
            if numbers := {"": names.index(name) + 1} if name in names else numbers:
                if not len(times := self._read("time_whole")):
                    raise Unreadable("the file has no time step")
                load = partial(self._load, entity, numbers)
                return [Frame(partial(load, index), float(time)) for index, time in enumerate(times)]
        raise missing_field(name, self.field_names())

    def _read(self, name: str, *selection: int) -> NDArray[Any]:
        index: Selection = selection
        if self._classic is not None:
            return np.asarray(self._classic[name].data[index])
        with open_hdf5(self._path) as file:
            data = written_data(file, name, index) if file[name].size else file[name]
            return np.asarray(data[index])

    def _names(self, key: str) -> list[str]:
        rows = self._read(key) if key in self._variables else ()
        return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]

    def _numbered(self, prefix: str) -> list[int]:
        """Return the numbers, from 1, of the variables that have this name and a number."""
        return sorted(int(m[1]) for name in self._variables if (m := re.fullmatch(rf"{prefix}(\d+)", name)))

    @cached_property
    def _blocks(self) -> dict[int, CellBlock]:
        blocks = {}
        for number in self._numbered("connect"):
            nodes, kind = (
                self._read(f"connect{number}").astype(np.intp) - 1,
                self._variables[f"connect{number}"],
            )
            kind = kind.decode() if isinstance(kind, bytes) else str(kind)
            shape, corners = _SHAPES.get(kind[:3].upper(), (kind, 0))
            name = shape if nodes.shape[1] == corners else f"{shape}{nodes.shape[1]}"
            blocks[number] = CellBlock(name, nodes[:, UPPER_EDGES_FIRST.get(name, slice(None))])
        return blocks

    @cached_property
    def _block_rows(self) -> dict[int, Indices]:
        sizes = [len(block.nodes) for block in self._blocks.values()]
        return dict(zip(self._blocks, np.split(np.arange(sum(sizes)), np.cumsum(sizes)), strict=False))

    @cached_property
    def _mesh(self) -> Mesh:
        axes = [self._read(name) for name in ("coordx", "coordy", "coordz") if name in self._variables]
        mesh = Mesh.unnumbered(np.transpose(axes or self._read("coord")), self._blocks.values())
        node_ids, cell_ids = (
            self._read(name).astype(np.intp) if name in self._variables else default + 1
            for name, default in (("node_num_map", mesh.node_ids), ("elem_num_map", mesh.cell_ids))
        )
        nodes = {k: self._read(f"node_ns{k}").astype(np.intp) - 1 for k in self._numbered("node_ns")}
        node_sets, cell_sets = self._sets("ns", nodes), self._sets("eb", self._block_rows)
        return replace(mesh, node_ids=node_ids, cell_ids=cell_ids, node_sets=node_sets, cell_sets=cell_sets)

    def _sets(self, prefix: str, members: dict[int, Indices]) -> dict[str, Indices]:
        ids = self._read(f"{prefix}_prop1") if members and f"{prefix}_prop1" in self._variables else ()
        labels = [*enumerate(map(str, ids), start=1), *enumerate(self._names(f"{prefix}_names"), start=1)]
        return {label.upper(): members[k] for k, label in labels if label and k in members}

    def _load(self, entity: Entity, numbers: dict[str, int], time: int) -> FieldValues:
        rows = None
        if entity == "cell":
            blocks = [
                block
                for block in self._blocks
                if any(f"vals_elem_var{k}eb{block}" in self._variables for k in numbers.values())
            ]
            rows = np.concatenate([self._block_rows[block] for block in blocks])
            columns = [
                np.concatenate([self._read(f"vals_elem_var{k}eb{block}", time) for block in blocks])
                for k in numbers.values()
            ]
        elif "vals_nod_var" in self._variables:  # older files have them all in one
            columns = [self._read("vals_nod_var", time, k - 1) for k in numbers.values()]
        else:
            columns = [self._read(f"vals_nod_var{k}", time) for k in numbers.values()]
        values = np.column_stack(columns)
        values[values > _NEVER_WRITTEN] = np.nan
        return FieldValues.on(self._mesh, entity, values, tuple(filter(None, numbers)), rows)
