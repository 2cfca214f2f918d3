"""From a task to its stored record. This is all that a worker does, on this machine or another."""

import errno
import os
import re
import textwrap
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from pathlib import Path
from typing import Any, Literal

from harness.errors import HarnessError, RunError
from harness.execution import folders, limits
from harness.execution.cache.record import Failure, Record
from harness.execution.cache.store import Cache, disk_full, writing_to
from harness.execution.executor import Task
from harness.execution.processes import Cancelled, Supervisor
from harness.execution.success import asks_to_try_later, check_step, first_matches, last_lines
from harness.problem.adapter import LaunchAdapter, PointAdapter
from harness.problem.launch import Launch, LaunchStep
from harness.problem.reading import EvaluationFailed, Reading

type Retention = Literal["all", "failed", "none"]

_BRIEF = 0.05  # seconds; such a run has written little, and removing its folder is a fair part of its cost
_LONGEST_PAUSE = 600.0  # seconds
_NEARLY_FULL = 1 << 16  # bytes free
_SRUN_REFUSED = r"srun: error: Unable to create step.*([Mm]ore processors|are busy|is not available).*"
_FULL_MESSAGES = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT))


@dataclass(frozen=True)
class Workplace:
    cache: Cache
    runs: Path  # holds the run folders
    retention: Retention = "failed"


def perform_launch(
    task: Task, place: Workplace, supervisor: Supervisor, adapter: LaunchAdapter[Any] | None = None
) -> Record:
    """Run a task's steps in a new folder, and store and return its record.

    Without an adapter the steps are run as they are written, and the record is left unread.
    """
    assert task.launch is not None
    folder = folders.new_folder(place.runs, task.key)
    retained, seconds = False, inf
    try:
        with writing_to(place.runs):
            folders.fill(folder, task.launch)
        started = time.monotonic()
        failure = _run_steps(task.launch, folder, supervisor, adapter)
        seconds = time.monotonic() - started
        reading, reader = None, None
        if adapter and not failure:
            reading, failure = read_outputs(adapter.read, folder, task.launch)
            reader = adapter.reader_identity
        if supervisor.cancelled:
            raise Cancelled
        if failure and _disk_is_full(folder, failure):
            raise disk_full(place.runs)
        if failure := failure or _hidden_limit(task, folder):
            reading, failure = None, _classified(failure, task)
        retain = place.retention == "all" or (place.retention == "failed" and failure is not None)
        where = str(folder) if retain else None
        with writing_to(folder):
            has_outputs = not failure or failure.kind == "reading"
            kept, dropped = folders.choose_kept(folder, task.launch) if has_outputs else ({}, ())
        outcome = (failure, reading, reader, task.attempt, seconds, time.time(), where)
        record = Record(task.key, task.values, *outcome, dropped=dropped)
        if not failure or failure.caused_by_model:
            record = place.cache.store(record, kept)
        retained = retain
        return record
    finally:
        if not retained and seconds < _BRIEF:
            supervisor.defer(partial(folders.remove, folder))
        elif not retained:
            folders.remove(folder)


def read_outputs(
    read: Callable[[Path], Reading], folder: Path, launch: Launch
) -> tuple[Reading | None, Failure | None]:
    try:
        return read(folder), None
    except Exception as error:  # even a reader's own fault must not cost the run
        reason = (
            str(error) if isinstance(error, EvaluationFailed) else f"reading the outputs raised {error!r}"
        )
        return None, Failure(
            "reading", reason, last_lines(folder / launch.steps[-1].log) if launch.steps else ""
        )


def perform_call(task: Task, adapter: PointAdapter[Any], cache: Cache | None) -> Record:
    started = time.monotonic()
    reading, failure = None, None
    try:
        reading = adapter.call(task.values)
    except HarnessError:
        raise
    except EvaluationFailed as error:
        failure = Failure("reading", str(error))
    except (Exception, SystemExit) as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise disk_full(Path(error.filename or adapter.folder)) from None
        failure = _describe(error)
    return record_call(task, time.monotonic() - started, cache, failure, reading, adapter.reader_identity)


def record_call(
    task: Task,
    seconds: float,
    cache: Cache | None,
    failure: Failure | None,
    reading: Reading | None = None,
    reader: str | None = None,
) -> Record:
    """Return the record of a call that has ended, and store it unless the failure is not the model's."""
    failure = failure and _classified(failure, task)
    record = Record(task.key, task.values, failure, reading, reader, task.attempt, seconds, time.time())
    if cache is None or (failure and not failure.caused_by_model):
        return record
    return cache.store(record)


