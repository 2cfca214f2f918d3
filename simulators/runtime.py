"""Bring up DOLFINx and MPI. Nothing numerical may be imported before this has run."""

import importlib
import importlib.util
import os
import re
import sys
from contextlib import suppress
from pathlib import Path

from .errors import SetupError

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def load_dolfinx(ranks: int | None) -> None:
    # Jobs and ranks fill the cores; BLAS threads on top of them only contend.
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    # One process has nobody to talk to, and UCX's search for a network kills it on some hosts.
    if ranks == 1:
        os.environ.setdefault("UCX_TLS", "self,sm")
    # A conda environment that is not activated has its C compiler beside the interpreter.
    os.environ["PATH"] = os.pathsep.join([*os.get_exec_path(), str(Path(sys.executable).parent)])
    try:
        if importlib.util.find_spec("dolfinx_solver"):
            importlib.import_module("dolfinx_solver")  # the wheel loads MPI in the right order
        importlib.import_module("dolfinx")
        importlib.import_module("h5py")
    except (ImportError, OSError, RuntimeError) as error:
        raise SetupError(
            f"{error}; this interpreter needs h5py and DOLFINx (fenics-dolfinx from conda-forge "
            "or Spack, or pip install 'reliability-harness[dolfinx]')"
        ) from None

    from mpi4py import MPI
    from petsc4py import PETSc

    from .jit import protect_cache

    MPI.COMM_WORLD.Barrier()
    _unlink_shared_memory()
    if ranks not in (None, MPI.COMM_WORLD.size):
        raise SetupError(
            f"{ranks} ranks were asked for, but MPI joined {MPI.COMM_WORLD.size}; "
            "use the mpiexec of the MPI library that DOLFINx was built with"
        )
    # PETSc would turn a signal into exit status 59, and so a kill into a failure of the model.
    PETSc.Sys.popSignalHandler()
    protect_cache()


def _unlink_shared_memory() -> None:
    """MPICH removes its segment only at an orderly exit, so killed runs would fill /dev/shm.

    Once every rank has mapped it, it needs no name.
    """
    with suppress(OSError):
        mapped = Path("/proc/self/maps").read_text(errors="replace")
        for name in re.findall(r"/dev/shm/mpich_shm_\w+$", mapped, re.MULTILINE):
            Path(name).unlink(missing_ok=True)
