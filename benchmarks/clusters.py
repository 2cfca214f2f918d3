"""How busy a real Slurm's cores are kept, beside bare srun; and a simulated cluster at scale.

python benchmarks/clusters.py [--only submit|batch|srun|scale] [--cores 4]

The first three need root and Slurm's packages, as the tests do.
"""

import argparse
import os
import random
import resource
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.cli import harness as command
from support.simulated_cluster import SimulatedCluster
from support.slurm import running_slurm, until
from support.wrapping import write_study

import harness

RUNS = 200
MODEL = {
    "command": ["./solve.sh", "{{ x }}"],
    "responses": {"g": {"file": "run.stdout", "regex": r"(\S+)"}},
}
SOLVER = {"solve.sh": "#!/bin/sh\nsleep 1\necho $1\n"}


def sampling(count):
    return {"method": "sampling", "samples": count, "statistics": ["mean(g)"]}


def occupy(way, cores, folder):
    """The share of the allocated core time, from each job's start to its end, that evaluations took."""
    with running_slurm(cores // 2) as slurm, patch.dict(os.environ, slurm.environment):
        if way == "srun":
            steps = f"seq {RUNS} | xargs -P{cores} -I_ srun --exact -N1 -n1 -c1 sleep 1"
            slurm.run("sbatch", f"-n{cores}", "--threads-per-core=1", "-o/dev/null", "--wrap", steps)
        else:
            execution = {"jobs": cores, "executor": "batch"}
            study = write_study(folder, MODEL, SOLVER, analysis=sampling(RUNS), execution=execution)
            command("submit" if way == "submit" else "run", study)
        while slurm.queue():
            time.sleep(2)
        jobs = until(lambda: slurm.run("squeue", "-ht", "COMPLETED", "-o%M").split(), "finished jobs")
    if way != "srun":
        assert len(list(folder.glob("study.out/cache/*/*.record"))) == RUNS
    seconds = sum(60 * int(minutes) + int(rest) for minutes, rest in (job.split(":") for job in jobs))
    allocated = seconds * (1 if way == "batch" else cores)
    print(f"{way}: {len(jobs)} job(s), {allocated} core seconds for {RUNS}: {RUNS / allocated:.1%} busy")


def scale(folder, runs=100_000, in_flight=1000):
    """The whole driver, from the method to the spool. Only the scheduler and the clock are made up."""
    lengths = random.Random(1)
    cluster = SimulatedCluster(folder / "study.out", lambda: lengths.uniform(600, 1800))
    study = write_study(folder, MODEL, SOLVER, analysis=sampling(runs), execution={"executor": "batch"})
    executor = cluster.executor(in_flight, pack=1)
    before = resource.getrusage(resource.RUSAGE_SELF)
    with patch("harness.execution.cluster.opening.open_cluster_executor", return_value=executor):
        result = harness.run(study)
    after = resource.getrusage(resource.RUSAGE_SELF)
    assert result.evaluations.new == len(cluster.performed) == sum(cluster.performed.values()) == runs
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    gaps = [later - earlier for earlier, later in pairwise(cluster.looks)]
    print(
        f"scale: {runs:,} evaluations, {cluster.most_in_queue:,} jobs in flight, {cluster.now / 3600:.1f} "
        f"simulated hours, {len(cluster.looks):,} queries, at least {min(gaps):g} s apart; {cpu:.0f} CPU "
        f"seconds with the simulation's own, {after.ru_maxrss / 1024:.0f} MB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["submit", "batch", "srun", "scale"])
    parser.add_argument("--cores", type=int, default=4, help="an even number, half on each node")
    arguments = parser.parse_args()
    for way in [arguments.only] if arguments.only else ["submit", "batch", "srun", "scale"]:
        with tempfile.TemporaryDirectory() as name:
            scale(Path(name)) if way == "scale" else occupy(way, arguments.cores, Path(name))
