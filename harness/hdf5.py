"""HDF5 files, read so that a value which was never written is not taken for a number.

The library returns the fill value, most often 0, for a missing chunk, a missing source of a virtual
dataset, and the missing end of external storage.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import Unreadable

type Selection = tuple[int | slice, ...]

SIGNATURE = b"\x89HDF"
_DEEPEST = 8  # virtual datasets of virtual datasets


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open a file without a lock: NFS and Lustre may have none, and the writer has ended."""
    import h5py

    # Through a Python file, HDF5 takes no lock whatever HDF5_USE_FILE_LOCKING says. But then it cannot
    # follow a link to another file, so that is the second choice.
    try:
        try:
            file = h5py.File(path.absolute(), "r", locking=False)
        except OSError:
            with path.open("rb") as raw, h5py.File(raw, "r") as file:
                yield file
        else:
            with file:
                yield file
    except OSError as error:
        raise Unreadable(f"the file is not HDF5, or it is damaged or truncated ({error})") from None


def written_data(file: Any, name: str, selection: Selection = (), depth: int = 0) -> Any:
    """Return a dataset to index, having checked that the selected part of it is in the files.

    Args:
        file: An open file, or a group in one.
        name: The path of a dataset that it has.
        selection: An index or a whole slice for each of the first axes.
        depth: The number of virtual datasets that led here.
    """
    data = file[name]
    is_linked = data.file != file.file
    if (is_linked or data.is_virtual or data.external) and file.file.driver == "fileobj":
        raise Unreadable(f"'{name}' is in other files, which need HDF5_USE_FILE_LOCKING unset or FALSE")
    if is_linked and not Path(data.file.filename).is_absolute():  # HDF5 fell back on the working directory
        raise Unreadable(f"'{name}' is a link to {data.file.filename}, which is missing")
    if data.is_virtual:
        _check_sources(data, name, depth)
    elif data.external:
        return _external_values(data, name)
    elif not data.id.get_storage_size():
        raise Unreadable(f"'{name}' was created and never written")
    elif data.chunks and (start := _missing_chunk(data, selection)) is not None:
        raise Unreadable(f"'{name}' was not written at {list(start)}: it is incomplete")
    return data


def unpack(dataset: Any, stored: Any) -> Array:
    """Apply NetCDF's scale and offset to values of a dataset. Those marked as missing become NaN."""
    stored, attributes = np.asarray(stored), dataset.attrs
    marks = [attributes[key] for key in ("_FillValue", "missing_value") if key in attributes]
    if dataset.fillvalue:  # a fill value of 0 cannot be told from a result
        marks.append(dataset.fillvalue)
    is_missing = np.zeros(stored.shape, dtype=bool)
    for mark in map(np.asarray, marks):
        if mark.dtype.kind in "fiu":
            is_missing |= np.isin(stored, mark.astype(stored.dtype) if stored.dtype.kind == "f" else mark)
    if stored.dtype.kind == "i" and np.ravel(attributes.get("_Unsigned", ""))[0] in ("true", b"true"):
        stored = stored.astype(f"u{stored.dtype.itemsize}")
    scale, offset = np.ravel(attributes.get("scale_factor", 1)), np.ravel(attributes.get("add_offset", 0))
    if any(factor.size != 1 or factor.dtype.kind not in "fiu" for factor in (scale, offset)):
        raise Unreadable(f"the scale_factor or add_offset of '{dataset.name}' is not one number")
    return np.where(is_missing, np.nan, stored.astype(float) * float(scale[0]) + float(offset[0]))


def linked_files(path: Path) -> set[Path]:
    """List the files that hold the data of a file's links, virtual datasets and external storage."""
    import h5py

    names: set[str] = set()

    def visit(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            names.add(link.filename)
        elif isinstance(link, h5py.HardLink) and isinstance(data := file[name], h5py.Dataset):
            names.update(source.file_name for source in (data.virtual_sources() if data.is_virtual else ()))
            names.update(part[0] for part in data.external or ())

    with open_hdf5(path) as file:
        file.visititems_links(visit)
    return {_beside(path, name) for name in names - {"."}}


def _beside(path: Path, name: str) -> Path:
    """Find a file as HDF5 does, but never in the working directory."""
    named = path.parent / name
    return named if named.exists() or not Path(name).is_absolute() else path.parent / named.name


def _missing_chunk(data: Any, selection: Selection) -> tuple[int, ...] | None:
    starts = [range(0, length, chunk) for length, chunk in zip(data.shape, data.chunks, strict=True)]
    if data.id.get_num_chunks() == math.prod(map(len, starts)):
        return None
    for axis, index in enumerate(selection):
        if isinstance(index, int):
            chunk = index % data.shape[axis] // data.chunks[axis]
            starts[axis] = starts[axis][chunk : chunk + 1]
    written: set[tuple[int, ...]] = set()
    data.id.chunk_iter(lambda chunk: written.add(chunk.chunk_offset))
    return next((start for start in product(*starts) if start not in written), None)


def _check_sources(data: Any, name: str, depth: int) -> None:
    if depth > _DEEPEST:
        raise Unreadable(f"the virtual dataset '{name}' refers to itself")
    path, is_mapped = Path(data.file.filename), np.zeros(data.shape, dtype=bool)
    for source in data.virtual_sources():
        other = path if source.file_name == "." else _beside(path, source.file_name)
        about = f"'{name}' is a virtual dataset, and its source {source.file_name}"
        if not other.is_file():
            raise Unreadable(f"{about} is missing")
        with open_hdf5(other) as file:
            if not hasattr(file.get(source.dset_name), "dtype"):
                raise Unreadable(f"{about} has no dataset '{source.dset_name}'")
            part = written_data(file, source.dset_name, depth=depth + 1)
            mapped = _selected(source.vspace, data.shape)
            if part.size < math.prod(map(len, mapped)):
                raise Unreadable(f"{about} is too short")
            is_mapped[np.ix_(*mapped)] = True
    if not is_mapped.all():
        start = np.argwhere(~is_mapped)[0].tolist()
        raise Unreadable(f"'{name}' is a virtual dataset with no source at {start}")


def _selected(space: Any, shape: tuple[int, ...]) -> list[Any]:
    """Return the indices along each axis that a dataspace selects."""
    from h5py import h5s

    if space.get_select_type() == h5s.SEL_ALL:
        return [np.arange(length) for length in shape]
    if not space.is_regular_hyperslab():
        raise Unreadable("a virtual dataset with an irregular selection cannot be checked. Read its source")
    axes = []
    for length, start, stride, count, block in zip(shape, *space.get_regular_hyperslab(), strict=True):
        # An unlimited count or block is a huge number.
        indices = np.add.outer(np.arange(start, length, stride)[:count], np.arange(min(block, length)))
        axes.append(indices[indices < length])
    return axes


def _external_values(data: Any, name: str) -> Any:
    """Read external storage, which HDF5 would seek in the working directory."""
    content, size = bytearray(), data.size * data.dtype.itemsize
    for file, offset, length in data.external:
        wanted, path = min(length, size - len(content)), _beside(Path(data.file.filename), file)
        if wanted and (not path.is_file() or path.stat().st_size < offset + wanted):
            raise Unreadable(f"'{name}' is stored in {file}, which is missing or truncated")
        if wanted:
            content += np.fromfile(path, np.uint8, wanted, offset=offset).data
    return np.frombuffer(content, data.dtype).reshape(data.shape)
