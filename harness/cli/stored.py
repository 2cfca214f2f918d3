"""Finding what a study has stored, from its file or from its output folder."""

from dataclasses import dataclass, replace
from pathlib import Path

from harness.errors import InputError
from harness.evaluation.opening import CACHE_FOLDER, cache_folder
from harness.events import Reporter
from harness.execution.cache.inventory import Reread
from harness.execution.cache.record import Failure, Record
from harness.execution.cache.store import Cache
from harness.execution.lookup import CacheLookup, RunAdapter
from harness.execution.status import FILE_NAME, read_status
from harness.problem.adapter import LaunchAdapter, PointAdapter
from harness.problem.reading import EvaluationFailed
from harness.runner import output_folder
from harness.study import load_study


@dataclass(frozen=True)
class Stored:
    """A study's output folder and cache, with the means to read a record again if the study is known."""

    out: Path
    cache: Cache
    shared: bool = False
    reread: Reread | None = None


def find_stored(target: Path | None, out: Path | None) -> Stored:
    """Return what is stored for `target`, a study or an output folder, or else in `out`."""
    if target is None or (target / FILE_NAME).is_file() or (target / CACHE_FOLDER).is_dir():
        folder = out or target
        if folder is None or not folder.is_dir():
            raise InputError("give a study file, or the output folder of one that has been run.")
        if target is None or not (target / "study.yaml").exists():
            return Stored(folder, Cache(folder / ((read_status(folder) or {}).get("cache") or CACHE_FOLDER)))
    study = load_study(target)
    folder = output_folder(study, out)
    records = cache_folder(study.execution, study.folder, folder)
    assert folder is not None and records is not None
    cache, adapter = Cache(records), study.adapter
    reread = _rereader(adapter, cache) if isinstance(adapter, PointAdapter | LaunchAdapter) else None
    return Stored(folder, cache, study.execution.cache is not None, reread)


def _rereader(adapter: RunAdapter, cache: Cache) -> Reread:
    lookup = CacheLookup(adapter, cache, Reporter(), retry_failed=False)
    needed = {name for name in adapter.variables.names if adapter.uses is None or name in adapter.uses}

    def reread(record: Record) -> Record | None:
        if not needed <= record.values.keys():
            return None
        # Constants that were set for one run keep their values; those that are new have the study's.
        values = {**adapter.variables.constants, **record.values}
        try:
            task = lookup.task_for(values)
        except EvaluationFailed:
            return None
        if task.key != record.key:
            return None
        current = lookup.find(task) or record
        if current.reading is None:
            return current
        try:
            return replace(current, reading=adapter.derive(current.reading, values))
        except EvaluationFailed as error:
            return replace(current, failure=Failure("reading", str(error)))

    return reread
