"""Putting the two executors of a cluster together."""

import signal
import threading
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from harness.errors import InputError
from harness.events import Reporter
from harness.execution.cluster.allocation import allocated_cores, divide
from harness.execution.cluster.assignment import assign, ranks_of
from harness.execution.cluster.batch import BatchExecutor
from harness.execution.cluster.connection import open_scheduler
from harness.execution.cluster.mpi import MpiSupervisor
from harness.execution.cluster.preemption import PreemptionSafeCache
from harness.execution.cluster.resident import ResidentExecutor
from harness.execution.cluster.scripts import resources_for, uses_srun
from harness.execution.cluster.spool import Spool
from harness.execution.cluster.steps import StepSupervisor
from harness.execution.executor import Executor
from harness.execution.limits import slots_within_open_files
from harness.execution.local import executor_here
from harness.execution.lookup import RunAdapter
from harness.execution.model_source import source_of
from harness.execution.options import ExecutionOptions
from harness.execution.running import Workplace


def open_cluster_executor(
    adapter: RunAdapter,
    definition: Mapping[str, Any] | None,
    execution: ExecutionOptions,
    place: Workplace,
    out: Path,
    reporter: Reporter,
    stack: ExitStack,
) -> Executor:
    ranks = ranks_of(adapter)
    if execution.executor == "batch":
        resources, assignment = (
            resources_for(execution, ranks, 1),
            assign(adapter, definition, execution, place),
        )
        _leave_jobs_on_hangup()
        return BatchExecutor(open_scheduler(execution.cluster), Spool(out), assignment, resources, reporter)
    supervisor, jobs = _supervisor_in_job(execution, ranks, reporter)
    ranks_are_tasks = ranks > 1 and uses_srun(execution.launcher)  # then each run is a step of its own
    if isinstance(supervisor, StepSupervisor) and not ranks_are_tasks:
        return ResidentExecutor(assign(adapter, definition, execution, place), supervisor, jobs)
    cache = PreemptionSafeCache(place.cache.folder, supervisor)
    stack.enter_context(cache.watching_for_preemption())
    return executor_here(
        adapter, supervisor, jobs, cache, replace(place, cache=cache), source_of(adapter, definition)
    )


def _supervisor_in_job(
    execution: ExecutionOptions, ranks: int, reporter: Reporter
) -> tuple[MpiSupervisor, int]:
    """Return the supervisor for this job, and how many evaluations fit side by side."""
    if execution.cluster.scheduler != "slurm":  # the job has one node
        return MpiSupervisor(execution, reporter.warn), slots_within_open_files(execution.jobs, reporter)
    cores, threads = allocated_cores(), execution.cluster.threads
    anywhere = divide(cores, ranks, threads, may_span=True)
    if not anywhere:
        raise InputError(
            f"an evaluation needs {ranks} rank(s) of {threads} core(s), and this job has only "
            f"{', '.join(f'{count} on {node}' for node, count in cores.items())}. Ask for more.",
            at=("execution", "cluster"),
        )
    slots = anywhere if uses_srun(execution.launcher) else divide(cores, ranks, threads, may_span=False)
    wanted = execution.stated_jobs or len(anywhere)
    jobs = min(wanted, len(slots) or 1)
    if jobs < wanted:
        cure = " With srun as the launcher, evaluations may span nodes." * (jobs < len(anywhere))
        reporter.warn(f"This job has room for {jobs} evaluation(s) at once, and not for {wanted}.{cure}")
    jobs = slots_within_open_files(jobs, reporter)
    reporter.progress(f"{jobs} evaluation(s) at once on {len(cores)} node(s)")
    if not slots:  # mpiexec spreads the one evaluation over the job by itself
        return MpiSupervisor(execution, reporter.warn), 1
    return StepSupervisor(execution, slots[:jobs], reporter.warn), jobs


def _leave_jobs_on_hangup() -> None:
    """Let SIGHUP end the driver alone, where `orderly_termination` would cancel its jobs."""
    handler = signal.getsignal(signal.SIGHUP)
    is_ours = getattr(handler, "__module__", None) == "harness.execution.processes"
    if is_ours and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)
