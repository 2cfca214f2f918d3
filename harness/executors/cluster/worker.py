"""The program on a node. It performs the pack in a `.work` file, or else what comes on its input."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import cast

from harness.cache.record import Record
from harness.errors import HarnessError
from harness.events import Reporter
from harness.executors.choosing import executor_here
from harness.executors.cluster.allocation import allocated_cores, divide
from harness.executors.cluster.assignment import Assignment, ranks_of
from harness.executors.cluster.resident import from_line, to_line
from harness.executors.cluster.scripts import uses_srun
from harness.executors.cluster.spool import Outcome, Spool, decode
from harness.executors.cluster.steps import StepSupervisor
from harness.executors.cluster.wary import GRACE, WaryCache
from harness.executors.cluster.worlds import MpiSupervisor
from harness.executors.executor import Job
from harness.executors.signals import orderly_termination


def perform_all(assignment: Assignment, jobs: Iterable[Job]) -> Iterator[Record]:
    """One after another. Each record is in the cache when it is given."""
    adapter, execution = assignment.load_adapter(), assignment.execution
    supervisor = MpiSupervisor(execution.launcher)
    if uses_srun(execution.launcher) and (ranks := ranks_of(adapter)) > 1:
        slots = divide(allocated_cores(), ranks, execution.cluster.threads, may_span=True)
        supervisor = StepSupervisor(execution, slots, Reporter(_log), serial_here=True)
    cache = WaryCache(assignment.place.cache.folder, supervisor, assignment.require_unchanged)
    with ExitStack() as stack:
        stack.enter_context(cache.heeding_notice())
        # A Python model is forked, so that one that crashes is a failure of its point and not of the job.
        executor = executor_here(
            adapter, supervisor, 1, cache, replace(assignment.place, cache=cache), fork=True
        )
        stack.callback(executor.close)
        stack.callback(adapter.close)
        for job in jobs:
            executor.submit(job)
            record = executor.collect()
            if record.failure and record.failure.kind == "lost":
                time.sleep(GRACE)  # if the whole job is being ended, that is for the driver to find
            yield record


def _serve(name: str, assignment: Assignment, jobs: Iterable[Job], post: Callable[[Outcome], None]) -> None:
    try:
        for record in perform_all(assignment, jobs):
            post(Outcome(name, record))
    except HarnessError as error:
        _log(f"error: {error}")
        time.sleep(GRACE)
        with suppress(HarnessError):
            post(Outcome(name, error=str(error)))
        sys.exit(1)


def _serve_pack(work: Path) -> None:
    spool = Spool(work.parent.parent)
    with suppress(FileNotFoundError):  # it has been withdrawn
        assignment, jobs = decode(work.read_bytes())
    if work.exists():
        _serve(work.stem, assignment, (job for job in jobs if work.exists()), spool.post)


def _serve_input() -> None:
    """The model's own output goes to standard output too, on lines that the driver passes over."""
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def post(outcome: Outcome) -> None:
        sys.stdout.buffer.write(to_line(outcome))
        sys.stdout.flush()

    assignment = cast(Assignment, from_line(requests.readline()))
    _serve("", assignment, (cast(Job, from_line(line)) for line in requests), post)


def _log(event: object) -> None:
    os.write(2, f"{getattr(event, 'message', event)}\n".encode(errors="replace"))


if __name__ == "__main__":
    with orderly_termination():
        _serve_pack(Path(sys.argv[1])) if sys.argv[1:] else _serve_input()
