"""The program that performs runs for a driver: those of a `.work` file or of its input, or by forking."""

import functools
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, chdir, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from harness.errors import HarnessError, RunError
from harness.execution import fork_server
from harness.execution.cache.record import Record
from harness.execution.cluster.allocation import allocated_cores, divide
from harness.execution.cluster.assignment import Assignment, ranks_of
from harness.execution.cluster.mpi import MpiSupervisor
from harness.execution.cluster.preemption import GRACE, PreemptionSafeCache
from harness.execution.cluster.resident import from_line, to_line
from harness.execution.cluster.scripts import uses_srun
from harness.execution.cluster.spool import Spool, WorkerReply, decode
from harness.execution.cluster.steps import StepSupervisor
from harness.execution.executor import Task
from harness.execution.local import executor_here
from harness.execution.lookup import RunAdapter
from harness.execution.model_source import ModelSource
from harness.execution.processes import orderly_termination
from harness.problem.adapter import LaunchAdapter, PointAdapter
from harness.study import load_study


def perform_all(
    assignment: Assignment, tasks: Iterable[Task], warn: Callable[[str], None]
) -> Iterator[Record]:
    """Perform the tasks one after another. Each record is in the cache when it is yielded."""
    execution, source = assignment.execution, assignment.source
    adapter = _load_adapter(source, execution.model_dump(exclude_unset=True, exclude={"site"}))
    assignment.require_unchanged()
    supervisor = MpiSupervisor(execution, warn)
    if uses_srun(execution.launcher) and (ranks := ranks_of(adapter)) > 1:
        slots = divide(allocated_cores(), ranks, execution.cluster.threads, may_span=True)
        supervisor = StepSupervisor(execution, slots, warn, serial_here=True)
    cache = PreemptionSafeCache(assignment.place.cache.folder, supervisor, assignment.require_unchanged)
    with ExitStack() as stack:
        stack.enter_context(cache.watching_for_preemption())
        # A Python model is forked, so that one that crashes is a failure of its point and not of the job.
        executor = executor_here(
            adapter, supervisor, 1, cache, replace(assignment.place, cache=cache), source, fork=True
        )
        stack.callback(executor.close)
        stack.callback(adapter.close)
        for task in tasks:
            executor.submit(task)
            record = executor.collect()
            assert record is not None
            if record.failure and record.failure.kind == "lost":
                time.sleep(GRACE)  # if the whole job is being ended, that is for the driver to find
            yield record


def _load_adapter(source: ModelSource, execution: Mapping[str, Any] | None = None) -> RunAdapter:
    with chdir(source.folder):
        adapter = load_study({**source.sections, "execution": execution or {}}).adapter
    assert isinstance(adapter, PointAdapter | LaunchAdapter)
    if isinstance(adapter, PointAdapter) and adapter.identity != source.identity:
        raise RunError("the model was edited after its evaluations were submitted. Run the study again.")
    return adapter


def _serve(
    name: str, assignment: Assignment, tasks: Iterable[Task], post: Callable[[WorkerReply], None]
) -> None:
    @functools.cache  # each is told once
    def warn(message: str) -> None:
        _log(message)
        post(WorkerReply(name, warning=message))

    try:
        for record in perform_all(assignment, tasks, warn):
            post(WorkerReply(name, record))
    except HarnessError as error:
        _log(f"error: {error}")
        time.sleep(GRACE)
        with suppress(HarnessError):
            post(WorkerReply(name, error=str(error)))
        sys.exit(1)


def _serve_pack(work: Path) -> None:
    spool = Spool(work.parent.parent)
    with suppress(FileNotFoundError):  # it has been withdrawn
        assignment, tasks = decode(work.read_bytes())
    if work.exists():
        _serve(work.stem, assignment, (task for task in tasks if work.exists()), spool.post)


def _serve_input() -> None:
    """Perform the tasks that arrive on standard input. The driver passes over the model's own output."""
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def post(outcome: WorkerReply) -> None:
        sys.stdout.buffer.write(to_line(outcome))
        sys.stdout.flush()

    assignment = cast(Assignment, from_line(requests.readline()))
    _serve("", assignment, (cast(Task, from_line(line)) for line in requests), post)


def _log(message: str) -> None:
    os.write(2, f"{message}\n".encode(errors="replace"))


def main() -> None:
    if sys.argv[1:2] == [fork_server.FLAG]:
        fork_server.serve_in_new_interpreter(int(sys.argv[2]), _load_adapter)
        return
    with orderly_termination():
        _serve_pack(Path(sys.argv[1])) if sys.argv[1:] else _serve_input()


if __name__ == "__main__":
    main()
