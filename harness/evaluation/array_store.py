"""The arrays of a study's runs: in memory at first, then in a temporary file."""

import os
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np

from harness.arrays import Array
from harness.errors import RunError

_IN_MEMORY = 32 << 20  # bytes
_ABSENT = -1


class ArrayStore:
    """An append-only store. A run is known by one integer, so that a million of them take little memory.

    Args:
        names: The arrays that a run may have.
        folder: For the file, which has no name there. By default the system's, which may be in memory.
    """

    def __init__(self, names: Sequence[str], folder: Path | None) -> None:
        self.names = tuple(names)
        self.varying: set[str] = set()  # the arrays whose length has changed between runs
        self._lengths: dict[str, int] = {}
        # Unbuffered, so that a forked worker has nothing of it to write a second time.
        self._file = SpooledTemporaryFile(_IN_MEMORY, buffering=0, dir=str(folder) if folder else None)  # noqa: SIM115
        weakref.finalize(self, self._file.close)  # results are written after the evaluator has closed

    def add(self, arrays: Mapping[str, Array], *, compare_lengths: bool) -> int:
        """Store a run's arrays, and return the address by which `get` finds them."""
        given = {name: np.asarray(arrays[name], dtype=float).ravel() for name in self.names if name in arrays}
        if compare_lengths:
            self.varying.update(n for n, x in given.items() if self._lengths.setdefault(n, len(x)) != len(x))
        lengths = np.array([len(given[name]) if name in given else _ABSENT for name in self.names], np.int64)
        data = memoryview(b"".join([lengths.tobytes(), *(array.tobytes() for array in given.values())]))
        address = self._file.seek(0, os.SEEK_END)
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise RunError(
                f"the arrays of the runs cannot be stored ({error.strerror}). Free some disk space."
            ) from None
        return address

    def get(self, address: int | None, name: str) -> Array | None:
        """Return one array of the run at an address, or None if the run gave none."""
        if address is None:
            return None
        self._file.seek(address)
        lengths = np.frombuffer(self._file.read(8 * len(self.names)), np.int64).tolist()
        position = self.names.index(name)
        if lengths[position] == _ABSENT:
            return None
        self._file.seek(8 * sum(length for length in lengths[:position] if length > 0), os.SEEK_CUR)
        array = np.empty(lengths[position])
        self._file.readinto(array.data)
        return array
