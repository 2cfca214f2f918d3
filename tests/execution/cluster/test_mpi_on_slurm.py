"""Evaluations with several MPI ranks, on a real Slurm. The MPI is the one that comes with DOLFINx."""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from support.cli import read_result
from support.cluster import ON_SLURM
from support.switch import COARSE
from support.wrapping import write_study

import harness
from harness.cli.commands.submit import command as submit
from harness.study.examples import write_example

pytestmark = [*ON_SLURM, pytest.mark.dolfinx]

SRUN = "srun --mpi=pmi2"
# It needs no headers, which not every MPI package has: 0x44000000 is MPICH's MPI_COMM_WORLD.
PROGRAM = r"""
#include <stdio.h>
#include <stdlib.h>
int MPI_Init(void *, void *), MPI_Finalize(void), MPI_Abort(int, int), MPI_Barrier(int);
int MPI_Comm_size(int, int *), MPI_Comm_rank(int, int *);
int main(int argc, char **argv) {
    int size, rank, world = 0x44000000;
    MPI_Init(0, 0);
    MPI_Comm_size(world, &size);
    MPI_Comm_rank(world, &rank);
    if (atof(argv[1]) < 0 && rank == 1) MPI_Abort(world, 5);
    MPI_Barrier(world);
    printf("size %d node %s\n", size, getenv("SLURMD_NODENAME") + 1);
    return MPI_Finalize();
}
"""


def test_a_dolfinx_study_with_two_ranks_gives_the_local_result_both_ways(slurm, tmp_path):
    write_example("bistable-cdf", tmp_path / "switch")
    study, mesh = tmp_path / "switch" / "study.yaml", tmp_path / "switch" / "mesh.toml.j2"
    for old, new in COARSE.items():
        mesh.write_text(mesh.read_text().replace(old, new))
    study.write_text(re.sub(r"- quantile.*", "- mean(F_min)\n    - std(F_min)", study.read_text()))
    common = {"execution.jobs": 1}
    local = harness.run(study, out=tmp_path / "local", overrides=common).statistics

    common |= {"execution.cluster.ranks": 2, "execution.cluster.poll": 1, "execution.cluster.pack": 3}
    harness.run(study, out=tmp_path / "batch", overrides=common | {"execution.executor": "batch"})
    settings = [f"{key}={value}" for key, value in (common | {"execution.launcher": SRUN}).items()]
    submit(study, out=tmp_path / "steps", settings=settings)
    slurm.empties()

    for way in ("batch", "steps"):
        result = read_result(tmp_path / way)
        assert [s["value"] for s in result["statistics"]] == pytest.approx([s.value for s in local], rel=1e-6)
        assert result["evaluations"]["failed"] == 0
    # Ranks are a part of a run's key, and the simulator refuses a world of another size.
    batch, steps, serial = (
        {p.name for p in tmp_path.glob(f"{way}/cache/*/*")} for way in ("batch", "steps", "local")
    )
    assert batch == steps and not batch & serial


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mpi")
    (folder / "size.c").write_text(PROGRAM)
    library = next(Path(sys.prefix).glob("lib*/libmpi.so.12"))
    argv = ["cc", "size.c", "-o", "size", library, f"-Wl,-rpath,{library.parent}"]
    subprocess.run(argv, cwd=folder, check=True)
    return folder / "size"


@pytest.fixture
def evaluate(slurm, program, tmp_path, monkeypatch):
    """Inside a job with two cores on each node."""
    for name, value in slurm.allocate("--nodes=2", "--ntasks-per-node=4").items():
        monkeypatch.setenv(name, value)

    def evaluate(launcher, ranks, x=1.0, words=(str(program),)):
        responses = {"size": {"file": "run.stdout", "regex": r"size (\d+)", "match": "first"}}
        model = {"command": [*words, "{{ x }}"], "ranks": ranks, "responses": responses}
        execution = {"executor": "steps", "launcher": launcher, "keep": "all"}
        study = write_study(tmp_path / "study", model, execution=execution)
        size = harness.evaluate(study, {"x": x}, out=tmp_path / "out").responses["size"]
        lines = [
            line for log in tmp_path.glob("out/runs/*/run.stdout") for line in log.read_text().split("\n")
        ]
        return size, [line.split()[-1] for line in lines if line.startswith("size")]

    return evaluate


@pytest.mark.parametrize(("launcher", "spread"), [(SRUN, [1, 2]), ("mpiexec", [2])])
def test_the_ranks_are_one_world_on_the_cores_of_their_slot(evaluate, launcher, spread):
    size, nodes = evaluate(launcher, sum(spread))
    assert size == sum(spread) and sorted(Counter(nodes).values()) == spread


def test_worlds_of_size_one_are_detected_and_nothing_is_cached(evaluate, program, tmp_path):
    foreign = tmp_path / "foreign-mpiexec"  # as that of another MPI, it tells the ranks nothing of each other
    foreign.write_text('#!/bin/sh\n"$@" & "$@"; wait\n')
    foreign.chmod(0o755)
    for launcher, words in [("srun", [program]), ("srun", ["env", program]), ([str(foreign)], [program])]:
        with pytest.raises(harness.RunError, match="starts 2 MPI worlds of size one"):
            evaluate(launcher, 2, words=list(map(str, words)))
    assert not list(tmp_path.glob("out/cache/*/*"))


def test_mpi_abort_is_the_simulators_failure_and_a_bad_launcher_is_not(evaluate, tmp_path):
    with pytest.raises(harness.RunError, match=r"(?s)step cannot be started.*nonsense"):
        evaluate("srun --mpi=nonsense", 2)
    assert not list(tmp_path.glob("out/cache/*/*"))
    with pytest.raises(harness.RunError, match="MPI_Abort"):
        evaluate(SRUN, 2, x=-1.0)
    assert len(list(tmp_path.glob("out/cache/*/*"))) == 1


def test_ranks_that_run_on_after_mpi_abort_give_no_value(evaluate):
    """Real ranks outrun Slurm only now and then."""
    script = "echo 'application called MPI_Abort(MPI_COMM_WORLD, 5) - process 1'; echo size 2"
    with pytest.raises(harness.RunError, match="MPI_Abort"):
        evaluate(SRUN, 2, words=("sh", "-c", script))
