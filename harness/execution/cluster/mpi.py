"""Finding a launcher that starts N MPI worlds of size one, each of which would solve the whole problem."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from harness.errors import RunError
from harness.execution.options import ExecutionOptions
from harness.execution.processes import Child, Stream, Supervisor, wait
from harness.problem.launch import LaunchStep

# In front of a command, this has MPI take the node for a plain machine, and start no steps of its own.
AS_ONE_MACHINE = (
    "env",
    *(f"-uSLURM_{name}" for name in ("JOBID", "NODELIST", "JOB_NODELIST", "STEP_ID", "STEPID")),
    "HYDRA_BOOTSTRAP=fork",
    "I_MPI_HYDRA_BOOTSTRAP=fork",
)
_PROBE_SECONDS = 60
_ASK_MPI4PY = "from mpi4py import MPI; print('harness-world', MPI.COMM_WORLD.size, 'end')"
# Open MPI's communicator is a symbol. In MPICH and its kin (Intel, Cray, MVAPICH) it is this number.
_ASK_LIBRARY = """
import ctypes as c, sys
mpi, size = c.CDLL(sys.argv[1], c.RTLD_GLOBAL), c.c_int()
mpi.MPI_Init(None, None)
mpi.MPI_Comm_size(getattr(mpi, "ompi_mpi_comm_world", 0x44000000), c.byref(size))
sys.stdout.write(f"harness-world {size.value} end\\n")
mpi.MPI_Finalize()
"""


def wrong_launcher(launcher: Sequence[str], ranks: int) -> RunError:
    words = " ".join(launcher).replace("{ranks}", str(ranks))
    return RunError(
        f"`{words}` starts {ranks} MPI worlds of size one, and not one world of {ranks} ranks. Set "
        "`execution.launcher` to srun with the PMI option of your MPI, as in `[srun, --mpi=pmi2]` "
        "(`srun --mpi=list` shows them), or to the mpiexec of the MPI that the program was built with."
    )


def probe_for(program: str) -> list[str] | None:
    """Return a command that prints the size of its world, by the same MPI library as the program."""
    if Path(program).name.startswith("python"):
        return [program, "-P", "-c", _ASK_MPI4PY]
    with suppress(OSError):
        linked = subprocess.run(["ldd", shutil.which(program) or program], capture_output=True).stdout
        if library := re.search(rb"\blibmpi(?:ch|_cray|_gnu\w*|_intel)?\.so\S* => (/.*) \(0x", linked):
            return [sys.executable, "-I", "-S", "-c", _ASK_LIBRARY, library[1].decode()]
    return None


class MpiSupervisor(Supervisor):
    """Tries the launcher before a program's first parallel run. A probe that fails proves nothing."""

    def __init__(self, execution: ExecutionOptions, warn: Callable[[str], None]) -> None:
        super().__init__(execution.launcher, warn)
        self._threads = str(execution.cluster.threads)
        self._environment.setdefault(b"OMP_NUM_THREADS", self._threads.encode())
        self._trusted: set[str] = set()
        self._probing = threading.Lock()

    def run(self, step: LaunchStep, folder: Path) -> int:
        if step.takes_cluster_threads:
            step = replace(step, env={**step.env, "OMP_NUM_THREADS": self._threads})
        return super().run(step, folder)

    def spawn(
        self,
        argv: Sequence[str],
        *,
        cwd: Path | None = None,
        env: Mapping[str, str] | None = None,
        ranks: int = 1,
        stdin: Stream = subprocess.DEVNULL,
        stdout: Stream = subprocess.DEVNULL,
        stderr: Stream = subprocess.STDOUT,
    ) -> Child:
        if argv[0] in (f"{folder}/srun" for folder in os.get_exec_path()):
            argv = ["srun", *argv[1:]]  # in a job step, the first on the PATH shares the step's cores
        if ranks > 1:
            program = str(cwd / argv[0]) if cwd and "/" in argv[0] else argv[0]
            with self._probing:
                if argv[0] not in self._trusted and (probe := probe_for(program)):
                    self._try(
                        lambda log: self.start(probe, argv[0], cwd, env, ranks, subprocess.DEVNULL, log),
                        ranks,
                    )
                self._trusted.add(argv[0])
        return self.start(argv, argv[0], cwd, env, ranks, stdin, stdout, stderr)

    def start(
        self,
        argv: Sequence[str],
        program: str,
        cwd: Path | None,
        env: Mapping[str, str] | None,
        ranks: int,
        stdin: Stream,
        stdout: Stream,
        stderr: Stream = subprocess.STDOUT,
    ) -> Child:
        """Start `argv` with the launcher that `program` would get."""
        words = list(argv)
        if ranks > 1:
            on_one_node = os.environ.get("SLURM_JOB_NUM_NODES") == "1"
            words = [*(AS_ONE_MACHINE if on_one_node else ()), *self._launcher_for(program, ranks), *argv]
        return super().spawn(words, cwd=cwd, env=env, stdin=stdin, stdout=stdout, stderr=stderr)

    def _try(self, start: Callable[[Stream], Child], ranks: int) -> None:
        with tempfile.TemporaryFile() as log:
            child = start(log)
            try:
                with suppress(TimeoutError):
                    wait(child, _PROBE_SECONDS)
            finally:
                self.end(child)
            log.seek(0)
            if b"harness-world 1 end" in log.read():
                raise wrong_launcher(self._launcher, ranks)
