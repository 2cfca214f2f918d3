"""Numbers in an HDF5 file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from harness.errors import Unreadable, suggest
from harness.hdf5 import open_hdf5, unpack, written_data

from .cells import Cell

_INDEXED = re.compile(r"(.*?)\[((?:\s*(?:-?[0-9]+|:)\s*,?)+)\]")
_BLOCK = 1 << 16  # values that are held at a time


def dataset_cells(file: Any, name: str) -> Iterator[Cell]:
    """Yield the values of `group/dataset`, of a slice `dataset[:, 1]`, or of an attribute `group@name`."""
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
    try:
        stored = data if isinstance(data, np.ndarray) else written_data(file, name, index)
        values = np.asarray(stored[index]) if index else stored
    except (IndexError, ValueError):
        raise Unreadable(f"the index is outside '{name}', whose shape is {data.shape}") from None
    if sum(length > 1 for length in values.shape) > 1:
        raise Unreadable(f"'{name}' has the shape {values.shape}. Pick a column, as in '{name}[:, 0]'")
    starts = range(0, values.shape[0], _BLOCK) if values.shape else ()
    for block in (values[start : start + _BLOCK] for start in starts) if starts else [values[()]]:
        numbers = np.asarray(block, dtype=float) if isinstance(data, np.ndarray) else unpack(data, block)
        for value, is_fill in zip(
            numbers.ravel().tolist(), np.ravel(np.isnan(numbers) & np.isfinite(block)), strict=True
        ):
            yield Cell(
                value, digits=digits, fault=f"'{name}' has its fill value: it was not written" * bool(is_fill)
            )


@dataclass(frozen=True)
class Hdf5Reader:
    """The values of a dataset, a slice of one, or an attribute."""

    dataset: str

    def cells(self, path: Path) -> Iterator[Cell]:
        with open_hdf5(path) as file:
            yield from dataset_cells(file, self.dataset)


def _find(file: Any, name: str) -> Any:
    if hasattr(data := file.get(name), "dtype"):
        return data
    if (link := file.get(name, getlink=True)) and hasattr(link, "filename"):
        raise Unreadable(f"'{name}' is a link to {link.filename}, which is missing or lacks {link.path}")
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
