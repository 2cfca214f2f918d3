"""Numbers in an HDF5 file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from harness.errors import Unreadable, suggest

from .cells import Cell

_INDEXED = re.compile(r"(.*?)\[((?:\s*(?:-?[0-9]+|:)\s*,?)+)\]")
_BLOCK = 1 << 16  # values that are held at a time


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """The file, opened without a lock: NFS and Lustre may have none, and the writer has ended."""
    import h5py

    # Through a Python file, HDF5 takes no lock whatever HDF5_USE_FILE_LOCKING says. But then it cannot
    # follow a link to another file, so that is the second choice.
    try:
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError:
            with path.open("rb") as raw, h5py.File(raw, "r") as file:
                yield file
        else:
            with file:
                yield file
    except OSError as error:
        raise Unreadable(f"the file is not HDF5, or it is damaged or truncated ({error})") from None


def dataset_cells(file: Any, name: str) -> Iterator[Cell]:
    """The values of `group/dataset`, of a slice `dataset[:, 1]`, or of an attribute `group@name`."""
    index: tuple[int | slice, ...] = ()
    if name not in file and (indexed := _INDEXED.fullmatch(name)):
        parts = filter(None, map(str.strip, indexed[2].split(",")))
        name, index = indexed[1], tuple(slice(None) if part == ":" else int(part) for part in parts)
    data = _find(file, name)
    if data.dtype.kind not in "fiub":
        raise Unreadable(
            f"'{name}' holds {'text' if data.dtype.kind in 'OSU' else data.dtype}, not real numbers"
        )
    digits = (
        np.finfo(data.dtype).precision + 1 if data.dtype.kind == "f" and data.dtype.itemsize < 8 else None
    )
    if not data.size:
        raise Unreadable(f"'{name}' is empty")
    if hasattr(data, "id") and not data.is_virtual and not data.external and not data.id.get_storage_size():
        raise Unreadable(f"'{name}' was created and never written")
    try:
        values = np.asarray(data[index]) if index else data
    except (IndexError, ValueError):
        raise Unreadable(f"the index is outside '{name}', whose shape is {data.shape}") from None
    if sum(length > 1 for length in values.shape) > 1:
        raise Unreadable(f"'{name}' has the shape {values.shape}. Pick a column, as in '{name}[:, 0]'")
    starts = range(0, values.shape[0], _BLOCK) if values.shape else ()
    for block in (values[start : start + _BLOCK] for start in starts) if starts else [values[()]]:
        for value in np.asarray(block, dtype=float).ravel().tolist():
            yield Cell(value, digits=digits)


@dataclass(frozen=True)
class Hdf5Reader:
    dataset: str

    def cells(self, path: Path) -> Iterator[Cell]:
        with open_hdf5(path) as file:
            yield from dataset_cells(file, self.dataset)


def _find(file: Any, name: str) -> Any:
    if hasattr(data := file.get(name), "dtype"):
        return data
    owner, at, attribute = name.rpartition("@")
    if at and (holder := file.get(owner or "/")) is not None:
        if attribute not in holder.attrs:
            raise Unreadable(
                f"there is no attribute '{name}'. {suggest(attribute, holder.attrs)}".rstrip(".")
            )
        return np.asarray(holder.attrs[attribute])
    names: list[str] = []
    file.visititems(lambda path, item: names.append(path) if hasattr(item, "dtype") else None)
    raise Unreadable(f"there is no dataset '{name}'. {suggest(name, names)}".rstrip("."))
