"""The files under `fields/`: statistics of an array on its mesh for ParaView, or else as a table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from harness.arrays import Array
from harness.meshes import write_fields
from harness.problem.estimate import FieldEstimate
from harness.spreadsheet import csv_text
from harness.storage import write_whole


def write_field_files(estimates: Sequence[FieldEstimate], out: Path) -> None:
    """Write each estimate, and its error, to the file that it names."""
    for file in dict.fromkeys(estimate.file for estimate in estimates if estimate.file):
        group = [estimate for estimate in estimates if estimate.file == file]
        columns: dict[str, Array] = {}
        for estimate in group:
            columns |= {estimate.name: estimate.values, f"{estimate.name} error": estimate.errors}
        if group[0].location:
            write_fields(out / file, group[0].location, columns)
        else:
            name, points = group[0].abscissa or ("element", np.arange(len(group[0].values)))
            rows = zip(points.tolist(), *(column.tolist() for column in columns.values()), strict=True)
            write_whole(out / file, csv_text([name, *columns], rows).encode())
