"""`results.h5` and `evaluations.csv`: every evaluation of a study. docs/results.md has the layouts."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.evaluation.history import EvaluationHistory, FailureRecord
from harness.execution.cache.store import writing_to
from harness.problem.array_rows import BLOCK_SIZE, ArrayRows
from harness.problem.variables import Variables
from harness.results.result import Result
from harness.spreadsheet import csv_text
from harness.storage import atomic_write, write_whole

FORMAT = 1
HDF5_NAME = "results.h5"
CSV_NAME = "evaluations.csv"

_IN_MEMORY = 32 << 20  # bytes
_FAILURE_PARTS = ("reason", "folder", "log")


@dataclass(frozen=True)
class FailedRun:
    """A point that lacks a response, and why."""

    variables: Mapping[str, Any]
    failure: FailureRecord


def write_evaluations(
    history: EvaluationHistory,
    variables: Variables,
    responses: Sequence[str],
    result: Result,
    out: Path,
) -> None:
    """Write both files. `responses` names the columns of the history's values."""
    by_name = variables.by_name(history.points)
    errors = () if history.error_estimates is None else history.error_estimates.T
    groups = {
        "variables": {name: np.asarray(by_name[name]) for name in variables.names},
        "responses": dict(zip(responses, history.values.T, strict=True)),
        "error_estimates": {
            name: column
            for name, column in zip(responses, errors, strict=False)
            if not np.isnan(column).all()
        },
    }
    # Through a file object, HDF5 takes no locks, which the folder's file system may lack.
    with writing_to(out), tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=str(out)) as image:
        with h5py.File(image, "w") as file:
            _fill(file, history, groups, result)
        image.seek(0)
        with atomic_write(out / HDF5_NAME) as target:
            shutil.copyfileobj(image, target)
    write_whole(out / CSV_NAME, _csv(history, groups).encode("utf-8", "backslashreplace"))


def read_failed_runs(out: Path, most: int) -> list[FailedRun]:
    """Return the first points that lack a response."""
    if not (path := out / HDF5_NAME).exists():
        return []
    with _reading(path) as file:
        parts = zip(*(file["failures"][part].asstr()[:most] for part in _FAILURE_PARTS), strict=True)
        columns = {
            name: column.asstr() if column.dtype == object else column
            for name, column in file["variables"].items()
        }
        return [
            FailedRun(
                {name: x[row] for name, x in columns.items()}, FailureRecord(reason, folder or None, log)
            )
            for row, (reason, folder, log) in zip(file["failures/row"][:most], parts, strict=True)
        ]


def read_field_statistic(out: Path, name: str) -> tuple[Array, Array]:
    """Return the values of a field statistic, and their errors. Raises InputError."""
    with _reading(out / HDF5_NAME) as file:
        group = file[f"field_statistics/{_link(name)}"]
        return group["values"][:], group["errors"][:]


@contextmanager
def _reading(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, KeyError):
        message = "the file is missing or damaged. Run the study again: its runs are cached."
        raise InputError(message, place=str(path)) from None


def _fill(
    file: h5py.File, history: EvaluationHistory, groups: Mapping[str, Mapping[str, Array]], result: Result
) -> None:
    file.attrs.update(format=FORMAT, left_out=history.left_out)
    file["provenance"] = json.dumps(result.provenance)
    file["failed"] = history.failed
    for title, columns in groups.items():
        group = file.create_group(title, track_order=True)
        for name, column in columns.items():
            group[_link(name)] = _texts(column.tolist()) if column.dtype.kind in "UO" else column
    curves = file.create_group("curves", track_order=True)
    for name, arrays in history.curves.items():
        _write_arrays(curves.create_group(_link(name)), arrays)
    for estimate in result.field_statistics:
        group = file.create_group(f"field_statistics/{_link(estimate.name)}")
        group["values"], group["errors"] = estimate.values, estimate.errors
    rows = sorted(history.failures)
    file["failures/row"] = np.array(rows, dtype=np.int64)
    for part in _FAILURE_PARTS:
        file[f"failures/{part}"] = _texts([getattr(history.failures[row], part) or "" for row in rows])


def _write_arrays(group: h5py.Group, arrays: ArrayRows) -> None:
    """Write one array of all runs end to end, with only a block of them in memory."""
    start = np.cumsum([0, *(0 if array is None else len(array) for array in arrays)])
    group["start"], values = start, group.create_dataset("values", (start[-1],), float)
    ends = [0, *(np.flatnonzero(np.diff(start // BLOCK_SIZE)) + 1).tolist(), len(arrays)]
    for first, last in pairwise(ends):
        if start[first] < start[last]:
            block = [array for array in arrays[first:last] if array is not None]
            values[start[first] : start[last]] = np.concatenate(block)


def _csv(history: EvaluationHistory, groups: Mapping[str, Mapping[str, Array]]) -> str:
    # No variable or response has a dot in its name.
    columns = {**groups["variables"], **groups["responses"]}
    columns |= {f"{name}.error": column for name, column in groups["error_estimates"].items()}
    reasons = [""] * len(history.points)
    for row, failure in history.failures.items():
        reasons[row] = failure.reason.partition("\n")[0]
    states = np.where(history.failed, "failed", "ok").tolist()
    rows = zip(*(column.tolist() for column in columns.values()), states, reasons, strict=True)
    return csv_text([*columns, "run.state", "run.reason"], rows)


def _link(name: str) -> str:
    return name.replace("%", "%25").replace("/", "%2F").replace(".", "%2E")


def _texts(texts: Sequence[object]) -> Any:
    """Return HDF5 strings, without the bytes of a program's log that those cannot hold."""
    encoded = [str(text).replace("\0", "").encode("utf-8", "backslashreplace") for text in texts]
    return np.array(encoded, dtype=h5py.string_dtype())
