"""A study with no `model`: its runs are made elsewhere, from a CSV of the points that it asks for."""

import re
from collections.abc import Collection, Sequence
from itertools import count
from pathlib import Path

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, suggest
from harness.evaluation.history import EvaluationHistory
from harness.evaluation.prior_runs.files import RunFile
from harness.evaluation.source import unknown_derivatives
from harness.execution.counter import RunCounter
from harness.options import Options
from harness.problem.adapter import Adapter
from harness.problem.evaluator import Batch, BatchCutShort
from harness.problem.variables import Variables
from harness.spreadsheet import csv_text
from harness.storage import write_whole

NO_GRADIENTS = "A table of runs gives no gradients, which this method needs. Add the `model`, or use 'auto'."

_NUMBERING = re.compile(r"(?i)((run|eval|case|sample|job)_?)?(id|no|number|index)?")


class AbsentModel(Adapter[Options]):
    """What the tables tell of the model: it sees the variables that have a column, and gives the others.

    Args:
        named: The words of the analysis. A variable among them, such as a resistance, needs no column.
    """

    def __init__(
        self, files: Sequence[RunFile], variables: Variables, folder: Path, named: Collection[str]
    ) -> None:
        super().__init__(Options(), variables, folder)
        first = files[0]
        self.responses = tuple(
            name
            for name in first.table.header
            if name.isidentifier() and name not in variables.input_names and not _NUMBERING.fullmatch(name)
            if all(name in file.table.header and name not in file.inputs for file in files)
            if first.holds_numbers(name)
        )
        self.curves = tuple(name for name in first.arrays if all(name in file.arrays for file in files))
        self.uses = frozenset(name for file in files for name in file.table.header if name in variables.names)
        shaping = {name for variable in variables.random for name in variable.depends_on}
        for name in variables.names:
            if name not in self.uses and name not in shaping:
                if name not in named:
                    cure = suggest(name, [other for other in first.table.header if other not in self.uses])
                    raise first.table.error(f"there is no column for the variable '{name}'. {cure}")
                self.warnings += (f"`prior_runs` has no column {name}, so no response depends on it.",)
        if not self.uses:
            raise first.table.error(f"no column is a variable. Name one of: {', '.join(variables.names)}.")
        if not self.responses and not self.curves:
            raise InputError(
                "there is no response that every file has. Give it a column of numbers under a plain name, "
                "such as 'stress'.",
                at=("prior_runs",),
            )


class NextRunsFile:
    """The source that runs nothing: it writes the points to a CSV, and ends the batch as a budget does."""

    def __init__(
        self, adapter: AbsentModel, used: Sequence[int], counter: RunCounter, out: Path | None
    ) -> None:
        self._adapter, self._used, self._counter = adapter, list(used), counter
        self._asked: dict[tuple[float, ...], None] = {}
        self._path = out and _free_path(out, adapter.responses)

    def evaluate(self, points: Array) -> Batch:
        if not len(points):
            history = self.history()
            return Batch(history.values, history.failed, curves=history.curves)
        if self._path is None:
            raise BatchCutShort(
                "More runs are needed, and there is no model. Give `out`, to have their points written there."
            )
        for point in points[np.isfinite(points).all(axis=1)][:, self._used].tolist():
            if len(self._asked) < self._counter.runs_left:
                self._asked[tuple(point)] = None
        variables, responses = self._adapter.variables, self._adapter.responses
        names = [variables.names[j] for j in self._used]
        inputs = (variables.values_at(dict(zip(names, point, strict=True))) for point in self._asked)
        rows = ([*(values[name] for name in names), *[""] * len(responses)] for values in inputs)
        write_whole(self._path, csv_text([*names, *responses], rows).encode())
        raise BatchCutShort(
            f"More runs are needed, and there is no model. Run the points in {self._path}, fill in their "
            "responses, add that file or its rows to `prior_runs`, and run the study again. Keep six digits "
            "or more, and write 'failed' for a run that failed."
        )

    def derivatives(self, points: Array, wrt: Sequence[int], *, hessians: bool) -> tuple[Array, Array | None]:
        return unknown_derivatives(len(points), len(self._adapter.responses), len(wrt), hessians)

    def printed(self, point: Array, response: int) -> Sequence[str]:
        return ()

    def history(self) -> EvaluationHistory:
        return EvaluationHistory(
            np.empty((0, len(self._adapter.variables.names))),
            np.empty((0, len(self._adapter.responses))),
            np.empty(0, dtype=bool),
            curves={name: [] for name in self._adapter.curves},
        )


def _free_path(out: Path, responses: Sequence[str]) -> Path:
    """Return the first name that holds nobody's results. An earlier list that is still blank is removed."""
    for number in count(1):
        path = out / ("next_runs.csv" if number == 1 else f"next_runs_{number}.csv")
        if not path.exists() or _is_blank(path, responses):
            path.unlink(missing_ok=True)
            break
    return path


def _is_blank(path: Path, responses: Sequence[str]) -> bool:
    header, *rows = path.read_bytes().splitlines() or [b""]
    empty = b"," * len(responses)
    return header.endswith(",".join(responses).encode()) and all(row.endswith(empty) for row in rows)
