"""Reading a simulator's results.h5; docs/dolfinx.md gives its layout."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from harness.simulators.results import FILE_NAME, FORMAT

from harness.arrays import Array
from harness.errors import Unreadable
from harness.hdf5 import open_hdf5
from harness.problem.reading import Reading

from .readers.cells import Cell
from .readers.hdf5 import dataset_cells
from .readers.responses import reading

# Cached readings are under this number. Raise it when `read_results` changes what it makes of a file.
READER_VERSION = 3


type Parameters = Mapping[str, Sequence[str]]  # by variable


def read_results(
    folder: Path, responses: Sequence[str], parameters: Parameters, curves: Sequence[str] = ()
) -> Reading:
    """A variable's derivative is the sum of those in its `parameters`, if the file has them all."""
    values, undefined, estimates, printed = {}, {}, {}, {}
    with reading("the simulator's results", folder, FILE_NAME) as path, open_hdf5(path) as file:
        if not np.array_equal(version := file.attrs.get("format", FORMAT), FORMAT):
            raise Unreadable(f"its format is {version}, and this version of harness reads format {FORMAT}")
        for name in responses:
            if f"undefined/{name}" in file:
                undefined[name] = " ".join(_texts(file, f"undefined/{name}"))
                continue
            cell = _cell(file, f"responses/{name}")
            if not math.isfinite(float(cell.content)):
                raise Unreadable(f"'responses/{name}' is {cell.content}")
            number = cell.number()
            values[name] = number.value
            if number.printed:
                printed[name] = [number.printed]
            if f"error_estimates/{name}" in file:
                estimates[name] = float(_cell(file, f"error_estimates/{name}").content)
        gradients = _gradients(file, "gradients", list(values), parameters)
        error_gradients = _gradients(file, "error_gradients", list(estimates), parameters)
        series = {name: _curve(file, f"curves/{name}") for name in curves}
        warnings = _texts(file, "warnings") if "warnings" in file else []
    return Reading(
        values=values,
        undefined=undefined,
        curves=series,
        gradients=gradients,
        error_gradients=error_gradients,
        error_estimates={name: error for name, error in estimates.items() if math.isfinite(error)},
        printed=printed,
        sources={name: f"{FILE_NAME}:responses/{name}" for name in values},
        warnings=warnings,
    )


def _gradients(
    file: Any, kind: str, names: Sequence[str], parameters: Parameters
) -> dict[str, dict[str, float]]:
    gradients = {}
    for name in names if parameters else ():
        if (group := file.get(f"{kind}/{name}")) is not None:
            if not hasattr(group, "keys"):
                raise Unreadable(f"'{kind}/{name}' must be a group, with a number for each variable")
            present = set(group)
            gradients[name] = {
                variable: sum(float(_cell(group, part).content) for part in parts)
                for variable, parts in parameters.items()
                if present.issuperset(parts)
            }
    return gradients


def _curve(file: Any, name: str) -> Array:
    if name not in file:
        raise Unreadable(f"there is no dataset '{name}'")
    if getattr(file[name], "ndim", None) != 1 or file[name].dtype.kind not in "fiu":
        raise Unreadable(f"'{name}' must be a list of numbers")
    return np.array(file[name][()], dtype=float)


def _cell(group: Any, name: str) -> Cell:
    cells = dataset_cells(group, name)
    first = next(cells)
    if next(cells, None) is not None:
        raise Unreadable(f"'{name}' holds several numbers where one is expected")
    return first


def _texts(file: Any, name: str) -> list[str]:
    try:
        return [str(text) for text in np.ravel(file[name].asstr(errors="replace")[()])]
    except (TypeError, AttributeError):
        raise Unreadable(f"'{name}' must hold text") from None
