"""One run of a simulator in the current folder: the same code for a cold launch and a warm one."""

import ctypes
import gc
import importlib
import runpy
import sys
import traceback
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from .errors import SetupError, SimulationError
from .results import FILE_NAME, write_results


@dataclass(frozen=True)
class Outcome:
    """A run is not `orderly` if it may have failed on one rank alone, or left things half done."""

    status: int
    orderly: bool


@dataclass(frozen=True)
class Job:
    """`simulator` is the name of one of ours, or the path of a user's script."""

    simulator: str | Path
    gradients: bool
    error_gradients: bool = False
    rendered: str | None = None  # the script is a template, and each run folder has it under this name

    def run(self) -> Outcome:
        try:
            if isinstance(self.simulator, str):
                return Outcome(self._run_program(self.simulator), orderly=True)
            status = _run_script(self.simulator, self.rendered)
            return Outcome(status, orderly=status == 0)
        except Exception as error:
            traceback.print_exc()
            # The first is cffi's; the second is what DOLFINx makes of it under MPI.
            if type(error).__name__ == "VerificationError" or "JIT compilation" in str(error):
                print("error: DOLFINx could not compile a form; it needs a C compiler", file=sys.stderr)
                return Outcome(SetupError.status, orderly=False)
            return Outcome(1, orderly=False)
        finally:
            sys.stdout.flush()
            sys.stderr.flush()
            ctypes.CDLL(None).fflush(None)  # what PETSc has printed

    def _run_program(self, name: str) -> int:
        program = importlib.import_module(f".{name}.program", __package__)
        is_root = MPI.COMM_WORLD.rank == 0
        folder = Path()
        if is_root:
            (folder / FILE_NAME).unlink(missing_ok=True)
        try:
            extras = {"error_gradients": True} if self.error_gradients else {}
            results = program.run(folder, self.gradients, **extras)
        except SimulationError as error:
            if is_root:
                print(f"error: {error}", file=sys.stderr)
            return error.status
        if is_root:
            write_results(results, folder)
            for response, value in results.responses.items():
                print(f"{response} = {value:.10g}")
            for response, reason in results.undefined.items():
                print(f"{response} is undefined: {reason}", file=sys.stderr)
            for warning in results.warnings:
                print(f"warning: {warning}", file=sys.stderr)
        return 0


def exit_status(outcome: Outcome) -> int:
    """The status to exit with. Ranks that would wait for this one for ever are ended here."""
    if not outcome.orderly and MPI.COMM_WORLD.size > 1:
        MPI.COMM_WORLD.Abort(outcome.status)
    return outcome.status


def _run_script(script: Path, rendered: str | None) -> int:
    """Run it as `python script` would. A rendered one finds the modules beside its template too."""
    path = Path(rendered).absolute() if rendered else script
    sys.argv = [str(path)]
    search_path, folders = list(sys.path), list(dict.fromkeys([path.parent, script.parent]))
    sys.path[:0] = map(str, folders)
    loaded = set(sys.modules)
    try:
        runpy.run_path(str(path), run_name="__main__")
    except SystemExit as stop:
        if isinstance(stop.code, int | None):
            return stop.code or 0
        print(stop.code, file=sys.stderr)
        return 1
    finally:
        sys.path[:] = search_path
        # The user's own modules start afresh in the next run; only libraries stay warm.
        for name in set(sys.modules) - loaded:
            if any(_is_from(folder, name) for folder in folders):
                del sys.modules[name]
        gc.collect()  # closes its files, and frees its meshes' communicators
    return 0


def _is_from(folder: Path, module: str) -> bool:
    own = folder / module.partition(".")[0]
    source = Path(getattr(sys.modules[module], "__file__", None) or own)
    return source == own.with_suffix(".py") or (own.is_dir() and source.is_relative_to(own))
