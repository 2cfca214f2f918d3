"""The fields along the travel, as a series that ParaView opens."""

from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem, io

from ..assembly import Array, assign
from .discretisation import discretise
from .equilibrium import State
from .model import LegModel

FILE_NAME = "fields/switch.pvd"


class FieldWriter:
    """ParaView's time is the travel. Each step has its own mesh, so adaptivity can be watched."""

    def __init__(self, comm: Any, folder: Path, depth: float) -> None:
        self._file = io.VTKFile(comm, folder / FILE_NAME, "w")
        self._depth = depth

    def write(self, model: LegModel, state: State) -> None:
        mesh = discretise(model.grid, model.degree)
        squares = mesh.gradient_error.squares(state.u)[0].sum(axis=1)
        by_cell = {
            "von_mises": model.von_mises(state.u).reshape(len(model.cells), -1).max(axis=1),
            "force_indicator": self._depth * mesh.force_error.indicators(state.u, state.z).sum(axis=1),
            "zz_indicator": np.sqrt(np.abs(squares)),
        }
        constants = fem.functionspace(model.mesh, ("DG", 0))
        order = np.argsort(constants.dofmap.list[model.cells, 0])
        functions = [
            _named(model.field.space, "displacement", state.u),
            _named(model.field.space, "adjoint", state.z),
            *(_named(constants, name, values[order]) for name, values in by_cell.items()),
        ]
        self._file.write_function(functions, state.travel)

    def close(self) -> None:
        self._file.close()


def _named(space: Any, name: str, values: Array) -> Any:
    function = fem.Function(space, name=name)
    assign(function, values)
    return function
