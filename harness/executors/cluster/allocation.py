"""The cores of the Slurm job that this process is in, divided into one slot for each evaluation."""

import os
import re
import subprocess
from collections.abc import Mapping

from harness.errors import InputError, RunError

type Slot = tuple[str, ...]  # the node of each rank


def allocated_cores() -> dict[str, int]:
    """By node. Hardware threads that were not asked for are not counted."""
    if not {"SLURM_JOB_ID", "SLURM_JOB_NODELIST", "SLURM_TASKS_PER_NODE"} <= os.environ.keys():
        raise InputError(
            "`steps` works only inside a Slurm job. Use `harness submit`, or `executor: batch`.",
            at=("execution", "executor"),
        )
    try:
        argv = ["scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]]  # asks no controller
        nodes = subprocess.run(argv, capture_output=True, text=True, check=True).stdout.split()
    except (OSError, subprocess.CalledProcessError) as error:
        raise RunError(f"the nodes of this job cannot be listed: {error}") from None
    cores = int(os.environ.get("SLURM_CPUS_PER_TASK", "1"))
    tasks = expand_counts(os.environ["SLURM_TASKS_PER_NODE"])
    return {node: count * cores for node, count in zip(nodes, tasks, strict=False)}


def expand_counts(text: str) -> list[int]:
    """Slurm writes 4, 4, 2 as `4(x2),2`."""
    return [int(n) for n, times in re.findall(r"(\d+)(?:\(x(\d+)\))?", text) for _ in range(int(times or 1))]


def divide(cores: Mapping[str, int], ranks: int, threads: int, *, may_span: bool) -> list[Slot]:
    """Slots within a node, taking the nodes in turn; then, if they may span nodes, slots of what is left."""
    room = {node: count // threads for node, count in cores.items()}
    turns = range(max(room.values()) // ranks)
    slots = [(node,) * ranks for turn in turns for node, count in room.items() if turn < count // ranks]
    left = [node for node, count in room.items() for _ in range(count % ranks)] if may_span else []
    return slots + [tuple(left[start : start + ranks]) for start in range(0, len(left) - ranks + 1, ranks)]
