"""`results.h5` and `evaluations.csv`: every evaluation of a study. docs/results.md has the layouts."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.evaluation.history import EvaluationHistory, FailureRecord
from harness.problem.variables import Variables
from harness.spreadsheet import csv_text
from harness.storage import write_whole

FORMAT = 1
HDF5_NAME = "results.h5"
CSV_NAME = "evaluations.csv"

_MISHAP_PARTS = ("reason", "folder", "log")


@dataclass(frozen=True)
class FailedRun:
    variables: Mapping[str, Any]
    mishap: FailureRecord


def write_evaluations(
    history: EvaluationHistory,
    variables: Variables,
    responses: Sequence[str],
    provenance: Mapping[str, Any],
    out: Path,
) -> None:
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
    write_whole(out / HDF5_NAME, _hdf5(history, groups, provenance))
    write_whole(out / CSV_NAME, _csv(history, groups).encode("utf-8", "backslashreplace"))


def read_failed_runs(out: Path, most: int) -> list[FailedRun]:
    """The first points that lack a response."""
    if not (path := out / HDF5_NAME).exists():
        return []
    try:
        with h5py.File(path, "r", locking=False) as file:
            parts = zip(*(file["failures"][part].asstr()[:most] for part in _MISHAP_PARTS), strict=True)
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
    except (OSError, KeyError):
        raise InputError(
            "the file is damaged. Run the study again: its runs are cached.", place=str(path)
        ) from None


def _hdf5(
    history: EvaluationHistory, groups: Mapping[str, Mapping[str, Array]], provenance: Mapping[str, Any]
) -> bytes:
    image = io.BytesIO()  # in memory, since the folder's file system may have no locks
    with h5py.File(image, "w") as file:
        file.attrs.update(format=FORMAT, left_out=history.left_out)
        file["provenance"] = json.dumps(provenance)
        file["failed"] = history.failed
        for title, columns in groups.items():
            group = file.create_group(title, track_order=True)
            for name, column in columns.items():
                group[_link(name)] = _texts(column.tolist()) if column.dtype.kind in "UO" else column
        file.create_group("curves", track_order=True)
        for name, curves in history.curves.items():
            lengths = [0 if curve is None else len(curve) for curve in curves]
            file[f"curves/{_link(name)}/start"] = np.cumsum([0, *lengths])
            file[f"curves/{_link(name)}/values"] = np.concatenate([[], *(c for c in curves if c is not None)])
        rows = sorted(history.mishaps)
        file["failures/row"] = np.array(rows, dtype=np.int64)
        for part in _MISHAP_PARTS:
            file[f"failures/{part}"] = _texts([getattr(history.mishaps[row], part) or "" for row in rows])
    return image.getvalue()


def _csv(history: EvaluationHistory, groups: Mapping[str, Mapping[str, Array]]) -> str:
    # No variable or response has a dot in its name.
    columns = {**groups["variables"], **groups["responses"]}
    columns |= {f"{name}.error": column for name, column in groups["error_estimates"].items()}
    reasons = [""] * len(history.points)
    for row, mishap in history.mishaps.items():
        reasons[row] = mishap.reason.partition("\n")[0]
    states = np.where(history.failed, "failed", "ok").tolist()
    rows = zip(*(column.tolist() for column in columns.values()), states, reasons, strict=True)
    return csv_text([*columns, "run.state", "run.reason"], rows)


def _link(name: str) -> str:
    return name.replace("%", "%25").replace("/", "%2F").replace(".", "%2E")


def _texts(texts: Sequence[object]) -> Any:
    """A program's log may hold bytes that an HDF5 string cannot."""
    encoded = [str(text).replace("\0", "").encode("utf-8", "backslashreplace") for text in texts]
    return np.array(encoded, dtype=h5py.string_dtype())
