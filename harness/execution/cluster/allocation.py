"""The cores of the Slurm job that this process is in, divided into one slot for each evaluation."""

import os
import re
import subprocess
from collections.abc import Mapping
from contextlib import suppress

from harness.errors import InputError, RunError

type Slot = tuple[str, ...]  # the node of each rank

_TIMEOUT = 60  # seconds


def allocated_cores() -> dict[str, int]:
    """Return this job's cores by node. A step takes whole cores, so hardware threads are not counted."""
    if not {"SLURM_JOB_ID", "SLURM_JOB_NODELIST", "SLURM_JOB_CPUS_PER_NODE"} <= os.environ.keys():
        raise InputError(
            "`steps` works only inside a Slurm job. Use `harness submit`, or `executor: batch`.",
            at=("execution", "executor"),
        )
    try:
        argv = ["scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]]  # asks no controller
        nodes = subprocess.run(argv, capture_output=True, text=True, check=True).stdout.split()
    except (OSError, subprocess.CalledProcessError) as error:
        raise RunError(f"the nodes of this job cannot be listed: {error}") from None
    cpus = expand_counts(os.environ["SLURM_JOB_CPUS_PER_NODE"])
    threads = int(os.environ.get("SLURM_THREADS_PER_CORE") or _cpus_per_core(nodes[0]))
    return {node: max(count // threads, 1) for node, count in zip(nodes, cpus, strict=True)}


def _cpus_per_core(node: str) -> int:
    """Ask Slurm for the hardware threads of a node's cores, which a job need not have stated."""
    argv = ["sinfo", "--all", "--noheader", "--Node", f"--nodes={node}", "--format=%c %X %Y"]
    with suppress(OSError, ValueError, ZeroDivisionError, subprocess.TimeoutExpired):
        answer = subprocess.run(argv, capture_output=True, timeout=_TIMEOUT).stdout
        cpus, sockets, cores = map(int, answer.split()[:3])
        return max(cpus // (sockets * cores), 1)
    return 1


def expand_counts(text: str) -> list[int]:
    """Expand Slurm's list of counts, in which `4(x2),2` means 4, 4, 2."""
    return [int(n) for n, times in re.findall(r"(\d+)(?:\(x(\d+)\))?", text) for _ in range(int(times or 1))]


def divide(cores: Mapping[str, int], ranks: int, threads: int, *, may_span: bool) -> list[Slot]:
    """Divide the cores into slots within nodes, and with `may_span` what is left into slots across them."""
    room = {node: count // threads for node, count in cores.items()}
    turns = range(max(room.values()) // ranks)
    slots = [(node,) * ranks for turn in turns for node, count in room.items() if turn < count // ranks]
    left = [node for node, count in room.items() for _ in range(count % ranks)] if may_span else []
    return slots + [tuple(left[start : start + ranks]) for start in range(0, len(left) - ranks + 1, ranks)]
