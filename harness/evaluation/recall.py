"""From a point to its job, and from the cache to a record that still holds for that job."""

import tempfile
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any

from harness.cache.keys import LaunchKeys, call_key
from harness.cache.record import DamagedRecord, ForeignRecord, Record
from harness.cache.store import Cache, writing_to
from harness.errors import RunError
from harness.evaluation.adapter import LaunchAdapter, PointAdapter, Values
from harness.events import Reporter
from harness.executors.executor import Job
from harness.executors.folders import was_dropped
from harness.executors.performing import read_outputs

type RunAdapter = PointAdapter[Any] | LaunchAdapter[Any]

_MOST_REPORTS = 5


class Recall:
    def __init__(
        self, adapter: RunAdapter, cache: Cache | None, reporter: Reporter, retry_failed: bool
    ) -> None:
        self._adapter = adapter
        self._launcher = adapter if isinstance(adapter, LaunchAdapter) else None
        self._identity = adapter.identity or "" if isinstance(adapter, PointAdapter) else ""
        self._cache = cache
        self._reporter = reporter
        self._retry_failed = retry_failed
        self._keys = LaunchKeys(adapter.folder)
        self._damaged = 0

    def job(self, values: Values) -> Job:
        """Raises EvaluationFailed for a point that the inputs cannot hold."""
        if self._launcher:
            launch = self._launcher.prepare(values)
            return Job(self._keys(launch), values, launch)
        return Job(call_key(self._identity, values), values)

    def find(self, job: Job) -> Record | None:
        """The job's outcome, as today's readers see it, or None if it has to be run."""
        if self._cache is None:
            return None
        try:
            record = self._cache.load(job.key)
            if record and self._is_unread(record):
                record = self._read_again(job, record)
        except ForeignRecord as error:
            self._reporter.warn(f"Records in {self._cache.folder} are computed again: {error}.")
            return None
        except DamagedRecord as error:
            self._damaged += 1
            self._reporter.warn(
                f"The cache record {self._cache.path(job.key)} is damaged ({error}), and is computed again."
                if self._damaged <= _MOST_REPORTS
                else f"More records in {self._cache.folder} are damaged, and are computed again."
            )
            return None
        if record and record.failure and (self._retry_failed or self._has_more_time(job, record)):
            return None
        return record

    def complete(self, job: Job, record: Record) -> Record:
        """Read the outputs of a run that was performed where there was no adapter."""
        if record.reading or record.failure:
            return record
        try:
            if read := self._read_again(job, record):
                return read
        except DamagedRecord as error:
            raise RunError(f"the record of the run {job.key} is damaged: {error}.") from None
        raise RunError(f"an output of the run {job.key} is too large to be kept for reading.")

    def _is_unread(self, record: Record) -> bool:
        if self._launcher is None or (record.failure and record.failure.kind != "reading"):
            return False
        return record.reader is None or record.reader != self._launcher.reader_identity

    def _read_again(self, job: Job, record: Record) -> Record | None:
        assert self._launcher and self._cache and job.launch
        if any(name not in record.files and was_dropped(name, record.dropped) for name in job.launch.keep):
            return None
        with writing_to(Path(tempfile.gettempdir())):
            scratch = tempfile.TemporaryDirectory(prefix="harness-")
        with scratch as name:
            record = self._cache.unpack(job.key, Path(name))
            reading, failure = read_outputs(self._launcher.read, Path(name), job.launch)
            record = replace(record, reading=reading, failure=failure, reader=self._launcher.reader_identity)
            if record.reader is None:
                return record
            return self._cache.store(record, {kept: f"{name}/{kept}" for kept in record.files})

    def _has_more_time(self, job: Job, record: Record) -> bool:
        assert record.failure
        if isinstance(self._adapter, PointAdapter):
            allowed = [self._adapter.timeout]
        else:
            allowed = [step.timeout for step in job.launch.steps] if job.launch else []
        pairs = zip(allowed, record.failure.timeouts, strict=False)
        return any((now or inf) > (then or inf) for now, then in pairs)
