"""A DOLFINx simulator, ours or the user's own script, run in processes that are kept warm."""

import ast
import importlib.util
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from harness.simulators.errors import SetupError
from harness.simulators.results import ADAPTED_MESH, FILE_NAME
from pydantic import Field

from harness import simulators
from harness.errors import InputError, RunError, suggest, within
from harness.execution.processes import Supervisor
from harness.execution.success import last_lines
from harness.problem.adapter import Values
from harness.problem.digests import digest_data, digest_path
from harness.problem.launch import Launch, LaunchStep, StepRunner
from harness.problem.reading import Reading
from harness.problem.variables import Variables

from .command import ReadingAdapter
from .dolfinx_decks import check_decks, parameters_of
from .dolfinx_results import READER_VERSION, read_results
from .launching.files import TEMPLATE_SUFFIXES, locate
from .launching.launcher import Launcher
from .launching.options import FileOptions, LaunchOptions, Word
from .launching.programs import check_startable, find_program
from .readers.responses import ResponseOptions, check_response_name
from .templating.templates import nominal_values
from .warm import WorkerPool

_SOURCE = Path(simulators.__file__).parent
_HOW_TO_GET_IT = (
    "Install the `dolfinx` extra (pip install 'reliability-harness[dolfinx]', for Linux on x86-64), or get "
    "fenics-dolfinx and h5py from conda-forge or Spack and name that interpreter in `python`."
)
# Today's digest of each simulator's source, and that of an earlier source which gives the same results from
# every deck that it accepted. Its cached runs stay valid. An edit that changes a result needs no entry.
_EQUIVALENT_SOURCES = {
    "435163129b9b586e830f9b748160ea55bb67acbabb35956ad036398e70aa5c3a": (  # bistable
        "9c2502a3a05a27ea801410927dbcd80a914f2e0549fc75efef7ce3e5c3f71d7e"
    ),
    "b89d6025b9005ce43ead258f3bb266d88e52955d63a539ab21b2cd772f6de3bc": (  # pull_in
        "492a504a207a7da9a0e2e1af843917c0f76d4cce183d7537349fb96c245b4950"
    ),
}
_LIST_MISSING = "import importlib.util as u; print(*(m for m in ('dolfinx', 'h5py') if not u.find_spec(m)))"


class DolfinxOptions(FileOptions):
    simulator: str = Field(description="`bistable`, `pull_in`, or a Python script, which may be a template.")
    responses: list[str] | dict[str, ResponseOptions | str] = Field(
        min_length=1,
        description="Names under `responses/` in results.h5; or, as for `command`, where each is read.",
    )
    curves: list[str] | None = Field(
        None, description="Names under `curves/`; by default, all that one of our simulators has."
    )
    gradients: bool = Field(True, description="Use the simulator's gradients; otherwise take differences.")
    warm: bool = Field(True, description="Keep simulator processes alive from one run to the next.")
    ranks: int = Field(1, ge=1, description="MPI ranks of each run.")
    python: str | None = Field(None, description="Another interpreter, which has DOLFINx and h5py.")
    env: dict[str, Word] = Field({}, description="Environment variables, added to the inherited ones.")
    timeout: float | None = Field(None, gt=0, description="Seconds after which a run is ended.")


