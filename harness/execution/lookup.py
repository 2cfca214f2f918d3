"""From a point to its task, and from the cache to a record that still holds for that task."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from math import inf
from pathlib import Path, PurePosixPath
from typing import Any

from harness.errors import RunError
from harness.events import Reporter
from harness.execution.cache.keys import LaunchKeys, call_key
from harness.execution.cache.record import DamagedRecord, Failure, ForeignRecord, Record
from harness.execution.cache.store import Cache, writing_to
from harness.execution.executor import Task
from harness.execution.folders import companion_names, restore_inputs, was_dropped
from harness.execution.limits import attribute_to_limits, current_limits, has_risen
from harness.execution.running import read_outputs
from harness.execution.success import meant_try_later
from harness.problem.adapter import LaunchAdapter, PointAdapter, Values

type RunAdapter = PointAdapter[Any] | LaunchAdapter[Any]
type AdaptedMesh = str | tuple[float, ...]  # a file, a character for each byte; or a curve

_MOST_REPORTS = 5
_LONGEST_RECORDED_MESH = 100_000


def frozen_name(adapted_mesh: str) -> str:
    """Return the name under which a run is given a mesh that it is to use without adapting."""
    path = PurePosixPath(adapted_mesh)
    return str(path.with_name(f"frozen_{path.name}"))


class CacheLookup:
    def __init__(
        self,
        adapter: RunAdapter,
        cache: Cache | None,
        reporter: Reporter,
        retry_failed: bool,
        skip_first: bool = False,
    ) -> None:
        self._adapter = adapter
        self._launcher = adapter if isinstance(adapter, LaunchAdapter) else None
        self._identity = adapter.identity or "" if isinstance(adapter, PointAdapter) else ""
        self._cache = cache
        self._reporter = reporter
        self._retry_failed = retry_failed
        self._keys = LaunchKeys(adapter.folder)
        self._limits = current_limits()
        self._skip = skip_first
        self._damaged = 0
        self._edited = False

    def task_for(self, values: Values, repeat: int = 0) -> Task:
        """Return a point's task, whose key differs for each `repeat`.

        Raises EvaluationFailed for a point that the inputs cannot hold.
        """
        task = self._first_task(values)
        return replace(task, key=call_key(task.key, {"repeat": repeat})) if repeat else task

    def _first_task(self, values: Values) -> Task:
        if self._launcher:
            launch = self._launcher.prepare(values)
            if name := self._adapter.adapted_mesh:
                launch, frozen = replace(launch, keep=(*launch.keep, name)), frozen_name(name)
                if isinstance(mesh := values.get(frozen), str):
                    launch = replace(launch, inputs={**launch.inputs, frozen: mesh.encode("latin-1")})
                    if len(mesh) > _LONGEST_RECORDED_MESH:
                        values = {key: value for key, value in values.items() if key != frozen}
            return Task(self._keys(launch), values, launch, limits=self._limits)
        return Task(call_key(self._identity, values), values, limits=self._limits)

    def find(self, task: Task) -> Record | None:
        """Return the task's outcome, as today's readers see it, or None if it has to be run."""
        if self._cache is None or self._skip:
            self._skip = False
            return None
        try:
            record = self._cache.load(task.key)
            record = record and self._as_read_today(task, record)
        except ForeignRecord as error:
            self._reporter.warn(f"Records in {self._cache.folder} are computed again: {error}.")
            return None
        except DamagedRecord as error:
            self._damaged += 1
            self._reporter.warn(
                f"The cache record {self._cache.path(task.key)} is damaged ({error}), and is computed again."
                if self._damaged <= _MOST_REPORTS
                else f"More records in {self._cache.folder} are damaged, and are computed again."
            )
            return None
        if record and record.failure and (self._retry_failed or self._may_succeed_now(task, record.failure)):
            return None
        return record

    def complete(self, task: Task, record: Record) -> Record:
        """Take in the record of a run that has just finished. One from another node is yet to be read."""
        # A node does not know which responses the analysis can do without.
        may_do = record.failure and record.failure.kind == "reading" and self._adapter.asked_for is not None
        if (not record.reading and not record.failure) or (may_do and task.launch):
            try:
                again = self._read_again(task, record)
            except DamagedRecord as error:
                raise RunError(f"the record of the run {task.key} is damaged: {error}.") from None
            if again is None and not record.failure:
                raise RunError(f"an output of the run {task.key} is too large to be kept for reading.")
            record = again or record
        if self._cache and self._has_been_edited():
            self._cache.remove(task.key)  # its key is that of the files as they were
        return record

    def kept_file(self, key: str, name: str) -> bytes | None:
        """Return return an output of a finished run, if the cache has it."""
        with self.unpacked(key) as folder:
            return (folder / name).read_bytes() if folder and (folder / name).is_file() else None

    @contextmanager
    def unpacked(self, key: str, values: Values | None = None) -> Iterator[Path | None]:
        """Yield a temporary folder with the kept outputs of a run, or None if they are lost.

        Given the run's `values`, it has the inputs too.
        """
        with writing_to(Path(tempfile.gettempdir())):
            scratch = tempfile.TemporaryDirectory(prefix="harness-")
        with scratch as folder:
            record = None
            with suppress(DamagedRecord, ForeignRecord):
                record = self._cache and self._cache.unpack(key, Path(folder))
            if record and values is not None and (launch := self._first_task(values).launch):
                with writing_to(Path(folder)):
                    restore_inputs(Path(folder), launch)
            yield Path(folder) if record else None

    def _has_been_edited(self) -> bool:
        if not self._edited and (file := next((f for f in self._adapter.hashed if f.has_changed()), None)):
            self._edited = True
            self._reporter.warn(
                f"{file.path} was changed while the study ran. The result may mix runs from before and "
                "after, and those from after are not cached. Run the study again."
            )
        return self._edited

    def _as_read_today(self, task: Task, record: Record) -> Record | None:
        if record.failure and record.failure.kind != "reading":
            return record
        same_reader = record.reader is not None and record.reader == self._adapter.reader_identity
        if self._launcher is None:
            return record if same_reader or not record.failure else None
        # A failure to read is always tried again, since that is free, and the reader may have been mended.
        if (record.failure or not same_reader) and (again := self._read_again(task, record)):
            return again
        is_right = same_reader or (record.reading and record.reader in self._adapter.earlier_readers)
        return record if is_right else None

    def _read_again(self, task: Task, record: Record) -> Record | None:
        """Read a record's kept files with today's readers. Return None if some of them were not kept."""
        assert self._launcher and self._cache and task.launch

        def lacks(names: Iterable[str]) -> bool:
            return any(name not in record.files and was_dropped(name, record.dropped) for name in names)

        if lacks(task.launch.keep):
            return None
        with writing_to(Path(tempfile.gettempdir())):
            scratch = tempfile.TemporaryDirectory(prefix="harness-")
        with scratch as name:
            old = self._cache.unpack(task.key, Path(name))
            if any(lacks(companion_names(Path(name), kept)) for kept in task.launch.keep):
                return None
            with writing_to(Path(name)):
                restore_inputs(Path(name), task.launch)
            reading, failure = read_outputs(self._launcher.read, Path(name), task.launch)
            if failure and old.failure:
                if old.reader == self._launcher.reader_identity:
                    return old
                failure = replace(failure, log=failure.log or old.failure.log, limits=old.failure.limits)
            record = replace(old, reading=reading, failure=failure, reader=self._launcher.reader_identity)
            # A slip in a reader does not turn a good record into a failure, which pruning would remove.
            if record.reader is not None and not (failure and old.reading):
                with suppress(RunError):  # a cache that cannot be written can still be read
                    self._cache.store(record, {kept: f"{name}/{kept}" for kept in record.files})
            return record

    def _may_succeed_now(self, task: Task, failure: Failure) -> bool:
        """Tell whether a stored failure had less time or lower limits, or was not the model's after all."""
        steps = task.launch.steps if task.launch else ()
        allowed = (
            [self._adapter.timeout] if isinstance(self._adapter, PointAdapter) else [s.timeout for s in steps]
        )
        return (
            any((now or inf) > (then or inf) for now, then in zip(allowed, failure.timeouts, strict=False))
            or has_risen(failure.limits or {}, self._limits)
            or not attribute_to_limits(failure).caused_by_model
            or any(meant_try_later(step, failure) for step in steps)
        )
