"""The source for a model that takes whole columns: no cache, and no work for each point of a sample."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from harness.arrays import Array, Mask
from harness.evaluation.history import EvaluationHistory, FailureRecord, GrowingTable
from harness.evaluation.source import describe_point, unknown_derivatives
from harness.execution.counter import RunCounter
from harness.problem.adapter import VectorAdapter
from harness.problem.array_rows import BLOCK_SIZE, ArrayBlock, ArrayRows, LazyRows
from harness.problem.evaluator import Batch

_SMALL = 2048  # rows; in a larger batch, finding repeated points would cost more than the model does
_REMEMBERED = 500_000
_IN_HISTORY = 100_000
_BLOCKS_IN_HISTORY = 16  # of each array; a formula's can be computed again, and all might fill a disk


class VectorSource:
    """Computes whole batches in this process, and counts the distinct points of the small ones."""

    def __init__(self, adapter: VectorAdapter[Any], used: Sequence[int], counter: RunCounter) -> None:
        self._adapter = adapter
        self._variables = adapter.variables
        self._used = list(used)
        self._counter = counter
        self._step = _block_rows(adapter)
        self._seen: set[bytes] = set()
        self._paid: Array | None = None  # the rows that were counted of a large batch that was cut short
        self._points, self._values = (
            GrowingTable(len(self._variables.names)),
            GrowingTable(len(adapter.responses)),
        )

    def evaluate(self, points: Array) -> Batch:
        fresh = self._fresh(points)
        over = self._first_over_budget(fresh)
        points, fresh = points[:over], fresh[:over]
        outputs = _Outputs(self._adapter, points, self._step)
        values = outputs.scalars()
        undefined = ~np.isfinite(values)
        self._remember(points, cut_short=over is not None)
        self._counter.count(new=int(np.count_nonzero(fresh)))
        reasons = _Reasons(self._adapter, points, undefined)
        if undefined.any():
            values[undefined] = np.nan
            if len(rows := np.flatnonzero(undefined.any(axis=1) & fresh)):
                self._counter.count(failed=len(rows))
                self._counter.record_failure(reasons[int(rows[0])], "formula")
        if room := _IN_HISTORY - len(self._points):
            kept = np.flatnonzero(fresh)[:room]
            self._points.extend(points[kept])
            self._values.extend(values[kept])
        self._counter.announce()
        if over is not None:
            raise self._counter.spent(over)
        return Batch(values, self._failed(undefined), reasons=reasons, curves=outputs.arrays())

    def derivatives(self, points: Array, wrt: Sequence[int], *, hessians: bool) -> tuple[Array, Array | None]:
        responses, names = self._adapter.responses, [self._variables.names[j] for j in wrt]
        found = self._adapter.differentiate(self._variables.by_name(points), names, hessians=hessians)
        arrays = unknown_derivatives(len(points), len(responses), len(wrt), hessians)
        for array, by_response in zip(arrays, found, strict=True):
            for name, derivative in by_response.items():
                if array is not None:
                    array[:, responses.index(name)] = np.where(np.isfinite(derivative), derivative, np.nan)
        return arrays

    def printed(self, point: Array, response: int) -> Sequence[str]:
        return ()

    def history(self) -> EvaluationHistory:
        values = self._values.array()
        undefined = np.isnan(values)
        rows = np.flatnonzero(undefined.any(axis=1))
        patterns, which = np.unique(undefined[rows], axis=0, return_inverse=True)
        kinds = [FailureRecord(_why(self._adapter, pattern)) for pattern in patterns]
        points = self._points.array()
        arrays = _Outputs(self._adapter, points, self._step).arrays()
        return EvaluationHistory(
            points,
            values,
            self._failed(undefined),
            curves={
                name: _first_rows(rows, _BLOCKS_IN_HISTORY * self._step) for name, rows in arrays.items()
            },
            failures={row: kinds[kind] for row, kind in zip(rows.tolist(), which.ravel(), strict=True)},
            left_out=self._counter.counts.total - len(values),
        )

    def _failed(self, undefined: Mask) -> Mask:
        return np.asarray(undefined.all(axis=1) & (not self._adapter.curves))

    def _labels(self, points: Array) -> list[bytes]:
        return [row.tobytes() for row in points[:, self._used] + 0.0]

    def _fresh(self, points: Array) -> Mask:
        """Return which rows have not been counted."""
        fresh = np.ones(len(points), dtype=bool)
        if len(points) <= _SMALL:
            met: set[bytes] = set()
            for row, label in enumerate(self._labels(points)):
                fresh[row] = label not in self._seen and label not in met
                met.add(label)
        if self._paid is not None and np.array_equal(points, self._paid[: len(points)]):
            fresh[:] = False
        return fresh

    def _first_over_budget(self, fresh: Mask) -> int | None:
        left = 0 if self._counter.out_of_time else self._counter.runs_left
        return int(np.flatnonzero(fresh)[int(left)]) if np.count_nonzero(fresh) > left else None

    def _remember(self, points: Array, *, cut_short: bool) -> None:
        if len(points) <= _SMALL and len(self._seen) < _REMEMBERED:
            self._seen.update(self._labels(points))
        elif cut_short and len(points):
            self._paid = points.copy()


class _Outputs:
    """The model at some points. One with arrays is computed block by block, and its arrays on demand."""

    def __init__(self, adapter: VectorAdapter[Any], points: Array, step: int) -> None:
        self._adapter, self._step = adapter, step
        self._points = points.copy() if adapter.curves else points  # the caller may change its own
        self._latest: dict[str, tuple[int, Array]] = {}  # by name, a block's first row and its arrays

    def scalars(self) -> Array:
        values = np.empty((len(self._points), len(self._adapter.responses)), order="F")
        for start in range(0, len(values) if self._adapter.responses else 0, self._step):
            computed = self._adapter.compute(self._columns(start))
            for column, name in enumerate(self._adapter.responses):
                values[start : start + self._step, column] = computed[name]
        return values

    def arrays(self) -> dict[str, ArrayRows]:
        count = len(self._points)
        return {
            name: LazyRows(count, partial(self._row, name), self._blocks) for name in self._adapter.curves
        }

    def _columns(self, start: int) -> dict[str, Any]:
        return self._adapter.variables.by_name(self._points[start : start + self._step])

    def _row(self, name: str, row: int) -> Array:
        return np.array(self._block(name, row - row % self._step)[row % self._step])

    def _blocks(self, names: Sequence[str]) -> Iterator[ArrayBlock]:
        for start in range(0, len(self._points), self._step):
            rows = np.arange(start, min(start + self._step, len(self._points)))
            yield rows, {name: self._block(name, start) for name in names}

    def _block(self, name: str, start: int) -> Array:
        if name not in self._latest or self._latest[name][0] != start:
            array = np.asarray(self._adapter.compute_array(self._columns(start), name), dtype=float)
            count = min(self._step, len(self._points) - start)
            self._latest[name] = start, np.broadcast_to(array, (count, array.shape[-1]))
        return self._latest[name][1]


def _first_rows(arrays: ArrayRows, count: int) -> ArrayRows:
    return LazyRows(len(arrays), lambda row: arrays[row] if row < count else None)


def _block_rows(adapter: VectorAdapter[Any]) -> int:
    """Return how many points to compute at once, so that their arrays fit in a block."""
    if not adapter.curves:
        return sys.maxsize
    variables = adapter.variables
    columns = variables.by_name(variables.nominal(variables.start)[None])
    longest = max(np.shape(adapter.compute_array(columns, name))[-1] for name in adapter.curves)
    return max(1, BLOCK_SIZE // max(longest, 1))


def _why(adapter: VectorAdapter[Any], undefined: Mask) -> str:
    names = [adapter.responses[column] for column in np.flatnonzero(undefined)]
    return f"the formula of {', '.join(names)} has no finite value"


class _Reasons(Mapping[int, str]):
    """Why each row has no value, worded on demand, since half a million rows may be undefined."""

    def __init__(self, adapter: VectorAdapter[Any], points: Array, undefined: Mask) -> None:
        self._adapter, self._points, self._undefined = adapter, points, undefined

    def __getitem__(self, row: int) -> str:
        if not (0 <= row < len(self._points) and self._undefined[row].any()):
            raise KeyError(row)
        where = describe_point(self._adapter.variables.names, self._points[row])
        return f"At {where}: {_why(self._adapter, self._undefined[row])}."

    def __iter__(self) -> Iterator[int]:
        return map(int, np.flatnonzero(self._undefined.any(axis=1)))

    def __len__(self) -> int:
        return int(np.count_nonzero(self._undefined.any(axis=1)))