class DolfinxAdapter(ReadingAdapter[DolfinxOptions]):
    options_type = DolfinxOptions

    def __init__(self, options: DolfinxOptions, variables: Variables, folder: Path) -> None:
        super().__init__(options, variables, folder)
        program = simulators.PROGRAMS.get(options.simulator)
        with within("simulator"):
            script = None if program else _find_script(options.simulator, folder)
        entries = options.responses if isinstance(options.responses, dict) else {}
        located = {name: e for name, e in entries.items() if isinstance(e, str) or e.model_fields_set}
        stored = [name for name in options.responses if name not in located]
        with within("responses"):
            _check_names(stored, program and program.responses, variables)
        curves = options.curves
        if curves is None:
            taken = {*variables.input_names, *located}
            curves = [name for name in (program.curves if program else ()) if name not in taken]
        with within("curves"):
            _check_names(curves, program and program.curves, variables)
        with within("python" if options.python else "adapter"):
            python = _find_python(options.python, folder)

        shared = {
            key: getattr(options, key) for key in (*FileOptions.model_fields, "env", "ranks", "timeout")
        }
        # Given this command, the launcher finds all that a script imports or names.
        command: list[Word] = [python, str(script)] if script else [python]
        launcher = Launcher(LaunchOptions(command=command, **shared), variables, folder)
        rendered = None
        if script and _is_template(script):
            rendered = script.stem if script.suffix in TEMPLATE_SUFFIXES else script.name
            with within("simulator"):
                if rendered not in launcher.files.inputs:
                    launcher.files.add_input(rendered, script)
        self._stored, self._stored_curves = tuple(stored), tuple(curves)
        self.read_from(
            launcher, located, launcher.logs[-1], also_kept=[FILE_NAME] if stored or curves else []
        )
        with within("python" if options.python else "adapter"):
            _require_dolfinx(python, self._nominal_environment() if options.python or options.env else None)

        self.curves = (*curves, *self.curves)
        self.responses = tuple(name for name in options.responses if name not in self.curves)
        self._with_adjoint = frozenset(stored) & frozenset(program.with_adjoint if program else stored)
        self.with_error_estimates |= self._with_adjoint
        self.with_gradients |= self._with_adjoint if options.gradients else frozenset()
        varying = [n for n in variables.names if n in variables.with_sources(self.launcher.templates.used)]
        self._parameters: Mapping[str, Sequence[str]] = {name: [name] for name in varying}
        if program:
            self.adapted_mesh = (
                ADAPTED_MESH if check_decks(options.simulator, self.launcher, variables) else None
            )
            self._parameters = parameters_of(varying, self.launcher, variables)
        if not options.gradients:
            self._parameters = {}
        elif computed := [name for name in varying if name not in self._parameters]:
            self.warnings += (
                f"The decks do not hold {', '.join(computed)} unchanged, so the simulator's gradients do "
                "not apply to them and differences are taken. That costs more runs.",
            )
        self.reader_identity = digest_data(
            [READER_VERSION, stored, curves, self._parameters, *([self.reader_identity] if located else [])]
        )

        flags = ("--ranks", str(options.ranks), *(() if options.gradients else ("--no-gradients",)))
        flags += ("--rendered", rendered) if rendered else ()
        self._argv: tuple[str, ...] = (
            python,
            str(_SOURCE / "launch.py"),
            str(script or options.simulator),
            *flags,
        )
        self._signature: tuple[str, ...] = (
            "dolfinx",
            options.python or "",
            script.name if script else options.simulator,
            *flags,
        )
        self._source = {"<simulator>": _digest_source(options.simulator)} if program else {}
        self._pool = WorkerPool((*self._argv, "--serve"))

    def ask_for_error_gradients(self) -> None:
        program = simulators.PROGRAMS.get(self.options.simulator)
        if program and program.adaptive and self.options.gradients:
            self.with_error_gradients = self._with_adjoint
            self._argv += ("--error-gradients",)
            self._signature += ("--error-gradients",)
            self._pool = WorkerPool((*self._argv, "--serve"))

    def prepare(self, values: Values) -> Launch:
        launch = super().prepare(values)
        step = replace(launch.steps[0], argv=self._argv, signature=self._signature)
        return replace(launch, steps=(step,), dependencies={**launch.dependencies, **self._source})

    def execute(self, step: LaunchStep, folder: Path, supervisor: StepRunner) -> int:
        assert isinstance(supervisor, Supervisor)  # warm workers need more of it than `run`
        status = (
            self._pool.run(step, folder, supervisor) if self.options.warm else supervisor.run(step, folder)
        )
        if status == SetupError.status:
            raise RunError(f"the simulator cannot run here:\n{last_lines(folder / step.log)}")
        return status

    def read(self, folder: Path) -> Reading:
        located = super().read(folder)
        if not self._stored and not self._stored_curves:
            return located
        stored = read_results(folder, self._stored, self._parameters, self._stored_curves)
        by_name = {key: part for key, part in vars(located).items() if isinstance(part, Mapping)}
        merged: dict[str, Any] = {key: {**getattr(stored, key), **part} for key, part in by_name.items()}
        return replace(stored, **merged, warnings=(*stored.warnings, *located.warnings))

    def close(self) -> None:
        self._pool.close()

    def _nominal_environment(self) -> Mapping[str, str]:
        return self.launcher.prepare(nominal_values(self.variables)).steps[0].env


def _find_script(name: str, folder: Path) -> Path:
    script = next(
        filter(Path.is_file, (locate(name + end, folder) for end in ("", *TEMPLATE_SUFFIXES))), None
    )
    if script is None:
        choices = [*simulators.PROGRAMS, *(path.name for path in folder.glob("*.py"))]
        raise InputError(f"'{name}' is neither one of our simulators nor a file. {suggest(name, choices)}")
    return script


def _is_template(script: Path) -> bool:
    """Whether a script has a template's suffix, or a placeholder outside its strings.

    Python reads `{{ E }}` as a set in a set, which no working script has.
    """
    if script.suffix in TEMPLATE_SUFFIXES:
        return True
    try:
        nodes = ast.walk(ast.parse(script.read_bytes()))
    except (SyntaxError, ValueError):  # a plain script that is at fault is the same once rendered
        return True
    return any(isinstance(node, ast.Set) and isinstance(node.elts[0], ast.Set) for node in nodes)


def _check_names(names: Sequence[str], known: Sequence[str] | None, variables: Variables) -> None:
    for index, name in enumerate(names):
        with within(index):
            if known is not None and name not in known:
                raise InputError(f"the simulator gives no '{name}'. {suggest(name, known)}")
            if name in names[:index]:
                raise InputError(f"'{name}' is listed twice. Remove one.")
            check_response_name(name, variables)


def _find_python(name: str | None, folder: Path) -> str:
    if name is None:
        return sys.executable
    python = find_program(name, folder, None)
    check_startable(python, None)
    return str(python)


def _require_dolfinx(python: str, env: Mapping[str, str] | None) -> None:
    """Look for the modules without importing them. With no `env`, the interpreter is this one."""
    missing = "dolfinx"
    if env is None:
        with suppress(ImportError):
            missing = "" if importlib.util.find_spec("dolfinx") else missing
    else:
        try:
            probe = subprocess.run(
                [python, "-P", "-c", _LIST_MISSING],
                env={**os.environ, **env},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
            )
        except OSError as error:
            raise InputError(f"{python} cannot be started ({error.strerror}).") from None
        if probe.returncode:
            said = probe.stderr.strip().partition("\n")[0] or f"exit status {probe.returncode}"
            raise InputError(f"{python} does not work as Python 3.12 or later ({said}). {_HOW_TO_GET_IT}")
        missing = " and ".join(word for word in probe.stdout.split() if word in ("dolfinx", "h5py"))
    if missing:
        raise InputError(f"{python} lacks {missing.replace('dolfinx', 'DOLFINx')}. {_HOW_TO_GET_IT}")


def _digest_source(simulator: str) -> str:
    files = [*_SOURCE.glob("*.py"), *(_SOURCE / simulator).rglob("*.py")]
    digest = digest_data({path.relative_to(_SOURCE).as_posix(): digest_path(path) for path in files})
    return _EQUIVALENT_SOURCES.get(digest, digest)
