"""Choosing the scheduler's client, which needs the optional PSI/J."""

from harness.errors import InputError
from harness.execution.cluster.scheduler import Scheduler
from harness.execution.cluster_options import ClusterOptions


def open_scheduler(cluster: ClusterOptions) -> Scheduler:
    try:
        from harness.execution.cluster.psij_scheduler import PsijScheduler
    except ModuleNotFoundError as error:
        raise InputError(
            f"a cluster needs PSI/J ({error}). Install the extra `hpc`: "
            "pip install 'reliability-harness[hpc]'.",
            at=("execution",),
        ) from None
    return PsijScheduler(cluster)