def _classified(failure: Failure, task: Task) -> Failure:
    """Return the failure as it is to be recorded. Raises RunError for one that every run would have."""
    if refusal := re.search(_SRUN_REFUSED, f"{failure.reason}\n{failure.log}"):
        raise RunError(
            f"the model calls srun, and Slurm has no room for that ({refusal[0]}). Either let the harness "
            "start the ranks: remove srun from the script, and set `ranks` and `execution.launcher: [srun]`. "
            "Or keep `ranks: 1`, reserve the script's cores with `execution.cluster.threads`, and call "
            "srun without --exclusive."
        )
    return replace(limits.attribute_to_limits(failure), limits=task.limits)


def _hidden_limit(task: Task, folder: Path) -> Failure | None:
    """Return a failure if a run that seems to have succeeded has met a limit.

    A script may go on after a limit has stopped its solver, and leave the output of half a run.
    """
    assert task.launch is not None
    if path := limits.file_cut_short(folder):
        return Failure("exit", f"{path.name} is cut short: File size limit exceeded")
    signs = [limits.SHELL_REPORT] if {"cpu", "file_size"} & limits.current_limits().keys() else []
    signs += [_SRUN_REFUSED] if "SLURM_JOB_ID" in os.environ else []
    for step in task.launch.steps if signs else ():
        for line, text in first_matches(folder / step.log, signs).values():
            return Failure("exit", f"{step.log}:{line} says: {text}")
    return None


def _describe(error: BaseException) -> Failure:
    frames = traceback.extract_tb(error.__traceback__)[2:]  # less this module's and the adapter's
    log = "\n".join(f"{frame.filename}:{frame.lineno}: {frame.line}" for frame in frames[-6:])
    # A package or memory that is lacking here says nothing of the point.
    lacking = isinstance(error, MemoryError | ImportError)
    return Failure(
        "setup" if lacking else "exception", f"the model raised {type(error).__name__}: {error}", log
    )


def _run_steps(
    launch: Launch, folder: Path, supervisor: Supervisor, adapter: LaunchAdapter[Any] | None
) -> Failure | None:
    for step in launch.steps:
        program = (step.program or step.argv[0]).rpartition("/")[2]
        subject = f"the step '{step.name}' ({program})" if len(launch.steps) > 1 else program
        try:
            status = _run_step(step, subject, folder, supervisor, adapter)
        except TimeoutError:
            reason = f"timeout: {subject} was ended after {step.timeout:g} s"
            failure: Failure | None = Failure("timeout", reason, "", tuple(s.timeout for s in launch.steps))
        except EvaluationFailed as error:
            failure = Failure("exit", str(error))
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise disk_full(folder.parent) from None
            raise RunError(_explain_start(subject, error)) from None
        else:
            failure = check_step(step, subject, status, folder)
        if failure:
            return replace(failure, log=last_lines(folder / step.log))
    return None


def _run_step(
    step: LaunchStep, subject: str, folder: Path, supervisor: Supervisor, adapter: LaunchAdapter[Any] | None
) -> int:
    """Return the step's exit status, running it again after growing pauses while it says to try later."""

    def run() -> int:
        return adapter.execute(step, folder, supervisor) if adapter else supervisor.run(step, folder)

    if (later := step.try_later) is None:
        return run()
    before = set(folder.rglob("*"))
    pause, deadline = later.pause, time.monotonic() + later.patience
    while True:
        status: int | None = None
        with suppress(TimeoutError):  # a program may wait for its licence until it is ended
            status = run()
        if not (sign := asks_to_try_later(step, status, folder)):
            if status is None:
                raise TimeoutError
            return status
        if (left := deadline - time.monotonic()) <= 0:
            raise RunError(
                f"{subject} has asked to be tried later for {later.patience:g} s (`try_later.patience`): "
                f"{sign}. Nothing is cached for it: run the study again later. The log ends:\n"
                + textwrap.indent(last_lines(folder / step.log), "    ")
            )
        supervisor.warn(f"Runs have had to wait, since {subject} asked to be tried later: {sign}.")
        folders.remove_all_but(folder, before)
        supervisor.pause(min(pause, left))
        pause = min(2 * pause, max(_LONGEST_PAUSE, later.pause))


def _explain_start(subject: str, error: OSError) -> str:
    cures = {
        errno.ENOENT: " Check that it exists. For a script, check its #! line and its line ends.",
        errno.EACCES: " Make it executable with `chmod +x`.",
        errno.ENOEXEC: " A script needs a first line such as #!/bin/sh.",
    }
    return f"cannot start {subject}: {error.strerror} ({error.filename}).{cures.get(error.errno or 0, '')}"


def _disk_is_full(folder: Path, failure: Failure) -> bool:
    said = any(message in failure.log for message in _FULL_MESSAGES)
    disk = os.statvfs(folder.parent)
    return said or disk.f_bavail * disk.f_frsize < _NEARLY_FULL or (disk.f_files > 0 and disk.f_favail == 0)
