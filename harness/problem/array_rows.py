"""One array response over many runs, which is never all in memory at once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import overload

import numpy as np
from numpy.typing import NDArray

from harness.arrays import Array

type ArrayRows = Sequence[Array | None]  # one a run; None where the run gave none
type ArrayBlock = tuple[NDArray[np.intp], dict[str, Array]]  # k rows, and each array at them as (k, m)

BLOCK_SIZE = 1 << 20  # numbers that are handled at once: 8 MB


class LazyRows(Sequence[Array | None]):
    """Arrays that are read or computed when they are asked for.

    Args:
        load: Returns the array of one row.
        blocks: Yields every row's arrays of some names, as `array_blocks` does, where that is faster.
    """

    def __init__(
        self,
        count: int,
        load: Callable[[int], Array | None],
        blocks: Callable[[Sequence[str]], Iterator[ArrayBlock]] | None = None,
    ) -> None:
        self._rows, self._load, self.blocks = range(count), load, blocks

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, row: int) -> Array | None: ...
    @overload
    def __getitem__(self, row: slice) -> ArrayRows: ...
    def __getitem__(self, row: int | slice) -> Array | ArrayRows | None:
        return select_rows(self, self._rows[row]) if isinstance(row, slice) else self._load(self._rows[row])


def select_rows(arrays: ArrayRows, rows: Sequence[int]) -> ArrayRows:
    """Return some of the rows, without reading them."""
    return LazyRows(len(rows), lambda row: arrays[rows[row]])


def array_blocks(arrays: Mapping[str, ArrayRows], names: Sequence[str]) -> Iterator[ArrayBlock]:
    """Yield the named arrays, stacked in blocks of bounded size. Rows that lack one of them are left out.

    A block ends where an array changes its length.
    """
    first = arrays[names[0]]
    if isinstance(first, LazyRows) and first.blocks:
        yield from first.blocks(names)
        return
    rows: list[int] = []
    pending: list[list[Array]] = []
    lengths: list[int] = []

    def block() -> ArrayBlock:
        return np.array(rows), {name: np.stack([run[j] for run in pending]) for j, name in enumerate(names)}

    for row in range(len(first)):
        found = [array for name in names if (array := arrays[name][row]) is not None]
        if len(found) < len(names):
            continue
        # The 16 stands for the memory that a small array takes beside its numbers.
        if rows and (list(map(len, found)) != lengths or len(rows) * (sum(lengths) + 16) >= BLOCK_SIZE):
            yield block()
            rows, pending = [], []
        rows.append(row)
        pending.append(found)
        lengths = list(map(len, found))
    if rows:
        yield block()
