"""The executor that performs a model's runs through processes of this machine."""

from functools import partial

from harness.execution.cache.store import Cache
from harness.execution.executor import Executor
from harness.execution.local import CallExecutor, SerialExecutor, ThreadExecutor
from harness.execution.lookup import RunAdapter
from harness.execution.processes import Supervisor
from harness.execution.running import Workplace, perform_call, perform_launch
from harness.problem.adapter import PointAdapter


def executor_here(
    adapter: RunAdapter,
    supervisor: Supervisor,
    jobs: int,
    cache: Cache | None,
    place: Workplace | None,
    *,
    fork: bool = False,
) -> Executor:
    """A model that is called needs no `place`, and with `fork` is never called in this process."""
    if isinstance(adapter, PointAdapter):
        call = partial(perform_call, adapter=adapter, cache=cache)
        if jobs == 1 and adapter.timeout is None and not fork:
            return CallExecutor(call, supervisor)
        from harness.execution.forked import ForkExecutor

        return ForkExecutor(call, supervisor, jobs, cache, adapter.timeout)
    assert place is not None
    launch = partial(perform_launch, place=place, supervisor=supervisor, adapter=adapter)
    return SerialExecutor(launch, supervisor) if jobs == 1 else ThreadExecutor(launch, supervisor, jobs)
