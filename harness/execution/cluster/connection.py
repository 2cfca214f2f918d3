"""Choosing the scheduler's client, which needs the optional PSI/J."""

import signal

from harness.errors import InputError
from harness.execution.cluster.scheduler import Scheduler
from harness.execution.cluster_options import ClusterOptions


def open_scheduler(cluster: ClusterOptions) -> Scheduler:
    """Return the client of the study's scheduler. Raises InputError where it cannot be used."""
    handler = signal.getsignal(signal.SIGCHLD)
    try:
        from harness.execution.cluster.psij_scheduler import PsijScheduler
    except ModuleNotFoundError as error:
        raise InputError(
            f"a cluster needs PSI/J ({error}). Install the extra `hpc`: "
            "pip install 'reliability-harness[hpc]'.",
            at=("execution",),
        ) from None
    if signal.getsignal(signal.SIGCHLD) != handler:
        signal.signal(signal.SIGCHLD, handler)  # PSI/J's would start a thread whenever a child first ends
    return PsijScheduler(cluster)
