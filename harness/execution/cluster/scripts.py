"""What a job asks for, and its batch script.

PSI/J's own scripts put shell quotes inside double quotes, so a path with a space or a `$` breaks them.
"""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from math import ceil
from pathlib import Path

import jinja2

from harness.errors import InputError
from harness.execution.cluster_options import ClusterOptions, split_option
from harness.execution.options import ExecutionOptions

_NODES = ("execution", "cluster", "nodes")


@dataclass(frozen=True)
class JobResources:
    tasks: int | None  # None for whole nodes
    cores: int  # of each task
    megabytes: int | None  # of each core


def uses_srun(launcher: Sequence[str]) -> bool:
    return launcher[0].rpartition("/")[2] == "srun"


def resources_for(execution: ExecutionOptions, ranks: int, at_once: int | None) -> JobResources:
    """Return what a job needs for `at_once` evaluations, or with None for whole nodes if any are named."""
    cluster, srun = execution.cluster, uses_srun(execution.launcher)
    nodes, threads, in_slurm = cluster.nodes or 1, cluster.threads, cluster.scheduler == "slurm"
    if srun and not in_slurm:
        raise InputError(f"{cluster.scheduler} has no srun. Use mpiexec.", at=("execution", "launcher"))
    if nodes > 1 and at_once != 1 and not in_slurm:
        message = "only Slurm spreads a study's job over nodes. Remove this, or use `executor: batch`."
        raise InputError(message, at=_NODES)
    megabytes = cluster.megabytes and ceil(cluster.megabytes / (ranks * threads))
    if at_once is None and cluster.nodes and in_slurm:
        return JobResources(None, threads, megabytes)
    at_once = at_once or 1
    if at_once * ranks < nodes:
        cure = (
            "Lower it." if execution.executor == "batch" else "Raise `jobs`, or remove `jobs` to fill them."
        )
        raise InputError(f"{at_once * ranks} rank(s) at once cannot use {nodes} nodes. {cure}", at=_NODES)
    if srun or at_once == 1 or not in_slurm:
        return JobResources(at_once * ranks, threads, megabytes)
    if at_once < nodes:
        message = "evaluations that span nodes side by side need `launcher: [srun, --mpi=pmi2]`."
        raise InputError(message, at=_NODES)
    return JobResources(at_once, ranks * threads, megabytes)  # mpiexec is given its cores on one node


def render_script(
    cluster: ClusterOptions,
    resources: JobResources,
    name: str,
    command: Sequence[str],
    folder: Path,
    log: Path,
) -> str:
    minutes, seconds = divmod(cluster.seconds, 60)
    return _template(cluster.scheduler).render(
        cluster=cluster,
        resources=resources,
        name=name,
        clock=f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}",
        options=[split_option(option) for option in cluster.options],
        command=command,
        folder=str(folder),
        log=str(log),
    )


@cache
def _template(scheduler: str) -> jinja2.Template:
    folder = files("harness.templates") / "batch"
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text()),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"shell": shlex.quote, "directive": _directive}
    return environment.get_template(f"{scheduler}.sh.j2")


def _directive(value: str) -> str:
    """Quote a word for sbatch, where a backslash escapes within any quotes and nothing is expanded."""
    return '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'
