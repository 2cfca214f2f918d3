"""A model that is a Python function of one point."""

import inspect
import os
import traceback
from collections.abc import Callable
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import Field

from harness.errors import InputError, suggest, within
from harness.options import Options
from harness.problem.adapter import PointAdapter, Values
from harness.problem.digests import digest_data, digest_loaded, digest_path
from harness.problem.reading import EvaluationFailed, Reading
from harness.problem.variables import Variables

from .python_answers import select, to_reading
from .python_inputs import WatchedInputs
from .python_modules import load_file
from .python_reads import UndeclaredReads


class PythonOptions(Options):
    function: str | Callable[..., Any] = Field(description="`model.py:evaluate`, or from Python a callable.")
    responses: list[str] = Field(description="The numbers in the dict that the function returns.")
    curves: list[str] = Field([], description="The lists of numbers in that dict.")
    gradients: bool | list[str] = Field(False, description="The responses under its key `gradients`.")
    hessians: bool | list[str] = Field(False, description="The responses under its key `hessians`.")
    error_estimates: bool | list[str] = Field(False, description="The responses under `error_estimates`.")
    uses: list[str] | None = Field(None, description="The variables that it reads. It is given no others.")
    depends_on: list[str] = Field([], description="Data files and folders. An edit of one means new runs.")
    version: str | float | None = Field(
        None, description="A change of it means new runs. A callable is cached only if it has one."
    )
    timeout: float | None = Field(None, gt=0, description="Seconds for one call.")


class PythonAdapter(PointAdapter[PythonOptions]):
    options_type = PythonOptions

    def __init__(self, options: PythonOptions, variables: Variables, folder: Path) -> None:
        super().__init__(options, variables, folder)
        self.responses, self.curves = tuple(options.responses), tuple(options.curves)
        names = [*self.responses, *self.curves]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"'{twice[0]}' is named twice. Remove one.", at=("responses",))
        self.timeout = options.timeout
        self.with_gradients = self._chosen("gradients", options.gradients)
        self.with_hessians = self._chosen("hessians", options.hessians)
        self.with_error_estimates = self._chosen("error_estimates", options.error_estimates)
        self._names = variables.input_names
        if options.uses is not None:
            self.uses = variables.with_sources(_known("uses", options.uses, self._names, "variable"))
        in_fields = variables.with_sources(variables.fields)  # these reach the function unread
        shaping = [variables.design[j].name for j in variables.shaping]
        self._shaping = [name for name in shaping if name not in in_fields]
        self._reads = UndeclaredReads(folder, [folder / name for name in options.depends_on])
        with within("function"):
            self._function, code = self._load(options.function)
            _check_signature(self._function)
        data = {name: self._digest(position, name) for position, name in enumerate(options.depends_on)}
        # What a callable closes over cannot be hashed, so only its author can say when it has changed.
        if isinstance(options.function, str) or options.version is not None:
            self.identity = digest_data([code, data, options.version])
        self.reader_identity = digest_data([self.responses, self.curves])
        self.warnings = tuple(self._reads.warnings)

    def call(self, values: Values) -> Reading:
        # A design variable that is only a parameter of a distribution then costs no differences.
        x = WatchedInputs(values) if self._shaping else dict(values)
        try:
            if isinstance(self.options.function, str):
                with chdir(self.folder), self._reads.watching():
                    answer = self._function(x)
            else:
                answer = self._function(x)
        except KeyError as error:
            if error.args and error.args[0] in self._names and error.args[0] not in values:
                raise EvaluationFailed(f"the function reads {error}. Add that to `uses`") from None
            raise
        unread = [name for name in self._shaping if isinstance(x, WatchedInputs) and x.has_ignored(name)]
        reading = to_reading(answer, self.curves, self._names)
        select(reading, self.responses, self.curves)  # so that a bad answer is a failure to retry
        return replace(reading, unread=unread, warnings=tuple(self._reads.warnings))

    def derive(self, reading: Reading, values: Values) -> Reading:
        return select(reading, self.responses, self.curves)

    def _chosen(self, key: str, choice: bool | list[str]) -> frozenset[str]:
        if isinstance(choice, bool):
            return frozenset(self.responses if choice else ())
        return _known(key, choice, self.responses, "response")

    def _load(self, function: str | Callable[..., Any]) -> tuple[Callable[..., Any], object]:
        """The function, and what identifies its code."""
        if not isinstance(function, str):
            return function, getattr(function, "__qualname__", type(function).__qualname__)
        file, _, name = function.rpartition(":")
        if not file or not name.isidentifier():
            raise InputError(f"expected a file and a function, as in 'model.py:evaluate', not '{function}'.")
        path = Path(os.path.normpath(self.folder / Path(file).expanduser()))
        if not path.is_file():
            cure = suggest(path.name, sorted(near.name for near in path.parent.glob("*.py")))
            raise InputError(f"there is no file {path}. {cure}")
        try:
            with chdir(self.folder), self._reads.watching():
                module, sources = load_file(path, self.folder)
        except (Exception, SystemExit) as error:
            raise _explain_import(error, path) from None
        if not callable(found := getattr(module, name, None)):
            functions = [key for key, value in vars(module).items() if inspect.isfunction(value)]
            raise InputError(f"{path.name} has no function '{name}'. {suggest(name, functions)}")
        # The sources in memory may be edited while the study runs, with no effect on it.
        digests = {
            source: digest_loaded(source, source.read_bytes()) if loaded else digest_path(source)
            for source, loaded in sources.items()
        }
        return found, [name, digests[path], sorted((source.name, d) for source, d in digests.items())]

    def _digest(self, position: int, name: str) -> str:
        try:
            return digest_path(self.folder / Path(name).expanduser())
        except OSError as error:
            message = f"{error.filename} cannot be read ({error.strerror}). Check the path."
            raise InputError(message, at=("depends_on", position)) from None


def _known(key: str, names: list[str], valid: tuple[str, ...], kind: str) -> frozenset[str]:
    for position, name in enumerate(names):
        if name not in valid:
            raise InputError(f"there is no {kind} '{name}'. {suggest(name, valid)}", at=(key, position))
    return frozenset(names)


def _check_signature(function: Callable[..., Any]) -> None:
    try:
        inspect.signature(function).bind({})
    except TypeError:
        raise InputError("the function must take one argument: a dict of the variables by name.") from None
    except ValueError:
        pass  # compiled, with no signature to check


def _explain_import(error: BaseException, path: Path) -> InputError:
    if isinstance(error, SyntaxError):
        if b"\0" in path.read_bytes():
            return InputError("Python cannot read UTF-16. Save the file as UTF-8.", place=str(path))
        return InputError(f"{error.msg}.", place=f"{error.filename or path}:{error.lineno}")
    lines = [
        frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
    ]
    place = f"{path}:{lines[-1]}" if lines else str(path)
    return InputError(f"loading the file raised {type(error).__name__}: {error}", place=place)
