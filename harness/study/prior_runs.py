"""A study's `prior_runs` key, and the model of a study that has nothing else."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from harness.errors import InputError
from harness.evaluation.prior_runs.files import RunFile, read_run_file
from harness.evaluation.prior_runs.no_model import AbsentModel
from harness.problem.variables import Variables


def read_prior_runs(entry: Any, headings: Collection[str], folder: Path) -> tuple[RunFile, ...]:
    """Read the files that `entry` names: none, one or a list. `headings` are those that they may have."""
    names = entry if isinstance(entry, list) else [] if entry is None else [entry]
    if not all(isinstance(name, str | Path) for name in names):
        raise InputError("give a file's name, or a list of them.", at=("prior_runs",))
    return tuple(read_run_file(folder / Path(name).expanduser(), headings) for name in names)


def model_from_tables(
    entry: Any, variables: Variables, folder: Path, analysis: Mapping[str, Any] | None
) -> tuple[tuple[RunFile, ...], AbsentModel]:
    """Return the files of `prior_runs`, and what stands in for the `model` of a study that leaves it out."""
    named = set(re.findall(r"\b[A-Za-z_]\w*", str(analysis)))
    if not (files := read_prior_runs(entry, {*variables.input_names, *named}, folder)):
        raise InputError("'model' is missing. Add it, or give a table of runs as `prior_runs`.")
    return files, AbsentModel(files, variables, folder, named)


def refuse_own_results(files: tuple[RunFile, ...], out: Path) -> None:
    """Raise InputError if the study would write over the file that holds its prior runs."""
    for path in (file.table.path for file in files):
        if path.parent.resolve() == out.resolve() and path.name in (
            "results.h5",
            "evaluations.csv",
            "points.csv",
        ):
            raise InputError(
                f"this study would write over {path}. Move those results elsewhere, or choose another --out.",
                at=("prior_runs",),
            )
